"""One user's share of the problem, as the methods see it, and the measures that are taken of it."""

import zlib

import numpy as np

from libc.math cimport sqrt

from randproj_mpi.kernels.operators cimport Sets
from randproj_mpi.kernels.vectors cimport copy, doubles, squared_distance

from randproj_mpi.kernels.answers import Census, Profile
from randproj_mpi.kernels.composite import Sum
from randproj_mpi.kernels.external import compiled
from randproj_mpi.kernels.records import combined


cdef class LocalProblem:
    """One user's compiled operators. Its sets are numbered through all of its families.

    The terms' declared `domains` are measured like sets, but it is the terms' proxes that enforce them.
    """

    def __init__(self, index, terms, families, start, sampling):
        self.index, self.dimension, self.start, self.sampling = index, len(start), start, sampling
        self.terms = [compiled(term, self.dimension) for term in terms]
        self.families = [compiled(family, self.dimension) for family in families]
        self.domains = [term._domain() for term in self.terms if term._domain() is not None]
        self.objective = self.terms[0] if len(self.terms) == 1 else Sum(self.terms)._sized(self.dimension)
        self.couplings = []
        self.set_count = sum(len(family) for family in self.families)

    @property
    def operators(self):
        return self.terms + self.families

    @property
    def constraints(self):
        return self.families + self.domains + self.couplings

    def known_sets(self):
        return [sets for family in self.families for sets in family._known_sets()] + self.domains + self.couplings

    def without_objective(self):
        cdef LocalProblem bare = LocalProblem(self.index, [], self.families + self.domains, self.start, self.sampling)
        bare.share, bare.couplings, bare.user = self.share, self.couplings, self.user
        return bare

    def in_variables(self, T):
        """The same problem in z, where x = T z."""
        start = self.start / T if T.ndim == 1 else np.linalg.solve(T, self.start)
        terms, families = ([part._in_variables(T) for part in parts] for parts in (self.terms, self.families))
        return LocalProblem(self.index, terms, families, start, self.sampling)

    def profile(self):
        return combined([Profile(), *(part._profile() for part in self.operators + self.domains)])

    def census(self):
        return combined([Census(), *(part._census() for part in self.operators)])

    def checksum(self):
        """Changes when the user's data does. Of an operator written in Python it sees only the class name."""
        checksum = zlib.crc32(self.start.data)
        for part in self.operators + self.couplings:
            checksum = part._checksum(checksum)
        if self.names is not None:
            checksum = zlib.crc32(repr(self.names).encode(), checksum)
        for neighbour, positions in self.share.links.items() if self.share else ():
            checksum = zlib.crc32(np.append(positions, neighbour), checksum)
        for value in getattr(self.sampling, "__dict__", {}).values():
            checksum = zlib.crc32(value, checksum)
        return f"{checksum:08x}"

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


def distances(Sets family, point):
    """The distance from `point` to each set of a family."""
    cdef const double* x = doubles(point)
    cdef Sets sets
    return np.array([sets.measure_distance(index, x) for sets in family._known_sets() for index in range(sets.pieces)])


def objective_values(list problems, points):
    """f_i at each user's own row of `points`, or at the one point given."""
    values = np.empty(len(problems))
    cdef double* out = doubles(values)
    cdef const double* x = doubles(points)
    cdef Py_ssize_t stride = points.shape[1] if points.ndim == 2 else 0, i
    for i in range(len(problems)):
        out[i] = (<LocalProblem> problems[i]).objective.evaluate(x + i * stride)
    return values


def scan_sets(list problems, estimates, mean):
    """For each user, D_i of equation (28); and the largest distance from `mean` to one of its sets."""
    cdef Py_ssize_t d = len(mean), i, index
    D_i, violations, scratch = np.zeros(len(problems)), np.zeros(len(problems)), np.empty(d)
    cdef double* moved = doubles(D_i)
    cdef double* largest = doubles(violations)
    cdef double* projected = doubles(scratch)
    cdef const double* x = doubles(estimates)
    cdef const double* center = doubles(mean)
    cdef double distance
    cdef Sets family
    for i in range(len(problems)):
        copy(projected, x + i * d, d)
        for family in problems[i].known_sets():
            for index in range(family.pieces):
                family.apply_projection(index, projected)
                distance = family.measure_distance(index, center)
                if distance > largest[i] or distance != distance:
                    largest[i] = distance
        moved[i] = sqrt(squared_distance(projected, x + i * d, d))
    return D_i, violations
