"""A dense or sparse matrix that is used a row at a time, at the cost of the row's non-zeros."""

import numpy as np

from randproj_mpi.kernels.vectors cimport address, doubles

from randproj_mpi.kernels import arrays


cdef class Matrix:
    """Wraps an array that `arrays.matrix` has checked."""

    def __init__(self, array):
        self.array = array
        self.rows, self.columns = array.shape
        if isinstance(array, arrays.Sparse):
            self.values = doubles(array.data)
            self.indices = <int32_t*> address(array.indices)
            self.starts = <int64_t*> address(array.indptr)
        else:
            self.values = doubles(array)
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
        x = np.ascontiguousarray(x, np.float64)
        if x.shape != (self.columns,):
            raise ValueError(f"x has shape {x.shape}, but the matrix has {self.columns} columns")
        product = np.empty(self.rows)
        cdef double* out = doubles(product)
        cdef double* point = doubles(x)
        cdef Py_ssize_t row
        for row in range(self.rows):
            out[row] = row_dot(self, row, point)
        return product
