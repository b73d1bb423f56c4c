"""Turns the last snapshot and the solver's findings into the result, and hands it to every rank."""

import math
from typing import Any

import numpy as np

from randproj_mpi.errors import counted
from randproj_mpi.io.history import SCALARS
from randproj_mpi.kernels.arrays import Array, norm
from randproj_mpi.methods.local import distances
from randproj_mpi.problem import LastState, LocalResult, Result, Settings
from randproj_mpi.runtime.conflicts import described, most_in_conflict
from randproj_mpi.runtime.monitor import Monitor
from randproj_mpi.runtime.snapshots import Snapshot
from randproj_mpi.runtime.solver import Findings, Solver
from randproj_mpi.runtime.warm import last_states

# A violation has stopped falling if it has kept this share for nine tenths of a run of at least this many rounds.
_LEAST_ROUNDS, _KEPT_SHARE = 1000, 0.75
# It is large if it is this many tolerances; without a tolerance, this share of ||x||.
_MANY_TOLERANCES, _LARGE_SHARE = 10, 1e-3


def conclude(solver: Solver, monitor: Monitor, snapshot: Snapshot, status: str) -> Result:
    team, job, findings, last = solver.team, solver.job, solver.findings, monitor.last
    history = monitor.history.columns(last) if last else {}
    ran_out = status in ("completed", "iteration_limit", "time_limit")
    suspect = team.announce(bool(last) and ran_out and _violation_has_stalled(solver, history, snapshot))
    conflicts = _suspects(solver, snapshot) if suspect else (findings.certificate or {}).get("conflicts", [])
    (messages, numbers), fields = solver.traffic(), {}
    if last:
        named = ", ".join(map(described, conflicts))
        warnings = list(job.warnings)
        if conflicts and suspect:
            warnings.append(f"the violation has stopped falling, so the sets may have no common point; see {named}")
        if status == "completed" and not math.isfinite(last.objective):
            warnings.append(f"the objective is {last.objective} at x, which lies outside its domain")
        fields = {
            "message": _message(status, job.settings, last.iteration, findings, named),
            **{name: getattr(last, name) for name in ("objective", "max_violation", "disagreement", "F", "D")},
            "warnings": warnings,
            "seconds": last.seconds,
            "messages": messages,
            "bytes_sent": 8 * numbers,
        }
    fields = team.announce(fields)
    columns = team.share(np.array([history[name] for name in SCALARS]) if last else None)
    violations = team.share(snapshot.violations.copy() if last else None)
    assert columns is not None and violations is not None
    multipliers = [solver.method.multipliers(i) for i in range(len(job.problems))]
    return Result(
        status=status,
        x=snapshot.mean,
        user_violations=violations,
        residuals=dict(findings.residuals),
        gap=findings.gap,
        certificate=findings.certificate,
        conflicts=conflicts,
        method=str(job.settings.method),
        users=job.network.users,
        ranks=team.size,
        dimension=job.dimension,
        seed=job.settings.seed,
        iterations=solver.k,
        history=history or {**dict(zip(SCALARS, columns, strict=True)), "iteration": columns[0].astype(int)},
        estimates=snapshot.estimates.copy() if last and snapshot.estimates is not None else None,
        names=job.sharing.names if job.sharing else None,
        prices=_prices(solver, multipliers) if job.sharing else {},
        local=_local_results(solver, snapshot, multipliers, last_states(solver, status)),
        **fields,
    )


def _local_results(
    solver: Solver, snapshot: Snapshot, of_users: list[list[Array]], states: list[LastState | None]
) -> dict[int, LocalResult]:
    found = {}
    for i, (problem, point) in enumerate(zip(solver.job.problems, snapshot.points, strict=False)):
        first = len(solver.method.problems[i].terms)
        of_families = zip(problem.families, of_users[i][first:], strict=False)
        multipliers = [y if sets._split() or len(sets) == 1 else y.reshape(len(sets), -1) for sets, y in of_families]
        direction = (
            solver.descents[i][: problem.dimension]
            if solver.findings.status == "diverged" and solver.descents
            else None
        )
        found[problem.index] = LocalResult(
            point[: problem.dimension].copy(), multipliers, problem.names, direction, states[i]
        )
    return found


def _prices(solver: Solver, of_users: list[list[Array]]) -> dict[str, Array]:
    """The mean of each coupling's multipliers, which agree at an optimum."""
    own = [
        [part.name, y.tolist()]
        for problem, multipliers in zip(solver.job.problems, of_users, strict=True)
        for part, y in zip(problem.share.couplings[::-1], multipliers[::-1], strict=False)
    ]
    copies: dict[str, list[list[float]]] = {}
    for name, y in solver.team.concatenate(own):
        copies.setdefault(name, []).append(y)
    means = solver.team.announce({name: np.mean(copies[name], axis=0).tolist() for name in sorted(copies)})
    return {name: np.array(prices) for name, prices in means.items()}


def _violation_has_stalled(solver: Solver, history: dict[str, Array], snapshot: Snapshot) -> bool:
    if solver.k < _LEAST_ROUNDS:
        return False
    since = history["max_violation"][np.sum(history["iteration"] <= solver.k / 10) - 1 :]
    if solver.criteria and "feasibility" in solver.findings.residuals:
        is_large = solver.findings.residuals["feasibility"] > _MANY_TOLERANCES * solver.criteria.tol
    else:
        is_large = since[-1] > _LARGE_SHARE * norm(snapshot.mean)
    return bool(is_large and since.min() > _KEPT_SHARE * since[0])


def _suspects(solver: Solver, snapshot: Snapshot) -> list[dict[str, Any]]:
    weights = []
    for i, problem in enumerate(solver.job.problems):
        own = {
            family: solver.method.conflict_weights(i, family, snapshot.mean) for family in range(len(problem.families))
        }
        for position, rows in enumerate(problem.couplings, len(problem.families) + len(problem.domains)):
            own[position] = distances(rows, snapshot.points[i])
        weights.append((problem, own))
    return most_in_conflict(solver.team, weights)


def _message(status: str, settings: Settings, k: int, findings: Findings, conflicts: str) -> str:
    rounds, shortfall, residuals = counted(k, "round"), "", findings.residuals
    if residuals and settings.tol and max(residuals.values()) > settings.tol and not findings.descent:
        worst = max(residuals, key=residuals.__getitem__)
        shortfall = f" The {worst} residual is {residuals[worst]:.1e}, against a tolerance of {settings.tol:g}."
    if status == "diverged" and findings.certificate:
        return (
            "Unbounded: x lies in all the sets, no set obstructs the certificate's direction, and the objective "
            "improves along it without end."
        )
    if status == "diverged" and findings.remark and settings.method == "newton":
        return findings.remark
    outcome = {
        "completed": f"Completed {rounds}. No tolerance was asked for, so accuracy was not measured.",
        "converged": f"Converged in {rounds}: feasibility, agreement and optimality are within {settings.tol}.",
        "iteration_limit": f"Not converged at the limit of {rounds}.{shortfall}",
        "time_limit": f"Stopped by the time limit after {rounds}.{shortfall}",
        "interrupted": f"Interrupted after {rounds}.{shortfall}",
        "infeasible": f"Infeasible: the sets have no common point. Most in conflict: {conflicts}.",
        "diverged": f"Diverged after {rounds}: an estimate or a value is not finite, which shows nothing about the "
        "problem. Check any operator written in Python, or give a smaller --step.",
    }[status]
    has_remark = findings.remark and status in ("converged", "iteration_limit", "time_limit")
    return f"{outcome} {findings.remark}" if has_remark else outcome
