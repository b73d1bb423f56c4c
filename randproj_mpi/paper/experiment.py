"""Section 5 of the paper, run on the real solver. Ranks share out the samplings; each hosts all 48 users."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.randomness import stream_key
from randproj_mpi.network.topologies import ring_of_cliques
from randproj_mpi.paper import instance
from randproj_mpi.problem import Record, Result, Settings, User
from randproj_mpi.runtime.driver import run
from randproj_mpi.runtime.job import Observer, connect, prepare
from randproj_mpi.runtime.team import Team

ALGORITHMS = {"proximal": "Algorithm 3.1", "subgradient": "Algorithm 4.1"}
LARGE, SMALL = 1.0, 0.001
VARIANTS = [(method, step) for method in ALGORITHMS for step in (LARGE, SMALL)]
ITERATIONS, RECORD_EVERY = 1000, 10
RECORDED = np.arange(0, ITERATIONS + 1, RECORD_EVERY)
# The paper's G_1 = {2, 3, 4}, ..., G_16 = {47, 48, 1}, numbered from 0.
GROUPS = (np.arange(1, instance.USERS + 1) % instance.USERS).reshape(-1, 3)
_CURVES = ("seconds", "objective", "disagreement")


@dataclass(frozen=True)
class Averages:
    """One algorithm with one step, averaged over the samplings. The first axis is RECORDED."""

    seconds: Array
    objective: Array
    disagreement: Array
    F_i: Array
    D_i: Array

    def of(self, measure: str) -> Array:
        return self.F_i if measure == "F" else self.D_i

    def groups(self, measure: str) -> Array:
        return self.of(measure)[-1][GROUPS].sum(axis=1)


Evaluation = dict[tuple[str, float], Averages]


def step_name(step: float) -> str:
    return f"{step:g}/(k+1)"


def sampling_seed(seed: int, sampling: int) -> int:
    """For the starts and the draws of one sampling. The instance keeps `seed`."""
    return stream_key(seed, "sampling", sampling) >> 12


def solve_here(users: list[User], callback: Callable[[Record], Any] | None = None, **options: Any) -> Result:
    team, settings = Team(), Settings(**options)
    connection = connect(team, settings, lambda: ring_of_cliques(len(users)))
    return run(team, prepare(team, settings, connection, users.__getitem__, None), Observer(), None, callback)


def with_starts(users: list[User], seed: int) -> list[User]:
    return [replace(user, start=instance.start(index, seed=seed)) for index, user in enumerate(users)]


def _sampling(users: list[User], seed: int) -> Array:
    users, tables = with_starts(users, seed), []
    for method, step in VARIANTS:
        options = {"method": method, "step": step, "iterations": ITERATIONS, "monitor_every": RECORD_EVERY}
        history = solve_here(users, None, seed=seed, **options).history
        tables.append(np.column_stack([history[name] for name in (*_CURVES, "F_i", "D_i")]))
    return np.array(tables)


def evaluate(team: Team, samples: int, seed: int, progress: Callable[[int], None]) -> Evaluation | None:
    """The averages, which are meaningful on the monitor; None if a signal stopped the work."""
    users = [instance.paper_user(user, seed=seed) for user in range(instance.USERS)]
    total = np.zeros((len(VARIANTS), len(RECORDED), len(_CURVES) + 2 * instance.USERS))
    for first in range(0, samples, team.size):
        # Here a "user" of the team is a sampling, so they are summed in order on any number of ranks.
        count = min(team.size, samples - first)
        team.bounds = [min(rank, count) for rank in range(team.size + 1)]
        own = [_sampling(users, sampling_seed(seed, first + offset)) for offset in team.own_users]
        for table in team.gather(np.array(own).reshape(-1, *total.shape)):
            total += table
        if team.announce(any(team.collect(team.signalled))):
            return None
        progress(first + count)
    return {
        variant: Averages(*table.T[: len(_CURVES)], *np.split(table[:, len(_CURVES) :], 2, axis=1))
        for variant, table in zip(VARIANTS, total / samples, strict=True)
    }
