"""Turns the monitor's last look into the result, and hands it to every rank."""

from typing import Any

import numpy as np

from randproj_mpi.errors import counted
from randproj_mpi.io.history import SCALARS
from randproj_mpi.problem import Result, Settings
from randproj_mpi.runtime.job import Job
from randproj_mpi.runtime.measuring import Look, Surveyor
from randproj_mpi.runtime.monitor import Monitor

_MOST_CONFLICTS = 5


def conclude(surveyor: Surveyor, job: Job, monitor: Monitor, look: Look | None, status: str, messages: int) -> Result:
    team, last = surveyor.team, monitor.last
    suspect = status in ("completed", "iteration_limit", "time_limit") and look and monitor.seems_infeasible(look)
    conflicts = _conflicts(surveyor) if team.announce(status == "infeasible" or bool(suspect)) else []
    fields: dict[str, Any] = {}
    history = {}
    if last:
        named = ", ".join("user {user}'s {kind} (family {family}, set {set})".format(**found) for found in conflicts)
        warnings = [f"the violation has stopped falling, so the sets may have no common point; see {named}"]
        history = monitor.history.columns(last)
        fields = {
            "message": _message(status, job.settings, last.iteration, monitor.residuals, named),
            **{name: getattr(last, name) for name in ("objective", "max_violation", "disagreement", "F", "D")},
            "residuals": monitor.residuals,
            "conflicts": conflicts,
            "warnings": job.warnings + (warnings if suspect else []),
            "iterations": last.iteration,
            "seconds": last.seconds,
            "messages": messages,
            "bytes_sent": 8 * job.dimension * messages,
        }
    fields = team.announce(fields)
    columns = team.share(np.array([history[name] for name in SCALARS]) if last else None)
    violations = team.share(look.violations if look else None)
    assert columns is not None and violations is not None
    return Result(
        status=status,
        x=surveyor.means[-1].copy(),
        user_violations=violations,
        method=str(job.settings.method),
        users=job.network.users,
        ranks=team.size,
        dimension=job.dimension,
        seed=job.settings.seed,
        history=history or {**dict(zip(SCALARS, columns, strict=True)), "iteration": columns[0].astype(int)},
        estimates=look.estimates.copy() if look else None,
        **fields,
    )


def _conflicts(surveyor: Surveyor) -> list[dict[str, Any]]:
    """The sets that pull hardest. Only their numbers and that one measure leave their users."""
    found = []
    for i, member in enumerate(surveyor.members):
        for position, family in enumerate(member.families):
            strain = surveyor.method.strain(i, position, surveyor.means[0])
            kind = type(getattr(family, "original", family)).__name__
            for index in np.argsort(-strain, kind="stable")[:_MOST_CONFLICTS].tolist():
                found.append([-float(strain[index]), member.index, position, min(index, len(family) - 1), kind])
    everyone = sorted(entry for part in surveyor.team.collect(sorted(found)[:_MOST_CONFLICTS]) for entry in part)
    return [
        {"user": user, "family": family, "set": index, "kind": kind}
        for strain, user, family, index, kind in everyone[:_MOST_CONFLICTS]
        if strain < 0.05 * everyone[0][0]
    ]


def _message(status: str, settings: Settings, k: int, residuals: dict[str, float], conflicts: str) -> str:
    rounds, shortfall = counted(k, "round"), ""
    if residuals and settings.tol:
        worst = max(residuals, key=residuals.__getitem__)
        shortfall = f" The {worst} residual is {residuals[worst]:.1e}, against a tolerance of {settings.tol:g}."
    return {
        "completed": f"Completed {rounds}. No tolerance was asked for, so accuracy was not measured.",
        "converged": f"Converged in {rounds}: feasibility, agreement and optimality are within {settings.tol}.",
        "iteration_limit": f"Not converged at the limit of {rounds}.{shortfall}",
        "time_limit": f"Stopped by the time limit after {rounds}.{shortfall}",
        "interrupted": f"Interrupted after {rounds}.{shortfall}",
        "infeasible": f"Infeasible: the sets have no common point. Most in conflict: {conflicts}.",
        "diverged": f"Diverged after {rounds}: the estimates grew without bound, or a value was not finite. "
        "The problem may be unbounded, or the step too large.",
    }[status]
