"""Balls and the second-order cone."""

import numpy as np

from libc.math cimport sqrt

from randproj_mpi.kernels.operators cimport Sets
from randproj_mpi.kernels.vectors cimport copy, prefetch, squared_distance, wide_loop

from randproj_mpi.kernels import arrays


cdef class Balls(Sets):
    """Balls(centers, radii)\n--\n
    ||x - centers[r]|| <= radii[r]: one set for each row r.

    centers: shape (n, d), or (d,) for one ball.
    radii: shape (n,), or one number for all.

    >>> rp.Balls([[0, 0], [9, 9]], 5).project([6, 8], index=0)
    array([3., 4.])
    """

    _kind = "balls"
    _axes = {"centers": 2}

    cdef const double* centers
    cdef const double* radii
    cdef readonly long long _uses  # projections and distances so far: how `reproduce` compares the methods' costs

    def __init__(self, centers, radii):
        centers = np.atleast_2d(arrays.numbers("centers", centers, 1, 2))
        radii = arrays.expanded("radii", arrays.nonnegative("radii", radii, 0, 1), len(centers), "row of centers")
        self.pieces, self.centers, self.radii = len(centers), self.keep(centers), self.keep(radii)
        self.define({"centers": centers, "radii": radii}, ("centers",))

    cdef bint apply_projection(self, Py_ssize_t index, double* x) except -1:
        cdef const double* center = self.centers + index * self.d
        cdef double length = sqrt(squared_distance(x, center, self.d))
        self._uses += 1
        if length <= self.radii[index]:
            return False
        contract(x, center, self.radii[index] / length, self.d)
        return True

    cdef double measure_distance(self, Py_ssize_t index, const double* x) except? -1:
        cdef double excess = sqrt(squared_distance(x, self.centers + index * self.d, self.d)) - self.radii[index]
        self._uses += 1
        return 0 if excess <= 0 else excess

    cdef void prefetch_set(self, Py_ssize_t index) noexcept:
        prefetch(self.centers + index * self.d, self.d * sizeof(double))

    def _bounds(self):
        if not self.pieces:
            return Sets._bounds(self)
        centers, radii = self._parameters["centers"], self._parameters["radii"]
        smallest = radii.argmin()
        return centers[smallest] - radii[smallest], centers[smallest] + radii[smallest]

    def _profile(self):
        return Sets._profile(self)._replace(diameter=2 * self._parameters["radii"].min(initial=np.inf))


cdef wide_loop contract(double* x, const double* center, double ratio, Py_ssize_t d) noexcept:
    cdef Py_ssize_t j
    for j in range(d):
        x[j] = center[j] + ratio * (x[j] - center[j])


cdef class SecondOrderCone(Sets):
    """SecondOrderCone(slope=1.0, apex=0.0)\n--\n
    ||y[:-1]|| <= slope * y[-1], where y = x - apex.

    slope: one number, zero or more.
    apex: shape (d,), or one number for all coordinates.
    """

    _kind = "second-order-cone"
    _axes = {"slope": 0}

    cdef double slope
    cdef const double* apex

    def __init__(self, slope=1.0, apex=0.0):
        self.define(
            {"slope": arrays.nonnegative("slope", slope, 0), "apex": arrays.numbers("apex", apex, 0, 1)}, ("apex",)
        )

    cdef int prepare(self) except -1:
        self.slope, self.apex = self._parameters["slope"], self.coordinates("apex")
        return 0

    cdef bint apply_projection(self, Py_ssize_t index, double* x) except -1:
        cdef Py_ssize_t last = self.d - 1
        cdef double radius = sqrt(squared_distance(x, self.apex, last)), height = x[last] - self.apex[last]
        if height >= 0 and radius <= self.slope * height:
            return False
        # The nearest point lies on the ray of the cone's surface that is in the plane of x and the axis.
        height = (self.slope * radius + height) / (1 + self.slope * self.slope)
        if height <= 0:
            copy(x, self.apex, self.d)
        else:
            contract(x, self.apex, self.slope * height / radius, last)
            x[last] = self.apex[last] + height
        return True
