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
from randproj_mpi.kernels.arrays import Array, inner, magnitudes, norm
from randproj_mpi.kernels.matrix import Matrix
from randproj_mpi.kernels.operators import Sets
from randproj_mpi.kernels.records import Min, Sum, combined
from randproj_mpi.methods import termination
from randproj_mpi.methods.statistics import Suspicion
from randproj_mpi.runtime.conflicts import most_in_conflict
from randproj_mpi.runtime.frames import Frame, Total, inner_product
from randproj_mpi.runtime.krylov import conjugate_gradients

# The parts of a ray below these shares of its length are taken for the iteration's noise, each in turn.
_NOISE_LEVELS = (1e-4, 1e-7, 1e-10, 1e-14)
# The normals are sent only if this many random projections of their sum are within this share of their lengths.
_PROJECTIONS, _NEARLY = 4, 0.05
# Polishing drops a half-space whose weight it would cut to this share.
_DROPPED = 1e-3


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
    earlier_share, steps_left = math.inf, suspicion.polishing_steps
    for level in _NOISE_LEVELS:
        ray = _Ray(measurer, frame, suspicion.dual_ray_length, level)
        share = ray.uncancelled_share(signs)
        # Parts that do not help the normals to cancel are noise.
        if share > min(_NEARLY, earlier_share / 2):
            continue
        earlier_share = share
        certificate = ray.certificate()
        while not certificate and share <= suspicion.polish_within and ray.steps < steps_left and ray.polish():
            certificate = ray.certificate()
        steps_left -= ray.steps
        if certificate:
            for i, own in enumerate(ray.users):
                measurer.method.keep_ray(i, {at: part.multipliers for at, part in own.items()})
            return certificate
    return None


class _Ray:
    """The half-spaces of this rank's users: for each, by the position of the family."""

    def __init__(self, measurer: Any, frame: Frame, length: float, noise_level: float) -> None:
        self.team, self.problems, self.frame = measurer.team, measurer.problems, frame
        self.steps = 0  # of polishing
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

    def polish(self) -> bool:
        """Reweight by 1 - n_p . w, the least change that makes the normals n_p cancel: sum_p n_p n_p^T w = sum_p n_p.

        The iteration alone leaves them some digits short. Says whether it changed, and still shows a conflict.
        """
        frame, ray = self.frame, self._sums()
        scales = [1 / np.where(terms > 0, terms, np.inf) for terms in ray.terms]
        parts = [(i, position, Matrix(part.normals), part.normals) for i, position, part in self._parts()]

        def times(w: list[Array]) -> list[Array]:
            self.steps += 1
            images, scaled = [np.zeros(len(x)) for x in self.points], _products(scales, w)
            for i, _, matrix, normals in parts:
                width = normals.shape[1]
                images[i][:width] += matrix.transposed_times(matrix.times(scaled[frame.view(i)][:width]))
            return _products(scales, frame.combine(images, np.add))

        right_side = _products(scales, ray.normal)
        w = _products(scales, conjugate_gradients(frame, times, right_side, termination.RAY_TOLERANCE / 100))
        has_moved = inner_product(frame, w, w) > 0
        for i, position, matrix, normals in parts:
            weights = 1 - matrix.times(w[frame.view(i)][: normals.shape[1]])
            self.users[i][position] = self.users[i][position].reweighted(np.where(weights > _DROPPED, weights, 0))
        ray = self._sums()
        return bool(has_moved and ray.value > termination.CLEAR_OF_ROUNDING * ray.size)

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
        """The length of each set's normal. A single set has the normal itself, with what its bounds took up."""
        weights = {
            position: np.sqrt(np.bincount(part.pieces, Matrix(part.normals).squared_norms, 1))
            for position, part in self.users[i].items()
        }
        left = np.where(termination.cancelled(ray), 0, ray.normal)
        for position, (sets, room) in enumerate(zip(self.problems[i].constraints, rooms, strict=True)):
            taken = left * np.where(left > 0, room.below == tightest.below, room.above == tightest.above)
            if len(sets) == 1 and (taken.any() or position in weights):
                pulls, part = abs(taken[: sets._dimension]), self.users[i].get(position)
                weights[position] = pulls if part is None else pulls + abs(part.normals.column_sums(part.normals.data))
        return weights


def _room(sets: Sets, x: Array) -> _Room:
    """The sets bound no entry that their user only relays, and no flow."""
    room, own = np.full((2, len(x)), math.inf), x[: sets._dimension]
    lower, upper = sets._bounds()
    room[:, : len(own)] = [2 * magnitudes(np.maximum(side, 0)) for side in (own - lower, upper - own)]
    return _Room(*room)


def _products(left: list[Array], right: list[Array]) -> list[Array]:
    return [a * b for a, b in zip(left, right, strict=True)]
