"""The method as the driver sees it: an iteration on the problem, which may take turns with a search for a conflict.

The search minimises the sum of the distances to the sets. That always has a solution, and if the sets have no common
point, its multipliers are a Farkas ray. The main iteration's growing multipliers show one much less sharply.
"""

from dataclasses import asdict

import numpy as np

from randproj_mpi.kernels.vectors cimport doubles
from randproj_mpi.methods.admm.iteration cimport Iteration
from randproj_mpi.methods.method cimport Method

from randproj_mpi.kernels.records import stacked
from randproj_mpi.methods.admm import tuning
from randproj_mpi.methods.admm.model import Model
from randproj_mpi.methods.admm.weights import Weights, equilibrate

# A major iteration costs several rounds, so they move apart as the run goes on, until that cost is small. After that
# they do so only slowly, since a restart extrapolates from those since the last one.
LEAST_PERIOD, AMPLE_PERIOD, EARLY_PERIODS_SO_FAR, LATE_PERIODS_SO_FAR = 10, 40, 25, 100
MOST_INHERITED = 1e4  # how far from its own first value the common factor of a warm start may be
SEARCH = "search."  # opens the names of its state


cdef class Admm(Method):
    needs = ("prox", "known sets", "fixed symmetric network")
    defaults = {"tol": 1e-4}
    message = "shared entries"

    cdef Iteration main, search, active
    cdef list models
    cdef object turns

    def __init__(self, problems, dimension, settings, diagnosis):
        self.problems, self.settings, self.step, self.turns = problems, settings, 1, tuning.Turns()
        self.models = [Model(problem) for problem in problems]
        self.estimates, self.mixed = np.zeros((2, sum(len(model.tie_variables) for model in self.models)))
        self.x, self.v = doubles(self.estimates), doubles(self.mixed)

    @classmethod
    def period(cls, k):
        return max(LEAST_PERIOD, min(k // EARLY_PERIODS_SO_FAR, AMPLE_PERIOD), k // LATE_PERIODS_SO_FAR)

    @classmethod
    def cautions(cls, settings, diagnosis):
        given = {"step": settings.step is not None, "precondition": settings.precondition == "off"}
        return [f"{name} has no effect on the admm method, which scales itself" for name in given if given[name]]

    def set_up(self, combine, holders):
        models = self.models
        ties = combine([np.bincount(model.tie_variables, minlength=model.size) * 1.0 for model in models], np.add)
        tie_weights = [count / np.maximum(in_all, 1) for count, in_all in zip(holders, ties)]
        factors = equilibrate(models, combine)
        weights = [Weights(model, *own, of_ties) for model, own, of_ties in zip(models, factors, tie_weights)]
        # Copies start alike, so that each end of a tie knows the other's state from the messages alone.
        sums = combine([np.pad(own.start, (0, own.share.size - own.dimension)) for own in self.problems], np.add)
        means = [total / count for total, count in zip(sums, holders)]
        starts = [np.append(mean, mean[model.tie_variables]) for mean, model in zip(means, models)]
        self.main = self.active = Iteration(weights, starts, self.estimates, self.mixed)

    cdef int create_search(self) except -1:
        weights = [own.of_search(Model(own.model.problem.without_objective())) for own in self.main.weights]
        self.search = Iteration(weights, [user.arrays["z_next"] for user in self.users], self.estimates, self.mixed)
        return 0

    # The rounds.

    cdef int begin_round(self, long long k, bint measured) except -1:
        self.active.begin_round(measured)
        return 0

    cdef int update(self, Py_ssize_t i) except -1:
        return self.active.update(i)

    # What is measured.

    @property
    def users(self):
        return self.main.users

    def points(self):
        return [user.arrays["z_next"][: user.model.size] for user in self.users]

    def multipliers(self, Py_ssize_t i):
        return self.users[i].model.by_operator(self.users[i].arrays["y_next"])

    def conflict_weights(self, Py_ssize_t i, Py_ssize_t family, mean):
        y, sets = self.multipliers(i)[len(self.problems[i].terms) + family], self.problems[i].families[family]
        edges = getattr(sets._split(), "edges", None)
        owners = np.repeat(np.arange(len(sets)), len(y) // max(len(sets), 1) if edges is None else np.diff(edges))
        return np.sqrt(np.bincount(owners, y**2, len(sets)))

    def tangents(self, Py_ssize_t i, mean):
        return [(*tangent, mean) for tangent in self.users[i].tangents()]

    # The tuner.

    def opening(self, mean):
        return (stacked(tuning.Opening, [own.opening() for own in self.main.weights]),)

    def begin(self, opening):
        self.main.tuner.common = self.turns.opening_common = tuning.first_common(*opening)
        self.turns.first_common = tuning.first_common(0, opening.bounds)
        self.go_on()

    def go_on(self):
        for iteration in filter(None, (self.main, self.search)):
            iteration.factorise()
        self.step = 1 / self.main.tuner.common
        self.active.prepare_round()

    def progress(self, mean):
        return (self.active.progress(),)

    def restart(self, k, statistics, progress):
        cdef Iteration earlier = self.active
        is_main = earlier is self.main
        if not is_main:
            self.turns.note(self.search.rounds, progress)
        has_restarted = earlier.restart(progress, is_main and tuning.only_the_dual_side_lags(statistics))
        is_searching = self.turns.gives_the_search_a_turn(self.main.rounds, self.main.tuner)
        if is_searching and self.search is None:
            self.create_search()
            self.search.tuner.common, self.search.tuner.may_hold = self.turns.first_common, False
            self.search.factorise()
        self.active, self.step = self.search if is_searching else self.main, 1 / self.main.tuner.common
        if has_restarted or self.active is not earlier:
            self.active.prepare_round()

    # The rays.

    def suspicion(self, statistics, progress):
        if self.active is self.search:
            return self.turns.suspicion(self.search.rounds, progress)
        may_polish = self.search is None
        return tuning.suspicion(self.main.rounds, self.main.age, self.main.tuner, statistics, progress, may_polish)

    def ray_origins(self):
        return [user.arrays["z_next"][: user.model.size] for user in self.active.users]

    def primal_ray(self):
        return [(user.arrays["z_next"] - user.arrays["z0"])[: user.model.size] for user in self.users]

    def dual_ray(self, Py_ssize_t i, double least):
        user = self.active.users[i]
        own, problem, rows = user.arrays, user.model.problem, user.model.G.shape[0]
        if self.active is self.search:
            ray, units = own["y_next"][:rows], own["caps"]
        else:
            ray, units = (own["y_next"] - own["y0"])[:rows], np.sqrt(own["rho"][:rows])
        parts = user.model.by_operator(np.where(abs(ray) > least * units, ray, 0))
        terms, end = len(problem.terms), len(problem.operators)
        of_domains = [part[None] for part, term in zip(parts, problem.terms) if term._domain() is not None]
        of_families = [
            part if sets._split() else part.reshape(-1, problem.dimension)
            for part, sets in zip(parts[terms:], problem.families)
        ]
        growth = of_families + of_domains + parts[end:]
        moving = [np.flatnonzero(part.any(axis=1) if part.ndim == 2 else part) for part in growth]
        return [(pieces, part[pieces]) for pieces, part in zip(moving, growth)]

    def keep_ray(self, Py_ssize_t i, dict parts):
        problem, model, y = self.problems[i], self.users[i].model, self.users[i].arrays["y_next"]
        terms, families = len(problem.terms), len(problem.families)
        # The domains come between the families and the couplings, and have no rows of their own.
        owners = [*range(terms, terms + families), *[None] * len(problem.domains)]
        owners += range(terms + families, terms + families + len(problem.couplings))
        y[:] = 0
        for position, multipliers in parts.items():
            if owners[position] is not None:
                model.rows_of(owners[position], y)[:] = multipliers.column_sums(multipliers.data)

    # The state.

    def state(self, Py_ssize_t i):
        of_search = {} if self.search is None else self.search.state(i)
        return self.main.state(i) | {SEARCH + name: array for name, array in of_search.items()}

    def restore(self, Py_ssize_t i, saved, long long k):
        self.main.restore(i, saved)
        if self.search is not None:
            of_search = {name.removeprefix(SEARCH): saved[name] for name in saved if name.startswith(SEARCH)}
            self.search.restore(i, of_search)
        if i == len(self.problems) - 1:
            self.go_on()

    def warm_state(self, Py_ssize_t i):
        """Only a run from cold hands its weights on as they are. Else they would drift from solve to solve."""
        own = {name: self.users[i].arrays[f"{name}_next"].copy() for name in ("z", "y")}
        boost = self.turns.inherited_boost or self.main.tuner.common / self.turns.opening_common
        adapted = self.main.weights[i].adapted
        handed_on = np.sqrt(adapted) if self.turns.inherited_boost else adapted.copy()
        return own | {"adapted": handed_on, "boost": np.array(boost)}

    def warm_start(self, list states, dict anyones):
        for user, weights, state in zip(self.users, self.main.weights, states):
            user.start_at(state["z"])
            user.arrays["y"][:] = user.arrays["y0"][:] = user.arrays["y_next"][:] = state["y"]
            weights.adapted[:] = state["adapted"]
        self.turns.inherited_boost = float(np.clip(anyones["boost"], 1 / MOST_INHERITED, MOST_INHERITED))
        self.main.tuner.common *= self.turns.inherited_boost
        self.go_on()

    def shared_state(self):
        return {
            "main": self.main.shared_state(),
            "search": self.search and self.search.shared_state(),
            "is_searching": self.active is self.search,
            "turns": asdict(self.turns),
        }

    def restore_shared(self, saved):
        self.main.restore_shared(saved["main"])
        if saved["search"]:
            self.create_search()
            self.search.restore_shared(saved["search"])
        self.active, self.turns = self.search if saved["is_searching"] else self.main, tuning.Turns(**saved["turns"])
        self.step = 1 / self.main.tuner.common
