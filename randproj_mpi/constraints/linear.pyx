"""Sets given by the rows a_r of a dense or sparse matrix A."""

import numpy as np

from libc.math cimport fabs, sqrt

from randproj_mpi.kernels.matrix cimport Matrix, add_row, prefetch_row, row_dot, row_terms
from randproj_mpi.kernels.operators cimport Sets
from randproj_mpi.kernels.penalties cimport Interval
from randproj_mpi.kernels.vectors cimport add_scaled, address, clip, dot, doubles

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.answers import Census, HalfSpaces, Profile, Split, Violations
from randproj_mpi.kernels.composite import row_recession


cdef class RowSets(Sets):
    """lower_r <= a_r . x <= upper_r: one set for each row."""

    _axes = {"A": 2}
    _rewritable = True

    cdef object lower, upper

    def __init__(self, A, lower, upper, /, **parameters):
        self.lower, self.upper = lower, upper
        self.matrix, self.penalty, self.pieces = Matrix(A), Interval(lower, upper), A.shape[0]
        empty = (self.matrix.squared_norms == 0) & ((lower > 0) | (upper < 0))
        if empty.any():
            raise arrays.refuse(
                "A", f"is zero in row {empty.argmax()}, whose bound excludes 0, so no x meets it; correct that row"
            )
        self.define({"A": A, **parameters}, ("A",))

    cdef inline double excess(self, Py_ssize_t row, const double* x) noexcept:
        cdef double t = row_dot(self.matrix, row, x)
        return t - clip(t, (<Interval> self.penalty).lower[row], (<Interval> self.penalty).upper[row])

    cdef bint apply_projection(self, Py_ssize_t index, double* x) except -1:
        cdef double excess = self.excess(index, x)
        if excess != 0:
            add_row(self.matrix, index, -excess / self.matrix.squares[index], x)
        return excess != 0

    cdef double measure_distance(self, Py_ssize_t index, const double* x) except? -1:
        cdef double excess = self.excess(index, x)
        return 0 if excess == 0 else fabs(excess) / sqrt(self.matrix.squares[index])

    cdef void prefetch_set(self, Py_ssize_t index) noexcept:
        prefetch_row(self.matrix, index)

    def _split(self):
        return Split(rows=self.matrix.array, penalty=self.penalty, lower=self.lower, upper=self.upper)

    def _bounds(self):
        """Those that sparse rows with a single entry set."""
        A, lower, upper = self.matrix.array, np.full(self.d, -np.inf), np.full(self.d, np.inf)
        if isinstance(A, arrays.Sparse):
            rows = np.flatnonzero((np.diff(A.indptr) == 1) & (self.matrix.squared_norms > 0))
            entries, columns = A.data[A.indptr[rows]], A.indices[A.indptr[rows]]
            sides = self.lower[rows] / entries, self.upper[rows] / entries
            np.maximum.at(lower, columns, np.minimum(*sides))
            np.minimum.at(upper, columns, np.maximum(*sides))
        return lower, upper

    def _census(self):
        return Census(set_rows=self.pieces, set_entries=self.matrix.entries)

    def _gram(self, bint of_losses, bint full):
        if of_losses:
            return 0.0
        return (self.matrix.gram if full else self.matrix.column_squares)(self.matrix.unit_weights())

    def _in_variables(self, T):
        return RowSets(arrays.times(self.matrix.array, T), self.lower, self.upper)

    def _profile(self):
        return Profile(normals=self.matrix.normal_squares())

    def _violations(self, x, weights):
        products = self.matrix.times(x)
        rows = np.flatnonzero(~((self.lower <= products) & (products <= self.upper)))
        bounds = np.clip(products[rows], self.lower[rows], self.upper[rows])
        lengths = np.sqrt(self.matrix.squared_norms[rows])
        sums = np.empty((len(rows), len(weights)))
        cdef double* out = doubles(sums)
        cdef const double* weight = doubles(weights)
        cdef const Py_ssize_t* row = <Py_ssize_t*> address(rows)
        cdef Py_ssize_t count = len(weights), i, k
        for i in range(len(rows)):
            for k in range(count):
                out[i * count + k] = row_terms(self.matrix, row[i], weight + k * self.d)
        return Violations(abs(products[rows] - bounds) / lengths, abs(bounds) / lengths, sums / lengths[:, None])

    def _half_spaces(self, x, pieces, multipliers):
        """A row's multiplier is one number. It counts only if the bound that it presses on is finite."""
        if multipliers.ndim == 2:
            return Sets._half_spaces(self, x, pieces, multipliers)
        bounds = np.where(multipliers > 0, self.upper[pieces], self.lower[pieces])
        pieces, multipliers, bounds = (part[np.isfinite(bounds)] for part in (pieces, multipliers, bounds))
        rows = Matrix(arrays.sparse(arrays.take_rows(self.matrix.array, pieces)))
        values, sizes = multipliers * (rows.times(x) - bounds), abs(multipliers) * (rows.terms(x) + abs(bounds))
        of_rows = arrays.sparse_from_entries(np.arange(len(pieces)), pieces, multipliers, (len(pieces), self.pieces))
        return HalfSpaces(rows.array.scaled_rows(multipliers), values, sizes, pieces, of_rows)

    def _recession(self, x, direction):
        return row_recession(self.matrix, self.penalty, direction)


cdef tuple system(A, b):
    A = arrays.matrix("A", A)
    return A, arrays.expanded("b", arrays.numbers("b", b, 0, 1), A.shape[0], "row of A")


cdef class Halfspaces(RowSets):
    """Halfspaces(A, b)\n--\n
    a_r . x <= b_r: one set for each row a_r of A.

    A: shape (n, d), dense or SciPy sparse; or (d,) for one row.
    b: shape (n,), or one number for all rows.

    >>> rp.Halfspaces([[1, 1], [1, -1]], [2, 0]).project([3, 3], index=0)
    array([1., 1.])
    """

    _kind = "halfspaces"

    def __init__(self, A, b):
        A, b = system(A, b)
        RowSets.__init__(self, A, np.full(len(b), -np.inf), b, b=b)


cdef class Hyperplanes(RowSets):
    """Hyperplanes(A, b)\n--\n
    a_r . x = b_r: one set for each row a_r of A.

    A: shape (n, d), dense or SciPy sparse; or (d,) for one row.
    b: shape (n,), or one number for all rows.
    """

    _kind = "hyperplanes"

    def __init__(self, A, b):
        A, b = system(A, b)
        RowSets.__init__(self, A, b, b, b=b)


cdef class Slabs(RowSets):
    """Slabs(A, lower=-np.inf, upper=np.inf)\n--\n
    lower_r <= a_r . x <= upper_r: one set for each row a_r of A.

    A: shape (n, d), dense or SciPy sparse; or (d,) for one row.
    lower, upper: shape (n,), or one number for all rows. An infinite one is no bound.
    """

    _kind = "slabs"

    def __init__(self, A, lower=-np.inf, upper=np.inf):
        A = arrays.matrix("A", A)
        lower, upper = arrays.bounds(lower, upper)
        lower = arrays.expanded("lower", lower, A.shape[0], "row of A")
        upper = arrays.expanded("upper", upper, A.shape[0], "row of A")
        RowSets.__init__(self, A, lower, upper, lower=lower, upper=upper)


cdef class AffineSubspace(Sets):
    """AffineSubspace(A, b)\n--\n
    A x = b, as a single set. The rows need not be independent.

    A: shape (n, d), dense or SciPy sparse; or (d,) for one row.
    b: shape (n,), or one number for all rows.
    """

    _kind = "affine-subspace"
    _axes = {"A": 2}
    _rewritable = True

    # The same set as normals x = levels, with `rank` orthonormal rows.
    cdef Py_ssize_t rank
    cdef const double* normals
    cdef const double* levels
    cdef RowSets rows

    def __init__(self, A, b):
        A, b = system(A, b)
        self.define({"A": arrays.dense(A), "b": b}, ("A",))

    cdef int prepare(self) except -1:
        A, b = self._parameters["A"], self._parameters["b"]
        lengths = np.linalg.norm(A, axis=1)
        self.rows = Hyperplanes(A[lengths > 0], b[lengths > 0])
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

    def _rows(self):
        return self.rows.matrix

    def _split(self):
        return self.rows._split()

    def _half_spaces(self, x, pieces, multipliers):
        if multipliers.ndim == 2:
            return Sets._half_spaces(self, x, pieces, multipliers)
        found = self.rows._half_spaces(x, pieces, multipliers)
        return found._replace(pieces=0 * found.pieces)

    def _in_variables(self, T):
        return AffineSubspace(arrays.times(self._parameters["A"], T), self._parameters["b"])

    def _profile(self):
        return self.rows._profile()

    def _violations(self, x, weights):
        return self.rows._violations(x, weights)

    def _recession(self, x, direction):
        return self.rows._recession(x, direction)
