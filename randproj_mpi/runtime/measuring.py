"""One look by the monitor: it gathers the estimates, sends out their mean, and gets scalars back."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from randproj_mpi.errors import InputError
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.methods.member import Member, objective_values, scan_sets
from randproj_mpi.methods.method import EVIDENCE, Method
from randproj_mpi.methods.stopping import Evidence, Geometry, Observation
from randproj_mpi.runtime.team import Team

if TYPE_CHECKING:
    from randproj_mpi.methods.preconditioning import Basis

# The scalars that each user reports, followed by its EVIDENCE.
_SIGNALLED, _OBJECTIVE, _SLOPE, _F, _D, _VIOLATION, _WORKING_VIOLATION, _EVIDENCE = range(8)
_OBJECTIVE_FORCE = _EVIDENCE + EVIDENCE.index("objective_force")


class Look(NamedTuple):
    """Meaningful on the monitor only. F_i, D_i and the violations are zero unless `scanned`."""

    seen: Observation
    scanned: bool
    signalled: bool
    slope: float  # the sum of the lengths of the users' subgradients, when there is no evidence yet
    estimates: Array
    F_i: Array
    D_i: Array
    violations: Array


class Surveyor:
    def __init__(
        self, team: Team, members: list[Member], method: Method, basis: "Basis | None", has_tolerance: bool
    ) -> None:
        self.team, self.members, self.method, self.basis = team, members, method, basis
        self.has_tolerance = has_tolerance
        # The mean estimate: in the method's coordinates, then in the original ones if those differ.
        self.means = np.zeros((2 if basis else 1, method.estimates.shape[1]))

    def _original(self, points: Array) -> Array:
        return self.basis.to_original(points) if self.basis else points

    def look(self, k: int, scan: bool, opening: bool) -> Look | None:
        """`scan` adds the measures that visit every set. All ranks call this; the monitor gets the answer."""
        team, method, with_evidence = self.team, self.method, self.has_tolerance and not opening
        working = team.gather(method.estimates)
        moves, time = method.moves() if with_evidence else (None, math.nan)
        slopes = [] if moves is None else list(team.gather(moves).sum(axis=0) / time)
        if team.is_monitor:
            original = self._original(working)
            self.means[0] = working.mean(axis=0)
            self.means[-1] = original.mean(axis=0) if self.basis else self.means[0]
        team.broadcast(self.means)
        table = team.gather(self._report(scan, with_evidence))
        if not team.is_monitor:
            return None
        sums, largest = table.sum(axis=0).tolist(), table.max(axis=0).tolist()
        geometry = _geometry(working, self.means[0], largest[_WORKING_VIOLATION])
        seen = Observation(
            objective=sums[_OBJECTIVE],
            original=_geometry(original, self.means[-1], largest[_VIOLATION]) if self.basis else geometry,
            working=geometry,
            evidence=Evidence(*sums[_EVIDENCE:]),
            dual_residual=_length(slopes[0]) if slopes else math.nan,
            residual_change=k * _length(slopes[0] - slopes[1]) if slopes[1:] else math.nan,
            rounding_slope=len(table) / time,
            flat=with_evidence and sums[_OBJECTIVE_FORCE] == sums[_SLOPE] == 0,
        )
        return Look(seen, scan, sums[_SIGNALLED] > 0, sums[_SLOPE], original, *table[:, _F : _VIOLATION + 1].T)

    def _report(self, scan: bool, with_evidence: bool) -> Array:
        method, working_mean = self.method, self.means[0]
        table = np.zeros((len(self.members), _EVIDENCE + len(EVIDENCE)))
        table[:, _SIGNALLED] = self.team.signalled
        table[:, _OBJECTIVE] = objective_values(self.members, self.means[-1])
        if with_evidence:
            table[:, _EVIDENCE:] = method.evidence(working_mean)
        if self.has_tolerance and not table[:, _OBJECTIVE_FORCE].any():
            table[:, _SLOPE] = [_slope(member, working_mean) for member in method.members]
        if scan:
            estimates = self._original(method.estimates)
            table[:, _F] = objective_values(self.members, estimates)
            table[:, _D : _VIOLATION + 1] = scan_sets(self.members, estimates, self.means[-1])
            rescanned = scan_sets(method.members, method.estimates, working_mean)[:, 1] if self.basis else None
            table[:, _WORKING_VIOLATION] = table[:, _VIOLATION] if rescanned is None else rescanned
        return table


def _slope(member: Member, x: Array) -> float:
    with suppress(InputError):  # an objective need not have a subgradient, nor one at a non-finite x
        return _length(member.objective.subgradient(x))
    return math.nan


def _length(vector: Array) -> float:
    # Not BLAS, whose sums depend on its threads.
    return math.sqrt(np.einsum("j,j", vector, vector))


def _geometry(estimates: Array, mean: Array, violation: float) -> Geometry:
    gaps = estimates - mean
    longest, farthest = (math.sqrt(np.einsum("ij,ij->i", rows, rows).max()) for rows in (estimates, gaps))
    return Geometry(_length(mean), longest, farthest, violation)
