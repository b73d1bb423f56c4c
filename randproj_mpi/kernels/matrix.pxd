from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

from randproj_mpi.kernels.vectors cimport add_scaled, add_sizes, dot, prefetch


cdef class Matrix:
    cdef readonly object array, squared_norms
    cdef readonly Py_ssize_t rows, columns
    cdef const double* values
    cdef const int32_t* indices
    cdef const int64_t* starts  # NULL when dense
    cdef const double* squares


cdef object vector(given, Py_ssize_t length)


cdef inline double row_dot(Matrix A, Py_ssize_t row, const double* x) noexcept:
    if A.starts == NULL:
        return dot(A.values + row * A.columns, x, A.columns)
    cdef double total = 0
    cdef int64_t entry
    for entry in range(A.starts[row], A.starts[row + 1]):
        total += A.values[entry] * x[A.indices[entry]]
    return total


cdef inline void add_row(Matrix A, Py_ssize_t row, double scale, double* x) noexcept:
    cdef int64_t entry
    if A.starts == NULL:
        add_scaled(x, scale, A.values + row * A.columns, A.columns)
    else:
        for entry in range(A.starts[row], A.starts[row + 1]):
            x[A.indices[entry]] += scale * A.values[entry]


cdef inline double row_terms(Matrix A, Py_ssize_t row, const double* sizes) noexcept:
    """sum_j |a_j| sizes_j."""
    cdef double total = 0
    cdef int64_t entry
    if A.starts == NULL:
        for entry in range(A.columns):
            total += fabs(A.values[row * A.columns + entry]) * sizes[entry]
    else:
        for entry in range(A.starts[row], A.starts[row + 1]):
            total += fabs(A.values[entry]) * sizes[A.indices[entry]]
    return total


cdef inline void add_row_sizes(Matrix A, Py_ssize_t row, double scale, double* x) noexcept:
    cdef int64_t entry
    if A.starts == NULL:
        add_sizes(x, scale, A.values + row * A.columns, A.columns)
    else:
        for entry in range(A.starts[row], A.starts[row + 1]):
            x[A.indices[entry]] += fabs(scale * A.values[entry])


cdef inline void add_row_with_sizes(Matrix A, Py_ssize_t row, double scale, double* x, double* sizes) noexcept:
    """Both `add_row` and `add_row_sizes`, in one pass if the row is sparse."""
    cdef int64_t entry
    cdef double term
    if A.starts == NULL:
        add_row(A, row, scale, x)
        add_row_sizes(A, row, scale, sizes)
    else:
        for entry in range(A.starts[row], A.starts[row + 1]):
            term = scale * A.values[entry]
            x[A.indices[entry]] += term
            sizes[A.indices[entry]] += fabs(term)


cdef inline void prefetch_row(Matrix A, Py_ssize_t row) noexcept:
    cdef int64_t length
    if A.starts == NULL:
        prefetch(A.values + row * A.columns, A.columns * sizeof(double))
    else:
        length = A.starts[row + 1] - A.starts[row]
        prefetch(A.values + A.starts[row], length * sizeof(double))
        prefetch(A.indices + A.starts[row], length * sizeof(int32_t))
