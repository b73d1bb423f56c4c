"""x . Q x / 2 + c . x."""

import zlib

import numpy as np

from randproj_mpi.kernels.matrix cimport Matrix, row_dot
from randproj_mpi.kernels.operators cimport Objective
from randproj_mpi.kernels.vectors cimport add_scaled, copy, dot, doubles

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.answers import Census, Profile, Recession, Split

# The curvature, relative to the diagonal, that Newton's step assumes in the directions that have none.
cdef double DAMPING = 1e-8
LARGEST_DENSE, LARGEST_EVER_DENSE = 200, 8000
ASYMMETRIC = "Q must be symmetric: pass (Q + Q.T) / 2"


def require_convex(Q):
    """By the signs of the pivots of Q plus a little, which count those of its eigenvalues (Sylvester)."""
    import qdldl
    import scipy.sparse

    Q = scipy.sparse.csr_array(Q[:3], Q.shape)
    largest, skew = abs(Q.data).max(initial=0), abs(Q - Q.T).tocoo()
    if skew.data.max(initial=0) > 1e-8 * largest:
        worst = skew.data.argmax()
        raise arrays.refuse("Q", f"differs from its transpose at [{skew.row[worst]}, {skew.col[worst]}]; {ASYMMETRIC}")
    try:
        padded = Q + 1e-9 * (largest or 1) * scipy.sparse.eye_array(Q.shape[0])
        is_convex = qdldl.Solver(scipy.sparse.csc_matrix(padded)).factors()[1].min() > 0
    except RuntimeError:  # a pivot of exactly 0
        is_convex = False
    if not is_convex:
        raise arrays.refuse("Q", "has a negative eigenvalue, so it is not convex; it must be positive semidefinite")


cdef class Quadratic(Objective):
    """Quadratic(Q, c=0.0)\n--\n
    x . Q x / 2 + c . x.

    Q: shape (d, d), symmetric and positive semidefinite; dense or SciPy sparse.
    c: shape (d,), or one number for all coordinates.
    """

    _kind = "quadratic"
    _axes = {"Q": 2}
    _rewritable = True

    cdef const double* c
    cdef Matrix matrix_of_Q
    cdef bint is_sparse
    # Q is the sum of curvatures[k] axes[k] axes[k]^T over `rank` orthonormal axes.
    cdef Py_ssize_t rank
    cdef const double* curvatures
    cdef const double* axes
    # Those lose the small coordinates of a badly scaled Q, so values come from Q = R^T R. With units that give
    # Q a diagonal of ones, R = diag(sqrt(gains)) modes diag(units).
    cdef Matrix root
    cdef object units, gains, modes

    def __init__(self, Q, c=0.0):
        Q = arrays.matrix("Q", Q)
        if Q.shape[0] != Q.shape[1]:
            raise arrays.refuse("Q", f"has shape {Q.shape}; it must be square")
        if isinstance(Q, arrays.Sparse) and Q.shape[0] > LARGEST_DENSE:
            require_convex(Q)
        else:
            Q = arrays.dense(Q)
            arrays.require("Q", Q, abs(Q - Q.T) <= 1e-8 * abs(Q).max(), ASYMMETRIC)
        self.define({"Q": Q, "c": arrays.numbers("c", c, 0, 1)}, ("Q",))

    cdef int prepare(self) except -1:
        self.c, self.matrix_of_Q = self.coordinates("c"), Matrix(self._parameters["Q"])
        self.is_sparse = isinstance(self._parameters["Q"], arrays.Sparse)
        return 0 if self.is_sparse else self.decompose()

    cdef int decompose(self) except -1:
        """A large sparse Q is made dense only for a method that needs its prox."""
        if self.root is not None:
            return 0
        Q = arrays.dense(self._parameters["Q"])
        curvatures, axes = np.linalg.eigh((Q + Q.T) / 2)
        if curvatures[0] < -1e-9 * abs(curvatures).max():
            raise arrays.refuse(
                "Q", f"has the eigenvalue {curvatures[0]:.3g}, so it is not convex; it must be positive semidefinite"
            )
        curved = curvatures > 0
        self.rank = curved.sum()
        self.curvatures = self.keep(curvatures[curved])
        self.axes = self.keep(np.ascontiguousarray(axes.T[curved]))

        self.units = np.sqrt(np.maximum(np.diag(Q), 0))
        divisors = np.where(self.units > 0, self.units, np.inf)
        gains, modes = np.linalg.eigh(np.clip((Q + Q.T) / 2 / divisors / divisors[:, None], -1, 1))
        self.gains, self.modes = np.where(gains > arrays.EPSILON * self.d * gains[-1], gains, 0), modes.T
        root = np.sqrt(self.gains)[:, None] * self.modes * self.units
        self.root = Matrix(np.ascontiguousarray(root[self.gains > 0]))
        return 0

    cdef double evaluate(self, const double* x) except? -1:
        cdef double total = dot(self.c, x, self.d), along
        cdef Py_ssize_t k
        if self.is_sparse:
            for k in range(self.d):
                total += 0.5 * x[k] * row_dot(self.matrix_of_Q, k, x)
            return total
        for k in range(self.root.rows):
            along = row_dot(self.root, k, x)
            total += 0.5 * along * along
        return total

    cdef int apply_prox(self, double* x, double step) except -1:
        # Solves (I + step Q) y = x - step c, one axis at a time.
        cdef const double* axis
        cdef Py_ssize_t k
        self.decompose()
        add_scaled(x, -step, self.c, self.d)
        for k in range(self.rank):
            axis = self.axes + k * self.d
            add_scaled(x, -dot(axis, x, self.d) / (1 + 1 / (step * self.curvatures[k])), axis, self.d)
        return 0

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        cdef const double* axis
        cdef Py_ssize_t k
        self.decompose()
        add_scaled(out, scale, self.c, self.d)
        for k in range(self.rank):
            axis = self.axes + k * self.d
            add_scaled(out, scale * self.curvatures[k] * dot(axis, x, self.d), axis, self.d)
        return 0

    def _checksum(self, checksum):
        # Release 1.0 kept every Q dense, and its run folders have the checksum of that.
        if not self.is_sparse or self.d > LARGEST_EVER_DENSE:
            return Objective._checksum(self, checksum)
        checksum = zlib.crc32(self._type_name().encode(), checksum)
        for first in range(0, self.d, 256):
            rows = arrays.take_rows(self._parameters["Q"], slice(first, first + 256))
            checksum = zlib.crc32(rows.toarray(), checksum)
        return zlib.crc32(self._parameters["c"].reshape(-1), checksum)

    def _split(self):
        c = self.vector("c")
        return Split(c=c, Q=self._parameters["Q"], least=-np.inf if c.any() else 0.0)

    def _rows(self):
        self.decompose()
        return self.root

    def _census(self):
        return Census(natural=1)

    def _in_variables(self, T):
        # T^T Q T itself would magnify the rounding in Q's zero eigenvalues, and could come out indefinite.
        root = arrays.times(self._rows().array, T)
        Q = root.T @ root
        return Quadratic((Q + Q.T) / 2, arrays.times(self.vector("c"), T))

    def _profile(self):
        self.decompose()
        c, diagonal = self.vector("c"), self.units**2
        least = -np.inf if c.any() else 0.0
        return Profile(slopes=abs(c), curvature=diagonal, convexity=self.gains[0] * diagonal, least=least)

    def _recession(self, x, direction):
        Q, terms = self.matrix_of_Q, self.vector("c") * direction
        sizes = Q.terms(direction)
        departure = np.max(abs(Q.times(direction)) / np.where(sizes > 0, sizes, 1))
        return Recession(terms.sum(), abs(terms).sum(), departure)

    def _lower_points(self, x, slope, double step):
        # Newton's step, to where the gradient is the slope.
        self.decompose()
        excess = self.matrix_of_Q.times(x) + self.vector("c") - slope
        divisors = np.where(self.units > 0, self.units, np.inf)
        along = np.einsum("kj,j->k", self.modes, excess / divisors) / (self.gains + DAMPING)
        return [x - np.einsum("kj,k->j", self.modes, along) / divisors]


cdef class Shifted(Objective):
    """f(x - center), for a compiled f."""

    cdef Objective function
    cdef object center_array
    cdef const double* center
    cdef double* offset

    def __init__(self, Objective function, center):
        self.function, self.center_array, self.d = function, center, function.d
        self.center, self.offset = doubles(center), self.keep(np.empty(self.d))

    cdef const double* from_center(self, const double* x) noexcept:
        copy(self.offset, x, self.d)
        add_scaled(self.offset, -1, self.center, self.d)
        return self.offset

    cdef double evaluate(self, const double* x) except? -1:
        return self.function.evaluate(self.from_center(x))

    cdef int apply_prox(self, double* x, double step) except -1:
        add_scaled(x, -1, self.center, self.d)
        self.function.apply_prox(x, step)
        add_scaled(x, 1, self.center, self.d)
        return 0

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        return self.function.add_subgradient(self.from_center(x), scale, out)

    def _rows(self):
        return self.function._rows()

    def _profile(self):
        return self.function._profile()

    def _lower_points(self, x, slope, double step):
        return [self.center_array + y for y in self.function._lower_points(x - self.center_array, slope, step)]
