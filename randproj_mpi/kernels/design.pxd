from libc.stdint cimport int32_t, int64_t

from randproj_mpi.kernels.vectors cimport add_scaled, dot

cdef extern from "design.h" nogil:
    enum: TILE_COLUMNS "RP_TILE_COLUMNS"
    void fetch "rp_fetch"(const void* start, Py_ssize_t bytes)
    void add_rows "rp_add_rows"(
        double* g, double* h, const double* A, Py_ssize_t rows, Py_ssize_t width, Py_ssize_t stride,
        const double* slopes, const double* curvatures
    )
    void add_gram "rp_add_gram"(
        double* H, const double* A, Py_ssize_t rows, Py_ssize_t width, const char* next, Py_ssize_t stride
    )

cdef enum:
    ROWS_AHEAD = 24


cdef class Design:
    cdef readonly object X
    cdef readonly Py_ssize_t rows, columns
    cdef readonly bint intercept
    cdef object held
    cdef Py_ssize_t width, stride  # X's columns; and if it is dense, the numbers from one row to the next
    cdef const double* values
    cdef const int32_t* indices
    cdef const int64_t* starts  # NULL when dense


cdef class Gram:
    cdef Design design
    cdef object triangle, sums, batch
    cdef double* out
    cdef double* waiting
    cdef Py_ssize_t width, count, capacity
    cdef int add(self, Py_ssize_t row, double weight) except -1
    cdef int flush(self, Py_ssize_t row) except -1
    cdef void add_sparse(self, Py_ssize_t row, double weight) noexcept
    cdef int finish(self) except -1


cdef inline void fetch_ahead(Design A, Py_ssize_t row) noexcept:
    """The processor does not foresee dense rows that lie apart, as dealt ones do."""
    if A.starts == NULL:
        fetch(A.values + min(row + ROWS_AHEAD, A.rows - 1) * A.stride, A.width * sizeof(double))


cdef inline double row_dot(Design A, Py_ssize_t row, const double* x) noexcept:
    cdef double total = 0
    cdef int64_t entry
    if A.starts == NULL:
        total = dot(A.values + row * A.stride, x, A.width)
    else:
        for entry in range(A.starts[row], A.starts[row + 1]):
            total += A.values[entry] * x[A.indices[entry]]
    return total + x[A.width] if A.intercept else total


cdef inline void add_row(Design A, Py_ssize_t row, double scale, double* x) noexcept:
    cdef int64_t entry
    if A.starts == NULL:
        add_scaled(x, scale, A.values + row * A.stride, A.width)
    else:
        for entry in range(A.starts[row], A.starts[row + 1]):
            x[A.indices[entry]] += scale * A.values[entry]
    if A.intercept:
        x[A.width] += scale
