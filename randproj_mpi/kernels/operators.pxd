from randproj_mpi.kernels.matrix cimport Matrix
from randproj_mpi.kernels.penalties cimport Penalty


cdef class Operator:
    cdef Py_ssize_t d  # 0 while any dimension fits
    cdef Py_ssize_t pieces
    cdef readonly dict _parameters
    # Both are set when piece r is a function of a_r . x alone.
    cdef Matrix matrix
    cdef Penalty penalty
    cdef list buffers

    cdef int define(self, dict parameters, tuple per_coordinate) except -1
    cdef int prepare(self) except -1
    cdef double* keep(self, object array) except? NULL
    cdef double* coordinates(self, str name) except? NULL
    cdef object vector(self, str name)


cdef class Objective(Operator):
    cdef double evaluate(self, const double* x) except? -1
    cdef int apply_prox(self, double* x, double step) except -1
    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1


cdef class Sets(Operator):
    cdef double* spare

    cdef bint apply_projection(self, Py_ssize_t index, double* x) except -1
    cdef double measure_distance(self, Py_ssize_t index, const double* x) except? -1
    cdef void prefetch_set(self, Py_ssize_t index) noexcept
