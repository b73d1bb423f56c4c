from libc.stdint cimport int64_t

from randproj_mpi.kernels.matrix cimport Matrix
from randproj_mpi.kernels.operators cimport Objective, Operator
from randproj_mpi.kernels.penalties cimport Penalty
from randproj_mpi.methods.admm.entries cimport Entries
from randproj_mpi.methods.admm.system cimport System


cdef class Rows:
    cdef Py_ssize_t number, first, end, pieces
    cdef Penalty penalty  # None if the rows are in pieces
    cdef const int64_t* edges
    cdef const int64_t* firsts
    cdef Operator operator
    cdef bint of_sets, of_cones


cdef class Subproblem:
    cdef readonly object model
    cdef readonly dict arrays
    cdef list blocks
    cdef Matrix G
    cdef Entries times_G, times_G_transposed, times_Q
    cdef System system
    cdef Objective objective
    cdef double height  # the size of the smooth terms' value, when they were last measured
    cdef Py_ssize_t n, m, ties
    # A vector over the variables goes on with the neighbours' copy for each tie, and one over the rows with the ties.
    cdef double* z
    cdef double* z0
    cdef double* z_next
    cdef double* reflected
    cdef double* y
    cdef double* y0
    cdef double* y_next
    cdef double* rho
    cdef double* inverse_rho
    cdef double* root_rho
    cdef double* diagonal  # the part of M that is not from the user's own rows
    cdef double* residual
    cdef double* terms
    cdef double* scratch
    cdef double* work
    cdef double* units
    cdef double* step
    cdef double* offsets  # of the tangents of each block's pieces, in the last measured round
    cdef const double* caps  # or NULL
    cdef const double* c
    cdef const double* curvature
    cdef const double* scales
    cdef const double* lower
    cdef const double* upper
    cdef const double* widths
    cdef const int64_t* tie_variables

    cdef void factorise(self) noexcept
    cdef void solve(self, double* outgoing) noexcept
    cdef int update_multipliers(self, const double* incoming, bint measured) except -1
    cdef double squared_step(self) noexcept
    cdef double slope_scale(self, Py_ssize_t j) noexcept
    cdef void advance(self, double age) noexcept
    cdef void add_slopes(self, const double* z, const double* y, double* total) noexcept
