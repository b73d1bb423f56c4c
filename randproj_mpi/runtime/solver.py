"""A method at work on a job: its rounds, its statistics and what they show. All ranks hold the same findings."""

import math
from dataclasses import dataclass, field
from typing import Any

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.methods import method_named, termination
from randproj_mpi.methods.preconditioning import ChangeOfVariables
from randproj_mpi.methods.statistics import Coordinates, Statistics
from randproj_mpi.runtime import remarks
from randproj_mpi.runtime.choosing import ROUNDS_WITH_A_TOLERANCE
from randproj_mpi.runtime.exchange import Exchange
from randproj_mpi.runtime.infeasibility import find_infeasibility
from randproj_mpi.runtime.job import Job
from randproj_mpi.runtime.measuring import Measurer
from randproj_mpi.runtime.snapshots import Snapshot, take_snapshot
from randproj_mpi.runtime.team import Team
from randproj_mpi.runtime.unboundedness import find_descent

_KEPT_ERROR = 0.9


@dataclass
class Findings:
    """What the statistics last showed. It is saved, since a restart spends the state that they came from."""

    status: str | None = None
    atol: float = 0.0
    residuals: dict[str, float] = field(default_factory=dict)
    gap: float | None = None
    prox_error: float = 0.0  # when it was last measured
    remark: str = ""  # which test passed, or the likely reason that one has not
    certificate: dict[str, Any] | None = None
    # Once a ray of descent is known, the problem is unbounded or infeasible. The objective is dropped to see which.
    descent: dict[str, Any] | None = None


class Solver:
    def __init__(self, team: Team, job: Job, T: Array | None, findings: Findings) -> None:
        self.team, self.job, self.variables, self.findings = team, job, ChangeOfVariables(T), findings
        tol, atol = job.settings.tol, job.settings.atol
        self.criteria = None if tol is None else termination.Criteria(tol, atol or 0.0)
        self.k = self.earlier_messages = 0
        self.statistics: Statistics | None = None  # of this round
        self._progress: list[Any] = []
        self._load()

    def _load(self) -> None:
        team, job = self.team, self.job
        self._has_objective = not self.findings.descent
        problems = [problem if self._has_objective else problem.without_objective() for problem in job.problems]
        with team.checking():
            working = self.variables.rewrite(problems)
            self.method = method_named(job.settings.method)(working, job.dimension, job.settings, job.diagnosis)
        if self.criteria:
            self.measurer = Measurer(team, problems, self.method, self.variables, self.criteria.atol)
        self._exchange = Exchange(team, job.network, job.settings.seed, self.method)

    def close(self) -> None:
        self._exchange.close()

    def begin(self) -> None:
        """Let the method look at the start, unless it goes on from a checkpoint."""
        if self.criteria:
            (sums,) = self.team.reduce_everywhere(Coordinates(self.method.estimates, 0, 0, 0))
            if opening := self.method.opening(sums.estimate / self.job.network.users):
                self.method.begin(*self.team.reduce_everywhere(*opening))

    def advance(self, end: int) -> None:
        self._exchange.advance(self.k, end)
        self.k, self.statistics, self.findings.status = end, None, None

    def messages(self) -> int:
        """On the monitor, how many estimates have passed between users."""
        return self.earlier_messages + sum(self.team.collect(self._exchange.delivered))

    def snapshot(self) -> Snapshot:
        return take_snapshot(self.team, self.job.problems, self.variables.to_original(self.method.estimates))

    def measure(self, completely: bool = False) -> Statistics:
        """The statistics of this round, each part measured once."""
        assert self.criteria
        if self.statistics is None:
            self.statistics, self._progress = self.measurer.measure(self.k)
        if completely and math.isnan(self.statistics.consensus_residual):
            self.statistics = self.measurer.complete(self.statistics)
        self.findings.residuals = termination.residuals(self.criteria, self.statistics)
        return self.statistics

    def judge(self, major: bool) -> str | None:
        """The status that this round's statistics and rays show, if any."""
        assert self.criteria
        statistics, findings = self.measure(), self.findings
        status = termination.status(self.criteria, statistics)
        if status is None:
            status = self._judge_further(statistics, major)
        if status == "converged" and findings.descent:
            status, findings.certificate = "diverged", findings.descent
        findings.status = status
        return status

    def _judge_further(self, statistics: Statistics, major: bool) -> str | None:
        assert self.criteria
        suspicion, findings = self.method.suspicion(statistics, *self._progress), self.findings
        optimal, in_conflict = termination.is_optimal(self.criteria, statistics), False
        # Far from 0, a conflict can be small beside the rows' terms. It still shows in multipliers that do not settle.
        if suspicion.infeasible or (optimal and suspicion.unsettled):
            in_conflict, findings.certificate = find_infeasibility(self.measurer, suspicion.dual_ray_length)
        if findings.certificate:
            return "infeasible"
        if optimal and not (in_conflict and suspicion.unsettled):
            status = termination.status(self.criteria, self.measure(completely=True))
            return "iteration_limit" if status is None and major and self._waits_only_on_a_prox() else status
        # Only at a major iteration, so that stopping and resuming changes nothing.
        if suspicion.unbounded and statistics.may_be_unbounded and major and self._has_objective:
            findings.descent = find_descent(self.measurer)
        return None

    def _waits_only_on_a_prox(self) -> bool:
        """Whether the solver's own limit on the rounds should be now, because an inexact prox is not improving."""
        assert self.criteria and self.statistics
        error, earlier, self.findings.prox_error = (
            self.statistics.prox_error,
            self.findings.prox_error,
            self.statistics.prox_error,
        )
        otherwise = termination.status(self.criteria, self.statistics._replace(prox_error=0.0))
        has_own_limit = self.job.settings.iterations == ROUNDS_WITH_A_TOLERANCE
        is_python = self.team.announce(bool(self.measurer.profile.opaque))
        return has_own_limit and is_python and otherwise == "converged" and error > _KEPT_ERROR * earlier > 0

    def standing_status(self) -> str | None:
        """The status at the checkpoint, if it holds under today's criteria too."""
        findings, criteria = self.findings, self.criteria
        if findings.status == "converged":
            holds = criteria and max(findings.residuals.values()) <= criteria.tol and findings.atol <= criteria.atol
            return "converged" if holds else None
        return findings.status if findings.status == "infeasible" else None

    def note_findings(self) -> None:
        """Before the run ends."""
        assert self.criteria
        statistics, findings = self.measure(completely=True), self.findings
        findings.atol, findings.gap = self.criteria.atol, termination.gap(statistics)
        circumstances = remarks.Circumstances(
            self.job, self.criteria, statistics, self.measurer.profile, self.measurer.extremes.condition
        )
        if findings.descent:
            findings.residuals["optimality"] = math.inf
        if findings.descent or findings.status == "infeasible":
            findings.gap = None
        findings.remark = self.team.announce(remarks.remark(findings.status, bool(findings.descent), circumstances))

    def restart(self) -> None:
        """At a major iteration, after `judge`."""
        assert self.statistics
        if self.findings.descent and self._has_objective:
            self.earlier_messages = self.messages()
            self.close()
            self._load()
            self.begin()
        else:
            self.method.restart(self.k, self.statistics, *self._progress)
