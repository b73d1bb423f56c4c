"""The exponential and power cones. A projection onto either comes down to the root of one increasing function."""

import numpy as np

from libc.math cimport INFINITY, copysign, exp, fabs, fmax, fmin, log, pow, sqrt

from randproj_mpi.constraints.cones cimport Cones
from randproj_mpi.kernels.vectors cimport clear, clip, doubles

from randproj_mpi.kernels import arrays

cdef double EPSILON = arrays.EPSILON
# Beyond this ratio, a ray of the exponential cone is one of its two edges to the last bit.
cdef double FARTHEST = 1e20
cdef int MOST_STEPS = 300

cdef double[3] EVEN = [1, 1, 1]

ctypedef double (*Function)(const double* data, double at, double* slope) noexcept


cdef double root(Function function, const double* data, double low, double high, double at) noexcept:
    """To the rounding of 1 + |root|. Newton's steps from `at`, with a bisection whenever they do not shrink."""
    cdef double value, slope, step = high - low, earlier = step
    for _ in range(MOST_STEPS):
        value = function(data, at, &slope)
        if value == 0 or value != value:
            break
        if value < 0:
            low = at
        else:
            high = at
        if slope > 0 and fabs(value) <= EPSILON * (1 + fabs(at)) * slope < INFINITY:
            return clip(at - value / slope, low, high)
        if slope > 0 and low < at - value / slope < high and fabs(value / slope) <= 0.5 * fabs(earlier):
            earlier, step = step, -value / slope
        else:  # half way; but in a long interval, the distance from 0 only doubles
            earlier, step = step, clip(0.5 * (low + high) - at, -1 - fabs(at), 1 + fabs(at))
        at += step
        if high - low <= EPSILON * (1 + fabs(at)):
            break
    return at


cdef double exponential_equation(const double* v, double p, double* slope) noexcept:
    """Friberg's (2023) h(p) for the point v, and its slope, both times exp(-|p|). v[3] is r's weight over t's."""
    cdef double r = v[0], s = v[1], t = v[2], small = exp(-fabs(p))
    cdef double rising = 1 if p > 0 else small * small, falling = v[3] * (small * small if p > 0 else 1)
    slope[0] = (p * r + s) * rising + (r - (p - 1) * s) * falling - (2 * p - 1) * t * small
    return ((p - 1) * r + s) * rising - (r - p * s) * falling - (p * (p - 1) + 1) * t * small


cdef class ExponentialCones(Cones):
    """The closure of s exp(r / s) <= t with s > 0, for each block (r, s, t)."""

    _kind = "exponential-cones"

    def __init__(self, edges):
        self.define_edges(edges, {})

    def _factors(self, Py_ssize_t index, Py_ssize_t length):
        """t may be any number of times s, while r is only the logarithm of that."""
        return np.array([[0, 0, 2]] * 2)

    cdef int project_block(self, Py_ssize_t index, double* v, Py_ssize_t length) except -1:
        return self.project_weighted(index, v, length, EVEN)

    cdef int project_weighted(self, Py_ssize_t index, double* v, Py_ssize_t length, const double* weights) except -1:
        cdef double r = v[0], s = v[1], t = v[2], of_t = weights[2] / weights[0]
        cdef double low = -FARTHEST, high = FARTHEST, p, along
        cdef double[4] data = [r, s, t, 1 / of_t]
        cdef double[3] ray
        if r <= 0 and s <= 0:
            v[1], v[2] = 0, fmax(t, 0)
            return 0
        if s > 0 and t > 0 and r <= s * log(t / s):
            return 0
        if r > 0 and t < 0 and s <= r * (1 + log(-of_t * t / r)):  # in the polar cone
            clear(v, 3)
            return 0
        # v is a multiple of the ray (p, 1, exp p) plus one of its normal. Both are positive between these bounds.
        if r > 0:
            low = clip(1 - s / r, -FARTHEST, FARTHEST)
        if s > 0:
            high = clip(r / s, -FARTHEST, FARTHEST)
        p = root(exponential_equation, data, low, high, clip(0, low, high))
        along = exp(-fmax(p, 0))
        ray[0], ray[1], ray[2] = p * along, along, exp(fmin(p, 0))
        along = fmax(r * ray[0] + s * ray[1] + of_t * t * ray[2], 0)
        along /= ray[0] * ray[0] + ray[1] * ray[1] + of_t * ray[2] * ray[2]
        v[0], v[1], v[2] = along * ray[0], along * ray[1], along * ray[2]
        return 0


cdef inline double lifted(double x, double product) noexcept:
    """The root above 0 of u (u - x) = product, in the form that does not cancel."""
    cdef double width = sqrt(x * x + 4 * product)
    return 0.5 * (x + width) if x >= 0 else 2 * product / (width - x)


cdef double power_equation(const double* data, double logit, double* slope) noexcept:
    """For the point (x, y, 1), log r - log of the mean of its x and y lifted as in Hien (2015), and its slope.

    The unknown is the logit of r, the projection's height, so that r and 1 - r are both accurate.
    """
    cdef double power = data[2], r = 1 / (1 + exp(-logit)), rest = 1 / (1 + exp(logit))
    cdef double x = lifted(data[0], data[3] * r * rest), y = lifted(data[1], data[4] * r * rest)
    cdef double rates = power * data[3] / (x * (2 * x - data[0])) + (1 - power) * data[4] / (y * (2 * y - data[1]))
    slope[0] = rest - rates * r * rest * (rest - r)
    return log(r) - power * log(x) - (1 - power) * log(y)


cdef class PowerCones(Cones):
    """|z| <= x^power y^(1 - power) with x, y >= 0, for each block (x, y, z) and its own power between 0 and 1."""

    _kind = "power-cones"

    cdef const double* powers

    def __init__(self, edges, powers):
        self.define_edges(edges, {"powers": arrays.numbers("powers", powers, 1)})

    cdef int prepare(self) except -1:
        self.powers = doubles(self._parameters["powers"])
        return Cones.prepare(self)

    def _factors(self, Py_ssize_t index, Py_ssize_t length):
        return np.array([[0, 1, 2]] * 2)

    cdef int project_block(self, Py_ssize_t index, double* v, Py_ssize_t length) except -1:
        return self.project_weighted(index, v, length, EVEN)

    cdef int project_weighted(self, Py_ssize_t index, double* v, Py_ssize_t length, const double* weights) except -1:
        cdef double x = v[0], y = v[1], height = fabs(v[2]), power = self.powers[index], logit, r, rest
        cdef double x_pull = power * weights[2] / weights[0], y_pull = (1 - power) * weights[2] / weights[1]
        cdef double[5] data
        if x >= 0 and y >= 0 and height <= pow(x, power) * pow(y, 1 - power):
            return 0
        if x <= 0 and y <= 0 and height <= pow(-x / x_pull, power) * pow(-y / y_pull, 1 - power):
            clear(v, 3)
            return 0
        if height <= EPSILON * (fabs(x) + fabs(y)):
            v[0], v[1], v[2] = fmax(x, 0), fmax(y, 0), 0
            return 0
        data[:] = [x / height, y / height, power, x_pull, y_pull]
        logit = root(power_equation, data, 4 * log(EPSILON), -4 * log(EPSILON), 0)
        r, rest = 1 / (1 + exp(-logit)), 1 / (1 + exp(logit))
        v[0], v[1] = height * lifted(data[0], x_pull * r * rest), height * lifted(data[1], y_pull * r * rest)
        v[2] = copysign(height * r, v[2])
        return 0
