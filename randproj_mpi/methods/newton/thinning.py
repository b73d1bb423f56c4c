"""A point with more free entries than the Hessian has rank is moved to one with no more, at no higher cost.

Along a direction that the Hessian does not see, the model is linear. So each such direction is followed downhill until
an entry meets its wall, as in the simplex method. That takes one factorisation in place of hundreds.
"""

import numpy as np

from randproj_mpi.kernels.arrays import Array, Indices

# In a Hessian whose diagonal is near 1, a smaller pivot is rounding or the ridge.
_LEAST_PIVOT = 1e-11


def thin_out(H: Array, slope: Array, y: Array, low: Array, high: Array) -> Array:
    """All of y's entries lie between their walls, `low` and `high`."""
    basis, factor = _pivoted_cholesky(H)
    others, moved = np.setdiff1d(np.arange(len(y)), basis), y.copy()
    # Row r has the combination of the basis's columns of H that equals the column others[r].
    tableau = np.linalg.solve(factor[:, basis], factor[:, others]).T.copy()
    for at, entering in enumerate(others):
        entries, move = np.append(basis, entering), np.append(-tableau[at], 1)
        rate = slope[entries] @ move
        move *= -np.sign(rate or y[entering])
        walls = np.where(move > 0, high[entries], low[entries])
        shares = np.divide(walls - moved[entries], move, out=np.full(len(move), np.inf), where=move != 0)
        if shares[leaving := shares.argmin()] == np.inf:
            continue
        moved[entries] = np.clip(moved[entries] + shares[leaving] * move, low[entries], high[entries])
        moved[entries[leaving]] = walls[leaving]
        if leaving < len(basis):
            later = tableau[at + 1 :]
            of_entering = later[:, leaving] / tableau[at, leaving]
            later -= np.outer(of_entering, tableau[at])
            later[:, leaving], basis[leaving] = of_entering, entering
    return moved if (moved - y) @ (slope + H @ (moved - y) / 2) <= 0 else y


def _pivoted_cholesky(H: Array) -> tuple[Indices, Array]:
    """The pivots' columns, and R with a row for each and R^T R = H."""
    remaining, factor, basis = np.diag(H).copy(), np.empty_like(H), []
    for rank in range(len(H)):
        if remaining[pivot := remaining.argmax()] <= _LEAST_PIVOT:
            break
        factor[rank] = (H[pivot] - factor[:rank, pivot] @ factor[:rank]) / np.sqrt(remaining[pivot])
        remaining -= factor[rank] ** 2
        basis.append(pivot)
    return np.array(basis, np.int64), factor[: len(basis)]
