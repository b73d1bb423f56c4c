"""The paper's two methods: Algorithm 3.1 (proximal) and Algorithm 4.1 (subgradient).

Equation (3), the weighted average v_i, is in runtime/exchange.pyx.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, isfinite, pow

from randproj_mpi.constraints.sampling cimport Sampler
from randproj_mpi.kernels.operators cimport Objective
from randproj_mpi.kernels.vectors cimport address, copy, dot, doubles
from randproj_mpi.methods.local cimport LocalProblem
from randproj_mpi.methods.method cimport Method

from randproj_mpi.constraints.sampling import sampler_for
from randproj_mpi.errors import located
from randproj_mpi.kernels.randomness import stream_key
from randproj_mpi.methods.statistics import Coordinates

# A randomly drawn set is rarely in the cache, so it is fetched this many users early.
cdef enum:
    LOOK_AHEAD = 2


cdef class RandomProjection(Method):
    version = 2
    options = ("step_power", "sampling")
    defaults = {"step": 1.0}

    cdef list samplers
    cdef double first_step, power
    cdef object drawn_array
    cdef Py_ssize_t* drawn  # the set that each user projects onto in this round
    cdef Minorant minorant  # None unless the run has a tolerance

    @classmethod
    def cautions(cls, settings, diagnosis):
        found = []
        if not 0.5 < settings.step_power <= 1:
            found.append(
                f"step_power {settings.step_power:g} is outside 1/2 < p <= 1, so the steps break the paper's "
                f"condition {'(C1)' if settings.step_power > 1 else '(C2)'} and convergence is not guaranteed"
            )
        if diagnosis.smallest_weight < 1e-12:
            found.append(
                "some user gives no weight to its own estimate, against the paper's Assumption 2.3 (ii), "
                "so the estimates may never agree; use (I + W) / 2"
            )
        return found

    @classmethod
    def for_own_variables(cls):
        from randproj_mpi.methods.own_variables import OnOwnVariables

        return OnOwnVariables

    @classmethod
    def describe_steps(cls, settings):
        verdict = "meet" if 0.5 < settings.step_power <= 1 else "break"
        return f"{settings.step:g}/(k+1)^{settings.step_power:g}, which {verdict} (C1) and (C2)"

    def __init__(self, problems, dimension, settings, diagnosis):
        Method.__init__(self, problems, dimension, settings, diagnosis)
        self.first_step, self.power = settings.step, settings.step_power
        self.minorant = None if settings.tol is None else Minorant(self.estimates)
        self.drawn_array, self.samplers = np.zeros(len(problems), np.intp), []
        self.drawn = <Py_ssize_t*> address(self.drawn_array)
        for user in problems:
            with located(f"user {user.index}, sampling"):
                key = stream_key(settings.seed, "sets", user.index)
                self.samplers.append(sampler_for(user.sampling or settings.sampling, key, max(user.set_count, 1)))

    cdef int look_ahead(self, long long k) except -1:
        cdef Py_ssize_t i
        self.step = self.first_step / pow(k + 1, self.power)
        for i in range(len(self.samplers)):
            self.drawn[i] = (<Sampler> self.samplers[i]).draw(k)
        for i in range(min(LOOK_AHEAD, len(self.problems))):
            (<LocalProblem> self.problems[i]).prefetch_set(self.drawn[i])
        return 0

    cdef int begin_round(self, long long k, bint measured) except -1:
        if self.minorant is not None:
            self.minorant.time += self.step
        return 0

    cdef const double* descend(self, LocalProblem user, const double* v, double* x) except NULL:
        """Step from v into x, and return the point at which (v - x) / step is a subgradient."""
        raise NotImplementedError

    cdef int update(self, Py_ssize_t i) except -1:
        """x_i(k + 1) = P(descend(v_i(k))), where P projects onto the set drawn for round k."""
        cdef LocalProblem user = <LocalProblem> self.problems[i]
        cdef double* v = self.v + i * self.d
        cdef double* x = self.x + i * self.d
        if i + LOOK_AHEAD < len(self.problems):
            (<LocalProblem> self.problems[i + LOOK_AHEAD]).prefetch_set(self.drawn[i + LOOK_AHEAD])
        copy(x, v, self.d)
        cdef const double* tangent = self.descend(user, v, x)
        if self.minorant is not None:
            self.minorant.add(i, self.step * user.objective.evaluate(tangent), tangent, v, x)
            copy(v, x, self.d)
        user.project(self.drawn[i], x)
        if self.minorant is not None:
            self.minorant.add(i, 0, x, v, x)
        return 0

    def coordinates(self):
        # Averaging keeps the sum of the estimates, so the sum's move is that of all the slopes.
        residual = (self.minorant.origins - self.estimates) / self.minorant.time
        return Coordinates(self.estimates, residual, self.minorant.terms / self.minorant.time)

    def dual_objectives(self, mean):
        return (self.minorant.offsets + np.einsum("ij,j->i", self.minorant.slopes, mean)) / self.minorant.time

    def restart(self, k, statistics):
        self.minorant = Minorant(self.estimates)

    def state(self, Py_ssize_t i):
        return {"estimate": self.estimates[i]} | ({} if self.minorant is None else self.minorant.state(i))

    def restore(self, Py_ssize_t i, saved, long long k):
        self.estimates[i] = saved["estimate"]
        self.step = self.first_step / pow(max(k, 1), self.power)
        if self.minorant is not None:
            self.minorant.restore(i, saved)
        first = 0
        for family in self.problems[i].families:
            family._replay(lambda: np.count_nonzero(self.samplers[i].draws(k) == first))
            first += len(family)

    def shared_state(self):
        return {"step": self.step, "time": 0 if self.minorant is None else self.minorant.time}

    def restore_shared(self, saved):
        self.step = saved["step"]
        if self.minorant is not None:
            self.minorant.time = saved["time"]

    def migrate(self, version, shared, users):
        from randproj_mpi.methods.migrations import random_projection_1

        return random_projection_1(self.step, users)


cdef class Proximal(RandomProjection):
    needs = ("prox",)

    cdef const double* descend(self, LocalProblem user, const double* v, double* x) except NULL:
        """Equation (4): x_i(k + 1) = P(prox of a_k f_i at v_i(k))."""
        user.objective.apply_prox(x, self.step)
        return x

    def tangents(self, Py_ssize_t i, mean):
        # The rounds keep only the mean of the tangents, so this takes the prox again, at and around x_i.
        x, found = self.estimates[i], []
        for term in self.problems[i].terms:
            if not term._profile().opaque:
                continue
            for point in (x, x + (abs(x) + 1), x - (abs(x) + 1)):
                nearest = point.copy()
                (<Objective> term).apply_prox(doubles(nearest), self.step)
                slope = (point - nearest) / self.step
                offset = (<Objective> term).evaluate(doubles(nearest)) - dot(doubles(slope), doubles(nearest), self.d)
                found.append((term, offset, slope, nearest))
        return found


cdef class Subgradient(RandomProjection):
    needs = ("subgradient",)

    cdef const double* descend(self, LocalProblem user, const double* v, double* x) except NULL:
        """Equation (16): x_i(k + 1) = P(v_i(k) - a_k g), with g a subgradient of f_i at v_i(k)."""
        user.objective.add_subgradient(v, -self.step, x)
        return v


cdef class Minorant:
    """A linear function below f_i on user i's sets: the mean of its tangents, weighted by the steps.

    It only serves to measure optimality, and never enters an update.
    """

    cdef object origins, slopes, terms, offsets  # the last three are sums over the rounds, weighted by the steps
    cdef double time  # the sum of the steps
    cdef Py_ssize_t d
    cdef double* slope
    cdef double* term
    cdef double* offset

    def __init__(self, estimates):
        self.origins, self.d = estimates.copy(), estimates.shape[1]
        self.slopes, self.terms = np.zeros_like(estimates), np.zeros_like(estimates)
        self.offsets = np.zeros(len(estimates))
        self.slope, self.term, self.offset = doubles(self.slopes), doubles(self.terms), doubles(self.offsets)

    cdef void add(
        self, Py_ssize_t i, double value, const double* at, const double* before, const double* after
    ) noexcept:
        """Add value + (before - after) . (y - at). Outside f's domain there is no tangent, and so no bound."""
        cdef Py_ssize_t j
        for j in range(self.d):
            self.slope[i * self.d + j] += before[j] - after[j]
            self.term[i * self.d + j] += fabs(before[j] - after[j])
            value -= (before[j] - after[j]) * at[j]
        self.offset[i] += value if isfinite(value) else -INFINITY

    def state(self, i):
        offset = self.offsets[i : i + 1]
        return {"origin": self.origins[i], "slope": self.slopes[i], "terms": self.terms[i], "offset": offset}

    def restore(self, i, saved):
        # Nothing was saved if the tolerance is new.
        self.origins[i] = saved.get("origin", saved["estimate"])
        self.slopes[i], self.terms[i] = saved.get("slope", 0), saved.get("terms", 0)
        self.offsets[i : i + 1] = saved.get("offset", 0)
