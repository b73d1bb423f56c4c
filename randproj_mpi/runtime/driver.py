"""The one loop. It owns rounds, monitoring, stopping and checkpoints; a method is its state and one round."""

from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np

from randproj_mpi.methods.method import Method
from randproj_mpi.methods.primal_dual import PrimalDual
from randproj_mpi.methods.random_projection import Proximal, Subgradient
from randproj_mpi.problem import Record, Result, Settings
from randproj_mpi.runtime.archive import Archive
from randproj_mpi.runtime.conclusion import conclude
from randproj_mpi.runtime.exchange import Exchange
from randproj_mpi.runtime.job import Job, Observer
from randproj_mpi.runtime.measuring import Look, Surveyor
from randproj_mpi.runtime.monitor import Monitor, Verdict, is_recorded, is_reviewed
from randproj_mpi.runtime.team import Team

if TYPE_CHECKING:
    from randproj_mpi.methods.preconditioning import Basis


def run(
    team: Team,
    job: Job,
    observer: Observer,
    archive: Archive | None = None,
    callback: Callable[[Record], Any] | None = None,
) -> Result:
    """Solve, from the archive's checkpoint if it has one."""
    settings = job.settings
    monitor = Monitor(settings, callback)
    k, delivered = 0, 0
    basis = _basis(team, job, archive)
    T = basis.T if basis else None
    with team.checking():
        method = _method(job, basis)
    if archive and archive.checkpoint:
        k, delivered = archive.restore(method, monitor)
    surveyor = Surveyor(team, job.members, method, basis, settings.tol is not None)
    observer.begin(job)

    # Overflow is reported as the status `diverged`, not as a warning from NumPy.
    with closing(Exchange(team, job.network, settings.seed, method)) as exchange, np.errstate(all="ignore"):
        first = k
        monitor.start_clock(k)
        while True:
            verdict, look = _meet(surveyor, monitor, settings, k, opening=k == first)
            if verdict.advice:
                method.restart(verdict.advice)
            if (status := verdict.status) != "running":
                break
            if archive and verdict.checkpoint:
                archive.save_checkpoint(k, delivered + _sum(team, exchange.delivered), method, monitor, T)
            if monitor.last:
                observer.progress(k, monitor.last, monitor.residuals)
            exchange.advance(k, verdict.next_meeting)
            k = verdict.next_meeting

        delivered += _sum(team, exchange.delivered)
        result = conclude(surveyor, job, monitor, look, status, delivered)
    if archive and status != "diverged":
        archive.save_checkpoint(k, delivered, method, monitor, T)
    return result


def _basis(team: Team, job: Job, archive: Archive | None) -> "Basis | None":
    if job.settings.method != "primal-dual" or job.settings.precondition == "off":
        return None
    # These load every kind of operator, which the paper's run has no use for.
    from randproj_mpi.methods.preconditioning import Basis
    from randproj_mpi.runtime.transform import choose_transform

    if archive and archive.checkpoint:
        T = archive.saved_transform()
    else:
        T = choose_transform(team, job.members, job.dimension, job.settings)
    return None if T is None else Basis(T)


def _method(job: Job, basis: "Basis | None") -> Method:
    if job.settings.method == "primal-dual":
        members = [basis.rewrite(member) for member in job.members] if basis else job.members
        return PrimalDual(members, job.dimension, job.settings, job.diagnosis.spread)
    kind = Proximal if job.settings.method == "proximal" else Subgradient
    return kind(job.members, job.dimension, job.settings)


def _meet(
    surveyor: Surveyor, monitor: Monitor, settings: Settings, k: int, opening: bool
) -> tuple[Verdict, Look | None]:
    """All ranks pause after round k, the monitor measures what is due, and all get its verdict."""
    team = surveyor.team
    scan = opening or is_recorded(k, settings) or k == settings.iterations
    while True:
        look, signalled = None, False
        if scan or is_reviewed(k, settings):
            look = surveyor.look(k, scan, opening)
            signalled = team.signalled or bool(look and look.signalled)
        else:
            signalled = bool(team.gather(np.full(len(team.own_users), team.signalled)).any()) or team.signalled
        word = monitor.judge(k, look, signalled, surveyor.method.step) if team.is_monitor else Verdict()
        team.broadcast(numbers := word.to_numbers())
        if not (verdict := Verdict.from_numbers(numbers)).look_again:
            return verdict, look
        scan = True


def _sum(team: Team, count: int) -> int:
    return sum(team.collect(count))
