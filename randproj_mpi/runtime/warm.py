"""Solving again from the state in which an earlier run ended."""

import os
import zlib

from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.problem import LastState, Result
from randproj_mpi.runtime.solver import Solver

_NO_EFFECT = (
    "warm_start has no effect, because it is not from the admm method, found no solution, or had other users, "
    "variables, rows or ranks"
)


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
    if not solver.job.sharing:
        return [] if isinstance(wanted, bool) else [_NO_EFFECT]
    earlier = [
        wanted.local.get(own.index) if isinstance(wanted, Result) else own.user._last_result() if wanted else None
        for own in problems
    ]
    states = [own and own._state for own in earlier]
    runs = [state.run if state and _fits(solver, i, state) else None for i, state in enumerate(states)]
    everyone = set(team.concatenate(runs))
    if team.announce(len(everyone) == 1 and None not in everyone):
        own = [state.arrays for state in states if state]
        numbers = team.first({name: array.item() for name, array in arrays.items() if not array.ndim} for arrays in own)
        solver.method.warm_start(own, numbers)
        return []
    return [] if isinstance(wanted, bool) else [_NO_EFFECT]


def _fits(solver: Solver, i: int, state: LastState) -> bool:
    if not (fresh := solver.method.warm_state(i)):
        return False
    shapes = [{name: array.shape for name, array in arrays.items()} for arrays in (state.arrays, fresh)]
    return state.layout == _layout(solver, solver.job.problems[i]) and shapes[0] == shapes[1]
