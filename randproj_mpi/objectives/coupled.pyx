"""Norms that couple the coordinates, yet have an exact prox."""

import numpy as np

from libc.math cimport fabs, sqrt

from randproj_mpi.kernels.operators cimport Objective
from randproj_mpi.kernels.vectors cimport clip, sign, squared_distance

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.answers import Profile


cdef class L2Norm(Objective):
    """L2Norm(weight=1.0, center=0.0)\n--\n
    weight ||x - center||.

    weight: one number, zero or more.
    center: shape (d,), or one number for all coordinates.
    """

    _kind = "l2-norm"
    _axes = {"weight": 0}

    cdef double weight
    cdef const double* center

    def __init__(self, weight=1.0, center=0.0):
        self.define(
            {"weight": arrays.nonnegative("weight", weight, 0), "center": arrays.numbers("center", center, 0, 1)},
            ("center",),
        )

    cdef int prepare(self) except -1:
        self.weight, self.center = self._parameters["weight"], self.coordinates("center")
        return 0

    cdef double evaluate(self, const double* x) except? -1:
        return self.weight * sqrt(squared_distance(x, self.center, self.d))

    cdef int apply_prox(self, double* x, double step) except -1:
        cdef double length = sqrt(squared_distance(x, self.center, self.d))
        cdef double kept = 1 - step * self.weight / length if length > step * self.weight else 0
        cdef Py_ssize_t j
        for j in range(self.d):
            x[j] = self.center[j] + kept * (x[j] - self.center[j])
        return 0

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        cdef double length = sqrt(squared_distance(x, self.center, self.d))
        cdef Py_ssize_t j
        if length > 0:
            for j in range(self.d):
                out[j] += scale * self.weight * ((x[j] - self.center[j]) / length)
        return 0

    def _profile(self):
        return Profile(slopes=self.weight)

    def _lower_points(self, x, slope, double step):
        return [self.vector("center")]


cdef struct Knot:
    # Rightwards of `at`, a piecewise linear function gains slope * t + level.
    double at, slope, level


cdef class TotalVariation(Objective):
    """TotalVariation(weight=1.0)\n--\n
    weight * sum_j |x_(j+1) - x_j|.

    weight: one number, zero or more.
    """

    _kind = "total-variation"
    _axes = {"weight": 0}

    cdef double weight
    cdef Knot* knots
    cdef double* lows
    cdef double* highs

    def __init__(self, weight=1.0):
        self.define({"weight": arrays.nonnegative("weight", weight, 0)}, ())

    cdef int prepare(self) except -1:
        self.weight = self._parameters["weight"]
        self.knots = <Knot*> self.keep(np.empty((2 * self.d, 3)))
        self.lows, self.highs = self.keep(np.empty(self.d)), self.keep(np.empty(self.d))
        return 0

    cdef double evaluate(self, const double* x) except? -1:
        cdef double total = 0
        cdef Py_ssize_t j
        for j in range(1, self.d):
            total += fabs(x[j] - x[j - 1])
        return self.weight * total

    cdef int apply_prox(self, double* x, double step) except -1:
        # Dynamic programming in O(d), after Johnson (2013). Let h_j(t) be the derivative of the least cost of
        # y_0 .. y_j given y_j = t. Then h_j(t) = t - x_j + clip(h_(j-1)(t), -bound, bound), and y_j is
        # y_(j+1) clipped to where |h_j| <= bound. The knots of h lie in knots[first:end].
        cdef Py_ssize_t last = self.d - 1, first = self.d, end = self.d, j
        cdef double slope, level, target, carried = 0
        # Any bound above d times the total variation gives a constant; a larger one only costs digits.
        cdef double bound = min(step * self.weight, self.d * self.evaluate(x) / self.weight) if self.weight else 0
        if bound == 0:
            return 0
        for j in range(self.d):
            target = -bound if j < last else 0
            slope, level = 1, -x[j] - carried
            while first < end and slope * self.knots[first].at + level < target:
                slope, level = slope + self.knots[first].slope, level + self.knots[first].level
                first += 1
            self.lows[j] = (target - level) / slope
            if j == last:
                break
            first -= 1
            self.knots[first] = Knot(self.lows[j], slope, level + bound)
            slope, level = 1, -x[j] + carried
            while end - 1 > first and slope * self.knots[end - 1].at + level > bound:
                end -= 1
                slope, level = slope - self.knots[end].slope, level - self.knots[end].level
            self.highs[j] = (bound - level) / slope
            self.knots[end] = Knot(self.highs[j], -slope, bound - level)
            end += 1
            carried = bound
        x[last] = self.lows[last]
        for j in range(last - 1, -1, -1):
            x[j] = clip(x[j + 1], self.lows[j], self.highs[j])
        return 0

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        cdef double rise
        cdef Py_ssize_t j
        for j in range(1, self.d):
            rise = scale * self.weight * sign(x[j] - x[j - 1])
            out[j] += rise
            out[j - 1] -= rise
        return 0

    def _profile(self):
        # Moving all coordinates together costs nothing, so the weight says nothing of the slope that way.
        return Profile(loss_slopes=self.weight, normals=1.0)
