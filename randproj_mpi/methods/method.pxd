cdef class Method:
    cdef readonly list problems
    cdef readonly object estimates, mixed
    cdef readonly double step
    cdef object settings
    cdef Py_ssize_t d
    cdef double* x
    cdef double* v

    cdef int look_ahead(self, long long k) except -1
    cdef int begin_round(self, long long k, bint measured) except -1
    cdef int update(self, Py_ssize_t i) except -1
