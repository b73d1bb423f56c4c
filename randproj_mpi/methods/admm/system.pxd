from libc.stdint cimport int32_t, int64_t

from randproj_mpi.kernels.matrix cimport Matrix
from randproj_mpi.methods.admm.entries cimport Entries


cdef class System:
    cdef Matrix G
    cdef Py_ssize_t n, order, given
    cdef dict arrays  # those that the pointers point into
    cdef const double* curvature
    cdef const int64_t* place  # in the factors' order: of each variable, then of each row, or -1 if it is not general
    cdef const int64_t* slots  # in L, of the matrix's own entries below the diagonal
    cdef const double* entries
    # The entries of -L by columns; and by rows from the last, with where each is among the first.
    cdef Entries forward, backward
    cdef const int64_t* starts
    cdef const int32_t* mirrored
    cdef double* pivots  # their inverses, once it is factorised
    cdef double* least_pivots
    cdef double* work
    cdef int64_t* lists

    cdef void factorise(self, const double* rho, const double* diagonal) noexcept
    cdef void eliminate(self) noexcept
    cdef void solve(self, double* x) noexcept
