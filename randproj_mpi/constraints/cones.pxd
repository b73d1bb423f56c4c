from libc.stdint cimport int64_t

from randproj_mpi.kernels.operators cimport Sets


cdef class Cones(Sets):
    cdef const int64_t* edges

    cdef int define_edges(self, edges, dict parameters) except -1
    cdef int project_block(self, Py_ssize_t index, double* v, Py_ssize_t length) except -1
    cdef int project_weighted(self, Py_ssize_t index, double* v, Py_ssize_t length, const double* weights) except -1
