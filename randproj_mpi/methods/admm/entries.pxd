from libc.stdint cimport int32_t


cdef struct Entry:
    int32_t target, source
    double value


cdef class Entries:
    cdef object array
    cdef Entry* entries
    cdef Py_ssize_t count

    cdef void add_products(self, const double* x, double* total) noexcept
