"""A method at work on a job: its rounds, its statistics and what they show. All ranks hold the same findings."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.methods import method_named, termination
from randproj_mpi.methods.preconditioning import ChangeOfVariables
from randproj_mpi.methods.statistics import Statistics, Suspicion
from randproj_mpi.runtime import remarks
from randproj_mpi.runtime.choosing import ROUNDS_WITH_A_TOLERANCE
from randproj_mpi.runtime.exchange import Exchange
from randproj_mpi.runtime.infeasibility import find_infeasibility
from randproj_mpi.runtime.job import Job
from randproj_mpi.runtime.measuring import Measurer
from randproj_mpi.runtime.shared_measuring import SharedMeasurer
from randproj_mpi.runtime.snapshots import Snapshot, take_shared_snapshot, take_snapshot
from randproj_mpi.runtime.team import Team
from randproj_mpi.runtime.ties import TieExchange
from randproj_mpi.runtime.unboundedness import find_descent, is_in_domain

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
    whitened: bool = False  # whether the losses see all directions of the method's variables alike
    marks: list[termination.Mark] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.marks = [termination.Mark(*saved) for saved in self.marks]


class Solver:
    def __init__(self, team: Team, job: Job, T: Array | None, findings: Findings) -> None:
        self.team, self.job, self.variables, self.findings = team, job, ChangeOfVariables(T), findings
        tol, atol = job.settings.tol, job.settings.atol
        self.criteria = None if tol is None else termination.Criteria(tol, atol or 0.0)
        self.k, self.earlier_traffic = 0, (0, 0)
        self.statistics: Statistics | None = None  # of this round
        self._progress: list[Any] = []
        self.descents: list[Array] = []  # each user's view of the ray of descent
        self._suspicion = Suspicion()
        self._load()

    def _load(self) -> None:
        team, job = self.team, self.job
        self._has_objective = not self.findings.descent
        problems = [problem if self._has_objective else problem.without_objective() for problem in job.problems]
        kind = method_named(job.settings.method)
        kind = kind.for_own_variables() if job.has_variables else kind
        with team.checking():
            working = self.variables.rewrite(problems)
            self.method = kind(working, job.dimension, job.settings, job.diagnosis)
        if job.sharing:
            self.method.set_up(job.sharing.combine, job.sharing.holders)
            self.measurer: Any = self.criteria and SharedMeasurer(job.sharing, problems, self.method, self.criteria)
            self._exchange: Exchange | TieExchange = TieExchange(team, job.sharing.shares, self.method)
            return
        if self.criteria:
            self.measurer = Measurer(team, problems, self.method, self.variables, self.criteria.atol)
            if self.findings.whitened:
                self.measurer.conditioning = self.measurer.conditioning._replace(spans=True)
        self._exchange = Exchange(team, job.network, job.settings.seed, self.method)

    def close(self) -> None:
        self._exchange.close()

    def begin(self) -> None:
        """Let the method look at the start, unless it goes on from a checkpoint."""
        if self.criteria and (opening := self.measurer.opening()):
            self.method.begin(*self.team.reduce_everywhere(*opening))

    def states(self) -> list[dict[str, Any]]:
        """All that each of this rank's users needs to go on."""
        rays = [{"descent": view} for view in self.descents if self.job.sharing] or [{}] * len(self.job.problems)
        return [self.method.state(i) | ray for i, ray in enumerate(rays)]

    def restore(self, shared: dict[str, Any], states: list[dict[str, Any]]) -> None:
        self.descents = [saved["descent"] for saved in states if "descent" in saved]
        self.method.restore_shared(shared)
        for i, saved in enumerate(states):
            self.method.restore(i, saved, self.k)

    def advance(self, end: int) -> None:
        self._exchange.advance(self.k, end)
        self.k, self.statistics, self.findings.status = end, None, None

    def traffic(self) -> tuple[int, int]:
        """On the monitor, how many messages have passed between users, and how many numbers in them."""
        counts = [
            self.earlier_traffic,
            *self.team.collect([self._exchange.delivered, self._exchange.delivered_numbers]),
        ]
        return sum(messages for messages, _ in counts), sum(numbers for _, numbers in counts)

    def snapshot(self) -> Snapshot:
        if self.job.sharing:
            return take_shared_snapshot(self.job.sharing, self.job.problems, self.method.points())
        return take_snapshot(self.team, self.job.problems, self.variables.to_original(self.method.estimates))

    def measure(self, completely: bool = False) -> Statistics:
        """The statistics of this round, each part measured once."""
        assert self.criteria
        known = self.statistics
        if self.statistics is None:
            self.statistics, self._progress = self.measurer.measure()
        if completely and math.isnan(self.statistics.consensus_residual):
            self.statistics = self.measurer.complete(self.statistics)
        if self.statistics is known:
            return known
        self.findings.residuals = termination.residuals(self.criteria, self.statistics)
        if not self._has_objective:
            self.findings.residuals["optimality"] = math.inf
        return self.statistics

    def judge(self, major: bool) -> str | None:
        """The status that this round's statistics and rays show, if any.

        Only a major iteration leaves a trace, so that stopping and resuming changes nothing.
        """
        assert self.criteria
        findings = self.findings
        status = self._status(self.measure()) or self._judge_further(major)
        if status == "converged" and findings.descent:
            status, findings.certificate = ("diverged", findings.descent) if self._ray_is_in_domain() else (None, None)
        if major:
            findings.marks.append(termination.mark(self.k, self.criteria, self.measure()))
            findings.prox_error = self.measure().prox_error
        findings.status = status
        return status

    def _ray_is_in_domain(self) -> bool:
        assert self.findings.descent
        if self.job.has_variables:  # then a ray is sought only where every domain is declared
            return True
        frame = self.measurer.frame()
        return is_in_domain(
            self.team, self.job.problems, frame.public(frame.x), np.array(self.findings.descent["direction"])
        )

    def _status(self, statistics: Statistics) -> str | None:
        assert self.criteria
        return termination.status(self.criteria, statistics, self.k, self.findings.marks)

    def _judge_further(self, major: bool) -> str | None:
        assert self.criteria
        statistics, findings = self.measure(), self.findings
        self._suspicion = suspicion = self.method.suspicion(statistics, *self._progress)
        optimal = termination.is_optimal(self.criteria, statistics, self.k, findings.marks)
        optimal = optimal and statistics.rough_residual <= self.criteria.tol
        if optimal and (status := self._status(self.measure(completely=True))):
            return status
        if suspicion.infeasible or (optimal and suspicion.unsettled):
            findings.certificate = find_infeasibility(self.measurer, suspicion)
        if findings.certificate:
            return "infeasible"
        if optimal and major and self._waits_only_on_a_prox():
            return "iteration_limit"
        if suspicion.unbounded and statistics.may_be_unbounded and major and self._has_objective:
            findings.descent, self.descents = find_descent(self.measurer)
        return None

    def _waits_only_on_a_prox(self) -> bool:
        """Whether an inexact prox is not improving, in a run that has no limit of the user's own."""
        statistics = self.measure()
        is_stuck = statistics.prox_error > _KEPT_ERROR * self.findings.prox_error > 0
        if not (is_stuck and self.job.settings.iterations == ROUNDS_WITH_A_TOLERANCE):
            return False
        is_python = self.team.announce(bool(self.measurer.profile.opaque))
        return is_python and self._status(statistics._replace(prox_error=0.0)) == "converged"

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
            self.job,
            self.criteria,
            statistics,
            self.measurer.profile,
            self.measurer.conditioning.number,
            self.k,
            self._suspicion.infeasible,
        )
        if findings.descent or findings.status == "infeasible":
            findings.gap = None
        findings.remark = self.team.announce(remarks.remark(findings.status, bool(findings.descent), circumstances))

    def restart(self) -> None:
        """At a major iteration, after `judge`."""
        assert self.statistics
        if self.findings.descent and self._has_objective:
            self.earlier_traffic = self.traffic()
            self.close()
            self.findings.marks.clear()
            self._load()
            self.begin()
        else:
            self.method.restart(self.k, self.statistics, *self._progress)


def solver_for(team: Team, job: Job, T: Array | None, findings: Findings) -> Solver:
    if method_named(job.settings.method).message != "sums":
        return Solver(team, job, T, findings)
    from randproj_mpi.runtime.summing import SummingSolver

    return SummingSolver(team, job, T, findings)
