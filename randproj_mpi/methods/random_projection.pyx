"""The paper's two methods: Algorithm 3.1 (proximal) and Algorithm 4.1 (subgradient).

Equation (3), the weighted average v_i, is in runtime/exchange.pyx.
"""

import numpy as np

from libc.math cimport pow, sqrt

from randproj_mpi.constraints.sampling cimport Sampler
from randproj_mpi.kernels.vectors cimport address, copy, dot, doubles, squared_distance
from randproj_mpi.methods.member cimport Member
from randproj_mpi.methods.method cimport Method

from randproj_mpi.constraints.implicit import Stream
from randproj_mpi.constraints.sampling import sampler_for
from randproj_mpi.errors import located
from randproj_mpi.kernels.randomness import stream_key
from randproj_mpi.methods.method import EVIDENCE

# A randomly drawn set is rarely in the cache, so it is fetched this many users early.
cdef enum:
    LOOK_AHEAD = 2


cdef class RandomProjection(Method):
    cdef list samplers
    cdef double first_step, power
    cdef object drawn_array
    cdef Py_ssize_t* drawn  # the set that each user projects onto in this round
    cdef Minorant minorant  # None unless the run has a tolerance

    def __init__(self, members, dimension, settings):
        Method.__init__(self, members, dimension)
        self.step = self.first_step = settings.step
        self.power = settings.step_power
        self.minorant = None if settings.tol is None else Minorant(self.estimates)
        self.drawn_array, self.samplers = np.zeros(len(members), np.intp), []
        self.drawn = <Py_ssize_t*> address(self.drawn_array)
        for member in members:
            with located(f"user {member.index}, sampling"):
                key = stream_key(settings.seed, "sets", member.index)
                self.samplers.append(sampler_for(member.sampling or settings.sampling, key, max(member.set_count, 1)))

    cdef int begin_round(self, long long k, bint measured) except -1:
        cdef Py_ssize_t i
        self.step = self.first_step / pow(k + 1, self.power)
        for i in range(len(self.samplers)):
            self.drawn[i] = (<Sampler> self.samplers[i]).draw(k)
        if self.minorant is not None:
            self.minorant.time += self.step
        return 0

    cdef const double* descend(self, Member user, const double* v, double* x) except NULL:
        """Step from v into x, and return the point at which (v - x) / step is a subgradient."""
        raise NotImplementedError

    cdef int update(self, Py_ssize_t i) except -1:
        """x_i(k + 1) = P(descend(v_i(k))), where P projects onto the set drawn for round k."""
        cdef Member user = <Member> self.members[i]
        cdef double* v = self.v + i * self.d
        cdef double* x = self.x + i * self.d
        if i + LOOK_AHEAD < len(self.members):
            (<Member> self.members[i + LOOK_AHEAD]).prefetch_set(self.drawn[i + LOOK_AHEAD])
        copy(x, v, self.d)
        cdef const double* tangent = self.descend(user, v, x)
        if self.minorant is not None:
            self.minorant.add(i, self.step * user.objective.evaluate(tangent), tangent, v, x, False)
            copy(v, x, self.d)
        user.project(self.drawn[i], x)
        if self.minorant is not None:
            self.minorant.add(i, 0, x, v, x, True)
        return 0

    def evidence(self, mean):
        return self.minorant.evidence(mean)

    def moves(self):
        return (self.minorant.origins - self.estimates)[:, None], self.minorant.time

    def restart(self, advice):
        self.minorant = Minorant(self.estimates)

    def state(self, Py_ssize_t i):
        return [self.estimates[i], *([] if self.minorant is None else self.minorant.state(i))]

    def restore(self, Py_ssize_t i, saved, long long k):
        self.estimates[i] = next(saved)
        self.step = self.first_step / pow(max(k, 1), self.power)
        if self.minorant is not None:
            self.minorant.restore(i, list(saved), self.estimates[i])
        # A generator cannot be saved, so it is run again as far as it had got.
        first = 0
        for family in self.members[i].families:
            if isinstance(getattr(family, "original", None), Stream):
                for _ in range(np.count_nonzero(self.samplers[i].draws(k) == first)):
                    family.original._draw()
            first += len(family)


cdef class Proximal(RandomProjection):
    cdef const double* descend(self, Member user, const double* v, double* x) except NULL:
        """Equation (4): x_i(k + 1) = P(prox of a_k f_i at v_i(k))."""
        user.objective.apply_prox(x, self.step)
        return x


cdef class Subgradient(RandomProjection):
    cdef const double* descend(self, Member user, const double* v, double* x) except NULL:
        """Equation (16): x_i(k + 1) = P(v_i(k) - a_k g), with g a subgradient of f_i at v_i(k)."""
        user.objective.add_subgradient(v, -self.step, x)
        return v


cdef class Minorant:
    """A linear function below f_i on user i's sets: the mean of its tangents, weighted by the steps.

    It only serves to measure optimality, and never enters an update.
    """

    cdef object origins, slopes_array, sums_array
    cdef double time
    cdef Py_ssize_t d
    cdef double* slopes
    cdef double* sums  # for each user: the constant, and the lengths of its descents and of its projections

    def __init__(self, estimates):
        self.origins, self.d = estimates.copy(), estimates.shape[1]
        self.slopes_array, self.sums_array = np.zeros_like(estimates), np.zeros((len(estimates), 3))
        self.slopes, self.sums = doubles(self.slopes_array), doubles(self.sums_array)

    cdef void add(
        self, Py_ssize_t i, double value, const double* at, const double* before, const double* after, bint of_set
    ) noexcept:
        """Add value + (before - after) . (y - at)."""
        cdef Py_ssize_t j
        for j in range(self.d):
            self.slopes[i * self.d + j] += before[j] - after[j]
            value -= (before[j] - after[j]) * at[j]
        self.sums[3 * i] += value
        self.sums[3 * i + 1 + of_set] += sqrt(squared_distance(before, after, self.d))

    def evidence(self, mean):
        table = np.zeros((len(self.origins), len(EVIDENCE)))
        for i in range(len(table)):
            table[i, 0] = self.sums[3 * i] + dot(self.slopes + <Py_ssize_t> i * self.d, doubles(mean), self.d)
        table[:, 2:4] = self.sums_array[:, 1:]
        return table / (self.time or np.nan)

    def state(self, i):
        return [self.origins[i], self.slopes_array[i], self.sums_array[i], np.array([self.time])]

    def restore(self, i, saved, estimate):
        # Nothing was saved if the tolerance is new.
        self.origins[i], self.slopes_array[i], self.sums_array[i], (self.time,) = saved or (estimate, 0, 0, [0])
