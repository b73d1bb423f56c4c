"""Rows as numbers, and how well predictions match them, from a few sums that each site can work out alone."""

from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.kernels.arrays import Array, Sparse, inner
from randproj_mpi.kernels.design import Design

SUMS = 7


class Samples(NamedTuple):
    X: Array | Sparse
    y: Any  # numbers, times, or the numbers of classes
    weights: Array | None = None  # frequencies
    offsets: Array | None = None  # with the logarithm of any exposure
    events: Array | None = None

    @property
    def frequencies(self) -> Array:
        return np.ones(self.X.shape[0]) if self.weights is None else self.weights


def decisions(X: Array | Sparse, coef: Array, intercept: Any, offsets: Array | None = None) -> Array:
    """With a row of `coef` for each class, a column for each."""
    if coef.ndim == 2:
        return np.column_stack([decisions(X, *own) for own in zip(coef, intercept, strict=True)])
    found = Design(X, False).times(coef)
    return found + intercept + (0 if offsets is None else offsets)


def site_sums(y: Array, predicted: Array, weights: Array) -> list[float]:
    if not (total := float(weights.sum())):
        return [0.0] * SUMS
    errors, mean = np.where(weights > 0, abs(y - predicted), 0), inner(weights, y) / total
    spread, largest = inner(weights, (y - mean) ** 2), float(errors.max())
    return [
        total,
        inner(weights, 1.0 * (errors == 0)),
        mean,
        spread,
        inner(weights, errors**2),
        inner(weights, errors),
        largest,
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
