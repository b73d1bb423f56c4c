"""The paper's methods for users with variables of their own. This is beyond the paper's proof.

Each entry is averaged only over the neighbours that it is tied to. The user then takes the paper's step on its own
variables, and projects onto its couplings' rows in turn.
"""

import numpy as np

from libc.stdint cimport int64_t

from randproj_mpi.kernels.operators cimport Sets
from randproj_mpi.kernels.vectors cimport address, copy, doubles
from randproj_mpi.methods.method cimport Method

from randproj_mpi.methods import method_named
from randproj_mpi.methods.local import distances


cdef class Holder:
    """One user: its vector z, and the paper's method on the first entries of that."""

    cdef readonly Method method
    cdef readonly object z_array, ties_array
    cdef object weights_array
    cdef list couplings
    cdef double* z
    cdef const double* weights  # of each tie
    cdef const int64_t* ties  # the entry of each
    cdef Py_ssize_t first, count  # of its ties in the messages

    def __init__(self, problem, Method method, Py_ssize_t first):
        self.method, self.couplings, self.first = method, problem.couplings, first
        self.z_array = np.pad(problem.start, (0, problem.share.size - problem.dimension))
        self.ties_array = problem.share.tied
        self.z, self.ties, self.count = doubles(self.z_array), <int64_t*> address(self.ties_array), len(self.ties_array)

    def weigh(self, most_ties):
        """Both ends of a tie give it one weight, so averaging keeps the sum of an entry's copies."""
        self.weights_array = 1 / (1 + most_ties[self.ties_array])
        self.weights = doubles(self.weights_array)

    cdef int update(self, const double* sent, const double* received) except -1:
        cdef Py_ssize_t tie, row
        cdef Sets rows
        for tie in range(self.count):
            self.z[self.ties[tie]] += self.weights[tie] * (received[self.first + tie] - sent[self.first + tie])
        copy(self.method.v, self.z, self.method.d)
        self.method.update(0)
        copy(self.z, self.method.x, self.method.d)
        for rows in self.couplings:
            for row in range(rows.pieces):
                rows.apply_projection(row, self.z)
        return 0

    cdef void send(self, double* outgoing) noexcept:
        cdef Py_ssize_t tie
        for tie in range(self.count):
            outgoing[self.first + tie] = self.z[self.ties[tie]]


cdef class OnOwnVariables(Method):
    version = 2  # that of the methods within

    cdef list holders

    def __init__(self, problems, dimension, settings, diagnosis):
        kind, edges = method_named(settings.method), np.cumsum([0, *(len(own.share.tied) for own in problems)])
        self.problems, self.settings, self.step = problems, settings, settings.step
        self.holders = [
            Holder(own, kind([own], own.dimension, settings, diagnosis), first) for own, first in zip(problems, edges)
        ]
        self.estimates, self.mixed = np.zeros((2, edges[-1]))
        self.x, self.v = doubles(self.estimates), doubles(self.mixed)

    def set_up(self, combine, holders):
        cdef Holder holder
        counts = [1.0 * np.bincount(own.ties_array, minlength=len(own.z_array)) for own in self.holders]
        for holder, most_ties in zip(self.holders, combine(counts, np.maximum)):
            holder.weigh(most_ties)
            holder.send(self.x)

    cdef int begin_round(self, long long k, bint measured) except -1:
        cdef Holder holder
        for holder in self.holders:
            holder.method.look_ahead(k)
            holder.method.begin_round(k, measured)
            self.step = holder.method.step
        return 0

    cdef int update(self, Py_ssize_t i) except -1:
        cdef Holder holder = <Holder> self.holders[i]
        holder.update(self.x, self.v)
        holder.send(self.x)
        return 0

    def points(self):
        return [holder.z_array for holder in self.holders]

    def conflict_weights(self, Py_ssize_t i, Py_ssize_t family, mean):
        return distances(self.problems[i].families[family], self.holders[i].z_array)

    def state(self, Py_ssize_t i):
        return {"vector": self.holders[i].z_array}

    def restore(self, Py_ssize_t i, saved, long long k):
        cdef Holder holder = self.holders[i]
        holder.z_array[:] = saved["vector"]
        holder.method.restore(0, {"estimate": holder.z_array[: holder.method.d]}, k)
        holder.send(self.x)
