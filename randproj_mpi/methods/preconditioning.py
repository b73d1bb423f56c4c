"""A change of variables x = T z that evens out badly scaled coordinates. The problem stays the same.

T comes from the sum over all users of A^T A, or of its diagonal when the data are wide or sparse. Where that sum is
not shared, or does not apply, T is diagonal and comes from the orders of magnitude in the users' profiles.
"""

from typing import NamedTuple

import numpy as np

from randproj_mpi.kernels.answers import Census, Profile
from randproj_mpi.kernels.arrays import Array, norm
from randproj_mpi.kernels.matrix import Matrix
from randproj_mpi.methods.local import LocalProblem

_WIDEST_FULL = 400
_LEAST_DENSITY = 0.25
# Under `auto`, a user shares its sum only if it has this many rows: for each coordinate, or for the diagonal.
_ROWS_FOR_FULL, _ROWS_FOR_DIAGONAL = 2, 10
# Rewriting copies the data, which `auto` does not do to more than this many of a user's set entries.
_MOST_COPIED = 2_000_000
# Below this ratio of largest to smallest scale there is little to gain; and below the second, from rough scales.
_WORTHWHILE, _WORTHWHILE_ROUGHLY = 2.0, 64.0
# Relative to the largest eigenvalue of A^T A, a smaller one is rounding.
_UNSEEN = 2e-14


class Plan(NamedTuple):
    of_losses: bool  # whether to sum the losses' rows rather than the sets'
    full: bool  # whether to sum all of A^T A


def obstacle(problem: LocalProblem, automatic: bool) -> str | None:
    """Why this user rules out a change of variables, if it does."""
    for part in problem.operators:
        if not part._rewritable:
            return f"user {problem.index}'s {part._type_name()} has no counterpart in other variables"
    if automatic and problem.census().set_entries > _MOST_COPIED:
        return f"`auto` does not copy as many rows as user {problem.index} has"
    return None


def plan(census: Census, dimension: int) -> Plan | None:
    rows, entries = census.loss_rows + census.set_rows, census.loss_entries + census.set_entries
    if not rows or (census.natural and not census.loss_rows):
        return None
    return Plan(census.loss_rows > 0, dimension <= _WIDEST_FULL and entries >= _LEAST_DENSITY * rows * dimension)


def gram(problem: LocalProblem, plan: Plan, automatic: bool) -> Array:
    """This user's share of the sum. Under `auto` it has none if the sum could give its few rows away."""
    d, census = problem.dimension, problem.census()
    total = np.zeros((d, d) if plan.full else d)
    rows = census.loss_rows if plan.of_losses else census.set_rows
    if not automatic or rows >= (_ROWS_FOR_FULL * d if plan.full else _ROWS_FOR_DIAGONAL):
        for part in problem.operators:
            total += part._gram(*plan)
    return total


def whitening(total: Array) -> tuple[Array | None, bool]:
    """A T for which T^T total T is near the identity, or None if `total` is already near a multiple of it.

    The flag says whether `total` is known to see every direction.
    """
    diagonal, sees_all = total if total.ndim == 1 else np.diag(total), False
    if not (diagonal.any() and np.isfinite(total).all()):
        return None, False
    scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.median(diagonal[diagonal > 0])))
    if total.ndim == 2:
        # A coordinate that no row ties to another stays apart exactly, however large it is.
        tied = np.ix_(*2 * [np.count_nonzero(total, axis=1) > 1])
        gains, axes = np.linalg.eigh((scales[:, None] * total * scales)[tied])
        # Directions that the data do not see at all, as with dependent columns, are left as they are.
        seen = gains > _UNSEEN * gains.max(initial=0)
        gains, sees_all = np.where(seen, gains, 1), bool(seen.all() and diagonal.all())
        if gains.max(initial=1) > _WORTHWHILE**2 * gains.min(initial=1):
            inverse_root = np.eye(len(total))
            inverse_root[tied] = (axes / np.sqrt(gains)) @ axes.T
            return scales[:, None] * inverse_root, sees_all
    return scales if scales.max() > _WORTHWHILE * scales.min() else None, sees_all


def _octaves(sizes: Array) -> Array:
    """How many powers of two each size is above their median; NaN where it is 0, or has nothing beside it."""
    known = (sizes > 0) & (sizes < np.inf)
    logarithms = np.log2(np.where(known, sizes, np.nan))
    return logarithms - np.median(logarithms[known]) if known.sum() > 1 else np.full(len(sizes), np.nan)


def objective_octaves(profile: Profile) -> Array:
    """How steep the objective is along each coordinate: the least that its kinds of term agree on."""
    opinions = [_octaves(sizes) for sizes in (profile.slopes, profile.loss_slopes, np.sqrt(profile.curvature))]
    return np.clip(0, np.fmin.reduce(opinions), np.fmax.reduce(opinions))


def row_octaves(profile: Profile) -> Array:
    return _octaves(np.sqrt(profile.normals))


def octaves(profile: Profile) -> Array:
    """By the objective, or by the rows for a coordinate that it leaves out."""
    of_objective = objective_octaves(profile)
    return np.where(np.isnan(of_objective), row_octaves(profile), of_objective)


def span(octaves: Array) -> float:
    """The ratio of the largest size to the smallest."""
    return float(np.exp2(np.ptp(np.nan_to_num(octaves))))


def _evening(octaves: Array) -> Array:
    return np.exp2(np.round(-np.nan_to_num(octaves)))


def rough_scales(profile: Profile) -> Array | None:
    """A diagonal T of powers of two, or None if the coordinates are much alike."""
    sizes = octaves(profile)
    return _evening(sizes) if span(sizes) > _WORTHWHILE_ROUGHLY else None


def refinement(profile: Profile) -> Array:
    """A second T for a linear program. Its costs are a poor guide to the scales, and now count as one more row."""
    costs = profile.slopes / (norm(profile.slopes) or 1)
    return _evening(_octaves(np.sqrt(profile.normals + costs**2)))


def evens_out(before: Profile, after: Profile) -> bool:
    """A coordinate in the wrong units stands out in the rows too. An odd weight does not, and is best left alone."""
    return span(row_octaves(after)) <= max(span(row_octaves(before)), _WORTHWHILE_ROUGHLY)


class ChangeOfVariables:
    """x = T z, where T is a matrix, a vector that stands for a diagonal one, or None for no change."""

    def __init__(self, T: Array | None) -> None:
        self.T = T
        self._rows = Matrix(T) if T is not None and T.ndim == 2 else None

    def rewrite(self, problems: list[LocalProblem]) -> list[LocalProblem]:
        return problems if self.T is None else [problem.in_variables(self.T) for problem in problems]

    def to_original(self, points: Array) -> Array:
        if self._rows is None:
            return points if self.T is None else points * self.T
        return np.array([self._rows.times(point) for point in np.atleast_2d(points)]).reshape(points.shape)

    def sizes_to_original(self, sizes: Array) -> Array:
        """|T| sizes."""
        return self.to_original(sizes) if self._rows is None else self._rows.terms(sizes)

    def slopes_to_original(self, slopes: Array) -> Array:
        """Of each row of `slopes`."""
        if self.T is None:
            return slopes
        return slopes / self.T if self.T.ndim == 1 else np.asarray(np.linalg.solve(self.T.T, slopes.T).T, np.float64)
