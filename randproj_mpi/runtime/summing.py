"""The solver for a method whose messages are sums: they go straight to the monitor, and its point comes back."""

import math
from collections.abc import Iterable

import numpy as np

from randproj_mpi.kernels.arrays import inner
from randproj_mpi.kernels.records import stacked
from randproj_mpi.methods.newton.method import Newton
from randproj_mpi.methods.newton.parts import Separable
from randproj_mpi.methods.newton.steps import Steps
from randproj_mpi.methods.statistics import Statistics
from randproj_mpi.objectives.likelihoods import Taylor
from randproj_mpi.runtime.snapshots import Snapshot
from randproj_mpi.runtime.solver import Solver
from randproj_mpi.runtime.team import SharedInputError, Team

NO_MINIMISER = (
    "There is no minimiser: the objective was found to keep falling, ever more slowly, far along the last step."
)


def summed(team: Team, expansions: Iterable[Taylor], dimension: int) -> Taylor:
    """On the monitor, the sum of one from each user. No other user sees them."""
    upper = np.triu(np.ones((dimension, dimension), bool))
    packed = (np.concatenate([[own.value], own.gradient, own.hessian[upper]]) for own in expansions)
    total, hessian = team.total(packed, (1 + dimension * (dimension + 3) // 2,)), np.empty((dimension, dimension))
    hessian[upper] = hessian.T[upper] = total[1 + dimension :]
    return Taylor(float(total[0]), total[1 : 1 + dimension], hessian)


class SummingSolver(Solver):
    """Only the monitor has the method's `steps` in full."""

    method: Newton

    def _load(self) -> None:
        team, job, d = self.team, self.job, self.job.dimension
        with team.checking():
            self.method = Newton(job.problems, d, job.settings, job.diagnosis)
        own = stacked(
            Separable, [parts.separable for parts in self.method.parts], **dict.fromkeys(Separable._fields, d)
        )
        (self._separable,) = (found,) = team.reduce_everywhere(own)
        if (crossed := found.lower > found.upper).any():
            raise SharedInputError(f"the users' bounds on x[{crossed.argmax()}] leave no room; make them overlap")
        start = np.clip(found.start / team.bounds[-1], found.lower, found.upper)
        self.method.steps = Steps(start, start, start)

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
        trial, values = steps.trial, []

        def expansions() -> Iterable[Taylor]:
            for parts in method.parts:
                yield (own := parts.taylor(trial))
                values.append(own.value + inner(parts.separable.l1 * np.ones(len(trial)), abs(trial)))

        sums, message = summed(team, expansions(), len(trial)), np.empty(len(trial) + 5)
        if team.is_monitor:
            is_best = steps.take(sums, self._separable)
            message[:] = *steps.trial, is_best, steps.has_no_minimiser, steps.objective, steps.promise, steps.rounding
        team.broadcast(message)
        steps.trial = message[: len(trial)].copy()
        is_best, has_no_minimiser, steps.objective, steps.promise, steps.rounding = message[len(trial) :].tolist()
        steps.has_no_minimiser = bool(has_no_minimiser)
        if is_best:
            steps.x, method.values[:] = trial, values

    def traffic(self) -> tuple[int, int]:
        """Each user's sums, and the point that comes back."""
        exchanges, d = (self.k + 1) * self.team.bounds[-1], self.job.dimension
        return 2 * exchanges, exchanges * (1 + d * (d + 5) // 2)

    def snapshot(self) -> Snapshot:
        x, values = self.method.steps.x, self.team.gather(self.method.values)
        return Snapshot(x, np.tile(x, (len(values), 1)), [], 0.0, values, values, 0 * values, 0 * values)

    def measure(self, completely: bool = False) -> Statistics:
        assert self.criteria
        optimality = self.method.steps.optimality(self.criteria.atol)
        self.findings.residuals = {"feasibility": 0.0, "agreement": 0.0, "optimality": optimality}
        return Statistics(self.method.steps.objective)

    def judge(self, major: bool) -> str | None:
        assert self.criteria
        steps, findings = self.method.steps, self.findings
        self.measure()
        if steps.has_no_minimiser or math.isnan(steps.objective):
            findings.status = "diverged"
        elif findings.residuals["optimality"] <= self.criteria.tol and not self._is_creeping():
            findings.status = "converged"
        return findings.status

    def _is_creeping(self) -> bool:
        """Steps that shrink only linearly may be on their way to infinity, however little they promise."""
        steps = self.method.steps
        return bool(self.team.announce(steps.promise > steps.rounding and (steps.slow_rounds > 0 or steps.share > 1)))

    def note_findings(self) -> None:
        assert self.criteria
        steps, findings = self.method.steps, self.findings
        findings.atol, findings.gap = self.criteria.atol, None if findings.status == "diverged" else steps.promise
        findings.remark = NO_MINIMISER if steps.has_no_minimiser else ""

    def restart(self) -> None:
        pass
