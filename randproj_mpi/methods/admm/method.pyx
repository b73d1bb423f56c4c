"""The method as the driver sees it."""

from dataclasses import asdict

import numpy as np

from libc.stdint cimport int64_t

from randproj_mpi.kernels.vectors cimport address, doubles
from randproj_mpi.methods.admm.subproblem cimport Subproblem
from randproj_mpi.methods.method cimport Method

from randproj_mpi.kernels.arrays import magnitudes
from randproj_mpi.kernels.records import stacked
from randproj_mpi.methods.admm import weights
from randproj_mpi.methods.admm.extrapolation import MOST_SAMPLES, Samples
from randproj_mpi.methods.admm.model import Model, System

# Major iterations are this many rounds apart; in a long run, the rounds so far over the second number.
PERIOD, PERIODS_SO_FAR = 10, 100
SAVED = ("z", "z0", "z_next", "y", "y0", "y_next")


cdef class Admm(Method):
    needs = ("prox", "known sets", "fixed symmetric network")
    defaults = {"tol": 1e-4}
    message = "shared entries"
    periods = PERIOD, PERIODS_SO_FAR

    cdef readonly list users
    cdef list systems, weights, moves, samples
    cdef object tuner, starts_array, first_steps_array, last_steps_array
    cdef const int64_t* starts  # of each user's ties in the messages
    cdef double* first_steps
    cdef double* last_steps
    cdef long long age, rounds
    cdef bint measured

    def __init__(self, problems, dimension, settings, diagnosis):
        self.problems, self.settings, self.step, self.tuner = problems, settings, 1, weights.Tuner()
        self.users = [Subproblem(Model(problem)) for problem in problems]
        self.systems = [System(user.model) for user in self.users]
        self.samples = [Samples() for _ in problems]
        self.starts_array = np.cumsum([0, *(len(user.model.tie_variables) for user in self.users)])
        self.estimates, self.mixed = np.zeros((2, self.starts_array[-1]))
        self.first_steps_array, self.last_steps_array = np.zeros((2, len(problems)))
        self.x, self.v, self.starts = doubles(self.estimates), doubles(self.mixed), <int64_t*> address(self.starts_array)
        self.first_steps, self.last_steps = doubles(self.first_steps_array), doubles(self.last_steps_array)

    @classmethod
    def cautions(cls, settings, diagnosis):
        given = {"step": settings.step is not None, "precondition": settings.precondition == "off"}
        return [f"{name} has no effect on the admm method, which scales itself" for name in given if given[name]]

    def set_up(self, combine, holders):
        models = [user.model for user in self.users]
        ties = combine([np.bincount(model.tie_variables, minlength=model.size) * 1.0 for model in models], np.add)
        factors = weights.equilibrate(models, combine)
        self.weights = [weights.Weights(model, *own, *rest) for model, own, *rest in zip(models, factors, ties, holders)]
        # Copies start alike, so that each end of a tie knows the other's state from the messages alone.
        starts = combine([np.pad(own.start, (0, own.share.size - own.dimension)) for own in self.problems], np.add)
        for user, own, start, count in zip(self.users, self.weights, starts, holders):
            user.arrays["scales"][:] = own.scales
            user.start_length = magnitudes(abs(start / count / own.scales).max())
            for name in ("z", "z0", "z_next"):
                user.arrays[name][:] = np.append(start / count, (start / count)[user.model.tie_variables])

    cdef int factorise(self, Py_ssize_t i) except -1:
        """With user i's present weights; and take the first line of the next round."""
        cdef Subproblem user = self.users[i]
        user.arrays["rho"][:], user.arrays["diagonal"][:] = self.weights[i].rho(self.tuner.common)
        user.use_factors(*self.systems[i].factorise(user.arrays["rho"][: user.m], user.arrays["diagonal"]))
        user.solve(self.x + self.starts[i])
        return 0

    # The rounds.

    cdef int begin_round(self, long long k, bint measured) except -1:
        self.age, self.rounds = self.age + 1, k + 1
        self.measured = measured
        return 0

    cdef int update(self, Py_ssize_t i) except -1:
        cdef Subproblem user = <Subproblem> self.users[i]
        user.update_multipliers(self.v + self.starts[i], self.measured)
        if self.measured or self.age == 1:
            self.last_steps[i] = user.squared_step()
        if self.age == 1:
            self.first_steps[i] = self.last_steps[i]
        user.advance(self.age)
        user.solve(self.x + self.starts[i])
        return 0

    # What is measured.

    def points(self):
        return [user.arrays["z_next"][: user.model.size] for user in self.users]

    def multipliers(self, Py_ssize_t i):
        return self.users[i].model.by_operator(self.users[i].arrays["y_next"])

    def conflict_weights(self, Py_ssize_t i, Py_ssize_t family, mean):
        y, sets = self.multipliers(i)[len(self.problems[i].terms) + family], self.problems[i].families[family]
        return np.sqrt(np.sum(y.reshape(len(sets), -1) ** 2, axis=1)) if len(sets) else y

    def tangents(self, Py_ssize_t i, mean):
        return [(*tangent, mean) for tangent in self.users[i].tangents()]

    # The tuner.

    def opening(self, mean):
        return (stacked(weights.Opening, [own.opening() for own in self.weights]),)

    def begin(self, opening):
        self.tuner.begin(opening)
        self.step = 1 / self.tuner.common
        for i in range(len(self.users)):
            self.factorise(i)

    def progress(self, mean):
        self.moves = [np.empty((2, len(user.arrays["y"]))) for user in self.users]
        distances = np.array([user.distances(*moves) for user, moves in zip(self.users, self.moves)]).reshape(-1, 2)
        rows = np.array([moves.shape[1] for moves in self.moves])
        overlaps = [own.overlaps(user.arrays["step"]) for own, user in zip(self.samples, self.users)]
        steps = self.first_steps_array, self.last_steps_array
        return (weights.Progress(*steps, *distances.T, rows, np.reshape(overlaps, (-1, MOST_SAMPLES))),)

    def restart(self, k, statistics, progress):
        cdef Subproblem user
        cdef Py_ssize_t i
        for user, samples in zip(self.users, self.samples):
            samples.add(np.append(user.arrays["z_next"], user.arrays["y_next"]), user.arrays["step"])
        if (mixture := self.tuner.review(k, self.age, progress)) is None:
            return
        changes_weights, self.age = self.tuner.changes_weights(k, statistics, progress), 0
        self.step = 1 / self.tuner.common
        for i, user in enumerate(self.users):
            own, samples, self.samples[i] = user.arrays, self.samples[i], Samples()
            # Extrapolation ends when the changes do, so that the proof of convergence applies.
            point = samples.mean(mixture) if mixture and changes_weights else samples.points[-1]
            own["z"][:] = own["z0"][:] = point[: len(own["z"])]
            own["y"][:] = own["y0"][:] = point[len(own["z"]) :]
            if changes_weights:
                self.weights[i].adapt(*self.moves[i], progress)
                self.factorise(i)
            else:
                user.solve(self.x + self.starts[i])

    # The rays.

    def suspicion(self, statistics, progress):
        return self.tuner.suspicion(self.rounds, self.age, statistics, progress)

    def primal_ray(self):
        return [(user.arrays["z_next"] - user.arrays["z0"])[: user.model.size] for user in self.users]

    def dual_ray(self, Py_ssize_t i, double least):
        own, problem = self.users[i].arrays, self.problems[i]
        moves = own["y_next"] - own["y0"]
        parts = self.users[i].model.by_operator(np.where(moves**2 > least**2 * own["rho"], moves, 0))
        terms, end = len(problem.terms), len(problem.operators)
        of_domains = [part[None] for part, term in zip(parts, problem.terms) if term._domain() is not None]
        of_families = [
            part if sets._split() else part.reshape(-1, problem.dimension)
            for part, sets in zip(parts[terms:], problem.families)
        ]
        growth = of_families + of_domains + parts[end:]
        moving = [np.flatnonzero(part.any(axis=1) if part.ndim == 2 else part) for part in growth]
        return [(pieces, part[pieces]) for pieces, part in zip(moving, growth)]

    # The state.

    def state(self, Py_ssize_t i):
        own = {name: self.users[i].arrays[name] for name in SAVED} | self.samples[i].state()
        return own | {"adapted": self.weights[i].adapted, "first_step": self.first_steps_array[i : i + 1]}

    def restore(self, Py_ssize_t i, saved, long long k):
        for name in SAVED:
            self.users[i].arrays[name][:] = saved[name]
        self.weights[i].adapted, (self.first_steps[i],) = saved["adapted"], saved["first_step"]
        self.samples[i].restore(saved, len(self.tuner.gram))
        self.factorise(i)

    def shared_state(self):
        return {"age": self.age, "rounds": self.rounds, "tuner": asdict(self.tuner)}

    def restore_shared(self, saved):
        self.age, self.rounds, self.tuner = saved["age"], saved["rounds"], weights.Tuner(**saved["tuner"])
        self.step = 1 / self.tuner.common
