"""Objectives that are sums over the coordinates."""

from libc.math cimport fabs

from randproj_mpi.kernels.operators cimport Objective
from randproj_mpi.kernels.vectors cimport add_scaled, clip, dot, sign, wide_loop

from randproj_mpi.kernels import arrays


cdef class Separable(Objective):
    cdef const double* weights
    cdef const double* center

    cdef int weigh(self, weights, center) except -1:
        return self.define(
            {"weights": arrays.nonnegative("weights", weights, 0, 1), "center": arrays.numbers("center", center, 0, 1)},
            ("center", "weights"),
        )

    cdef int prepare(self) except -1:
        self.weights, self.center = self.coordinates("weights"), self.coordinates("center")
        return 0


cdef class L1(Separable):
    """sum_j weights_j |x_j - center_j|."""

    def __init__(self, weights=1.0, center=0.0):
        self.weigh(weights, center)

    cdef double evaluate(self, const double* x) except? -1:
        cdef double total = 0
        cdef Py_ssize_t j
        for j in range(self.d):
            total += self.weights[j] * fabs(x[j] - self.center[j])
        return total

    cdef int apply_prox(self, double* x, double step) except -1:
        soft_threshold(x, self.center, self.weights, step, self.d)
        return 0

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        add_signs(out, x, self.center, self.weights, scale, self.d)
        return 0


cdef wide_loop soft_threshold(
    double* x, const double* center, const double* weights, double step, Py_ssize_t d
) noexcept:
    # Each coordinate goes to the centre, or as far towards it as step * weight allows.
    cdef Py_ssize_t j
    cdef double gap, reach
    for j in range(d):
        gap, reach = x[j] - center[j], step * weights[j]
        x[j] = center[j] + (gap - clip(gap, -reach, reach))


cdef wide_loop add_signs(
    double* out, const double* x, const double* center, const double* weights, double scale, Py_ssize_t d
) noexcept:
    cdef Py_ssize_t j
    for j in range(d):
        out[j] += scale * weights[j] * sign(x[j] - center[j])


cdef class SquaredDistance(Separable):
    """sum_j weights_j (x_j - center_j)^2 / 2."""

    def __init__(self, center=0.0, weights=1.0):
        self.weigh(weights, center)

    cdef double evaluate(self, const double* x) except? -1:
        cdef double total = 0, gap
        cdef Py_ssize_t j
        for j in range(self.d):
            gap = x[j] - self.center[j]
            total += self.weights[j] * gap * gap
        return 0.5 * total

    cdef int apply_prox(self, double* x, double step) except -1:
        shrink(x, self.center, self.weights, step, self.d)
        return 0

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        cdef Py_ssize_t j
        for j in range(self.d):
            out[j] += scale * self.weights[j] * (x[j] - self.center[j])
        return 0


cdef wide_loop shrink(double* x, const double* center, const double* weights, double step, Py_ssize_t d) noexcept:
    cdef Py_ssize_t j
    for j in range(d):
        x[j] = center[j] + (x[j] - center[j]) / (1 + step * weights[j])


cdef class Linear(Objective):
    """c . x."""

    cdef const double* c

    def __init__(self, c):
        self.define({"c": arrays.numbers("c", c, 0, 1)}, ("c",))

    cdef int prepare(self) except -1:
        self.c = self.coordinates("c")
        return 0

    cdef double evaluate(self, const double* x) except? -1:
        return dot(self.c, x, self.d)

    cdef int apply_prox(self, double* x, double step) except -1:
        add_scaled(x, -step, self.c, self.d)
        return 0

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        add_scaled(out, scale, self.c, self.d)
        return 0
