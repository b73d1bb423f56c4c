"""Sums over the rows of a data matrix. A dense one may be a strided view, and is never copied whole."""

from functools import cache

import numpy as np

from libc.stdint cimport int64_t

from randproj_mpi.kernels.matrix cimport Matrix
from randproj_mpi.kernels.vectors cimport copy, dot, doubles, prefetch, wide_loop

from randproj_mpi.kernels.arrays import Sparse

# A dense block has about this many entries, which fit in the cache, and at least the second number of rows.
BLOCK_ENTRIES, LEAST_BLOCK_ROWS = 1 << 16, 512
cdef enum:
    ROWS_AHEAD = 6


@cache
def _thread_pools():
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread():
    """A context in which BLAS gives the same bits in one process as on a rank, which has one thread."""
    return _thread_pools().limit(limits=1, user_api="blas")


cdef class DenseRows:
    """The processor does not foresee rows that lie apart, as dealt ones do, so they are fetched a few ahead."""

    cdef object array
    cdef const char* first
    cdef Py_ssize_t count, width, stride

    def __init__(self, X):
        self.array = X if X.strides[1] == sizeof(double) else np.ascontiguousarray(X)
        (self.count, self.width), self.stride = X.shape, self.array.strides[0]
        self.first = <const char*> <size_t> self.array.ctypes.data

    cdef inline const double* at(self, Py_ssize_t row) noexcept:
        prefetch(self.first + min(row + ROWS_AHEAD, self.count - 1) * self.stride, self.width * sizeof(double))
        return <const double*> (self.first + row * self.stride)


cdef int copy_rows(buffer, X) except -1:
    cdef DenseRows view = DenseRows(X)
    cdef double* out = doubles(buffer)
    cdef Py_ssize_t row, width = buffer.shape[1]
    for row in range(view.count):
        copy(out + row * width, view.at(row), view.width)
    return 0


def products(X, coef):
    """X coef, for a dense X."""
    found, coef = np.empty(len(X)), np.ascontiguousarray(coef, np.float64)
    cdef DenseRows view = DenseRows(X)
    cdef double* out = doubles(found)
    cdef const double* x = doubles(coef)
    cdef Py_ssize_t row
    for row in range(view.count):
        out[row] = dot(view.at(row), x, view.width)
    return found


class DenseBlock:
    def __init__(self, A):
        self.A = A

    def times(self, x):
        return self.A @ x

    def transposed_times(self, y):
        return y @ self.A

    def gram(self, weights):
        """A^T diag(weights) A, for weights of 0 or more."""
        if weights[0] == weights[-1] and (weights == weights[0]).all():
            return weights[0] * (self.A.T @ self.A)
        scaled = self.A * np.sqrt(weights)[:, None]
        return scaled.T @ scaled


cdef class SparseBlock(Matrix):
    def gram(self, weights):
        found, weights = np.zeros((self.columns, self.columns)), np.ascontiguousarray(weights)
        cdef double* out = doubles(found)
        cdef const double* weight = doubles(weights)
        cdef double* line
        cdef double scale
        cdef int64_t row, first, second
        for row in range(self.rows):
            for first in range(self.starts[row], self.starts[row + 1]):
                line, scale = out + self.indices[first] * self.columns, weight[row] * self.values[first]
                for second in range(self.starts[row], first):
                    line[self.indices[second]] += scale * self.values[second]
                line[self.indices[first]] += 0.5 * scale * self.values[first]
        return found + found.T


class Design:
    """The rows of X, with a column of ones after them if there is an `intercept`."""

    def __init__(self, X, bint intercept):
        self.X, self.rows, self.columns = X, X.shape[0], X.shape[1] + intercept
        self._sparse = SparseBlock(extended(X, *[1] * intercept)) if isinstance(X, Sparse) else None

    def blocks(self):
        """Slices of the rows, each with its block. That is valid only until the next."""
        if self._sparse is not None:
            yield slice(None), self._sparse
            return
        height = max(LEAST_BLOCK_ROWS, BLOCK_ENTRIES // self.columns)
        buffer = np.ones((min(height, self.rows), self.columns))
        for first in range(0, self.rows, height):
            rows = self.X[first : first + height]
            copy_rows(buffer, rows)
            yield slice(first, first + height), DenseBlock(buffer[: len(rows)])


def extended(X, *constants):
    """X with constant columns added on the right."""
    rows, columns = X.shape
    if not isinstance(X, Sparse):
        return np.column_stack([X, np.tile(np.array(constants, float), (rows, 1))])
    ends, added = np.repeat(X.indptr[1:], len(constants)), np.arange(columns, columns + len(constants))
    return Sparse(
        np.insert(X.data, ends, np.tile(constants, rows)),
        np.insert(X.indices, ends, np.tile(added, rows)),
        X.indptr + len(constants) * np.arange(rows + 1),
        (rows, columns + len(constants)),
    )


def moments(X):
    """Each column's mean, and its sum of squares about that, in one pass."""
    rows, columns = max(X.shape[0], 1), X.shape[1]
    if isinstance(X, Sparse):
        means, zeros = X.column_sums(X.data) / rows, X.shape[0] - np.bincount(X.indices, minlength=columns)
        return means, X.column_sums((X.data - means[X.indices]) ** 2) + zeros * means**2
    origin, (sums, squares) = X[0].copy() if len(X) else np.zeros(columns), np.zeros((2, columns))
    cdef DenseRows view = DenseRows(X)
    cdef const double* about = doubles(origin)
    cdef double* first = doubles(sums)
    cdef double* second = doubles(squares)
    cdef Py_ssize_t row
    for row in range(view.count):
        add_powers(first, second, view.at(row), about, view.width)
    return origin + sums / rows, np.maximum(squares - sums**2 / rows, 0)


cdef wide_loop add_powers(double* first, double* second, const double* x, const double* about, Py_ssize_t n) noexcept:
    cdef Py_ssize_t j
    for j in range(n):
        first[j] += x[j] - about[j]
    for j in range(n):
        second[j] += (x[j] - about[j]) * (x[j] - about[j])
