"""Turns a method's growing multipliers into a Farkas certificate, in the original units.

Each multiplier gives a half-space that holds its set, and so does any sum of those with weights of 0 or more. So the
ray may be cleaned and reweighted at will before it is checked.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.kernels.answers import Farkas, HalfSpaces
from randproj_mpi.kernels.arrays import Array, inner, magnitudes, norm
from randproj_mpi.kernels.matrix import Matrix
from randproj_mpi.kernels.operators import Sets
from randproj_mpi.kernels.randomness import stream_key, uniform
from randproj_mpi.kernels.records import Min, Sum, combined, stacked
from randproj_mpi.methods import termination
from randproj_mpi.runtime.conflicts import most_in_conflict
from randproj_mpi.runtime.measuring import Measurer

# The parts of a ray below these shares of its length are taken for the iteration's noise, each in turn.
_NOISE_LEVELS = (1e-4, 1e-10)
# The normals are sent only if this many random projections of their sum are within this share of their lengths.
_PROJECTIONS, _NEARLY = 4, 0.05
_MOST_POLISHING_STEPS = 100


class _Room(NamedTuple):
    """How far below and above x a feasible point can be, in each coordinate."""

    below: Min
    above: Min


class _Sketch(NamedTuple):
    projections: Sum
    length: Sum
    value: Sum


def find_infeasibility(measurer: Measurer, ray_length: float) -> dict[str, Any] | None:
    for level in _NOISE_LEVELS if 0 < ray_length < math.inf else ():
        ray = _Ray(measurer, ray_length, level)
        if ray.nearly_cancels() and (certificate := ray.certificate() or ray.polished().certificate()):
            return certificate
    return None


class _Ray:
    """The half-spaces of this rank's users: for each, by the position of the family."""

    def __init__(self, measurer: Measurer, length: float, noise_level: float) -> None:
        self.team, self.problems = measurer.team, measurer.problems
        self.x = measurer.variables.to_original(measurer.mean)
        self.users: list[dict[int, HalfSpaces]] = [{} for _ in self.problems]
        for i, (problem, own) in enumerate(zip(self.problems, self.users, strict=True)):
            growth = zip(
                problem.families + problem.domains, measurer.method.dual_ray(i, noise_level * length), strict=True
            )
            for position, (sets, (pieces, multipliers)) in enumerate(growth):
                if len(pieces):
                    slopes = (
                        measurer.variables.slopes_to_original(multipliers) if multipliers.ndim == 2 else multipliers
                    )
                    own[position] = sets._half_spaces(self.x, pieces, slopes / length)

    def _parts(self) -> Iterator[tuple[int, int, HalfSpaces]]:
        return ((i, position, part) for i, own in enumerate(self.users) for position, part in own.items())

    def _sums(self) -> Farkas:
        users, d = len(self.users), len(self.x)
        sums = Farkas(np.zeros((users, d)), np.zeros((users, d)), np.zeros(users), np.zeros(users))
        for i, _, (normals, values, sizes, _) in self._parts():
            sums.normal[i] += normals.column_sums(normals.data)
            sums.terms[i] += normals.column_sums(abs(normals.data))
            sums.value[i] += values.sum()
            sums.size[i] += sizes.sum()
        return sums._replace(terms=magnitudes(sums.terms))

    def nearly_cancels(self) -> bool:
        """A user's normal says much about its sets, so it stays at home until a few scalars show a conflict."""
        own = self._sums()
        directions = np.sign(uniform(stream_key(0, "ray"), (_PROJECTIONS, len(self.x))) - 0.5)
        lengths = np.sqrt(np.einsum("ij,ij->i", own.terms, own.terms))
        clear_values = own.value - termination.CLEAR_OF_ROUNDING * own.size
        (sums,) = self.team.reduce_everywhere(
            _Sketch(np.einsum("ij,kj->ik", own.normal, directions), lengths, clear_values)
        )
        return bool(sums.value > 0 and abs(sums.projections).max() <= _NEARLY * sums.length)

    def polished(self) -> "_Ray":
        """Reweighted by 1 - n_p . w, the least change that makes the normals n_p cancel: sum_p n_p n_p^T w = sum_p n_p.

        The iteration alone leaves them a few digits short. This is conjugate gradients, with each coordinate
        scaled by its terms.
        """
        (ray,) = self.team.reduce_everywhere(self._sums())
        scales = 1 / np.where(ray.terms > 0, ray.terms, np.inf)
        matrices = [(i, Matrix(part.normals), part.normals) for i, _, part in self._parts()]
        w, remainder = np.zeros(len(self.x)), scales * ray.normal
        direction, squared = remainder, inner(remainder, remainder)
        for _ in range(_MOST_POLISHING_STEPS):
            images = np.zeros((len(self.users), len(self.x)))
            for i, matrix, normals in matrices:
                images[i] += normals.column_sums(normals.scaled_rows(matrix.times(scales * direction)).data)
            image = scales * self.team.sum_everywhere(images)
            curvature = inner(direction, image)
            # The monitor decides, since processors may differ in the last bit of these sums.
            if not self.team.announce(bool(squared > (termination.RAY_TOLERANCE / 100) ** 2 and curvature > 0)):
                break
            w, remainder = w + squared / curvature * direction, remainder - squared / curvature * image
            earlier, squared = squared, inner(remainder, remainder)
            direction = remainder + squared / earlier * direction
        for i, position, part in list(self._parts()):
            weights = np.maximum(1 - Matrix(part.normals).times(scales * w), 0)
            self.users[i][position] = HalfSpaces(
                part.normals.scaled_rows(weights), weights * part.values, weights * part.sizes, part.pieces
            )
        return self

    def certificate(self) -> dict[str, Any] | None:
        rooms = [[self._room(sets) for sets in problem.families + problem.domains] for problem in self.problems]
        tightest = [combined([_Room(math.inf, math.inf), *own]) for own in rooms]
        d = len(self.x)
        ray, room = self.team.reduce_everywhere(self._sums(), stacked(_Room, tightest, below=d, above=d))
        margin = termination.farkas_margin(ray, self.x, *room)
        if not self.team.announce(margin > 0):
            return None
        weights = [self._weights(i, rooms[i], ray, room) for i in range(len(self.users))]
        return {
            "kind": "infeasible",
            **self.team.announce({"value": margin / norm(ray.terms), "residual": termination.farkas_residual(ray)}),
            "conflicts": most_in_conflict(self.team, zip(self.problems, weights, strict=True)),
        }

    def _room(self, sets: Sets) -> _Room:
        lower, upper = sets._bounds()
        return _Room(*(2 * magnitudes(np.maximum(room, 0)) for room in (self.x - lower, upper - self.x)))

    def _weights(self, i: int, rooms: list[_Room], ray: Farkas, tightest: _Room) -> dict[int, Array]:
        """The length of each set's normal. A set whose bounds took up what was left of the sum has that too."""
        weights = {
            position: np.sqrt(np.bincount(part.pieces, Matrix(part.normals).squared_norms, 1))
            for position, part in self.users[i].items()
        }
        left, families = np.where(termination.cancelled(ray), 0, ray.normal), self.problems[i].families
        for position, (sets, room) in enumerate(zip(families + self.problems[i].domains, rooms, strict=True)):
            taken = left * np.where(left > 0, room.below == tightest.below, room.above == tightest.above)
            if len(sets) == 1 and taken.any():
                weights[position] = weights.get(position, np.zeros(1)) + norm(taken)
        return weights
