"""A dense or sparse matrix that is used a row at a time, at the cost of the row's non-zeros."""

import numpy as np

from randproj_mpi.kernels.vectors cimport address, doubles

from randproj_mpi.kernels import arrays


cdef class Matrix:
    """Wraps an array that `arrays.matrix` has checked."""

    @staticmethod
    def unmeasured(array):
        """Without the rows' lengths."""
        cdef Matrix matrix = Matrix.__new__(Matrix)
        matrix.point_to(array)
        return matrix

    def point_to(self, array):
        self.array = array
        self.rows, self.columns = array.shape
        if isinstance(array, arrays.Sparse):
            self.values = doubles(array.data)
            self.indices = <int32_t*> address(array.indices)
            self.starts = <int64_t*> address(array.indptr)
        else:
            self.values = doubles(array)

    def __init__(self, array):
        self.point_to(array)
        self.squared_norms = np.empty(self.rows)
        cdef double* squares = doubles(self.squared_norms)
        cdef Py_ssize_t row, start, length = self.columns
        for row in range(self.rows):
            start = row * self.columns
            if self.starts != NULL:
                start, length = self.starts[row], self.starts[row + 1] - self.starts[row]
            squares[row] = dot(self.values + start, self.values + start, length)
        self.squares = squares
        if not np.isfinite(self.squared_norms).all():
            raise arrays.refuse("A", "has entries whose squares overflow; rescale the data")

    def times(self, x):
        """A x, with the same bits whatever BLAS is installed."""
        x = vector(x, self.columns)
        product = np.empty(self.rows)
        cdef double* out = doubles(product)
        cdef double* point = doubles(x)
        cdef Py_ssize_t row
        for row in range(self.rows):
            out[row] = row_dot(self, row, point)
        return product

    def transposed_times(self, y):
        """A^T y."""
        y, product = vector(y, self.rows), np.zeros(self.columns)
        cdef double* out = doubles(product)
        cdef const double* weights = doubles(y)
        cdef Py_ssize_t row
        for row in range(self.rows):
            add_row(self, row, weights[row], out)
        return product

    def terms(self, x):
        """|A| |x|: the sum of the sizes of the terms of each entry of A x."""
        sizes, product = abs(vector(x, self.columns)), np.empty(self.rows)
        cdef double* out = doubles(product)
        cdef double* point = doubles(sizes)
        cdef Py_ssize_t row
        for row in range(self.rows):
            out[row] = row_terms(self, row, point)
        return product

    def minus_outer(self, factors, offsets):
        """A - factors offsets^T, for a sparse A. Each row gets an entry wherever an offset is not 0."""
        factors, offsets = vector(factors, self.rows), vector(offsets, self.columns)
        moved = np.append(np.flatnonzero(offsets), self.columns)
        most = self.entries + self.rows * (len(moved) - 1)
        data, indices, indptr = np.empty(most), np.empty(most, np.int32), np.zeros(self.rows + 1, np.int64)
        cdef const double* factor = doubles(factors)
        cdef const double* offset = doubles(offsets)
        cdef const int64_t* first_moved = <int64_t*> address(moved)
        cdef const int64_t* next_moved
        cdef double* values = doubles(data)
        cdef int32_t* places = <int32_t*> address(indices)
        cdef int64_t* starts = <int64_t*> address(indptr)
        cdef int64_t row, entry, own, count = 0
        cdef double value
        for row in range(self.rows):
            entry, next_moved = self.starts[row], first_moved
            while entry < self.starts[row + 1] or next_moved[0] < self.columns:
                own = self.indices[entry] if entry < self.starts[row + 1] else self.columns
                places[count], value = min(own, next_moved[0]), 0
                if own == places[count]:
                    value, entry = value + self.values[entry], entry + 1
                if next_moved[0] == places[count]:
                    value, next_moved = value - factor[row] * offset[next_moved[0]], next_moved + 1
                values[count], count = value, count + 1
            starts[row + 1] = count
        return arrays.Sparse(data[:count], indices[:count], indptr, self.array.shape)

    def column_squares(self, weights):
        """The diagonal of A^T diag(weights) A."""
        weights, found = vector(weights, self.rows), np.zeros(self.columns)
        cdef double* out = doubles(found)
        cdef const double* weight = doubles(weights)
        cdef const double* values
        cdef Py_ssize_t row, j
        for row in range(self.rows):
            if self.starts == NULL:
                values = self.values + row * self.columns
                for j in range(self.columns):
                    out[j] += weight[row] * values[j] * values[j]
            else:
                for j in range(self.starts[row], self.starts[row + 1]):
                    out[self.indices[j]] += weight[row] * self.values[j] * self.values[j]
        return found

    def gram(self, weights):
        """A^T diag(weights) A."""
        A = arrays.dense(self.array)
        return A.T @ (weights[:, None] * A)

    def unit_weights(self):
        """The weights under which each row counts as if it had length 1."""
        return 1 / np.where(self.squared_norms > 0, self.squared_norms, 1)

    def normal_squares(self):
        """For each column, the sum of its squares in the rows scaled to length 1, but for rows of one entry."""
        weights = self.unit_weights()
        cdef double* weight = doubles(weights)
        cdef Py_ssize_t row, entry, end, found
        for row in range(self.rows):
            entry, end, found = row * self.columns, (row + 1) * self.columns, 0
            if self.starts != NULL:
                entry, end = self.starts[row], self.starts[row + 1]
            while entry < end and found < 2:
                found, entry = found + (self.values[entry] != 0), entry + 1
            weight[row] *= found > 1
        return self.column_squares(weights)

    @property
    def entries(self):
        return self.rows * self.columns if self.starts == NULL else self.starts[self.rows]

    def unit_rows(self, Py_ssize_t most):
        """Up to that many evenly spaced rows, each scaled to length 1."""
        chosen = np.flatnonzero(self.squared_norms)
        chosen = chosen[:: max(1, (len(chosen) + most - 1) // most)]
        return arrays.sparse(arrays.take_rows(self.array, chosen)).scaled_rows(self.squared_norms[chosen] ** -0.5)


cdef object vector(given, Py_ssize_t length):
    array = np.ascontiguousarray(given, np.float64)
    if array.shape != (length,):
        raise ValueError(f"the vector has shape {array.shape}, but the matrix needs {length} numbers")
    return array
