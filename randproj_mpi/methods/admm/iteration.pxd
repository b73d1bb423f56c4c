from libc.stdint cimport int64_t


cdef class Iteration:
    cdef readonly list users, weights
    cdef readonly object tuner
    cdef readonly long long age, rounds
    cdef list moves, samples
    cdef object rows, starts_array, first_steps_array, last_steps_array
    cdef const int64_t* starts  # of each user's ties in the messages
    cdef double* outgoing
    cdef const double* incoming
    cdef double* first_steps
    cdef double* last_steps
    cdef bint measured

    cdef void begin_round(self, bint measured) noexcept
    cdef int update(self, Py_ssize_t i) except -1
