"""How well predictions match a target, from a few sums that each site can work out alone."""

import numpy as np

from randproj_mpi.kernels.arrays import Array, Sparse
from randproj_mpi.kernels.matrix import Matrix

SUMS = 7


def decisions(X: Array | Sparse, coef: Array, intercept: float) -> Array:
    return Matrix(X).times(coef) + intercept


def site_sums(y: Array, predicted: Array) -> list[float]:
    if not len(y):
        return [0.0] * SUMS
    errors = abs(y - predicted)
    right = np.sum((predicted > 0) == (y > 0))
    return [
        len(y),
        right,
        y.mean(),
        np.sum((y - y.mean()) ** 2),
        np.sum(errors**2),
        errors.sum(),
        errors.max(),
    ]


def combined(sums: Array, classifies: bool) -> dict[str, float]:
    """From a row of `site_sums` for each site."""
    counts, right, means, spreads, squares, absolutes, largest = sums.T
    rows = counts.sum()
    if classifies:
        return {"accuracy": float(right.sum() / rows)}
    spread = spreads.sum() + np.sum(counts * (means - np.sum(counts * means) / rows) ** 2)
    return {
        "r2": float(1 - squares.sum() / spread) if spread else float("nan"),
        "mean_absolute_error": float(absolutes.sum() / rows),
        "max_error": float(largest.max()),
    }
