"""Convex functions of one number, one for each row of a matrix: row r contributes phi_r(a_r . x)."""

import numpy as np

from libc.math cimport exp, fabs, log, log1p

from randproj_mpi.kernels.vectors cimport clip, doubles, prefetch


cdef class Penalty:
    cdef double value(self, Py_ssize_t row, double t) noexcept:
        """phi(t)."""
        return 0

    cdef double slope(self, Py_ssize_t row, double t) noexcept:
        """A subgradient of phi at t."""
        return 0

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

    cdef double conjugate(self, Py_ssize_t row, double g) noexcept:
        return 0 if g == 0 else g * (self.upper[row] if g > 0 else self.lower[row])

    cdef double multiplier(self, Py_ssize_t row, double t, double step, double guess) noexcept:
        return (t - clip(t, self.lower[row], self.upper[row])) / step

    cdef void prefetch_row(self, Py_ssize_t row) noexcept:
        prefetch(self.lower + row, 1)
        prefetch(self.upper + row, 1)


cdef class LinearQuadratic(Penalty):
    """phi(t) = weight * (the largest g (t - target) - softness g^2 / 2 over low <= g <= high).

    Softness 0 gives a kink between the slopes low and high: the hinge, pinball and absolute losses.
    Softness 1 rounds it off to Huber's loss or, with infinite slopes, to the squared loss.
    """

    cdef const double* table  # a row's four numbers share a cache line
    cdef readonly double softness

    def __init__(self, weights, target, low, high, softness):
        weighted = np.where(weights > 0, weights, np.nan)
        columns = np.nan_to_num([weighted * low, weighted * high, softness / weighted], posinf=np.inf, neginf=-np.inf)
        table = np.ascontiguousarray(np.column_stack([target, *columns]))
        self.arrays, self.table, self.softness = (weights, table), doubles(table), softness

    cdef double value(self, Py_ssize_t row, double t) noexcept:
        cdef double g = self.slope(row, t)
        return g * (t - self.table[4 * row] - 0.5 * self.table[4 * row + 3] * g)

    cdef double slope(self, Py_ssize_t row, double t) noexcept:
        return 0 if t == self.table[4 * row] else self.multiplier(row, t, 0, 0)

    cdef double conjugate(self, Py_ssize_t row, double g) noexcept:
        return g * (self.table[4 * row] + 0.5 * self.table[4 * row + 3] * g)

    cdef double multiplier(self, Py_ssize_t row, double t, double step, double guess) noexcept:
        cdef const double* entry = self.table + 4 * row
        return clip((t - entry[0]) / (step + entry[3]), entry[1], entry[2])

    cdef bint is_settled(self, Py_ssize_t row, double g) noexcept:
        return g == self.table[4 * row + 1] or g == self.table[4 * row + 2]

    cdef void prefetch_row(self, Py_ssize_t row) noexcept:
        prefetch(self.table + 4 * row, 32)


cdef class Logistic(Penalty):
    """phi(t) = weight * log(1 + exp(-label t))."""

    cdef const double* weights
    cdef const double* labels

    def __init__(self, weights, labels):
        self.arrays = weights, labels
        self.weights, self.labels = doubles(weights), doubles(labels)

    cdef double value(self, Py_ssize_t row, double t) noexcept:
        return self.weights[row] * (max(-self.labels[row] * t, 0.0) + log1p(exp(-fabs(t))))

    cdef double slope(self, Py_ssize_t row, double t) noexcept:
        return -self.weights[row] * self.labels[row] / (1 + exp(self.labels[row] * t))

    cdef double conjugate(self, Py_ssize_t row, double g) noexcept:
        cdef double p = -self.labels[row] * g / self.weights[row]
        return self.weights[row] * (p * log(p) + (1 - p) * log1p(-p)) if 0 < p < 1 else 0

    cdef double multiplier(self, Py_ssize_t row, double t, double step, double guess) noexcept:
        # The margin m solves m = start + reach / (1 + exp(m)). The equation is concave for m > 0 and convex
        # for m < 0, so Newton's method converges from any point once it is kept on the root's side of zero.
        cdef double label = self.labels[row], start = label * t, reach = step * self.weights[row]
        cdef double side = 1 if start + 0.5 * reach > 0 else -1
        cdef double margin = label * (t - step * guess), p = 0, move = 0
        for _ in range(800):
            margin = margin if side * margin > 0 else 0
            p = 1 / (1 + exp(margin))
            move = (start + reach * p - margin) / (1 + reach * p * (1 - p))
            margin += move
            if not fabs(move) > 1e-8:
                break
        return -self.weights[row] * label * clip(p - move * p * (1 - p), 0, 1)

    cdef void prefetch_row(self, Py_ssize_t row) noexcept:
        prefetch(self.weights + row, 1)
        prefetch(self.labels + row, 1)
