"""Objectives that couple the coordinates, yet have an exact prox."""

import numpy as np

from libc.math cimport fabs, sqrt

from randproj_mpi.kernels.operators cimport Objective
from randproj_mpi.kernels.vectors cimport add_scaled, clip, dot, sign, squared_distance

from randproj_mpi.kernels import arrays


cdef class L2Norm(Objective):
    """weight ||x - center||."""

    cdef double weight
    cdef const double* center

    def __init__(self, weight=1.0, center=0.0):
        self.define(
            {"weight": arrays.nonnegative("weight", weight, 0), "center": arrays.numbers("center", center, 0, 1)},
            ("center",),
        )

    cdef int prepare(self) except -1:
        self.weight, self.center = self._parameters["weight"], self.coordinates("center")
        return 0

    cdef double evaluate(self, const double* x) except? -1:
        return self.weight * sqrt(squared_distance(x, self.center, self.d))

    cdef int apply_prox(self, double* x, double step) except -1:
        cdef double length = sqrt(squared_distance(x, self.center, self.d))
        cdef double kept = 1 - step * self.weight / length if length > step * self.weight else 0
        cdef Py_ssize_t j
        for j in range(self.d):
            x[j] = self.center[j] + kept * (x[j] - self.center[j])
        return 0

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        cdef double length = sqrt(squared_distance(x, self.center, self.d))
        cdef Py_ssize_t j
        if length > 0:
            for j in range(self.d):
                out[j] += scale * self.weight * ((x[j] - self.center[j]) / length)
        return 0


cdef class Quadratic(Objective):
    """x . Q x / 2 + c . x, for a symmetric positive semidefinite Q."""

    cdef const double* c
    # Q is the sum of curvatures[k] axes[k] axes[k]^T over `rank` orthonormal axes.
    cdef Py_ssize_t rank
    cdef const double* curvatures
    cdef const double* axes

    def __init__(self, Q, c=0.0):
        Q = arrays.matrix("Q", Q)
        Q = Q.toarray() if isinstance(Q, arrays.Sparse) else Q
        if Q.shape[0] != Q.shape[1]:
            raise arrays.refuse("Q", f"has shape {Q.shape}; it must be square")
        arrays.require("Q", Q, abs(Q - Q.T) <= 1e-8 * abs(Q).max(), "Q must be symmetric: pass (Q + Q.T) / 2")
        self.define({"Q": Q, "c": arrays.numbers("c", c, 0, 1)}, ("Q",))

    cdef int prepare(self) except -1:
        Q = self._parameters["Q"]
        curvatures, axes = np.linalg.eigh((Q + Q.T) / 2)
        if curvatures[0] < -1e-9 * abs(curvatures).max():
            raise arrays.refuse(
                "Q", f"has the eigenvalue {curvatures[0]:.3g}, so it is not convex; it must be positive semidefinite"
            )
        curved = curvatures > 0
        self.rank, self.c = curved.sum(), self.coordinates("c")
        self.curvatures = self.keep(curvatures[curved])
        self.axes = self.keep(np.ascontiguousarray(axes.T[curved]))
        return 0

    cdef double evaluate(self, const double* x) except? -1:
        cdef double total = dot(self.c, x, self.d), along
        cdef Py_ssize_t k
        for k in range(self.rank):
            along = dot(self.axes + k * self.d, x, self.d)
            total += 0.5 * self.curvatures[k] * along * along
        return total

    cdef int apply_prox(self, double* x, double step) except -1:
        # Solves (I + step Q) y = x - step c, one axis at a time.
        cdef const double* axis
        cdef Py_ssize_t k
        add_scaled(x, -step, self.c, self.d)
        for k in range(self.rank):
            axis = self.axes + k * self.d
            add_scaled(x, -dot(axis, x, self.d) / (1 + 1 / (step * self.curvatures[k])), axis, self.d)
        return 0

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        cdef const double* axis
        cdef Py_ssize_t k
        add_scaled(out, scale, self.c, self.d)
        for k in range(self.rank):
            axis = self.axes + k * self.d
            add_scaled(out, scale * self.curvatures[k] * dot(axis, x, self.d), axis, self.d)
        return 0


cdef struct Knot:
    # Rightwards of `at`, a piecewise linear function gains slope * t + level.
    double at, slope, level


cdef class TotalVariation(Objective):
    """weight * sum_j |x_(j+1) - x_j|."""

    cdef double weight
    cdef Knot* knots
    cdef double* lows
    cdef double* highs

    def __init__(self, weight=1.0):
        self.define({"weight": arrays.nonnegative("weight", weight, 0)}, ())

    cdef int prepare(self) except -1:
        self.weight = self._parameters["weight"]
        self.knots = <Knot*> self.keep(np.empty((2 * self.d, 3)))
        self.lows, self.highs = self.keep(np.empty(self.d)), self.keep(np.empty(self.d))
        return 0

    cdef double evaluate(self, const double* x) except? -1:
        cdef double total = 0
        cdef Py_ssize_t j
        for j in range(1, self.d):
            total += fabs(x[j] - x[j - 1])
        return self.weight * total

    cdef int apply_prox(self, double* x, double step) except -1:
        # Dynamic programming in O(d), after Johnson (2013). Let h_j(t) be the derivative of the least cost of
        # y_0 .. y_j given y_j = t. Then h_j(t) = t - x_j + clip(h_(j-1)(t), -bound, bound), and y_j is
        # y_(j+1) clipped to where |h_j| <= bound. The knots of h lie in knots[first:end].
        cdef Py_ssize_t last = self.d - 1, first = self.d, end = self.d, j
        cdef double slope, level, target, carried = 0
        # Any bound above d times the total variation gives a constant; a larger one only costs digits.
        cdef double bound = min(step * self.weight, self.d * self.evaluate(x) / self.weight) if self.weight else 0
        if bound == 0:
            return 0
        for j in range(self.d):
            target = -bound if j < last else 0
            slope, level = 1, -x[j] - carried
            while first < end and slope * self.knots[first].at + level < target:
                slope, level = slope + self.knots[first].slope, level + self.knots[first].level
                first += 1
            self.lows[j] = (target - level) / slope
            if j == last:
                break
            first -= 1
            self.knots[first] = Knot(self.lows[j], slope, level + bound)
            slope, level = 1, -x[j] + carried
            while end - 1 > first and slope * self.knots[end - 1].at + level > bound:
                end -= 1
                slope, level = slope - self.knots[end].slope, level - self.knots[end].level
            self.highs[j] = (bound - level) / slope
            self.knots[end] = Knot(self.highs[j], -slope, bound - level)
            end += 1
            carried = bound
        x[last] = self.lows[last]
        for j in range(last - 1, -1, -1):
            x[j] = clip(x[j + 1], self.lows[j], self.highs[j])
        return 0

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        cdef double rise
        cdef Py_ssize_t j
        for j in range(1, self.d):
            rise = scale * self.weight * sign(x[j] - x[j - 1])
            out[j] += rise
            out[j - 1] -= rise
        return 0
