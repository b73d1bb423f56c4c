"""The one loop. It owns rounds, monitoring, stopping and checkpoints; a method is its state and one round."""

import math
from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.kernels.records import Max
from randproj_mpi.problem import Record, Result
from randproj_mpi.runtime.archive import Archive
from randproj_mpi.runtime.conclusion import conclude
from randproj_mpi.runtime.job import Job, Observer
from randproj_mpi.runtime.monitor import STATUSES, Control, Monitor, is_major, is_recorded
from randproj_mpi.runtime.scaling import choose_transform
from randproj_mpi.runtime.snapshots import Snapshot
from randproj_mpi.runtime.solver import Findings, Solver, solver_for
from randproj_mpi.runtime.team import Team
from randproj_mpi.runtime.warm import start_warm


class _Signal(NamedTuple):
    received: Max


def run(
    team: Team,
    job: Job,
    observer: Observer,
    archive: Archive | None = None,
    callback: Callable[[Record], Any] | None = None,
    warm_start: Result | bool = False,
) -> Result:
    """Solve, from the archive's checkpoint if it has one."""
    monitor = Monitor(job.settings, callback)
    # Overflow is reported as the status `diverged`, not as a warning from NumPy.
    with np.errstate(all="ignore"):
        solver = archive.restore(job, monitor) if archive and archive.checkpoint else _start(team, job, warm_start)
        with closing(solver):
            observer.begin(job)
            monitor.start_clock(first := solver.k)
            while True:
                control, snapshot = _synchronise(solver, monitor, has_advanced=solver.k > first)
                if (status := STATUSES[int(control.status)]) != "running":
                    break
                if archive and control.checkpoint:
                    archive.save_checkpoint(solver, monitor, running=True)
                if monitor.last:
                    observer.progress(solver.k, monitor.last, solver.findings.residuals)
                solver.advance(int(control.next_synchronisation))
            assert snapshot
            result = conclude(solver, monitor, snapshot, status)
        for problem in job.problems:
            problem.user._take(result)
    if archive and status != "diverged":
        archive.save_checkpoint(solver, monitor, running=False)
    return result


def _start(team: Team, job: Job, warm_start: Result | bool) -> Solver:
    automatic = job.settings.precondition == "auto"
    T, whitened = choose_transform(team, job.problems, job.dimension, automatic) if job.rescales else (None, False)
    solver = solver_for(team, job, T, Findings(whitened=whitened))
    solver.begin()
    job.warnings.extend(start_warm(solver, warm_start))
    return solver


def _synchronise(solver: Solver, monitor: Monitor, has_advanced: bool) -> tuple[Control, Snapshot | None]:
    """All ranks pause after a round, measure what is due, and get the monitor's word."""
    team, settings, k = solver.team, monitor.settings, solver.k
    signalled = team.size > 1 and team.reduce(_Signal(team.signalled))[0].received
    measurable = has_advanced and settings.tol is not None
    major = measurable and is_major(k, settings)

    def record() -> Snapshot:
        # A snapshot ends on its way to the monitor, so the statistics follow it without a wait.
        snapshot = solver.snapshot()
        if measurable:
            solver.measure()
        if team.is_monitor:
            monitor.record(k, snapshot, solver.findings.residuals.get("optimality", math.nan), solver.method.step)
        return snapshot

    snapshot = record() if is_recorded(k, settings) or not has_advanced or k == settings.iterations else None
    # Only these rounds may end a run by its statistics, so that looking more often changes nothing.
    deciding = major or (measurable and k == settings.iterations)
    status = solver.judge(major) if deciding else solver.standing_status()
    control = monitor.control(k, status, signalled or team.signalled) if team.is_monitor else Control()
    (control,) = team.distribute(control)
    if STATUSES[int(control.status)] != "running":
        snapshot = snapshot or record()
        monitor.end()
        if measurable:
            solver.note_findings()
    if major:
        solver.restart()
    return control, snapshot
