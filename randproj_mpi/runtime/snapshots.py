"""Each user's own values, which travel to the monitor only for a record or the result."""

import math
from typing import NamedTuple

import numpy as np

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.methods.local import LocalProblem, objective_values, scan_sets
from randproj_mpi.runtime.team import Team


class Snapshot(NamedTuple):
    """In the original variables. Every rank has the mean, and only the monitor all users' values."""

    mean: Array
    estimates: Array
    objectives: Array  # at the mean
    F_i: Array
    D_i: Array
    violations: Array  # by the mean

    @property
    def disagreement(self) -> float:
        gaps = self.estimates - self.mean
        return math.sqrt(np.einsum("ij,ij->i", gaps, gaps).max())

    def has_overflowed(self) -> bool:
        squared_norm = np.einsum("j,j", self.mean, self.mean)
        return not all(map(math.isfinite, (squared_norm, self.disagreement, self.violations.max(), self.D_i.sum())))


def take_snapshot(team: Team, problems: list[LocalProblem], own_estimates: Array) -> Snapshot:
    estimates = team.gather(own_estimates)
    team.broadcast(mean := estimates.mean(axis=0))
    at_mean, F_i = objective_values(problems, mean), objective_values(problems, own_estimates)
    table = team.gather(np.column_stack([at_mean, F_i, *scan_sets(problems, own_estimates, mean)]))
    return Snapshot(mean, estimates, *table.T)
