"""A loss's value, gradient and Hessian in one pass over the rows, each of which is read from memory once."""

import numpy as np

from libc.math cimport exp, expm1, fabs, log, log1p

from randproj_mpi.kernels.design cimport Design, Gram, add_row, fetch_ahead, row_dot
from randproj_mpi.kernels.vectors cimport add_scaled, clear, doubles, wide_loop


cpdef enum Family:
    GAUSSIAN
    BERNOULLI
    POISSON


cdef enum:
    # Rows are summed in groups, and then the groups, so that rounding grows slowly with their number.
    GROUP_ROWS = 1024


cdef struct Derivatives:
    double value, slope, curvature


cdef inline Derivatives gaussian(double t, double y) noexcept:
    return Derivatives((t - y) * (t - y) / 2, t - y, 1)


cdef inline Derivatives bernoulli(double t, double y) noexcept:
    """y is -1 or +1."""
    cdef double margin = y * t, odds = exp(-fabs(margin)), likelier = 1 / (1 + odds)
    cdef double[2] wrong = [likelier, odds * likelier]  # a table, since no branch could be foreseen
    return Derivatives(log1p(odds) + (fabs(margin) - margin) / 2, -y * wrong[margin > 0], odds * likelier * likelier)


cdef inline Derivatives poisson(double t, double y) noexcept:
    cdef double mean = exp(t), excess
    if not y > 0:
        return Derivatives(mean, mean, mean)
    # In this form a large count that is fitted well loses no digits.
    excess = t - log(y)
    return Derivatives(y * ((expm1(excess) if fabs(excess) < 0.125 else mean / y - 1) - excess), mean - y, mean)


cdef class Sweep:
    """`products` are the rows' a . x, and `curvatures` their weighted second derivatives.

    The `hessian` is 0 by 0 unless it is `curved`. Dense rows give its `diagonal` in any case.
    """

    cdef readonly double value
    cdef readonly object gradient, hessian, diagonal, products, curvatures

    def __init__(
        self, Family family, Design A, x, const double[:] y, const double[:] weights, const double[:] offsets, bint curved
    ):
        x = np.ascontiguousarray(x, np.float64).reshape(A.columns)
        self.gradient, self.diagonal, of_group = np.zeros((3, A.columns))
        self.products, self.curvatures = np.empty(A.rows), np.empty(A.rows)
        cdef Gram gram = Gram(A) if curved else None
        cdef const double* point = doubles(x)
        cdef double* slopes = doubles(of_group)
        cdef double* diagonal = doubles(self.diagonal)
        cdef double* product = doubles(self.products)
        cdef double* curvature = doubles(self.curvatures)
        cdef double losses, t
        cdef Derivatives own
        cdef Py_ssize_t first, row
        for first in range(0, A.rows, GROUP_ROWS):
            losses = 0
            clear(slopes, A.columns)
            for row in range(first, min(first + GROUP_ROWS, A.rows)):
                fetch_ahead(A, row)
                product[row] = row_dot(A, row, point)
                t = product[row] if offsets is None else product[row] + offsets[row]
                own = gaussian(t, y[row]) if family == GAUSSIAN else bernoulli(t, y[row]) if family == BERNOULLI else poisson(t, y[row])
                losses += weights[row] * own.value
                curvature[row] = weights[row] * own.curvature
                if A.starts == NULL:
                    add_both(slopes, weights[row] * own.slope, diagonal, curvature[row], A.values + row * A.stride, A.width)
                    if A.intercept:
                        slopes[A.width] += weights[row] * own.slope
                        diagonal[A.width] += curvature[row]
                else:
                    add_row(A, row, weights[row] * own.slope, slopes)
                if curved:
                    gram.add(row, curvature[row])
            self.value += losses
            add_scaled(doubles(self.gradient), 1, slopes, A.columns)
        self.hessian = gram.total() if curved else np.zeros((0, 0))


cdef wide_loop add_both(double* slopes, double slope, double* diagonal, double curvature, const double* a, Py_ssize_t n) noexcept:
    cdef Py_ssize_t j
    for j in range(n):
        slopes[j] += slope * a[j]
        diagonal[j] += curvature * a[j] * a[j]
