from randproj_mpi.kernels.operators cimport Objective


cdef class LocalProblem:
    cdef readonly Py_ssize_t index, dimension, set_count
    cdef readonly list terms, families, domains
    cdef readonly Objective objective
    cdef readonly object start, sampling
    # Under a method whose messages are shared entries: its Share, and each coupling as rows over all of that.
    cdef public object share
    cdef public object names  # of its variables, if it has its own
    cdef public object user  # as it was given
    cdef public list couplings

    cdef int project(self, Py_ssize_t number, double* x) except -1
    cdef void prefetch_set(self, Py_ssize_t number) noexcept
