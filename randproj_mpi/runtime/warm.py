"""Solving again from the state in which an earlier run ended."""

import os
import zlib

from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.problem import LastState, Result
from randproj_mpi.runtime.solver import Solver


def last_states(solver: Solver, status: str) -> list[LastState | None]:
    """For each of this rank's users. A run that found no solution is no place to start from."""
    if not solver.job.sharing or status in ("infeasible", "diverged") or solver.findings.descent:
        return [None] * len(solver.job.problems)
    run = solver.team.announce(os.urandom(8).hex())
    return [
        LastState(run, _layout(solver, problem), solver.method.warm_state(i))
        for i, problem in enumerate(solver.job.problems)
    ]


def _layout(solver: Solver, problem: LocalProblem) -> int:
    links = {other: entries.tolist() for other, entries in problem.share.links.items()}
    return zlib.crc32(repr((solver.team.bounds, solver.job.settings.method, problem.names, links)).encode())


def start_warm(solver: Solver, wanted: Result | bool) -> list[str]:
    """If every user has a state that fits, from one and the same run. Returns any warning."""
    team, problems = solver.team, solver.job.problems
    if wanted is False or (wanted is True and not solver.job.has_variables):
        return []
    earlier = [own.user._last_result() if wanted is True else wanted.local.get(own.index) for own in problems]
    states = [own and own._state for own in earlier]
    runs = [state.run if state and _fits(solver, i, state) else None for i, state in enumerate(states)]
    everyone = {run for part in team.collect(runs) for run in part}
    if team.announce(len(everyone) == 1 and None not in everyone):
        solver.method.warm_start([state.arrays for state in states if state])
        return []
    cause = "it is not from the admm method, found no solution, or had other users, variables, rows or ranks"
    return [] if wanted is True else [f"warm_start has no effect, because {cause}"]


def _fits(solver: Solver, i: int, state: LastState) -> bool:
    if not solver.job.sharing or not (fresh := solver.method.warm_state(i)):
        return False
    shapes = [{name: array.shape for name, array in arrays.items()} for arrays in (state.arrays, fresh)]
    return state.layout == _layout(solver, solver.job.problems[i]) and shapes[0] == shapes[1]
