"""Turns a method's growing multipliers into a Farkas certificate, in the original units.

Each multiplier gives a half-space that holds its set, and so does any sum of those with weights of 0 or more. So the
ray may be cleaned and reweighted at will before it is checked.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.kernels.answers import Farkas, HalfSpaces
from randproj_mpi.kernels.arrays import Array, Sparse, inner, magnitudes, norm
from randproj_mpi.kernels.matrix import Matrix
from randproj_mpi.kernels.operators import Sets
from randproj_mpi.kernels.records import Min, Sum, combined
from randproj_mpi.methods import termination
from randproj_mpi.methods.statistics import Suspicion
from randproj_mpi.runtime.conflicts import most_in_conflict
from randproj_mpi.runtime.frames import Frame, Total, inner_product

# The parts of a ray below these shares of its length are taken for the iteration's noise, each in turn.
_NOISE_LEVELS = (1e-4, 1e-7, 1e-10)
# The normals are sent only if this many random projections of their sum are within this share of their lengths.
_PROJECTIONS, _NEARLY = 4, 0.05
_MOST_POLISHING_STEPS = 100
# In a ray that cancels to the first share, a coordinate that does not cancel to the second has only noise in it.
_CLOSE, _NOISY, _MOST_PRUNINGS = 1e-4, 1e-2, 20


class _Room(NamedTuple):
    """How far below and above x a feasible point can be, in each coordinate."""

    below: Min
    above: Min


class _Sketch(NamedTuple):
    projections: Sum
    length: Sum
    value: Sum


def find_infeasibility(measurer: Any, suspicion: Suspicion) -> dict[str, Any] | None:
    if not 0 < suspicion.dual_ray_length < math.inf:
        return None
    frame = measurer.frame()
    signs = [frame.random_signs(draw) for draw in range(_PROJECTIONS)]
    for level in _NOISE_LEVELS:
        ray = _Ray(measurer, frame, suspicion.dual_ray_length, level)
        share = ray.uncancelled_share(signs)
        if share > _NEARLY:
            continue
        if certificate := ray.certificate():
            return certificate
        is_worth_polishing = not suspicion.sharpens or (
            share <= _CLOSE and ray.pruned().uncancelled_share(signs) <= _NEARLY
        )
        if is_worth_polishing and (certificate := ray.polished().certificate()):
            return certificate
    return None


class _Ray:
    """The half-spaces of this rank's users: for each, by the position of the family."""

    def __init__(self, measurer: Any, frame: Frame, length: float, noise_level: float) -> None:
        self.team, self.problems, self.frame = measurer.team, measurer.problems, frame
        self.points = [frame.x[frame.view(i)] for i in range(len(self.problems))]
        self.users: list[dict[int, HalfSpaces]] = [{} for _ in self.problems]
        for i, (problem, own, x) in enumerate(zip(self.problems, self.users, self.points, strict=True)):
            growth = zip(problem.constraints, measurer.method.dual_ray(i, noise_level * length), strict=True)
            for position, (sets, (pieces, multipliers)) in enumerate(growth):
                if len(pieces):
                    if multipliers.ndim == 2:
                        multipliers = measurer.variables.slopes_to_original(multipliers)
                    own[position] = sets._half_spaces(x[: sets._dimension], pieces, multipliers / length)

    def _parts(self) -> Iterator[tuple[int, int, HalfSpaces]]:
        return ((i, position, part) for i, own in enumerate(self.users) for position, part in own.items())

    def _own_sums(self) -> Farkas:
        """Each field has an entry for each user."""
        normals, terms = ([np.zeros(len(x)) for x in self.points] for _ in range(2))
        values, sizes = np.zeros((2, len(self.users)))
        for i, _, part in self._parts():
            rows, width = part.normals, part.normals.shape[1]
            normals[i][:width] += rows.column_sums(rows.data)
            terms[i][:width] += rows.column_sums(abs(rows.data))
            values[i] += part.values.sum()
            sizes[i] += part.sizes.sum()
        return Farkas(normals, list(map(magnitudes, terms)), values, sizes)

    def _sums(self) -> Farkas:
        """Over all users. The two vectors are lists of views."""
        own = self._own_sums()
        (sums,) = self.team.reduce_everywhere(own._replace(normal=0.0, terms=0.0))
        return sums._replace(normal=self.frame.combine(own.normal, np.add), terms=self.frame.combine(own.terms, np.add))

    def uncancelled_share(self, signs: list[list[Array]]) -> float:
        """A user's normal says much about its sets, so it stays at home until a few scalars show a conflict."""
        own = self._own_sums()
        projections = [
            [inner(normal, views[self.frame.view(i)]) for views in signs] for i, normal in enumerate(own.normal)
        ]
        lengths, clear_values = (
            np.array(list(map(norm, own.terms))),
            own.value - termination.CLEAR_OF_ROUNDING * own.size,
        )
        (sums,) = self.team.reduce_everywhere(
            _Sketch(np.reshape(projections, (-1, _PROJECTIONS)), lengths, clear_values)
        )
        return float(abs(sums.projections).max() / (sums.length or 1)) if sums.value > 0 else math.inf

    def polished(self) -> "_Ray":
        """Reweighted by 1 - n_p . w, the least change that makes the normals n_p cancel: sum_p n_p n_p^T w = sum_p n_p.

        The iteration alone leaves them a few digits short. This is conjugate gradients, with each coordinate
        scaled by its terms.
        """
        frame, ray = self.frame, self._sums()
        scales = [1 / np.where(terms > 0, terms, np.inf) for terms in ray.terms]
        matrices = [(i, Matrix(part.normals), part.normals) for i, _, part in self._parts()]
        w, remainder = [0 * x for x in frame.x], _products(scales, ray.normal)
        direction, squared = remainder, inner_product(frame, remainder, remainder)
        for _ in range(_MOST_POLISHING_STEPS):
            images, scaled = [np.zeros(len(x)) for x in self.points], _products(scales, direction)
            for i, matrix, normals in matrices:
                width = normals.shape[1]
                images[i][:width] += normals.column_sums(
                    normals.scaled_rows(matrix.times(scaled[frame.view(i)][:width])).data
                )
            image = _products(scales, frame.combine(images, np.add))
            curvature = inner_product(frame, direction, image)
            if not (squared > (termination.RAY_TOLERANCE / 100) ** 2 and curvature > 0):
                break
            w, remainder = _moved(w, squared / curvature, direction), _moved(remainder, -squared / curvature, image)
            earlier, squared = squared, inner_product(frame, remainder, remainder)
            direction = _moved(remainder, squared / earlier, direction)
        w = _products(scales, w)
        for i, position, part in list(self._parts()):
            self._reweigh(i, position, np.maximum(1 - self._products_of(i, part.normals, w), 0))
        return self

    def pruned(self) -> "_Ray":
        """Without the half-spaces that act on a coordinate which has only noise, and no bound to take that up."""
        for _ in range(_MOST_PRUNINGS):
            ray = self._sums()
            noisy = [
                1.0 * (abs(normal) > _NOISY * terms) * np.isinf(np.where(normal > 0, room.below, room.above))
                for normal, terms, room in zip(ray.normal, ray.terms, self._rooms[1], strict=True)
            ]
            if not inner_product(self.frame, noisy, noisy):
                break
            for i, position, part in list(self._parts()):
                sizes = part.normals._replace(data=abs(part.normals.data))
                self._reweigh(i, position, 1.0 * (self._products_of(i, sizes, noisy) == 0))
        return self

    def _products_of(self, i: int, rows: Sparse, views: list[Array]) -> Array:
        return Matrix(rows).times(views[self.frame.view(i)][: rows.shape[1]])

    def _reweigh(self, i: int, position: int, weights: Array) -> None:
        normals, values, sizes, pieces = self.users[i][position]
        self.users[i][position] = HalfSpaces(normals.scaled_rows(weights), weights * values, weights * sizes, pieces)

    @cached_property
    def _rooms(self) -> tuple[list[list[_Room]], list[_Room]]:
        """That of each family of each user, and the views of the tightest of all."""
        rooms = [
            [_room(sets, x) for sets in own.constraints] for own, x in zip(self.problems, self.points, strict=True)
        ]
        own = [
            combined([_Room(*np.full((2, len(x)), math.inf)), *rest])
            for rest, x in zip(rooms, self.points, strict=True)
        ]
        below, above = (self.frame.combine([room[side] for room in own], np.minimum) for side in range(2))
        return rooms, [_Room(*sides) for sides in zip(below, above, strict=True)]

    def certificate(self) -> dict[str, Any] | None:
        frame, ray = self.frame, self._sums()
        rooms, tightest = self._rooms
        views = [
            Farkas(normal * share, terms * share, 0, 0)
            for normal, terms, share in zip(*ray[:2], frame.shares, strict=True)
        ]
        found = frame.reduce(
            [
                Total(termination.farkas_margin(view, x, *room), termination.farkas_residual(view))
                for view, x, room in zip(views, frame.x, tightest, strict=True)
            ],
        )
        margin = ray.value - termination.CLEAR_OF_ROUNDING * ray.size + found.sum
        if not margin > 0:
            return None
        weights = [self._weights(i, own, views[frame.view(i)], tightest[frame.view(i)]) for i, own in enumerate(rooms)]
        return {
            "kind": "infeasible",
            "value": margin / math.sqrt(inner_product(frame, ray.terms, ray.terms)),
            "residual": found.largest,
            "conflicts": most_in_conflict(self.team, zip(self.problems, weights, strict=True)),
        }

    def _weights(self, i: int, rooms: list[_Room], ray: Farkas, tightest: _Room) -> dict[int, Array]:
        """The length of each set's normal. A set whose bounds took up what was left of the sum has that too."""
        weights = {
            position: np.sqrt(np.bincount(part.pieces, Matrix(part.normals).squared_norms, 1))
            for position, part in self.users[i].items()
        }
        left = np.where(termination.cancelled(ray), 0, ray.normal)
        for position, (sets, room) in enumerate(zip(self.problems[i].constraints, rooms, strict=True)):
            taken = left * np.where(left > 0, room.below == tightest.below, room.above == tightest.above)
            if len(sets) == 1 and taken.any():
                weights[position] = weights.get(position, np.zeros(1)) + norm(taken)
        return weights


def _room(sets: Sets, x: Array) -> _Room:
    """The sets bound no entry that their user only relays, and no flow."""
    room, own = np.full((2, len(x)), math.inf), x[: sets._dimension]
    lower, upper = sets._bounds()
    room[:, : len(own)] = [2 * magnitudes(np.maximum(side, 0)) for side in (own - lower, upper - own)]
    return _Room(*room)


def _products(left: list[Array], right: list[Array]) -> list[Array]:
    return [a * b for a, b in zip(left, right, strict=True)]


def _moved(views: list[Array], step: float, direction: list[Array]) -> list[Array]:
    return [a + step * b for a, b in zip(views, direction, strict=True)]
