"""A user as the methods see it, and the measures that the monitor asks of it."""

import numpy as np

from libc.math cimport sqrt

from randproj_mpi.kernels.operators cimport Sets
from randproj_mpi.kernels.vectors cimport copy, doubles, squared_distance

from randproj_mpi.constraints.implicit import Stream
from randproj_mpi.kernels.external import compiled
from randproj_mpi.kernels.composite import Sum


cdef class Member:
    """One user's compiled operators. Its sets are numbered through all of its families."""

    def __init__(self, index, terms, families, start, sampling):
        self.index, self.dimension, self.start, self.sampling = index, len(start), start, sampling
        self.terms = [compiled(term, self.dimension) for term in terms]
        self.families = [compiled(family, self.dimension) for family in families]
        self.objective = self.terms[0] if len(self.terms) == 1 else Sum(self.terms)._sized(self.dimension)
        self.set_count = sum(len(family) for family in self.families)

    cdef int project(self, Py_ssize_t number, double* x) except -1:
        for family in self.families:
            if number < (<Sets> family).pieces:
                return (<Sets> family).apply_projection(number, x)
            number -= (<Sets> family).pieces
        return 0

    cdef void prefetch_set(self, Py_ssize_t number) noexcept:
        for family in self.families:
            if 0 <= number < (<Sets> family).pieces:
                (<Sets> family).prefetch_set(number)
            number -= (<Sets> family).pieces

    def distances(self, Py_ssize_t position, point):
        """The distance from `point` to each set of one family."""
        cdef Sets sets
        cdef Py_ssize_t index
        found = []
        for sets in measurable([self.families[position]], self.dimension):
            for index in range(sets.pieces):
                found.append(sets.measure_distance(index, doubles(point)))
        return np.array(found)


cdef list measurable(list families, dimension):
    """The families, with the sets that a stream showed lately in its place: measuring must not draw."""
    cdef list known = []
    for family in families:
        source = getattr(family, "original", None)
        known += [compiled(seen, dimension) for seen in source._recent] if isinstance(source, Stream) else [family]
    return known


def objective_values(list members, points):
    """f_i at each member's own row of `points`, or at the one point given."""
    values = np.empty(len(members))
    cdef double* out = doubles(values)
    cdef const double* x = doubles(points)
    cdef Py_ssize_t stride = points.shape[1] if points.ndim == 2 else 0, i
    for i in range(len(members)):
        out[i] = (<Member> members[i]).objective.evaluate(x + i * stride)
    return values


def scan_sets(list members, estimates, mean):
    """For each member, D_i of equation (28) and the largest distance from `mean` to one of its sets."""
    cdef Py_ssize_t d = len(mean), i, index
    found, scratch = np.zeros((len(members), 2)), np.empty(d)
    cdef double* out = doubles(found)
    cdef double* projected = doubles(scratch)
    cdef const double* x = doubles(estimates)
    cdef const double* center = doubles(mean)
    cdef double distance
    cdef Sets family
    for i in range(len(members)):
        copy(projected, x + i * d, d)
        for family in measurable((<Member> members[i]).families, d):
            for index in range(family.pieces):
                family.apply_projection(index, projected)
                distance = family.measure_distance(index, center)
                if distance > out[2 * i + 1] or distance != distance:
                    out[2 * i + 1] = distance
        out[2 * i] = sqrt(squared_distance(projected, x + i * d, d))
    return found
