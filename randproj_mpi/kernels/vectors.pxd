# Vector arithmetic on raw pointers. Whoever takes a pointer keeps the array alive.

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport memcpy, memset

cdef extern from "vectors.h" nogil:
    # The return type of a loop that should use the widest vector instructions at hand.
    ctypedef void wide_loop "RP_WIDE void"

    double dot "rp_dot"(const double* x, const double* y, Py_ssize_t n)
    double dot_from "rp_dot_from"(const double* normal, const double* x, const double* origin, Py_ssize_t n)
    double squared_distance "rp_squared_distance"(const double* x, const double* y, Py_ssize_t n)
    void add_scaled "rp_add_scaled"(double* y, double scale, const double* x, Py_ssize_t n)
    void add_sizes "rp_add_sizes"(double* y, double scale, const double* x, Py_ssize_t n)
    double record "rp_record"(
        double* g, double* lag, const double* before, const double* x, double rate, double age, Py_ssize_t n
    )
    void prefetch "rp_prefetch"(const void* start, Py_ssize_t bytes)


cdef inline void* address(object array) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void* start = view.buf
    PyBuffer_Release(&view)
    return start


cdef inline double* doubles(object array) except? NULL:
    return <double*> address(array)


cdef inline void copy(double* target, const double* source, Py_ssize_t n) noexcept nogil:
    memcpy(target, source, n * sizeof(double))


cdef inline void clear(double* x, Py_ssize_t n) noexcept nogil:
    memset(x, 0, n * sizeof(double))


cdef inline double clip(double value, double low, double high) noexcept nogil:
    # Written so that a NaN passes through and is seen by the monitor.
    value = low if value < low else value
    return high if value > high else value


cdef inline double sign(double value) noexcept nogil:
    return (1.0 if value > 0 else 0.0) - (1.0 if value < 0 else 0.0)


# Unlike fmax and fmin, which are calls, these are single instructions. They too pass over a NaN, if it comes second.
cdef inline double larger(double a, double b) noexcept nogil:
    return b if b > a else a


cdef inline double smaller(double a, double b) noexcept nogil:
    return b if b < a else a


cdef inline double magnitude(double size) noexcept nogil:
    """As `arrays.magnitudes`."""
    cdef unsigned long long bits
    memcpy(&bits, &size, sizeof(double))
    bits &= 0x7FF0000000000000ULL
    memcpy(&size, &bits, sizeof(double))
    return size
