cdef class Penalty:
    cdef readonly tuple arrays

    cdef double value(self, Py_ssize_t row, double t) noexcept
    cdef double slope(self, Py_ssize_t row, double t) noexcept
    cdef double conjugate(self, Py_ssize_t row, double g) noexcept
    cdef double multiplier(self, Py_ssize_t row, double t, double step, double guess) noexcept
    cdef bint is_settled(self, Py_ssize_t row, double g) noexcept
    cdef void prefetch_row(self, Py_ssize_t row) noexcept


cdef class Interval(Penalty):
    cdef const double* lower
    cdef const double* upper
