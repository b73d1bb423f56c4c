from libc.stdint cimport uint64_t


cdef class Sampler:
    cdef uint64_t key
    cdef Py_ssize_t count

    cdef Py_ssize_t draw(self, long long k) noexcept
