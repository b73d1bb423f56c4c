"""The box, the simplex and the L1 ball."""

import numpy as np

from libc.math cimport fabs

from randproj_mpi.kernels.operators cimport Sets
from randproj_mpi.kernels.vectors cimport clip, sign

from randproj_mpi.constraints.linear import RowSets
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.answers import Profile


cdef class Box(Sets):
    """Box(lower=-np.inf, upper=np.inf)\n--\n
    lower <= x <= upper, in each coordinate.

    lower, upper: shape (d,), or one number for all coordinates. An infinite one is no bound.

    >>> rp.Box(lower=0, upper=[1, np.inf]).project([5, -5])
    array([1., 0.])
    """

    _kind = "box"
    _rewritable = True

    cdef const double* lower
    cdef const double* upper

    def __init__(self, lower=-np.inf, upper=np.inf):
        lower, upper = arrays.bounds(lower, upper)
        self.define({"lower": lower, "upper": upper}, ("lower", "upper"))

    cdef int prepare(self) except -1:
        self.lower, self.upper = self.coordinates("lower"), self.coordinates("upper")
        return 0

    cdef bint apply_projection(self, Py_ssize_t index, double* x) except -1:
        cdef bint outside = False
        cdef double nearest
        cdef Py_ssize_t j
        for j in range(self.d):
            nearest = clip(x[j], self.lower[j], self.upper[j])
            outside |= nearest != x[j]
            x[j] = nearest
        return outside

    cdef object as_rows(self):
        return RowSets(arrays.diagonal(np.ones(self.d)), *self._bounds())

    def _bounds(self):
        return self.vector("lower"), self.vector("upper")

    def _split(self):
        return self.as_rows()._split()

    def _in_variables(self, T):
        lower, upper = self._bounds()
        return Box(lower / T, upper / T) if T.ndim == 1 else RowSets(T, lower, upper)

    def _profile(self):
        lower, upper = self._bounds()
        return Profile(widths=upper - lower)

    def _violations(self, x, weights):
        return self.as_rows()._violations(x, weights)

    def _half_spaces(self, x, pieces, multipliers):
        # Under a full change of variables the box was rows, and then there is a multiplier for each bound.
        if multipliers.ndim == 2:
            pieces = np.flatnonzero(multipliers[0])
            multipliers = multipliers[0, pieces]
        found = self.as_rows()._half_spaces(x, pieces, multipliers)
        return found._replace(pieces=0 * found.pieces)

    def _recession(self, x, direction):
        return self.as_rows()._recession(x, direction)


cdef class Simplex(Sets):
    """Simplex(total=1.0)\n--\n
    x >= 0 and sum_j x_j = total.

    total: one number, zero or more.
    """

    _kind = "simplex"
    _axes = {"total": 0}

    cdef double total

    def __init__(self, total=1.0):
        self.define({"total": arrays.nonnegative("total", total, 0)}, ())

    cdef int prepare(self) except -1:
        self.total = self._parameters["total"]
        return 0

    cdef bint apply_projection(self, Py_ssize_t index, double* x) except -1:
        cdef double level = water_level(x, self.d, self.total)
        cdef Py_ssize_t j
        for j in range(self.d):
            x[j] = 0 if x[j] <= level else x[j] - level
        return True

    def _bounds(self):
        return 0.0, self.total


cdef class L1Ball(Sets):
    """L1Ball(radius=1.0, center=0.0)\n--\n
    sum_j |x_j - center_j| <= radius.

    radius: one number, zero or more.
    center: shape (d,), or one number for all coordinates.
    """

    _kind = "l1-ball"
    _axes = {"radius": 0}

    cdef double radius
    cdef const double* center
    cdef double* gaps

    def __init__(self, radius=1.0, center=0.0):
        self.define(
            {"radius": arrays.nonnegative("radius", radius, 0), "center": arrays.numbers("center", center, 0, 1)},
            ("center",),
        )

    cdef int prepare(self) except -1:
        self.radius, self.center = self._parameters["radius"], self.coordinates("center")
        self.gaps = self.keep(np.empty(self.d))
        return 0

    cdef bint apply_projection(self, Py_ssize_t index, double* x) except -1:
        cdef double length = 0, level
        cdef Py_ssize_t j
        for j in range(self.d):
            self.gaps[j] = fabs(x[j] - self.center[j])
            length += self.gaps[j]
        if length <= self.radius:
            return False
        level = water_level(self.gaps, self.d, self.radius)
        for j in range(self.d):
            x[j] = self.center[j] + sign(x[j] - self.center[j]) * max(self.gaps[j] - level, 0.0)
        return True

    def _bounds(self):
        return self.vector("center") - self.radius, self.vector("center") + self.radius


cdef double water_level(const double* heights, Py_ssize_t n, double total) noexcept:
    """The level with sum_j max(heights_j - level, 0) = total, by Newton's method from below (Michelot, 1986)."""
    cdef Py_ssize_t above = n, previous = n + 1, j
    cdef double volume = 0, level = 0
    for j in range(n):
        volume += heights[j]
    while 0 < above < previous:
        level, previous = (volume - total) / above, above
        volume, above = 0, 0
        for j in range(n):
            if heights[j] > level:
                volume += heights[j]
                above += 1
    return level
