"""Conjugate gradients on vectors that the ranks hold as views."""

from collections.abc import Callable

import numpy as np

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.runtime.frames import Frame, Total, inner_product

_MOST_STEPS = 400
# A long vector gets fewer steps, so that the residuals that are kept hold at most this many numbers in a view.
_LEAST_STEPS, _MOST_KEPT = 20, 1e7


def conjugate_gradients(
    frame: Frame, times: Callable[[list[Array]], list[Array]], right_side: list[Array], accuracy: float
) -> list[Array]:
    """A w for which times(w) is near the right side, if `times` is symmetric and positive semidefinite.

    Each residual is made orthogonal to all the earlier ones. Without that, an ill-conditioned system takes many times
    as many steps as it has unknowns.
    """
    longest = frame.reduce([Total(largest=len(view)) for view in right_side]).largest
    steps = int(np.clip(_MOST_KEPT / longest, _LEAST_STEPS, _MOST_STEPS))
    bases = [np.empty((steps, len(view))) for view in right_side]
    w, residual, direction = [0 * view for view in right_side], right_side, right_side
    squared = inner_product(frame, residual, residual)
    for step in range(steps):
        if not squared > accuracy**2:
            break
        image = times(direction)
        if not (curvature := inner_product(frame, direction, image)) > 0:
            break
        for basis, view in zip(bases, residual, strict=True):
            basis[step] = view / np.sqrt(squared)
        w, residual = _moved(w, squared / curvature, direction), _moved(residual, -squared / curvature, image)
        residual = _orthogonal(frame, residual, [basis[: step + 1] for basis in bases], step + 1)
        earlier, squared = squared, inner_product(frame, residual, residual)
        direction = _moved(residual, squared / earlier, direction)
    return w


def _orthogonal(frame: Frame, views: list[Array], bases: list[Array], count: int) -> list[Array]:
    parts = zip(bases, views, frame.shares, strict=True)
    overlaps = frame.add_up([np.einsum("ij,j->i", basis, view * share) for basis, view, share in parts], count)
    return [view - np.einsum("i,ij->j", overlaps, basis) for view, basis in zip(views, bases, strict=True)]


def _moved(views: list[Array], step: float, direction: list[Array]) -> list[Array]:
    return [a + step * b for a, b in zip(views, direction, strict=True)]
