"""The iteration statistics, which all ranks measure together."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import EPSILON, ROUNDING, Array
from randproj_mpi.kernels.operators import Objective
from randproj_mpi.kernels.randomness import stream_key, uniform
from randproj_mpi.kernels.records import Max
from randproj_mpi.methods import termination
from randproj_mpi.methods.conditioning import condition_number
from randproj_mpi.methods.local import LocalProblem, objective_values
from randproj_mpi.methods.method import Method
from randproj_mpi.methods.preconditioning import ChangeOfVariables
from randproj_mpi.methods.statistics import Statistics
from randproj_mpi.methods.termination import Iterate, Yardsticks
from randproj_mpi.runtime.scaling import joint_profile
from randproj_mpi.runtime.team import Team


class Extremes(NamedTuple):
    condition: Max
    start: Max  # the largest entry of one


class Measurer:
    """Works in the method's variables. `problems` are the same users' in the original ones."""

    def __init__(
        self, team: Team, problems: list[LocalProblem], method: Method, variables: ChangeOfVariables, atol: float
    ) -> None:
        self.team, self.problems, self.method, self.variables, self.atol = team, problems, method, variables, atol
        self.users, dimension = team.bounds[-1], method.estimates.shape[1]
        self.profile = joint_profile(team, method.problems, dimension)
        conditions = np.array([condition_number(problem) for problem in method.problems])
        starts = arrays.magnitudes([abs(problem.start).max() for problem in method.problems])
        self.extremes: Extremes = team.reduce_everywhere(Extremes(conditions, starts))[0]
        self._nudges = termination.DATA_ROUNDING * np.sign(uniform(stream_key(0, "rounding"), dimension) - 0.5)
        # Of the latest measurement. Only the monitor has the terms.
        self.mean, self.unit, self._terms = np.zeros(dimension), 0.0, np.zeros(dimension)

    def measure(self, k: int) -> tuple[Statistics, list[Any]]:
        """On every rank, the statistics that need no visit to the sets, and the method's own records."""
        team, method = self.team, self.method
        own = method.coordinates()
        (sums,) = team.reduce(own._replace(terms=arrays.magnitudes(math.sqrt(2) * own.terms)))
        mean, step = sums.estimate / self.users, method.step / self.users
        team.broadcast(message := np.append(mean, termination.unit_length(mean, sums.terms, step, self.extremes.start)))
        self.mean, self.unit, self._terms = message[:-1], message.item(-1), sums.terms

        values = objective_values(method.problems, self.mean)
        nudged = objective_values(method.problems, self.mean + self._nudges * (abs(self.mean) + self.unit))
        report = Statistics(
            objective=values,
            objective_size=abs(values),
            objective_noise=np.where(np.isfinite(nudged), abs(nudged - values), 0),
            dual_objective=method.dual_objectives(self.mean),
        )
        statistics, *progress = team.reduce(report, *method.progress(self.mean))
        if team.is_monitor:
            at = Iterate(self.mean, self.unit, step, k)
            statistics = termination.with_dual_side(
                self.atol, statistics, at, sums, self.profile, self.extremes.condition
            )
        statistics, *progress = team.distribute(statistics, *progress)
        return statistics, progress

    def complete(self, statistics: Statistics) -> Statistics:
        """The latest statistics with the rest filled in: those that visit every set, and the checks of the proxes."""
        method, z = self.method, self.mean
        self.team.broadcast(prices := termination.prices(statistics, self._terms))
        units = np.full(len(z), self.unit)
        yardsticks = Yardsticks(abs(z), units, abs(z) + units, prices)
        primal = self._primal_residuals(statistics, method.problems, z, yardsticks)
        if self.variables.T is not None:
            # The prices belong to the method's variables, and a row's own scale to the original ones.
            x, units = self.variables.to_original(z), np.minimum(self.variables.sizes_to_original(units), 1)
            spacings = self.variables.sizes_to_original(yardsticks.spacings)
            original = Yardsticks(abs(x), units, spacings, np.full(len(x), float(statistics.objective == 0)))
            primal = np.maximum(primal, self._primal_residuals(statistics, self.problems, x, original))
        prox_errors = [
            sum(_tangent_error(*tangent, z, method.step) for tangent in method.tangents(i))
            for i in range(len(method.problems))
        ]
        (found,) = self.team.reduce_everywhere(
            Statistics(
                primal_residual=primal,
                consensus_residual=termination.consensus_residuals(self.atol, method.estimates, z, yardsticks),
                prox_error=np.array(prox_errors),
            )
        )
        return statistics._replace(
            primal_residual=found.primal_residual,
            consensus_residual=found.consensus_residual,
            prox_error=found.prox_error,
        )

    def _primal_residuals(
        self, statistics: Statistics, problems: list[LocalProblem], x: Array, yardsticks: Yardsticks
    ) -> Array:
        weights, worst = np.array(yardsticks), np.zeros(len(problems))
        for i, problem in enumerate(problems):
            for sets in problem.known_sets():
                if len((violations := sets._violations(x, weights)).distances):
                    worst[i] = max(worst[i], termination.primal_residual(self.atol, statistics, violations))
        return worst


def _tangent_error(function: Objective, offset: float, slope: Array, x: Array, step: float) -> float:
    """The most by which offset + slope . y was found to lie above f(y), beyond rounding."""
    worst, domain = 0.0, function._domain()
    uncertain_slope = np.minimum(abs(slope), ROUNDING * abs(x) / step + EPSILON * abs(slope))
    # These points are of our choosing, so a function that refuses one is not at fault.
    with suppress(ArithmeticError, ValueError):
        for point in function._lower_points(x, slope, step):
            y = point if domain is None else domain.project(point)
            value = function.value(y)
            rounding = ROUNDING * (abs(value) + abs(offset) + arrays.inner(abs(slope), abs(y)))
            rounding += arrays.inner(uncertain_slope, abs(y - x))
            error = offset + arrays.inner(slope, y) - value - rounding
            worst = error if error > worst else worst
    return worst
