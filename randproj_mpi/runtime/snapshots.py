"""Each user's own values, which travel to the monitor only for a record or the result."""

import math
from typing import NamedTuple

import numpy as np

from randproj_mpi.kernels.arrays import Array, norm
from randproj_mpi.methods.local import LocalProblem, objective_values, scan_sets
from randproj_mpi.runtime.sharing import Sharing
from randproj_mpi.runtime.team import Team


class Snapshot(NamedTuple):
    """In the original variables. Every rank has the mean, and only the monitor all users' values."""

    mean: Array
    estimates: Array | None  # None if the users have variables of their own
    points: list[Array]  # if the messages are shared entries: this rank's users' vectors, with the means in them
    disagreement: float
    objectives: Array  # at the mean
    F_i: Array
    D_i: Array
    violations: Array  # by the mean

    def has_overflowed(self) -> bool:
        squared_norm = np.einsum("j,j", self.mean, self.mean)
        return not all(map(math.isfinite, (squared_norm, self.disagreement, self.violations.max(), self.D_i.sum())))


def take_snapshot(team: Team, problems: list[LocalProblem], own_estimates: Array) -> Snapshot:
    estimates = team.gather(own_estimates)
    team.broadcast(mean := estimates.mean(axis=0))
    at_mean, F_i = objective_values(problems, mean), objective_values(problems, own_estimates)
    table = team.gather(np.column_stack([at_mean, F_i, *scan_sets(problems, own_estimates, mean)]))
    gaps = estimates - mean
    return Snapshot(mean, estimates, [], math.sqrt(np.einsum("ij,ij->i", gaps, gaps).max()), *table.T)


def take_shared_snapshot(sharing: Sharing, problems: list[LocalProblem], vectors: list[Array]) -> Snapshot:
    team, (means, points) = sharing.team, sharing.means(vectors)
    mean = sharing.named(means)
    rows = [
        [
            norm(own - point),
            *objective_values([problem], point),
            *objective_values([problem], own),
            *np.ravel(scan_sets([problem], own, point)),
        ]
        for problem, own, point in zip(problems, vectors, points, strict=True)
    ]
    apart, *columns = team.gather(np.array(rows).reshape(-1, 5)).T
    estimates = team.gather(np.reshape(vectors, (-1, len(mean)))) if sharing.names is None else None
    return Snapshot(mean, estimates, points, float(apart.max()), *columns)
