from randproj_mpi.kernels.operators cimport Objective


cdef class LocalProblem:
    cdef readonly Py_ssize_t index, dimension, set_count
    cdef readonly list terms, families, domains
    cdef readonly Objective objective
    cdef readonly object start, sampling

    cdef int project(self, Py_ssize_t number, double* x) except -1
    cdef void prefetch_set(self, Py_ssize_t number) noexcept
