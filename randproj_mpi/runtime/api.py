"""`solve`, as Python programs call it, and going on with such a run."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, Unpack

from randproj_mpi.errors import InputError, unknown
from randproj_mpi.io.networks import network_from
from randproj_mpi.problem import SETTING_NAMES, Record, Result, Settings, User
from randproj_mpi.runtime.archive import Archive, earlier_run, resumed_settings
from randproj_mpi.runtime.driver import run
from randproj_mpi.runtime.job import Job, Observer, WarningObserver, connect, prepare
from randproj_mpi.runtime.team import Team
from randproj_mpi.runtime.world import assembled

Users: TypeAlias = Callable[[int], User] | Sequence[User] | User
Callback: TypeAlias = Callable[[Record], Any] | None
Folder: TypeAlias = str | os.PathLike[str]


class Options(TypedDict, total=False):
    """The fields of `Settings`, as keyword arguments."""

    method: str | None
    step: float | None
    step_power: float
    batch: int | None
    sampling: str
    precondition: str
    link_failure: float
    seed: int
    iterations: int | None
    tol: float | None
    time_limit: float | None
    monitor: str
    monitor_every: int | None
    checkpoint_every: float | None
    stall_timeout: float
    atol: float | None


def solve(
    user: Users,
    *,
    users: int | None = None,
    network: Any = None,
    dimension: int | None = None,
    out: Folder | None = None,
    callback: Callback = None,
    comm: Any = None,
    warm_start: Result | bool = True,
    resume: bool = False,
    **options: Unpack[Options],
) -> Result:
    """Minimise the sum of the users' objectives over the intersection of their sets. Call it on every rank.

    user: a function from a user's number to its `User`, called only on the rank that hosts it; or a list.
    users: how many there are. By default the network's or the list's size, or else one for each rank.
    network: a `Network`, the name of a kind, a file, a NetworkX graph or a matrix; `exponential` by default.
    dimension: the number of variables, if no user's data shows it.
    out: a run folder to write. Without one, nothing is written. A failure to save gives a warning.
    resume: go on with the run in `out`, if there is one. Only the limits, tolerances and monitoring may differ.
    callback: called on rank 0 with each `Record`. A true return value stops the run.
    comm: an mpi4py communicator; by default, all ranks that were launched.
    warm_start: an earlier result of the admm method, for the same users with other numbers, to start from. By default
        users from `from_cvxpy` start where their last solve ended; with False they start afresh.
    options: as on the command line; docs/api.md lists them all. The main ones are
        tol: the relative accuracy of the objective and of each constraint (1e-4);
        atol: an absolute accuracy as well, for an optimum near zero (0);
        iterations, time_limit: the most rounds, and the most seconds;
        method: "primal-dual" or "admm", or the paper's "proximal" or "subgradient".

    Three users look for the point of least total distance from their own, and the last wants x_0 <= 1:

    >>> users = [rp.User(rp.L1(center=[i, 2 * i])) for i in (1, 2)]
    >>> users.append(rp.User(rp.L1(center=[3, 6]), rp.Halfspaces([1, 0], 1)))
    >>> result = rp.solve(users, tol=1e-6)
    >>> result.status, result.x.round(3), round(result.objective, 3)
    ('converged', array([1., 4.]), 7.0)
    """
    with assembled(comm) as team:
        with team.checking():
            settings = settings_from(options, out)
            build, users = _builder(user, users)
            if not isinstance(warm_start, bool | Result):
                raise InputError(f"warm_start is {warm_start!r}; give an earlier result, True or False")
        notes: list[str] = []
        earlier = earlier_run(team, None if out is None else Path(out), resume)
        default_users = earlier["network"]["users"] if earlier else team.workers(settings)
        connection = connect(team, settings, lambda: network_from(network, users, default_users, notes))
        job = prepare(team, settings, connection, build, dimension, notes, is_given=network is not None)
        return run_and_save(team, job, out, resume, {"command": "python"}, callback, warm_start=warm_start)


def resume_solve(team: Team, folder: Path, user: Users, callback: Callback, options: Options) -> Result:
    with Archive.reopen(team, _observer(team), folder) as archive:
        with team.checking():
            settings = resumed_settings(folder, archive.description, dict(options))
            build, _ = _builder(user, archive.description["network"]["users"])
        job = prepare(
            team, settings, archive.connection(settings), build, archive.dimension, is_given=archive.network_is_given
        )
        archive.adopt(job)
        return _saved(archive, run(team, job, archive.observer, archive, callback))


def run_and_save(
    team: Team,
    job: Job,
    out: Folder | None,
    resume: bool,
    recipe: dict[str, Any],
    callback: Callback,
    finish: Callable[[Result], Result] = lambda result: result,
    warm_start: Result | bool = False,
) -> Result:
    if out is None:
        return finish(run(team, job, _observer(team), None, callback, warm_start))
    with Archive.for_job(team, _observer(team), Path(out), job, recipe, resume) as archive:
        return _saved(archive, finish(run(team, job, archive.observer, archive, callback, warm_start)))


def _saved(archive: Archive, result: Result) -> Result:
    result = archive.save_result(result)
    # The signal is about to end the script, which will then never see the result.
    is_signalled = any(archive.team.collect(archive.team.signalled))
    if is_signalled and not archive.failures:
        archive.observer.warn(f"the run was stopped by a signal, and is saved in {archive.folder}")
    return result


def settings_from(options: Any, out: Folder | None) -> Settings:
    for name in options:
        if name not in SETTING_NAMES:
            raise unknown("option", name, SETTING_NAMES)
    if out is None and options.get("checkpoint_every") is not None:
        raise InputError("checkpoint_every needs a run folder to write in; give `out`")
    return Settings(**options)


def _observer(team: Team) -> Observer:
    return WarningObserver() if team.is_monitor else Observer()


def _builder(user: Users, users: int | None) -> tuple[Callable[[int], User], int | None]:
    if callable(user):
        return user, users
    everyone = [user] if isinstance(user, User) else user
    if isinstance(user, str | os.PathLike):
        raise InputError(f"got the path {str(user)!r}; a file is solved by the command `randproj-mpi solve FILE`")
    if not isinstance(everyone, Sequence):
        raise InputError(f"got {user!r}; pass a function that makes user i, or a list of rp.User")
    if users not in (None, len(everyone)):
        raise InputError(f"users is {users}, but the list holds {len(everyone)}; make the two agree")
    return everyone.__getitem__, len(everyone)
