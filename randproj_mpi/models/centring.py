"""Takes the offset out of columns such as years and timestamps, which are all but parallel to the intercept.

The intercept has no penalty, so this is exact: the solver's intercept is the model's plus offsets . coef, less
the target's offset.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array, Sparse
from randproj_mpi.runtime.team import Team

# A column whose mean is over twice its spread is at least four fifths full, so sparse data stays sparse.
COLUMN_RATIO = 2
# The target's offset only costs digits, so it is left alone until it would cost four.
TARGET_RATIO = 1e4


def _moment(X: Array | Sparse, about: Array, power: int) -> Array:
    if not isinstance(X, Sparse):
        return np.sum((X - about) ** power, axis=0)
    zeros = X.shape[0] - np.bincount(X.indices, minlength=len(about))
    return np.bincount(X.indices, (X.data - about[X.indices]) ** power, len(about)) + zeros * (-about) ** power


def find_offsets(team: Team, sites: Sequence[Array | Sparse], rows: int, features: int, ratio: float) -> Array:
    """About the mean of each column whose mean is over `ratio` times its spread, and 0 for the rest."""
    means = np.zeros(features)
    means = team.total((_moment(X, means, 1) for X in sites), means.shape) / rows
    team.broadcast(means)
    spreads = np.sqrt(team.total((_moment(X, means, 2) for X in sites), means.shape) / rows)
    offsets = np.zeros(features)
    if team.is_monitor:
        # A column that is constant but for rounding stays as it is.
        chosen = (abs(means) > ratio * spreads) & (spreads > 1e-13 * abs(means))
        # Rounded, so that a resumed run finds the same offsets on any processor.
        grain = np.exp2(np.floor(np.log2(spreads[chosen])) - 3)
        offsets[chosen] = grain * np.round(means[chosen] / grain)
    team.broadcast(offsets)
    return offsets


def has_large_offset(X: Array | Sparse) -> bool:
    """Whether some column varies by under a thousandth of its mean: one site's own check, which shares nothing."""
    rows = max(X.shape[0], 1)
    means = _moment(X, np.zeros(X.shape[1]), 1) / rows
    spreads = np.sqrt(_moment(X, means, 2) / rows)
    return bool(np.any((1e-13 * abs(means) < spreads) & (spreads < 1e-3 * abs(means))))


def shifted(A: Array | Sparse, offsets: Array, intercept_column: int | None = None) -> Array | Sparse:
    """The rows of A for the solver's intercept. They multiply it by that column, or else by 1."""
    columns = np.flatnonzero(offsets)
    if not len(columns):
        return A
    factors: Any = np.ones(A.shape[0])
    if isinstance(A, Sparse):
        rows = A.entry_rows()
        if intercept_column is not None:
            factors = np.bincount(rows, A.data * (A.indices == intercept_column), A.shape[0])
        return arrays.sparse_from_entries(
            np.concatenate([rows, np.repeat(np.arange(A.shape[0]), len(columns))]),
            np.concatenate([A.indices, np.tile(columns, A.shape[0])]),
            np.concatenate([A.data, -np.outer(factors, offsets[columns]).ravel()]),
            A.shape,
        )
    moved = A.copy()
    moved[:, columns] -= np.outer(factors if intercept_column is None else A[:, intercept_column], offsets[columns])
    return moved
