"""The mean of a first-order method's estimates meets bounds, and an L1 penalty's zeros, only to the tolerance.

This makes them exact, if that measurably costs nothing.
"""

from collections.abc import Iterator

import numpy as np

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array, Sparse
from randproj_mpi.kernels.matrix import Matrix
from randproj_mpi.models import scores
from randproj_mpi.models.fitting import Fit

# A coefficient is tried at a bound, or at zero, if moving it there is worth at most this many tolerances.
_NEAR = (100, 1)
_PENALTYS_REACH = 8


def tidied(fit: Fit, x: Array, tol: float) -> tuple[Array, float]:
    """The point, and the terms' sum there."""
    if not np.isfinite(x).all():
        return x, np.nan
    objective, violation = _measure(fit, x)
    allowed = max(violation, tol * float(np.linalg.norm(fit.by_output(x)[:, :-1])))
    for tidy in _candidates(fit, x, objective, tol):
        measured = _measure(fit, tidy)
        if measured[0] <= objective * (1 + tol) and measured[1] <= allowed:
            return tidy, measured[0]
    return x, objective


def _candidates(fit: Fit, x: Array, objective: float, tol: float) -> Iterator[Array]:
    """x moved onto the bounds and zeros that it is near, the boldest first; then moved only inside its bounds."""
    box, (l1, _) = fit.box, fit.model.strengths()
    if not (l1 or box):
        return
    inside, prices, tried = np.clip(x, *box) if box else x, _prices(fit, x, l1), [x]
    # The penalty can hold at zero only what the loss pulls on less hard, which a large column seldom is.
    levels: list[tuple[Array, Array | float]] = [(np.zeros(len(x)), _PENALTYS_REACH * l1 / prices)] if l1 else []
    levels += [(side, 1) for side in box or ()]
    for nearness in (*_NEAR, 0):
        snapped = inside.copy()
        for level, most in levels:
            near = abs(inside - level) * prices <= objective * np.minimum(nearness * tol, most)
            snapped[near] = level[near]
        snapped = np.clip(snapped, *box) if box else snapped
        if not any(np.array_equal(snapped, earlier) for earlier in tried):
            tried.append(snapped)
            yield snapped


def _prices(fit: Fit, x: Array, l1: float) -> Array:
    """About how much the objective's terms change when each feature's coefficient moves by 1; NaN for the rest."""
    model, first, sizes = fit.model, fit.by_output(x)[0], np.zeros((len(fit.samples), fit.columns))
    for size, own in zip(sizes, fit.samples.values(), strict=True):
        errors = own.y - scores.decisions(own.X, first[:-1], first[-1], own.offsets)
        slopes = model.scale(fit.weight) * own.frequencies * model.slope_sizes(errors)
        X = own.X if isinstance(own.X, Sparse) else np.ascontiguousarray(own.X)
        size[:] = np.sqrt(len(slopes) * Matrix(X).column_squares(slopes**2))
    total, prices = fit.team.sum_everywhere(arrays.magnitudes(sizes)), np.full(len(x), np.nan)
    fit.by_output(prices)[:, : fit.sites.features] = np.maximum(total[: fit.sites.features] + l1, np.finfo(float).tiny)
    return prices


def _measure(fit: Fit, x: Array) -> tuple[float, float]:
    """The terms' sum, and the largest violation of a site's inequality."""
    rows = [
        [
            sum(term.value(x) for term in terms),
            max((family.distance(x, index) for family in fit.private[user] for index in range(len(family))), default=0),
        ]
        for user, terms in fit.terms.items()
    ]
    table = fit.team.gather(np.reshape(rows, (-1, 2)))
    return tuple(fit.team.decide(lambda: (float(table[:, 0].sum()), float(table[:, 1].max()))))
