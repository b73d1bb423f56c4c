"""Takes the offset out of columns such as years and timestamps, which are all but parallel to the intercept.

The intercept has no penalty, so this is exact: the solver's intercept is the model's plus offsets . coef, less
the target's offset.
"""

from collections.abc import Sequence

import numpy as np

from randproj_mpi.kernels.arrays import Array, Sparse
from randproj_mpi.kernels.design import moments
from randproj_mpi.kernels.matrix import Matrix
from randproj_mpi.runtime.team import Team

# A column whose mean is over twice its spread is at least four fifths full, so sparse data stays sparse.
COLUMN_RATIO = 2
# The target's offset only costs digits, so it is left alone until it would cost four.
TARGET_RATIO = 1e4


def pooled_moments(
    team: Team, sites: Sequence[tuple[Array, Array]], counts: Sequence[int], features: int
) -> tuple[Array, Array]:
    """On every rank, each column's mean and standard deviation, from its users' `moments` and all users' rows."""
    own, rows = [(counts[user], *site) for user, site in zip(team.own_users, sites, strict=True)], sum(counts)
    team.broadcast(means := team.total((count * mean for count, mean, _ in own), (features,)) / rows)
    squares = team.total((spread + count * (mean - means) ** 2 for count, mean, spread in own), (features,))
    team.broadcast(spreads := np.sqrt(squares / rows))
    return means, spreads


def find_offsets(team: Team, means: Array, spreads: Array, ratio: float) -> Array:
    """About the mean of each column whose mean is over `ratio` times its spread, and 0 for the rest."""
    offsets = np.zeros(len(means))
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
    means, squares = moments(X)
    spreads = np.sqrt(squares / max(X.shape[0], 1))
    return bool(np.any((1e-13 * abs(means) < spreads) & (spreads < 1e-3 * abs(means))))


def shifted(A: Array | Sparse, offsets: Array, intercept_column: int | None = None) -> Array | Sparse:
    """The rows of A for the solver's intercept. They multiply it by that column, or else by 1."""
    columns = np.flatnonzero(offsets)
    if not len(columns):
        return A
    if isinstance(A, Sparse):
        factors = np.ones(A.shape[0])
        if intercept_column is not None:
            factors = A.row_sums(A.data * (A.indices == intercept_column))
        return Matrix.unmeasured(A).minus_outer(factors, np.pad(offsets, (0, A.shape[1] - len(offsets))))
    if intercept_column is None:
        return A - offsets
    moved = A.copy()
    moved[:, columns] -= np.outer(A[:, intercept_column], offsets[columns])
    return moved
