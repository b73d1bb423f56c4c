"""Cones of positive semidefinite matrices."""

import numpy as np
from scipy.linalg import cython_lapack

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport M_SQRT1_2, M_SQRT2, NAN, isfinite, sqrt

from randproj_mpi.constraints.cones cimport Cones
from randproj_mpi.kernels.vectors cimport add_scaled, clear, dot

ctypedef void (*Eigensolver)(char*, char*, int*, double*, int*, double*, double*, int*, int*, int*, int*) noexcept nogil

# SciPy's LAPACK is found when this module loads, so that the build needs neither.
cdef object capsule = cython_lapack.__pyx_capi__["dsyevd"]
cdef Eigensolver dsyevd = <Eigensolver> PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef inline int order_of(Py_ssize_t length) noexcept:
    return <int> sqrt(2 * length)


cdef class SemidefiniteCones(Cones):
    """Each block is a symmetric matrix's lower triangle, by columns, with entries off the diagonal times sqrt 2."""

    _kind = "semidefinite-cones"

    cdef double* vectors
    cdef double* values
    cdef double* work
    cdef int* whole_work
    cdef int work_size, whole_work_size

    def __init__(self, edges):
        self.define_edges(edges, {})

    cdef int prepare(self) except -1:
        cdef int n = order_of(np.diff(self._parameters["edges"]).max(initial=1))
        self.work_size, self.whole_work_size = 1 + 6 * n + 2 * n * n, 3 + 5 * n
        self.vectors, self.values = self.keep(np.empty(n * n)), self.keep(np.empty(n))
        self.work = self.keep(np.empty(self.work_size))
        self.whole_work = <int*> self.keep(np.empty(self.whole_work_size))
        return Cones.prepare(self)

    def _factors(self, Py_ssize_t index, Py_ssize_t length):
        """D X D is semidefinite when X is, so each entry follows the diagonal in its row and its column."""
        sides = np.array(np.triu_indices(order_of(length)))
        return np.flatnonzero(sides[0] == sides[1])[sides]

    cdef int project_block(self, Py_ssize_t index, double* v, Py_ssize_t length) except -1:
        cdef int n = order_of(length), failure = not isfinite(dot(v, v, length)), negatives = 0, k, i, j
        cdef double* column = v
        for j in range(n):
            for i in range(j, n):
                self.vectors[j * n + i] = column[i - j] * (1 if i == j else M_SQRT1_2)
            column += n - j
        if not failure:
            dsyevd(
                "V", "L", &n, self.vectors, &n, self.values,
                self.work, &self.work_size, self.whole_work, &self.whole_work_size, &failure,
            )
        if failure:
            v[0] = NAN
            return 0
        while negatives < n and self.values[negatives] < 0:
            negatives += 1
        # Take the negative part away, or build the positive part, whichever has the lower rank.
        if 2 * negatives <= n:
            for k in range(negatives):
                add_square(v, -self.values[k], self.vectors + k * n, n)
        else:
            clear(v, length)
            for k in range(negatives, n):
                add_square(v, self.values[k], self.vectors + k * n, n)
        return 0


cdef void add_square(double* column, double weight, const double* u, int n) noexcept:
    """Add weight u u^T."""
    cdef int j
    for j in range(n):
        column[0] += weight * u[j] * u[j]
        add_scaled(column + 1, M_SQRT2 * weight * u[j], u + j + 1, n - j - 1)
        column += n - j
