"""Logarithmic utility."""

import numpy as np

from libc.math cimport INFINITY, log, sqrt

from randproj_mpi.kernels.operators cimport Objective
from randproj_mpi.kernels.penalties cimport Penalty
from randproj_mpi.kernels.vectors cimport doubles

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.answers import Profile, Split


cdef inline double value_at(double weight, double t) noexcept:
    return 0 if weight == 0 else INFINITY if t <= 0 else -weight * log(t)


cdef inline double nearest(double weight, double t, double step) noexcept:
    """The root above 0 of p (p - t) = step weight, in the form that does not cancel."""
    cdef double root = sqrt(t * t + 4 * step * weight)
    return t if weight == 0 else (t + root) / 2 if t > 0 else 2 * step * weight / (root - t)


cdef class NegativeLog(Penalty):
    cdef const double* weight

    def __init__(self, weights):
        self.weights, self.weight = weights, doubles(weights)

    cdef double conjugate(self, Py_ssize_t row, double g) noexcept:
        return 0 if self.weight[row] == 0 else self.weight[row] * (log(-self.weight[row] / g) - 1)

    cdef double multiplier(self, Py_ssize_t row, double t, double step, double guess) noexcept:
        return 0 if self.weight[row] == 0 else -self.weight[row] / nearest(self.weight[row], t, step)


cdef class LogUtility(Objective):
    """LogUtility(weights=1.0)\n--\n
    -sum_j weights_j log x_j, which is infinite unless each x_j that has a weight is above 0.

    weights: shape (d,), or one number for all coordinates; zero or more.

    >>> rp.solve(rp.User(rp.LogUtility([1, 3]), rp.Halfspaces([1, 1], 8))).x.round(2)
    array([2., 6.])
    """

    _kind = "log-utility"

    cdef const double* weights

    def __init__(self, weights=1.0):
        self.define({"weights": arrays.nonnegative("weights", weights, 0, 1)}, ("weights",))

    cdef int prepare(self) except -1:
        self.weights = self.coordinates("weights")
        return 0

    cdef double evaluate(self, const double* x) except? -1:
        cdef double total = 0
        cdef Py_ssize_t j
        for j in range(self.d):
            total += value_at(self.weights[j], x[j])
        return total

    cdef int apply_prox(self, double* x, double step) except -1:
        cdef Py_ssize_t j
        for j in range(self.d):
            x[j] = nearest(self.weights[j], x[j], step)
        return 0

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        cdef Py_ssize_t j
        for j in range(self.d):
            if self.weights[j] > 0:
                out[j] += scale * (-self.weights[j] / x[j] if x[j] > 0 else -INFINITY)
        return 0

    def _lacks(self):
        return {"subgradient": "has no subgradient outside its domain"}

    def _split(self):
        return Split(rows=arrays.diagonal(np.ones(self.d)), penalty=NegativeLog(self.vector("weights")))

    def _domain(self):
        from randproj_mpi.constraints.polytopes import Box

        return Box(np.where(self.vector("weights") > 0, 0, -np.inf))

    def _profile(self):
        # A slope of weight / x_j has no bound, but the rule needs to know which coordinates have one at all.
        return Profile(loss_slopes=arrays.EPSILON**4 * (self.vector("weights") > 0), least=-np.inf)
