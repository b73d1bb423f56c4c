"""A loss's value, gradient and Hessian in one pass over the rows, each of which is read from memory once."""

import numpy as np

cimport cython
from libc.math cimport fabs

from randproj_mpi.kernels.design cimport Design, Gram, add_row, add_rows, fetch_ahead, row_dot
from randproj_mpi.kernels.vectors cimport doubles, wide_loop

from randproj_mpi.kernels.design import triangle_size, unpack

cdef extern from "elementary.h" nogil:
    double exp "rp_exp"(double x)
    double exp_remainder "rp_exp_remainder"(double z)
    double log "rp_log"(double x)
    double log1p "rp_log1p"(double u)


cpdef enum Family:
    GAUSSIAN
    BERNOULLI
    POISSON


cdef enum:
    # Rows go in groups that stay in the first cache, and whose losses the processor can work on at once.
    GROUP_ROWS = 32


cdef struct Group:
    # Each row's predictor and target, and its loss with the first two derivatives.
    double[GROUP_ROWS] t, y, value, slope, curvature


cdef wide_loop gaussian(Group* rows) noexcept:
    cdef Py_ssize_t i
    cdef double error
    for i in range(GROUP_ROWS):
        error = rows.t[i] - rows.y[i]
        rows.value[i], rows.slope[i], rows.curvature[i] = error * error / 2, error, 1


cdef wide_loop bernoulli(Group* rows) noexcept:
    """y is -1 or +1."""
    cdef Py_ssize_t i
    cdef double margin, odds, likelier
    for i in range(GROUP_ROWS):
        margin = rows.y[i] * rows.t[i]
        odds = exp(-fabs(margin))
        likelier = 1 / (1 + odds)
        rows.value[i] = log1p(odds) + (fabs(margin) - margin) / 2
        rows.slope[i] = -rows.y[i] * likelier * (odds if margin > 0 else 1)
        rows.curvature[i] = odds * likelier * likelier


cdef wide_loop poisson(Group* rows) noexcept:
    cdef Py_ssize_t i
    cdef double y, mean, excess, near, far
    for i in range(GROUP_ROWS):
        y, mean = rows.y[i], exp(rows.t[i])
        excess = rows.t[i] - log(y)  # finite even for a count of 0
        # In the first form a large count that is fitted well loses no digits.
        near, far = y * exp_remainder(excess), mean - y - y * excess
        rows.value[i], rows.slope[i], rows.curvature[i] = near if fabs(excess) < 0.35 else far, mean - y, mean


cdef class Sweep:
    """After `complete`, `products` are the rows' a . x, and `curvatures` their weighted second derivatives.

    The `hessian` is 0 by 0 unless it is `curved`. Dense rows give its `diagonal` in any case.
    """

    cdef readonly object x, gradient, hessian, diagonal, products, curvatures
    cdef readonly bint curved
    cdef Family family
    cdef Design A
    cdef Gram gram
    cdef const double[:] y, weights, offsets
    cdef long double total  # the search for a step compares values to 13 digits
    cdef double* point
    cdef double* slope_sums
    cdef double* square_sums
    cdef double* product
    cdef double* curvature

    def __init__(self, Family family, Design A, x, y, weights, offsets, bint curved):
        self.family, self.A, self.y, self.weights, self.offsets, self.curved = family, A, y, weights, offsets, curved
        self.x = np.array(x, np.float64).reshape(A.columns)
        self.gram = Gram(A, np.zeros(triangle_size(A.columns))) if curved else None
        self.gradient, self.diagonal, self.hessian = np.zeros(A.columns), np.zeros(A.columns), np.zeros((0, 0))
        self.products, self.curvatures = np.empty(A.rows), np.empty(A.rows)
        self.point, self.slope_sums, self.square_sums = doubles(self.x), doubles(self.gradient), doubles(self.diagonal)
        self.product, self.curvature = doubles(self.products), doubles(self.curvatures)

    @property
    def value(self):
        return <double> self.total

    cdef int add_group(self, Py_ssize_t first) except -1:
        cdef Design A = self.A
        cdef Py_ssize_t end = min(first + GROUP_ROWS, A.rows), row
        cdef double[GROUP_ROWS] slopes
        for row in range(first, end):
            fetch_ahead(A, row)
            self.product[row] = row_dot(A, row, self.point)
        self.add_losses(first, end, slopes)
        if A.starts == NULL:
            self.add_dense(first, end, slopes)
        else:
            for row in range(first, end):
                add_row(A, row, slopes[row - first], self.slope_sums)
        if self.curved:
            for row in range(first, end):
                self.gram.add(row, self.curvature[row])
        return 0

    @cython.boundscheck(False)
    @cython.wraparound(False)
    @cython.initializedcheck(False)
    cdef void add_losses(self, Py_ssize_t first, Py_ssize_t end, double* slopes) noexcept:
        cdef Group rows
        cdef double losses = 0, weight
        cdef Py_ssize_t i, row
        for i in range(GROUP_ROWS):
            row = min(first + i, end - 1)  # a short group is filled up with its last row
            rows.t[i], rows.y[i] = self.product[row] + (0 if self.offsets is None else self.offsets[row]), self.y[row]
        if self.family == GAUSSIAN:
            gaussian(&rows)
        elif self.family == BERNOULLI:
            bernoulli(&rows)
        else:
            poisson(&rows)
        for i in range(end - first):
            weight = self.weights[first + i]
            if weight == 0:  # its loss may have overflowed
                rows.value[i] = rows.slope[i] = rows.curvature[i] = 0
            losses += weight * rows.value[i]
            slopes[i], self.curvature[first + i] = weight * rows.slope[i], weight * rows.curvature[i]
        self.total += losses

    cdef void add_dense(self, Py_ssize_t first, Py_ssize_t end, const double* slopes) noexcept:
        cdef Py_ssize_t count = end - first, width = self.A.width, stride = self.A.stride
        cdef const double* curvatures = self.curvature + first
        cdef double one = 1
        cdef const double* values = self.A.values + first * stride
        add_rows(self.slope_sums, self.square_sums, values, count, width, stride, slopes, curvatures)
        if self.A.intercept:
            add_rows(self.slope_sums + width, self.square_sums + width, &one, count, 1, 0, slopes, curvatures)


def complete(list sweeps):
    """Those over rows that were dealt out from one array take turns, so that it is read from end to end.

    That is up to three times as fast as reading each user's rows by themselves, and gives the same bits.
    """
    cdef Sweep sweep
    cdef list dealt = []
    for sweep in sweeps:
        if sweep.A.stride > sweep.A.width:
            dealt.append(sweep)
        else:
            take_turns([sweep])
    take_turns(dealt)


cdef int take_turns(list sweeps) except -1:
    cdef Sweep sweep
    cdef Py_ssize_t first, rows = 0
    for sweep in sweeps:
        rows = max(rows, sweep.A.rows)
    for first in range(0, rows, GROUP_ROWS):
        for sweep in sweeps:
            if first < sweep.A.rows:
                sweep.add_group(first)
    for sweep in sweeps:
        if sweep.curved:
            sweep.gram.finish()
            sweep.hessian, sweep.gram = unpack(sweep.gram.triangle, sweep.A.columns), None
    return 0
