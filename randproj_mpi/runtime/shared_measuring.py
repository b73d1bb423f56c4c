"""The iteration statistics of a method whose messages are shared entries. Each user measures its own vector."""

import math
from typing import Any

import numpy as np

from randproj_mpi.kernels.answers import Profile
from randproj_mpi.kernels.arrays import DATA_ROUNDING, Array, magnitudes
from randproj_mpi.kernels.matrix import Matrix
from randproj_mpi.kernels.records import combined, stacked
from randproj_mpi.methods import termination
from randproj_mpi.methods.conditioning import Conditioning
from randproj_mpi.methods.local import LocalProblem, objective_values
from randproj_mpi.methods.preconditioning import ChangeOfVariables
from randproj_mpi.methods.statistics import DualSide, Measures, Statistics
from randproj_mpi.methods.termination import Criteria, Yardsticks
from randproj_mpi.runtime.frames import Frame, OwnFrame
from randproj_mpi.runtime.measuring import nudges, tangent_error, worst_violation
from randproj_mpi.runtime.sharing import Sharing

# A coordinate whose multipliers tend to 0 borrows this share of the largest terms, in the method's scaled units.
_LOAN = 1e-3
# Along a coordinate without bounds, a slope below this share of its terms, or below tol^2, needs no wait.
_FLAT = 1e-9


class SharedMeasurer:
    """A major iteration needs only scalars. The copies are averaged when the other tests pass, to judge that point."""

    def __init__(self, sharing: Sharing, problems: list[LocalProblem], method: Any, criteria: Criteria) -> None:
        self.sharing, self.team, self.problems, self.method = sharing, sharing.team, problems, method
        self.criteria = criteria
        self.variables, self.conditioning = ChangeOfVariables(None), Conditioning(1, False)
        self.profile: Profile = self.team.reduce_everywhere(stacked(Profile, [_floor(own) for own in problems]))[0]
        self._unit = 0.0  # a length for the coordinates that tend to 0
        self._largest_term = 0.0
        self._nudges = [nudges(own.share.size) for own in problems]

    def frame(self) -> Frame:
        return OwnFrame(self.sharing, self.sharing.means(self.method.ray_origins())[1])

    def opening(self) -> tuple[tuple[Any, ...], ...]:
        return self.method.opening(None)

    def _dual_sides(self) -> DualSide:
        loan = _LOAN * self._largest_term
        return stacked(DualSide, [user.dual_side(loan, *self.criteria) for user in self.method.users])

    def measure(self) -> tuple[Statistics, list[Any]]:
        team, users = self.team, self.method.users
        own = [user.measure(self.method.step) for user in users]
        at_z = [user.objective_at_z(by) for user, by in zip(users, self._nudges, strict=True)]
        values, noise, norms = np.reshape(at_z, (-1, 3)).T
        report = Statistics(values, abs(values), objective_noise=noise, norm=magnitudes(norms))
        statistics, found, dual, *progress = team.reduce_everywhere(
            report, stacked(Measures, own), self._dual_sides(), *self.method.progress(None)
        )
        self._unit = min(1.0, max(statistics.norm, self.method.step * found.largest_term, found.start))
        # That is a power of two, and seldom changes. So the last one is tried first, which spares a reduction.
        if found.largest_term != self._largest_term:
            self._largest_term = found.largest_term
            (dual,) = team.reduce_everywhere(self._dual_sides())
        size, rounding = abs(statistics.objective), DATA_ROUNDING * (found.work + statistics.objective_size)
        zero_level = statistics.objective_noise + DATA_ROUNDING * (found.work + found.force)
        estimate = abs(dual.worth) + dual.on_loan
        is_flat = dual.unbounded_residual <= max(self.criteria.tol**2, _FLAT)
        statistics = statistics._replace(
            least_objective=self.profile.least,
            # With a term written in Python, a private direction could leave a domain that nobody declared.
            may_be_unbounded=self.profile.least == -math.inf
            and not (self.profile.opaque and self.sharing.names is not None),
            dual_objective=found.tangents,
            rough_residual=found.violation,
            objective_noise=zero_level,
            gap_rounding=rounding + zero_level * (size <= zero_level),
            dual_residual=dual.residual,
            slope_share=dual.clear_residual,
            bounded_shortfall=estimate + dual.bounded if is_flat else math.inf,
            estimated_shortfall=estimate,
        )
        return statistics, progress

    def complete(self, statistics: Statistics) -> Statistics:
        """At the point that has the mean of each shared entry's copies."""
        vectors, atol = self.method.points(), self.criteria.atol
        _, points = self.sharing.means(vectors)
        used = self.team.scalar_sum(list(map(_coupled_size, self.problems, points)))
        own = []
        for i, (problem, z, x) in enumerate(zip(self.problems, vectors, points, strict=True)):
            units = np.full(len(x), self._unit)
            prices = termination.prices(statistics, self.method.users[i].arrays["terms"])
            # Any amount may flow round a cycle, so a flow counts for no more than all users' own terms.
            sizes, flows = abs(x), problem.share.flows
            sizes[flows] = np.minimum(sizes[flows], used)
            yardsticks = Yardsticks(sizes, units, sizes + units, prices)
            primal, violation = worst_violation(atol, statistics, [problem], x, yardsticks)
            errors = [
                tangent_error(term, offset, slope, at, self.method.step)
                for term, offset, slope, at in self.method.tangents(i, x[: problem.dimension])
            ]
            own.append(
                Statistics(
                    objective=objective_values([problem], x)[0],
                    primal_residual=primal,
                    violation=violation,
                    consensus_residual=termination.consensus_residuals(atol, z[None], x, yardsticks)[0],
                    prox_error=sum(errors),
                )
            )
        (found,) = self.team.reduce_everywhere(stacked(Statistics, own))
        measured = ("objective", "primal_residual", "violation", "consensus_residual", "prox_error")
        return statistics._replace(**{name: getattr(found, name) for name in measured})


def _coupled_size(problem: LocalProblem, x: Array) -> float:
    """The magnitude of its largest part of a coupling's row, without the flows."""
    own, sizes = np.where(np.arange(len(x)) < problem.dimension, x, 0), [0.0]
    for split in filter(None, (rows._split() for rows in problem.couplings)):
        assert split.rows is not None
        sizes.append(float((Matrix(split.rows).terms(own) + np.abs(split.upper)).max()))
    return float(magnitudes(2 * max(sizes)))


def _floor(problem: LocalProblem) -> Profile:
    """Only what needs no vectors. A smooth term's profile could cost a dense decomposition."""
    splits = [term._split() for term in problem.terms]
    own = [
        Profile(least=split.least) if split and split.rows is None else term._profile()
        for term, split in zip(problem.terms, splits, strict=True)
    ]
    whole = combined([Profile(), *own])
    return Profile(least=whole.least, opaque=whole.opaque)
