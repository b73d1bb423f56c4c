"""The solver for a method whose messages are sums: they go straight to the monitor, and its point comes back."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from randproj_mpi.kernels.arrays import inner
from randproj_mpi.kernels.records import stacked
from randproj_mpi.methods.newton import working_set
from randproj_mpi.methods.newton.method import Newton
from randproj_mpi.methods.newton.parts import Separable
from randproj_mpi.methods.newton.steps import Steps, Verdict
from randproj_mpi.methods.statistics import Statistics
from randproj_mpi.objectives.likelihoods import Sums, sweep_together
from randproj_mpi.runtime.snapshots import Snapshot
from randproj_mpi.runtime.solver import Solver
from randproj_mpi.runtime.team import SharedInputError, Team

NO_MINIMISER = (
    "There is no minimiser: the objective was found to keep falling, ever more slowly, far along the last step."
)


def summed(team: Team, own: Iterable[Sums], dimension: int, columns: int) -> Sums:
    """On the monitor, the sum of one from each user, whose Hessian has so many columns. No other user sees them."""
    messages = (sums.message for sums in own)
    # A long message waits until the monitor has done its own users, so the other ranks do all of theirs first.
    total = team.total(messages if team.is_monitor else iter(list(messages)), (Sums.length(dimension, columns),))
    return Sums(dimension, columns, total)


class SummingSolver(Solver):
    """Only the monitor has the method's `steps` in full."""

    method: Newton

    def _load(self) -> None:
        team, job, d = self.team, self.job, self.job.dimension
        with team.checking():
            self.method = Newton(job.problems, d, job.settings, job.diagnosis)
        lengths = dict.fromkeys(("l1", "convexity", "lower", "upper", "start"), d)
        own = stacked(Separable, [parts.separable for parts in self.method.parts], **lengths)
        (self._separable,) = (found,) = team.reduce_everywhere(own)
        if (crossed := found.lower > found.upper).any():
            raise SharedInputError(f"the users' bounds on x[{crossed.argmax()}] leave no room; make them overlap")
        start = np.clip(found.start / team.bounds[-1], found.lower, found.upper)
        self.method.steps = Steps(start, start, start, working_set.first_columns(start, found))
        self._exchanges = self._numbers = 0

    def restore(self, shared: dict[str, Any], states: list[dict[str, Any]]) -> None:
        super().restore(shared, states)
        self._verdict = self.method.steps.verdict()

    def close(self) -> None:
        pass

    def begin(self) -> None:
        self._round()

    def advance(self, end: int) -> None:
        while self.k < end:
            self._round()
            self.k += 1
        self.findings.status = None

    def _round(self) -> None:
        """The start is measured too, so round k measures the point after k steps."""
        team, method, steps = self.team, self.method, self.method.steps
        trial, columns, values, d = steps.trial, steps.columns, [], self.job.dimension

        def expansions() -> Iterable[Sums]:
            for parts in method.parts:
                yield (own := parts.sums(trial, columns))
                values.append(own.value + inner(parts.separable.l1 * np.ones(d), abs(trial)))

        sweep_together((loss for parts in method.parts for loss in parts.wanted(trial, columns)), trial)
        sums = summed(team, expansions(), d, len(columns))
        # The next trial, a mark on each column of its Hessian, whether this one is the best so far, and the verdict.
        answer = np.zeros(2 * d + 1 + len(Verdict._fields))
        if team.is_monitor:
            is_best = steps.take(sums, self._separable)
            answer[:d], answer[d + steps.columns], answer[2 * d :] = steps.trial, 1, (is_best, *steps.verdict())
        team.broadcast(answer)
        steps.trial, steps.columns = answer[:d].copy(), np.flatnonzero(answer[d : 2 * d])
        is_best, *verdict = answer[2 * d :].tolist()
        self._verdict = Verdict(*verdict)
        if is_best:
            steps.x, method.values[:] = trial, values
        self._exchanges += team.bounds[-1]
        self._numbers += team.bounds[-1] * (Sums.length(d, len(columns)) + len(answer))

    def traffic(self) -> tuple[int, int]:
        """Each user's sums, and the answer that comes back."""
        messages, numbers = self.earlier_traffic
        return messages + 2 * self._exchanges, numbers + self._numbers

    def snapshot(self) -> Snapshot:
        x, values = self.method.steps.x, self.team.gather(self.method.values)
        return Snapshot(x, np.tile(x, (len(values), 1)), [], 0.0, values, values, 0 * values, 0 * values)

    def measure(self, completely: bool = False) -> Statistics:
        assert self.criteria
        optimality = self._verdict.optimality(self.criteria.atol)
        self.findings.residuals = {"feasibility": 0.0, "agreement": 0.0, "optimality": optimality}
        return Statistics(self._verdict.objective)

    def judge(self, major: bool) -> str | None:
        assert self.criteria
        verdict, findings = self._verdict, self.findings
        self.measure()
        if verdict.has_no_minimiser or math.isnan(verdict.objective):
            findings.status = "diverged"
        elif findings.residuals["optimality"] <= self.criteria.tol and verdict.is_conclusive:
            findings.status = "converged"
        return findings.status

    def note_findings(self) -> None:
        assert self.criteria
        verdict, findings = self._verdict, self.findings
        findings.atol, findings.gap = self.criteria.atol, None if findings.status == "diverged" else verdict.gap
        findings.remark = NO_MINIMISER if verdict.has_no_minimiser else ""

    def restart(self) -> None:
        pass
