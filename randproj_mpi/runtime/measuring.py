"""The iteration statistics, which all ranks measure together."""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import DATA_ROUNDING, EPSILON, ROUNDING, Array
from randproj_mpi.kernels.operators import Objective
from randproj_mpi.kernels.randomness import stream_key, uniform
from randproj_mpi.kernels.records import Max, stacked
from randproj_mpi.methods import termination
from randproj_mpi.methods.conditioning import Conditioning, conditioning
from randproj_mpi.methods.dual_side import with_dual_side
from randproj_mpi.methods.local import LocalProblem, objective_values
from randproj_mpi.methods.method import Method
from randproj_mpi.methods.preconditioning import ChangeOfVariables
from randproj_mpi.methods.statistics import Statistics
from randproj_mpi.methods.termination import Yardsticks
from randproj_mpi.runtime.frames import CommonFrame, Frame
from randproj_mpi.runtime.scaling import joint_profile
from randproj_mpi.runtime.team import Team


class _Starts(NamedTuple):
    largest_entry: Max


def nudges(dimension: int) -> Array:
    """Relative changes of the size of a rounding, with fixed random signs."""
    return DATA_ROUNDING * np.sign(uniform(stream_key(0, "rounding"), dimension) - 0.5)


class Measurer:
    """Works in the method's variables. `problems` are the same users' in the original ones."""

    def __init__(
        self, team: Team, problems: list[LocalProblem], method: Method, variables: ChangeOfVariables, atol: float
    ) -> None:
        self.team, self.problems, self.method, self.variables, self.atol = team, problems, method, variables, atol
        self.users, dimension = team.bounds[-1], method.estimates.shape[1]
        self.profile = joint_profile(team, method.problems, dimension)
        own = stacked(Conditioning, [conditioning(problem) for problem in method.problems])
        starts = _Starts(arrays.magnitudes([abs(problem.start).max() for problem in method.problems]))
        self.conditioning, (self._largest_start,) = team.reduce_everywhere(own, starts)
        self._nudges = nudges(dimension)
        # Of the latest measurement. Only the monitor has the terms.
        self.mean, self.unit, self._terms = np.zeros(dimension), 0.0, np.zeros(dimension)

    def frame(self) -> Frame:
        return CommonFrame(self.team, self.variables.to_original(self.mean))

    def opening(self) -> tuple[tuple[Any, ...], ...]:
        return self.method.opening(self.team.sum_everywhere(self.method.estimates) / self.users)

    def measure(self) -> tuple[Statistics, list[Any]]:
        """On every rank, the statistics that need no visit to the sets, and the method's own records."""
        team, method = self.team, self.method
        own = method.coordinates()
        (sums,) = team.reduce(own._replace(terms=arrays.magnitudes(math.sqrt(2) * own.terms)))
        mean, step = sums.estimate / self.users, method.step / self.users
        unit = termination.unit_length(mean, sums.terms, step, self._largest_start)
        team.broadcast(message := np.append(mean, [unit, termination.near_zero(abs(mean) + unit, self.profile)]))
        self.mean, self._terms, (self.unit, near_zero) = message[:-2], sums.terms, message[-2:].tolist()

        values = objective_values(method.problems, self.mean)
        report = Statistics(
            objective=values,
            objective_size=abs(values),
            objective_noise=self._objective_noise(values, near_zero),
            dual_objective=method.dual_objectives(self.mean),
        )
        reports = report, *method.progress(self.mean)
        statistics, *progress = team.reduce(*reports)
        if team.is_monitor:
            statistics = with_dual_side(
                statistics,
                sums,
                self.profile,
                x=self.mean,
                unit=self.unit,
                step=step,
                conditioning=self.conditioning,
                atol=self.atol,
            )
        statistics, *progress = team.distribute(statistics, *progress, like=reports)
        return statistics, progress

    def _objective_noise(self, values: Array, near_zero: float) -> Array:
        """Measured only for the users whose values are so small that it could matter."""
        noise, users = np.zeros(len(values)), np.flatnonzero(abs(values) <= near_zero)
        if len(users):
            nudged_point = self.mean + self._nudges * (abs(self.mean) + self.unit)
            nudged = objective_values([self.method.problems[i] for i in users], nudged_point)
            noise[users] = np.where(np.isfinite(nudged), abs(nudged - values[users]), 0)
        return noise

    def complete(self, statistics: Statistics) -> Statistics:
        """The latest statistics with the rest filled in: those that visit every set, and the checks of the proxes."""
        method, z = self.method, self.mean
        self.team.broadcast(prices := termination.prices(statistics, self._terms))
        units = np.full(len(z), self.unit)
        yardsticks = Yardsticks(abs(z), units, abs(z) + units, prices)
        primal, violation = worst_violation(self.atol, statistics, method.problems, z, yardsticks)
        if self.variables.T is not None:
            # The prices belong to the method's variables, and a row's own scale to the original ones.
            x, units = self.variables.to_original(z), np.minimum(self.variables.sizes_to_original(units), 1)
            spacings = self.variables.sizes_to_original(yardsticks.spacings)
            original = Yardsticks(abs(x), units, spacings, np.full(len(x), float(statistics.objective == 0)))
            in_original, violation = worst_violation(self.atol, statistics, self.problems, x, original)
            primal = max(primal, in_original)
        prox_errors = [
            sum(tangent_error(*tangent, method.step) for tangent in method.tangents(i, z))
            for i in range(len(method.problems))
        ]
        (found,) = self.team.reduce_everywhere(
            Statistics(
                primal_residual=primal,
                violation=violation,
                consensus_residual=termination.consensus_residuals(self.atol, method.estimates, z, yardsticks),
                prox_error=np.array(prox_errors),
            )
        )
        return statistics._replace(
            primal_residual=found.primal_residual,
            violation=found.violation,
            consensus_residual=found.consensus_residual,
            prox_error=found.prox_error,
        )


def worst_violation(
    atol: float, statistics: Statistics, problems: list[LocalProblem], x: Array, yardsticks: Yardsticks
) -> tuple[float, float]:
    """The largest primal residual and distance of these users. Their operators may act on x's first entries only."""
    weights, pairs = np.array(yardsticks), [(0.0, 0.0)]
    for sets in (sets for problem in problems for sets in problem.known_sets()):
        violations = sets._violations(x[: sets._dimension], np.ascontiguousarray(weights[:, : sets._dimension]))
        if len(violations.distances):
            pairs.append(termination.primal_residual(atol, statistics, violations))
    residuals, distances = zip(*pairs, strict=True)
    return max(residuals), max(distances)


def tangent_error(function: Objective, offset: float, slope: Array, x: Array, step: float) -> float:
    """The most by which offset + slope . y was found to lie above f(y), beyond rounding."""
    worst, domain = 0.0, function._domain()
    uncertain_slope = np.minimum(abs(slope), ROUNDING * abs(x) / step + EPSILON * abs(slope))
    # These points are of our choosing, so a function that refuses one is not at fault.
    with suppress(Exception):
        for point in function._lower_points(x, slope, step):
            y = point if domain is None else domain.project(point)
            value = function.value(y)
            rounding = ROUNDING * (abs(value) + abs(offset) + arrays.inner(abs(slope), abs(y)))
            rounding += arrays.inner(uncertain_slope, abs(y - x))
            error = offset + arrays.inner(slope, y) - value - rounding
            worst = error if error > worst else worst
    return worst
