"""Sums over the rows of a data matrix. A dense one may be a strided view, and is never copied whole."""

from functools import cache

import numpy as np

from libc.math cimport sqrt

from randproj_mpi.kernels.matrix cimport vector
from randproj_mpi.kernels.vectors cimport address, copy, doubles, wide_loop

from randproj_mpi.kernels.arrays import Sparse, aligned_zeros

# A dense block has about this many entries, which fit in the cache, and at least the second number of rows.
BLOCK_ENTRIES, LEAST_BLOCK_ROWS = 1 << 16, 512
cdef enum:
    # Up to this width, BLAS spends too long on arranging its operands. Our own loop takes the rows in batches.
    NARROW = 128
    BATCH_ROWS = 48


@cache
def _thread_pools():
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_thread():
    """A context in which BLAS gives the same bits in one process as on a rank, which has one thread."""
    return _thread_pools().limit(limits=1, user_api="blas")


cdef class Design:
    """The rows of X, with a column of ones after them if there is an `intercept`."""

    def __init__(self, X, bint intercept):
        self.X, self.intercept, (self.rows, self.width) = X, intercept, X.shape
        self.columns = self.width + intercept
        if isinstance(X, Sparse):
            self.values, self.indices = doubles(X.data), <int32_t*> address(X.indices)
            self.starts = <int64_t*> address(X.indptr)
        else:
            has_whole_rows = X.dtype == np.float64 and X.strides[1] == sizeof(double) and X.flags.aligned
            self.held = X if has_whole_rows else np.require(X, np.float64, "CA")
            self.values, self.stride = <const double*> <size_t> self.held.ctypes.data, self.held.strides[0] // 8

    def blocks(self):
        """Slices of the rows, each with its design, for work that goes over them several times."""
        if self.starts != NULL:
            yield slice(None), self
            return
        height = max(LEAST_BLOCK_ROWS, BLOCK_ENTRIES // self.columns)
        for first in range(0, self.rows, height):
            yield slice(first, first + height), Design(self.held[first : first + height], self.intercept)

    def of_columns(self, columns):
        """A copy of those, whose numbers rise."""
        own = columns[columns < self.width]
        X = sparse_columns(self, own) if self.starts != NULL else self.X.take(own, axis=1)
        return Design(X, len(own) < len(columns))

    def times(self, x):
        x, found = vector(x, self.columns), np.empty(self.rows)
        cdef double* out = doubles(found)
        cdef const double* point = doubles(x)
        cdef Py_ssize_t row
        for row in range(self.rows):
            fetch_ahead(self, row)
            out[row] = row_dot(self, row, point)
        return found

    def transposed_times(self, y):
        y, found = vector(y, self.rows), np.zeros(self.columns)
        cdef double* out = doubles(found)
        cdef const double* scale = doubles(y)
        cdef Py_ssize_t row
        for row in range(self.rows):
            fetch_ahead(self, row)
            add_row(self, row, scale[row], out)
        return found

    def gram(self, weights):
        """A^T diag(weights) A, for weights of 0 or more."""
        triangle = np.zeros(triangle_size(self.columns))
        self.add_gram(weights, triangle)
        return unpack(triangle, self.columns)

    def add_gram(self, weights, triangle):
        weights = vector(weights, self.rows)
        cdef const double* weight = doubles(weights)
        cdef Gram gram = Gram(self, triangle)
        cdef Py_ssize_t row
        for row in range(self.rows):
            fetch_ahead(self, row)
            gram.add(row, weight[row])
        gram.finish()


cdef class Gram:
    """Adds weight a a^T, for rows a of a design, to a triangle. Dense rows go through a batch and the square `sums`."""

    def __init__(self, Design design, triangle):
        self.design, self.width, self.triangle = design, design.columns, triangle.reshape(triangle_size(design.columns))
        if design.starts != NULL:
            self.out = doubles(triangle)
            return
        self.capacity = LEAST_BLOCK_ROWS
        if self.width <= NARROW:
            self.capacity, self.width = BATCH_ROWS, (self.width + TILE_COLUMNS - 1) // TILE_COLUMNS * TILE_COLUMNS
        self.sums, self.batch = aligned_zeros(self.width, self.width), aligned_zeros(self.capacity, self.width)
        self.out, self.waiting = doubles(self.sums), doubles(self.batch)

    cdef int add(self, Py_ssize_t row, double weight) except -1:
        if self.design.starts != NULL:
            self.add_sparse(row, weight)
            return 0
        cdef double root = sqrt(weight)
        cdef double* place = self.waiting + self.count * self.width
        put_scaled(place, root, self.design.values + row * self.design.stride, self.design.width)
        if self.design.intercept:
            place[self.design.width] = root
        self.count += 1
        return self.flush(row) if self.count == self.capacity else 0

    cdef int flush(self, Py_ssize_t row) except -1:
        """Add the rows that wait, and meanwhile fetch those after that one into the cache."""
        cdef const char* following = <const char*> (self.design.values + (row + 1) * self.design.stride)
        if self.width <= NARROW:
            add_gram(self.out, self.waiting, self.count, self.width, following, self.design.stride * sizeof(double))
        else:
            self.sums += self.batch[: self.count].T @ self.batch[: self.count]
        self.count = 0
        return 0

    cdef void add_sparse(self, Py_ssize_t row, double weight) noexcept:
        """A row's indices rise."""
        cdef const double* values = self.design.values
        cdef const int32_t* indices = self.design.indices
        cdef int64_t start = self.design.starts[row], end = self.design.starts[row + 1], first, second
        cdef double* line
        cdef double scale
        for first in range(start, end):
            line, scale = self.out + triangle_size(indices[first]), weight * values[first]
            for second in range(start, first + 1):
                line[indices[second]] += scale * values[second]
        if self.design.intercept:
            add_row(self.design, row, weight, self.out + triangle_size(self.design.width))

    cdef int finish(self) except -1:
        if self.count:
            self.flush(0)
        if self.design.starts == NULL:
            add_triangle(self.sums[: self.design.columns, : self.design.columns], self.triangle)
        return 0


cpdef Py_ssize_t triangle_size(Py_ssize_t n) noexcept:
    """A triangle is the lower half of a symmetric matrix, row by row. This is also where its row n begins."""
    return n * (n + 1) // 2


def add_triangle(H, double[::1] triangle):
    if not len(H):
        return
    cdef const double[:, :] whole = H if H.strides[1] == sizeof(double) else np.ascontiguousarray(H)
    cdef Py_ssize_t i
    for i in range(len(H)):
        add_scaled(&triangle[triangle_size(i)], 1, &whole[i, 0], i + 1)


def unpack(const double[::1] triangle, Py_ssize_t n):
    H = np.empty((n, n))
    cdef double* whole = doubles(H)
    cdef Py_ssize_t i
    for i in range(n):
        copy(whole + i * n, &triangle[triangle_size(i)], i + 1)
    mirror(whole, n)
    return H


cdef void mirror(double* H, Py_ssize_t n) noexcept:
    """Copy the lower triangle into the upper, a strip at a time for the cache's sake."""
    cdef Py_ssize_t strip, i, j
    for strip in range(0, n, 8):
        for j in range(min(strip + 8, n)):
            for i in range(max(strip, j + 1), min(strip + 8, n)):
                H[j * n + i] = H[i * n + j]


cdef wide_loop put_scaled(double* y, double scale, const double* x, Py_ssize_t n) noexcept:
    cdef Py_ssize_t j
    for j in range(n):
        y[j] = scale * x[j]


cdef object sparse_columns(Design A, columns):
    places = np.full(A.width, -1, np.int32)
    places[columns] = np.arange(len(columns))
    data, indices, indptr = np.empty_like(A.X.data), np.empty_like(A.X.indices), np.zeros(A.rows + 1, np.int64)
    cdef const int32_t* place = <int32_t*> address(places)
    cdef double* values = doubles(data)
    cdef int32_t* positions = <int32_t*> address(indices)
    cdef int64_t* starts = <int64_t*> address(indptr)
    cdef int64_t row, entry, count = 0
    for row in range(A.rows):
        for entry in range(A.starts[row], A.starts[row + 1]):
            values[count], positions[count] = A.values[entry], place[A.indices[entry]]
            count += positions[count] >= 0
        starts[row + 1] = count
    return Sparse(data[:count], indices[:count], indptr, (A.rows, len(columns)))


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
    """Each column's mean, and its sum of squares about that. Dense data takes one pass."""
    cdef Design A = Design(X, False)
    if A.starts != NULL:
        return sparse_moments(A)
    rows, origin, (sums, squares) = max(A.rows, 1), X[0].copy() if A.rows else np.zeros(A.width), np.zeros((2, A.width))
    cdef const double* about = doubles(origin)
    cdef double* first = doubles(sums)
    cdef double* second = doubles(squares)
    cdef Py_ssize_t row
    for row in range(A.rows):
        fetch_ahead(A, row)
        add_powers(first, second, A.values + row * A.stride, about, A.width)
    return origin + sums / rows, np.maximum(squares - sums**2 / rows, 0)


cdef object sparse_moments(Design A):
    means = A.transposed_times(np.ones(A.rows)) / max(A.rows, 1)
    squares, zeros = np.zeros(A.width), np.full(A.width, float(A.rows))
    cdef const double* mean = doubles(means)
    cdef double* second = doubles(squares)
    cdef double* absent = doubles(zeros)
    cdef int64_t entry, j
    for entry in range(A.starts[A.rows]):
        j = A.indices[entry]
        second[j] += (A.values[entry] - mean[j]) * (A.values[entry] - mean[j])
        absent[j] -= 1
    return means, squares + zeros * means**2


cdef wide_loop add_powers(double* first, double* second, const double* x, const double* about, Py_ssize_t n) noexcept:
    cdef Py_ssize_t j
    for j in range(n):
        first[j] += x[j] - about[j]
    for j in range(n):
        second[j] += (x[j] - about[j]) * (x[j] - about[j])
