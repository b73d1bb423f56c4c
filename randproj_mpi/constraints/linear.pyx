"""Sets given by the rows a_r of a dense or sparse matrix A."""

import numpy as np

from libc.math cimport fabs, sqrt

from randproj_mpi.kernels.matrix cimport Matrix, add_row, prefetch_row, row_dot
from randproj_mpi.kernels.operators cimport Sets
from randproj_mpi.kernels.penalties cimport Interval
from randproj_mpi.kernels.vectors cimport add_scaled, clip, dot

from randproj_mpi.kernels import arrays


cdef class RowSets(Sets):
    """lower_r <= a_r . x <= upper_r: one set for each row."""

    def __init__(self, A, lower, upper, /, **parameters):
        self._matrix, self._penalty, self.pieces = Matrix(A), Interval(lower, upper), A.shape[0]
        empty = (self._matrix.squared_norms == 0) & ((lower > 0) | (upper < 0))
        if empty.any():
            raise arrays.refuse(
                "A", f"is zero in row {empty.argmax()}, whose bound excludes 0, so no x meets it; correct that row"
            )
        self.define({"A": A, **parameters}, ("A",))

    cdef inline double excess(self, Py_ssize_t row, const double* x) noexcept:
        cdef double t = row_dot(self._matrix, row, x)
        return t - clip(t, (<Interval> self._penalty).lower[row], (<Interval> self._penalty).upper[row])

    cdef bint apply_projection(self, Py_ssize_t index, double* x) except -1:
        cdef double excess = self.excess(index, x)
        if excess != 0:
            add_row(self._matrix, index, -excess / self._matrix.squares[index], x)
        return excess != 0

    cdef double measure_distance(self, Py_ssize_t index, const double* x) except? -1:
        cdef double excess = self.excess(index, x)
        return 0 if excess == 0 else fabs(excess) / sqrt(self._matrix.squares[index])

    cdef void prefetch_set(self, Py_ssize_t index) noexcept:
        prefetch_row(self._matrix, index)


cdef tuple system(A, b):
    A = arrays.matrix("A", A)
    return A, arrays.spread("b", arrays.numbers("b", b, 0, 1), A.shape[0], "row of A")


cdef class Halfspaces(RowSets):
    """a_r . x <= b_r: one set for each row."""

    def __init__(self, A, b):
        A, b = system(A, b)
        RowSets.__init__(self, A, np.full(len(b), -np.inf), b, b=b)


cdef class Hyperplanes(RowSets):
    """a_r . x = b_r: one set for each row."""

    def __init__(self, A, b):
        A, b = system(A, b)
        RowSets.__init__(self, A, b, b, b=b)


cdef class Slabs(RowSets):
    """lower_r <= a_r . x <= upper_r: one set for each row."""

    def __init__(self, A, lower=-np.inf, upper=np.inf):
        A = arrays.matrix("A", A)
        lower, upper = arrays.bounds(lower, upper)
        lower = arrays.spread("lower", lower, A.shape[0], "row of A")
        upper = arrays.spread("upper", upper, A.shape[0], "row of A")
        RowSets.__init__(self, A, lower, upper, lower=lower, upper=upper)


cdef class AffineSubspace(Sets):
    """A x = b, as a single set. The rows need not be independent."""

    # The same set as normals x = levels, with `rank` orthonormal rows.
    cdef Py_ssize_t rank
    cdef const double* normals
    cdef const double* levels

    def __init__(self, A, b):
        A, b = system(A, b)
        self.define({"A": A.toarray() if isinstance(A, arrays.Sparse) else A, "b": b}, ("A",))

    cdef int prepare(self) except -1:
        A, b = self._parameters["A"], self._parameters["b"]
        lengths = np.linalg.norm(A, axis=1)
        lengths[lengths == 0] = 1
        A, b = A / lengths[:, None], b / lengths
        left, gains, normals = np.linalg.svd(A, full_matrices=False)
        kept = gains > 1e-13 * max(A.shape)
        along = left[:, kept].T @ b
        if np.linalg.norm(left[:, kept] @ along - b) > 1e-8 * np.linalg.norm(b):
            raise arrays.refuse("b", "makes the equations A x = b contradict one another; correct or remove some")
        self.rank = kept.sum()
        self.normals, self.levels = self.keep(np.ascontiguousarray(normals[kept])), self.keep(along / gains[kept])
        return 0

    cdef bint apply_projection(self, Py_ssize_t index, double* x) except -1:
        cdef const double* normal
        cdef Py_ssize_t k
        for k in range(self.rank):
            normal = self.normals + k * self.d
            add_scaled(x, self.levels[k] - dot(normal, x, self.d), normal, self.d)
        return True
