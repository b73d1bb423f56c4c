"""A change of variables x = T z that evens out badly scaled columns. The problem stays the same.

T comes from the sum over all users of A^T A, or of its diagonal when the data are wide or sparse. It is used
only if every operator of every user has an exact counterpart in z.
"""

from typing import Any

import numpy as np

from randproj_mpi.constraints.linear import AffineSubspace, RowSets, Slabs
from randproj_mpi.constraints.polytopes import Box
from randproj_mpi.kernels.arrays import Array, Sparse
from randproj_mpi.kernels.composite import RowLoss
from randproj_mpi.kernels.matrix import Matrix
from randproj_mpi.kernels.operators import Operator
from randproj_mpi.methods.member import Member
from randproj_mpi.objectives.coupled import Quadratic
from randproj_mpi.objectives.losses import AbsoluteLoss
from randproj_mpi.objectives.separable import L1, Linear, SquaredDistance

_REWRITABLE = (RowLoss, RowSets, L1, SquaredDistance, Linear, Quadratic, Box, AffineSubspace)
_WIDEST_FULL = 400
_LEAST_DENSITY = 0.25
# Rewriting copies the data, which `auto` does not do to more than this many of a user's set entries.
_MOST_COPIED = 2_000_000
# Below this ratio of largest to smallest scale, there is little to gain.
_WORTHWHILE = 2.0


class Basis:
    """x = T z, where T is a matrix, or a vector that stands for a diagonal one."""

    def __init__(self, T: Array) -> None:
        self.T = T
        self._rows = Matrix(T) if T.ndim == 2 else None

    def to_original(self, points: Array) -> Array:
        if self._rows is None:
            return points * self.T
        return np.array([self._rows.times(point) for point in points]).reshape(points.shape)

    def rewrite(self, member: Member) -> Member:
        start: Any = member.start / self.T if self.T.ndim == 1 else np.linalg.solve(self.T, member.start)
        terms = [part for term in member.terms for part in self._substituted(term)]
        families = [part for family in member.families for part in self._substituted(family)]
        return Member(member.index, terms, families, start, member.sampling)

    def _times(self, A: Array | Sparse) -> Any:
        if self.T.ndim == 2:
            return (A.toarray() if isinstance(A, Sparse) else A) @ self.T
        return A._replace(data=A.data * self.T[A.indices]) if isinstance(A, Sparse) else A * self.T

    def _substituted(self, operator: Operator) -> list[Any]:
        """Operators of z that add up to `operator` of T z."""
        T, given = self.T, operator._parameters
        if isinstance(operator, RowLoss):
            return [RowLoss(self._times(given["A"]), operator._penalty)]
        if isinstance(operator, RowSets):
            return [RowSets(self._times(given["A"]), *operator._penalty.arrays)]
        if isinstance(operator, AffineSubspace):
            return [AffineSubspace(self._times(given["A"]), given["b"])]
        full = {name: np.broadcast_to(value, len(T)) for name, value in given.items() if value.ndim < 2}
        if isinstance(operator, Linear):
            return [Linear(self._times(full["c"]))]
        if isinstance(operator, Quadratic):
            Q = self._times(self._times(given["Q"]).T)
            return [Quadratic((Q + Q.T) / 2, self._times(full["c"]))]
        if isinstance(operator, Box):
            return [Box(full["lower"] / T, full["upper"] / T) if T.ndim == 1 else Slabs(T, **full)]
        weights, center = full["weights"], full["center"]
        if isinstance(operator, L1):
            return [L1(weights * T, center / T) if T.ndim == 1 else AbsoluteLoss(T, center, weights)]
        if T.ndim == 1:
            return [SquaredDistance(center / T, weights * T**2)]
        Q = T.T @ (weights[:, None] * T)
        return [
            Quadratic((Q + Q.T) / 2, -(weights * center) @ T),
            *_constant(weights @ center**2 / 2, len(T)),
        ]


def _constant(value: float, dimension: int) -> list[RowLoss]:
    return [AbsoluteLoss(np.zeros((1, dimension)), value)] if value else []


def _entries(operator: Operator) -> int:
    A = operator._parameters["A"]
    return len(A.data) if isinstance(A, Sparse) else A.size


def census(member: Member, automatic: bool) -> list[int]:
    """Counts that add up over users: obstacles, loss rows, curved terms, all rows, and their entries."""
    operators = member.terms + member.families
    rows = [operator for operator in operators if isinstance(operator, RowLoss | RowSets)]
    copied = sum(_entries(family) for family in rows if isinstance(family, RowSets))
    return [
        sum(not isinstance(operator, _REWRITABLE) for operator in operators) + (automatic and copied > _MOST_COPIED),
        sum(term._matrix.rows for term in rows if isinstance(term, RowLoss)),
        sum(isinstance(term, L1 | SquaredDistance | Quadratic) for term in member.terms),
        sum(operator._matrix.rows for operator in rows),
        sum(map(_entries, rows)),
    ]


def plan(totals: list[int], dimension: int) -> tuple[bool, bool] | None:
    """Whether to sum the losses' rows rather than the sets', and whether to sum all of A^T A; None for neither."""
    obstacles, loss_rows, curved_terms, rows, entries = totals
    # Without losses, a term such as a squared distance says what the natural coordinates are.
    if obstacles or not rows or (curved_terms and not loss_rows):
        return None
    return loss_rows > 0, dimension <= _WIDEST_FULL and entries >= _LEAST_DENSITY * rows * dimension


def gram(member: Member, of_losses: bool, full: bool, automatic: bool) -> Array:
    """This user's share of the sum. Under `auto` it has none if the sum could give its few rows away."""
    d = member.dimension
    total = np.zeros((d, d) if full else d)
    sources = [part for part in (member.terms if of_losses else member.families) if part._matrix is not None]
    if automatic and sum(part._matrix.rows for part in sources) < (2 * d if full else 10):
        return total
    for part in sources:
        A, lengths = part._matrix.array, part._matrix.squared_norms
        weights = part._penalty.arrays[0] if of_losses else 1 / np.where(lengths > 0, lengths, 1)
        if full:
            dense = A.toarray() if isinstance(A, Sparse) else A
            total += dense.T @ (weights[:, None] * dense)
        elif isinstance(A, Sparse):
            total += np.bincount(A.indices, weights[A.entry_rows()] * A.data**2, d)
        else:
            total += np.einsum("r,rj,rj->j", weights, A, A)
    for term in member.terms:
        if isinstance(term, SquaredDistance):
            total[np.diag_indices(d) if full else ...] += term._parameters["weights"]
    return total


def transform(total: Array) -> Array | None:
    """A T for which T^T total T is near the identity, or None if `total` is already near a multiple of it."""
    diagonal = total if total.ndim == 1 else np.diag(total)
    if not (diagonal.any() and np.isfinite(total).all()):
        return None
    scales = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.median(diagonal[diagonal > 0])))
    if total.ndim == 2:
        gains, axes = np.linalg.eigh(scales[:, None] * total * scales)
        # Directions that the data do not see at all, as with dependent columns, are left as they are.
        gains = np.where(gains > 2e-14 * gains.max(), gains, 1)
        if gains.max() > _WORTHWHILE**2 * gains.min():
            return np.ascontiguousarray(scales[:, None] * (axes / np.sqrt(gains)) @ axes.T)
    return scales if scales.max() > _WORTHWHILE * scales.min() else None
