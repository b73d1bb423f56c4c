"""Objectives that are sums over the coordinates."""

import numpy as np

from libc.math cimport fabs

from randproj_mpi.kernels.operators cimport Objective
from randproj_mpi.kernels.vectors cimport add_scaled, clip, dot, sign, wide_loop

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.answers import Census, Profile, Recession, Split
from randproj_mpi.kernels.penalties import LinearQuadratic


cdef class Separable(Objective):
    _rewritable = True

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

    def _census(self):
        return Census(natural=1)


cdef class L1(Separable):
    """L1(weights=1.0, center=0.0)\n--\n
    sum_j weights_j |x_j - center_j|.

    weights: shape (d,), or one number for all coordinates; zero or more.
    center: shape (d,), or one number for all coordinates.

    >>> f = rp.L1(weights=2, center=[1, 0])
    >>> f.value([4, -1]), f.prox([4, -1], step=1)
    (8.0, array([2., 0.]))
    """

    _kind = "l1"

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

    def _in_variables(self, T):
        from randproj_mpi.objectives.losses import AbsoluteLoss

        weights, center = self.vector("weights"), self.vector("center")
        return L1(weights * T, center / T) if T.ndim == 1 else AbsoluteLoss(T, center, weights)

    def _profile(self):
        return Profile(slopes=self.vector("weights"))

    def _split(self):
        penalty = LinearQuadratic(self.vector("weights"), self.vector("center"), -1, 1, 0)
        return Split(rows=arrays.diagonal(np.ones(self.d)), penalty=penalty)

    def _lower_points(self, x, slope, double step):
        return [self.vector("center")]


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
    """SquaredDistance(center=0.0, weights=1.0)\n--\n
    sum_j weights_j (x_j - center_j)^2 / 2.

    center: shape (d,), or one number for all coordinates.
    weights: shape (d,), or one number for all coordinates; zero or more.

    >>> rp.SquaredDistance([1, 2]).value([4, 6])
    12.5
    """

    _kind = "squared-distance"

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

    def _split(self):
        weights = self.vector("weights")
        return Split(c=-weights * self.vector("center"), Q=arrays.diagonal(weights), least=0.0)

    def _gram(self, bint of_losses, bint full):
        return np.diag(self.vector("weights")) if full else self.vector("weights")

    def _in_variables(self, T):
        from randproj_mpi.objectives.quadratic import Quadratic, Shifted

        weights, center = self.vector("weights"), self.vector("center")
        if T.ndim == 1:
            return SquaredDistance(center / T, weights * T**2)
        Q = T.T @ (weights[:, None] * T)
        centered = Quadratic((Q + Q.T) / 2)
        # Expanding the square would lose its digits when the centre is far away.
        return Shifted(centered, np.linalg.solve(T, center * (weights > 0))) if (weights * center).any() else centered

    def _profile(self):
        return Profile(curvature=self.vector("weights"), convexity=self.vector("weights"))

    def _lower_points(self, x, slope, double step):
        weights = self.vector("weights")
        return [self.vector("center") + slope / np.where(weights > 0, weights, np.inf)]

    def _recession(self, x, direction):
        return Recession(departure=float((self.vector("weights") * direction).any()))


cdef wide_loop shrink(double* x, const double* center, const double* weights, double step, Py_ssize_t d) noexcept:
    cdef Py_ssize_t j
    for j in range(d):
        x[j] = center[j] + (x[j] - center[j]) / (1 + step * weights[j])


cdef class Linear(Objective):
    """Linear(c)\n--\n
    c . x.

    c: shape (d,), or one number for all coordinates.
    """

    _kind = "linear"
    _rewritable = True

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

    def _split(self):
        return Split(c=self.vector("c"), least=-np.inf if self.vector("c").any() else 0.0)

    def _in_variables(self, T):
        return Linear(arrays.times(self.vector("c"), T))

    def _profile(self):
        c = self.vector("c")
        return Profile(slopes=abs(c), least=-np.inf if c.any() else 0.0)

    def _recession(self, x, direction):
        terms = self.vector("c") * direction
        return Recession(slope=terms.sum(), size=abs(terms).sum())
