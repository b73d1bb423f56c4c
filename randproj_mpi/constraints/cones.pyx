"""Families of cones, each on a block of coordinates of its own; and the second-order cones."""

import numpy as np

from libc.math cimport M_SQRT1_2, sqrt

from randproj_mpi.kernels.vectors cimport address, clear, copy, dot, doubles, squared_distance

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.answers import HalfSpaces, Split, Violations


cdef class Cones(Sets):
    """Cone r holds x[edges[r] : edges[r + 1]]. The work for one cone never depends on the length of x."""

    cdef int define_edges(self, edges, dict parameters) except -1:
        self.pieces = len(edges) - 1
        return self.define({"edges": np.array(edges, np.int64), **parameters}, ())

    cdef int prepare(self) except -1:
        edges = self._parameters["edges"]
        if edges[-1] > self.d:
            raise arrays.refuse("edges", f"ends at {edges[-1]}, beyond the dimension {self.d}")
        self.pieces, self.edges = len(edges) - 1, <int64_t*> address(edges)
        self.spare = self.keep(np.empty(np.diff(edges).max(initial=1)))
        return 0

    cdef int project_block(self, Py_ssize_t index, double* v, Py_ssize_t length) except -1:
        raise NotImplementedError

    cdef int project_weighted(self, Py_ssize_t index, double* v, Py_ssize_t length, const double* weights) except -1:
        """In the norm with weights that `_factors` allows. This serves where their roots map the cone onto itself."""
        cdef Py_ssize_t j
        for j in range(length):
            v[j] *= sqrt(weights[j] / weights[0])
        self.project_block(index, v, length)
        for j in range(length):
            v[j] /= sqrt(weights[j] / weights[0])
        return 0

    def _factors(self, Py_ssize_t index, Py_ssize_t length):
        """For each entry of a block, two entries of whose weights its own must be the geometric mean."""
        return np.zeros((2, length), np.int64)

    cdef bint apply_projection(self, Py_ssize_t index, double* x) except -1:
        self.project_block(index, x + self.edges[index], self.edges[index + 1] - self.edges[index])
        return True

    cdef double measure_distance(self, Py_ssize_t index, const double* x) except? -1:
        cdef Py_ssize_t length = self.edges[index + 1] - self.edges[index]
        copy(self.spare, x + self.edges[index], length)
        self.project_block(index, self.spare, length)
        return sqrt(squared_distance(self.spare, x + self.edges[index], length))

    def _split(self):
        edges = self._parameters["edges"]
        lengths, count = np.diff(edges), edges[-1] - edges[0]
        factors = np.hstack([self._factors(*cone) for cone in enumerate(lengths)])
        factors = factors + np.repeat(edges[:-1] - edges[0], lengths)
        return Split(rows=self._by_block(np.ones(count), np.arange(count + 1)), edges=edges, factors=factors)

    def _by_block(self, entries, starts=None):
        """From an entry for each coordinate of the blocks, a matrix with a row for each cone."""
        edges = self._parameters["edges"]
        starts = edges - edges[0] if starts is None else starts
        return arrays.Sparse(entries, np.arange(edges[0], edges[-1], dtype=np.int32), starts, (len(starts) - 1, self.d))

    def _polar_parts(self, x):
        """x less its projections, in a row for each cone. Each is the normal of a half-space that holds the cone."""
        cdef Py_ssize_t index
        nearest = x.copy()
        for index in range(self.pieces):
            self.apply_projection(index, doubles(nearest))
        return self._by_block((x - nearest)[self.edges[0] : self.edges[self.pieces]])

    def _violations(self, x, weights):
        normals = self._polar_parts(x)
        distances = np.sqrt(normals.row_sums(normals.data**2))
        sums = np.column_stack([normals.row_sums(abs(normals.data) * weight[normals.indices]) for weight in weights])
        outside = distances != 0
        return Violations(distances[outside], 0 * distances[outside], sums[outside] / distances[outside, None])

    def _half_spaces(self, x, pieces, multipliers):
        """Here a piece is a row of its Split."""
        if multipliers.ndim == 2:
            return Sets._half_spaces(self, x, pieces, multipliers)
        ray = np.zeros(self.d)
        ray[self.edges[0] + pieces] = multipliers
        normals = self._polar_parts(ray)
        terms = normals.data * x[normals.indices]
        of_rows = normals._replace(indices=normals.indices - self.edges[0], shape=(self.pieces, len(terms)))
        values, sizes = normals.row_sums(terms), normals.row_sums(abs(terms))
        return HalfSpaces(normals, values, sizes, np.arange(self.pieces), of_rows)


cdef class SecondOrderCones(Cones):
    """||v[1:]|| <= v[0], for each block v. Where `rotated` is 1, ||v[2:]||^2 <= 2 v[0] v[1] with v[0], v[1] >= 0."""

    _kind = "second-order-cones"

    cdef const double* rotated

    def __init__(self, edges, rotated):
        self.define_edges(edges, {"rotated": arrays.numbers("rotated", rotated, 1)})

    cdef int prepare(self) except -1:
        self.rotated = doubles(self._parameters["rotated"])
        return Cones.prepare(self)

    def _factors(self, Py_ssize_t index, Py_ssize_t length):
        factors = np.zeros((2, length), np.int64)
        if self.rotated[index]:
            factors[0, 1] = factors[1, 1:] = 1
        return factors

    cdef int project_block(self, Py_ssize_t index, double* v, Py_ssize_t length) except -1:
        if not self.rotated[index]:
            project_on_cone(v, length)
        elif not (v[0] >= 0 and v[1] >= 0 and dot(v + 2, v + 2, length - 2) <= 2 * v[0] * v[1]):
            v[0], v[1] = M_SQRT1_2 * (v[0] + v[1]), M_SQRT1_2 * (v[0] - v[1])
            project_on_cone(v, length)
            v[0], v[1] = M_SQRT1_2 * (v[0] + v[1]), M_SQRT1_2 * (v[0] - v[1])
        return 0


cdef void project_on_cone(double* v, Py_ssize_t length) noexcept:
    cdef double radius = sqrt(dot(v + 1, v + 1, length - 1)), height = 0.5 * (v[0] + radius)
    cdef Py_ssize_t j
    if radius <= v[0]:
        return
    if height <= 0:
        clear(v, length)
        return
    v[0] = height
    for j in range(1, length):
        v[j] *= height / radius
