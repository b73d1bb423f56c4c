cdef class Penalty:
    cdef readonly object weights  # of the rows of a loss
    cdef readonly bint quadratic  # whether phi_r is weights_r (t - target_r)^2 / 2
    cdef readonly bint asymptotic  # whether phi_r tends to 0 and never reaches it
    cdef tuple arrays  # those that the pointers point into

    cdef double value(self, Py_ssize_t row, double t) noexcept
    cdef double slope(self, Py_ssize_t row, double t) noexcept
    cdef double slope_at_infinity(self, Py_ssize_t row, double side) noexcept
    cdef double conjugate(self, Py_ssize_t row, double g) noexcept
    cdef double multiplier(self, Py_ssize_t row, double t, double step, double guess) noexcept
    cdef bint is_settled(self, Py_ssize_t row, double g) noexcept
    cdef void prefetch_row(self, Py_ssize_t row) noexcept


cdef class Interval(Penalty):
    cdef const double* lower
    cdef const double* upper
