"""Convex functions of one number, one for each row of a matrix: row r contributes phi_r(a_r . x)."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log, log1p

from randproj_mpi.kernels.vectors cimport clip, doubles, prefetch


cdef class Penalty:
    cdef double value(self, Py_ssize_t row, double t) noexcept:
        """phi(t)."""
        return 0

    cdef double slope(self, Py_ssize_t row, double t) noexcept:
        """A subgradient of phi at t."""
        return 0

    cdef double slope_at_infinity(self, Py_ssize_t row, double side) noexcept:
        """The limit of the slope as t goes to infinity on that side; itself infinite at a wall or on a parabola."""
        return self.slope(row, side * INFINITY)

    cdef double conjugate(self, Py_ssize_t row, double g) noexcept:
        """phi*(g), the largest g t - phi(t), for a g that is a slope of phi."""
        return 0

    cdef double multiplier(self, Py_ssize_t row, double t, double step, double guess) noexcept:
        """The slope g for which t - step g is the prox of step phi at t."""
        return 0

    cdef bint is_settled(self, Py_ssize_t row, double g) noexcept:
        """Whether g is the slope of a straight stretch of phi, so that a small move leaves it as it is."""
        return g == 0

    cdef void prefetch_row(self, Py_ssize_t row) noexcept:
        pass


cdef class Interval(Penalty):
    """The indicator of [lower, upper]."""

    def __init__(self, lower, upper):
        self.arrays = lower, upper
        self.lower, self.upper = doubles(lower), doubles(upper)

    cdef double slope_at_infinity(self, Py_ssize_t row, double side) noexcept:
        cdef double bound = self.upper[row] if side > 0 else self.lower[row]
        return 0 if fabs(bound) == INFINITY else side * INFINITY

    cdef double conjugate(self, Py_ssize_t row, double g) noexcept:
        return 0 if g == 0 else g * (self.upper[row] if g > 0 else self.lower[row])

    cdef double multiplier(self, Py_ssize_t row, double t, double step, double guess) noexcept:
        return (t - clip(t, self.lower[row], self.upper[row])) / step

    cdef void prefetch_row(self, Py_ssize_t row) noexcept:
        prefetch(self.lower + row, 1)
        prefetch(self.upper + row, 1)


cdef struct Kink:
    # One row's numbers, with its weight worked in. They share a cache line.
    double target, low, high, softness


cdef class LinearQuadratic(Penalty):
    """phi(t) = weight * (the largest g (t - target) - softness g^2 / 2 over low <= g <= high).

    Softness 0 gives a kink between the slopes low and high: the hinge, pinball and absolute losses.
    Softness 1 rounds it off to Huber's loss or, with infinite slopes, to the squared loss.
    """

    cdef const Kink* kinks

    def __init__(self, weights, target, low, high, softness):
        weighted = np.where(weights > 0, weights, np.nan)
        columns = np.nan_to_num([weighted * low, weighted * high, softness / weighted], posinf=np.inf, neginf=-np.inf)
        table = np.ascontiguousarray(np.column_stack([target, *columns]))
        self.weights, self.arrays, self.kinks = weights, (table,), <Kink*> doubles(table)
        self.quadratic = np.isinf(high).all()

    cdef double value(self, Py_ssize_t row, double t) noexcept:
        cdef double g = self.slope(row, t)
        return g * (t - self.kinks[row].target - 0.5 * self.kinks[row].softness * g)

    cdef double slope(self, Py_ssize_t row, double t) noexcept:
        return 0 if t == self.kinks[row].target else self.multiplier(row, t, 0, 0)

    cdef double conjugate(self, Py_ssize_t row, double g) noexcept:
        return g * (self.kinks[row].target + 0.5 * self.kinks[row].softness * g)

    cdef double multiplier(self, Py_ssize_t row, double t, double step, double guess) noexcept:
        cdef const Kink* kink = self.kinks + row
        return clip((t - kink.target) / (step + kink.softness), kink.low, kink.high)

    cdef bint is_settled(self, Py_ssize_t row, double g) noexcept:
        return g == self.kinks[row].low or g == self.kinks[row].high

    cdef void prefetch_row(self, Py_ssize_t row) noexcept:
        prefetch(self.kinks + row, sizeof(Kink))


cdef class Logistic(Penalty):
    """phi(t) = weight * log(1 + exp(-label t))."""

    cdef const double* weight
    cdef const double* labels

    def __init__(self, weights, labels):
        self.weights, self.arrays, self.asymptotic = weights, (labels,), True
        self.weight, self.labels = doubles(weights), doubles(labels)

    cdef double value(self, Py_ssize_t row, double t) noexcept:
        return self.weight[row] * (max(-self.labels[row] * t, 0.0) + log1p(exp(-fabs(t))))

    cdef double slope(self, Py_ssize_t row, double t) noexcept:
        return -self.weight[row] * self.labels[row] / (1 + exp(self.labels[row] * t))

    cdef double conjugate(self, Py_ssize_t row, double g) noexcept:
        cdef double p = -self.labels[row] * g / self.weight[row]
        return self.weight[row] * (p * log(p) + (1 - p) * log1p(-p)) if 0 < p < 1 else 0

    cdef double multiplier(self, Py_ssize_t row, double t, double step, double guess) noexcept:
        # The margin m solves m = start + reach / (1 + exp(m)). The equation is concave for m > 0 and convex
        # for m < 0, so Newton's method converges from any point once it is kept on the root's side of zero.
        cdef double label = self.labels[row], start = label * t, reach = step * self.weight[row]
        cdef double side = 1 if start + 0.5 * reach > 0 else -1
        cdef double margin = label * (t - step * guess), p = 0, move = 0
        for _ in range(800):
            margin = margin if side * margin > 0 else 0
            p = 1 / (1 + exp(margin))
            move = (start + reach * p - margin) / (1 + reach * p * (1 - p))
            margin += move
            if not fabs(move) > 1e-8:
                break
        return -self.weight[row] * label * clip(p - move * p * (1 - p), 0, 1)

    cdef void prefetch_row(self, Py_ssize_t row) noexcept:
        prefetch(self.weight + row, 1)
        prefetch(self.labels + row, 1)
