"""Turns a method's rays into certificates. Each is checked against the users' own operators, in the original units.

A method only suggests a ray, so it may be cleaned in any way before that check.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.kernels.answers import Farkas, Recession
from randproj_mpi.kernels.arrays import Array, magnitudes, norm
from randproj_mpi.kernels.operators import Sets
from randproj_mpi.kernels.records import Min, combined, stacked
from randproj_mpi.methods import termination
from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.runtime.measuring import Measurer
from randproj_mpi.runtime.team import Team

# The parts of a ray below these shares of its length are taken for the iteration's noise, each in turn.
_NOISE_LEVELS = (1e-4, 1e-10)
_MOST_CONFLICTS = 5
_LEAST_CONFLICT = 0.05  # of the strongest


class _Room(NamedTuple):
    """How far below and above x a feasible point can be, in each coordinate."""

    below: Min
    above: Min


def infeasibility(measurer: Measurer, ray_length: float) -> dict[str, Any] | None:
    """A certificate, if the growing multipliers add up to a half-space in which no point of all the sets can lie."""
    team, x = measurer.team, measurer.variables.to_original(measurer.mean)
    d, users = len(x), range(len(measurer.problems))
    rooms = stacked(_Room, [_room(problem, x) for problem in measurer.problems], below=d, above=d)
    for level in _NOISE_LEVELS:
        own = [_half_space(measurer, i, x, level * ray_length) for i in users]
        ray, room = team.reduce(stacked(Farkas, [half_space for half_space, _ in own], normal=d, terms=d), rooms)
        margin = termination.farkas_margin(ray, x, *room)
        figures = None
        if margin > 0:
            figures = {"value": margin / norm(ray.terms), "residual": termination.farkas_residual(ray)}
        if figures := team.announce(figures):
            weights = [(measurer.problems[i], own[i][1]) for i in users]
            return {"kind": "infeasible", **figures, "conflicts": most_in_conflict(team, weights)}
    return None


def _half_space(measurer: Measurer, i: int, x: Array, least: float) -> tuple[Farkas, dict[int, Array]]:
    """User i's part of the ray; and for each family with a part in it, the length of each set's normal."""
    problem, parts, weights = measurer.problems[i], [Farkas(0, 0, 0, 0)], {}
    families = problem.families + problem.domains
    for position, (sets, (pieces, multipliers)) in enumerate(
        zip(families, measurer.method.dual_ray(i, least), strict=True)
    ):
        if len(pieces):
            in_original = measurer.variables.slopes_to_original(multipliers) if multipliers.ndim == 2 else multipliers
            half_space, lengths = sets._farkas(x, pieces, in_original)
            parts.append(half_space)
            weights[position] = lengths
    return combined(parts), weights


def _room(problem: LocalProblem, x: Array) -> _Room:
    bounds = [sets._bounds() for sets in problem.known_sets()]
    below, above = combined([_Room(math.inf, math.inf), *(_Room(x - lower, upper - x) for lower, upper in bounds)])
    return _Room(*(2 * magnitudes(np.maximum(room, 0)) for room in (below, above)))


def most_in_conflict(team: Team, weights: Iterable[tuple[LocalProblem, dict[int, Array]]]) -> list[dict[str, Any]]:
    """The sets that pull hardest, on every rank. A set that several users have alike is named once."""
    found = []
    for problem, of_families in weights:
        families: list[Sets] = problem.families + problem.domains
        for position, of_sets in of_families.items():
            sets = families[position]
            identity = sets._checksum(0) if sets._parameters else f"{problem.index} {position}"
            for index in np.argsort(-of_sets, kind="stable")[:_MOST_CONFLICTS].tolist():
                place = {"user": problem.index, "family": position, "set": min(index, len(sets) - 1)}
                found.append([float(of_sets[index]), f"{identity} {index}", {**place, "kind": sets._name}])
    everyone = _strongest([entry for part in team.collect(_strongest(found)) for entry in part])
    return team.announce([conflict for weight, _, conflict in everyone if weight > _LEAST_CONFLICT * everyone[0][0]])


def _strongest(entries: list[Any]) -> list[Any]:
    distinct: dict[str, Any] = {}
    for entry in sorted(entries, key=lambda entry: (-entry[0], entry[2]["user"], entry[2]["family"])):
        distinct.setdefault(entry[1], entry)
    return list(distinct.values())[:_MOST_CONFLICTS]


def descent(measurer: Measurer) -> dict[str, Any] | None:
    """Most of a certificate of unboundedness: a direction along which f falls without end, and which no set obstructs.

    Whether there is a feasible point to start from is left open.
    """
    team, x = measurer.team, measurer.variables.to_original(measurer.mean)
    (moved,) = team.reduce_everywhere(Recession(slope=measurer.method.primal_ray()))
    raw = measurer.variables.to_original(moved.slope)
    if not 0 < norm(raw) < math.inf:
        return None
    for level in (*_NOISE_LEVELS, 0):
        direction = np.where(abs(raw) > level * abs(raw).max(), raw, 0)
        direction /= norm(direction)
        own = [_recession(problem, x, direction) for problem in measurer.problems]
        (ray,) = team.reduce_everywhere(stacked(Recession, own))
        if termination.is_descent_ray(ray):
            return {"kind": "unbounded", "slope": ray.slope, "residual": ray.departure, "direction": direction.tolist()}
    return None


def _recession(problem: LocalProblem, x: Array, direction: Array) -> Recession:
    # An operator written in Python may refuse a point that far away, and then nothing is shown.
    with suppress(ArithmeticError, ValueError, RuntimeError):
        return combined([Recession(), *(part._recession(x, direction) for part in problem.operators + problem.domains)])
    return Recession(departure=math.inf)
