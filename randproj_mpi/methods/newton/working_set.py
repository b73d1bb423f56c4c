"""Which columns the Hessian has. On wide data an L1 norm holds most coefficients at 0; those need only a gradient."""

import numpy as np

from randproj_mpi.kernels.arrays import Array, Indices
from randproj_mpi.methods.newton.parts import Separable

# A whole Hessian is worth its cost up to this many variables; with fewer rows than variables, up to the second number.
MODERATE_WIDTH, _NARROW = 3000, 400
# Beside the columns in use, a working set has as many candidates as would move, but between these numbers.
_LEAST_CANDIDATES, _MOST_CANDIDATES = 100, 300
# A slope that exceeds its L1 weight by no more than this share does so by rounding, as a repeated column's may.
_TIE = 1e-10


def is_moderate(dimension: int, rows: float) -> bool:
    return dimension <= min(MODERATE_WIDTH, max(_NARROW, rows))


def first_columns(x: Array, separable: Separable) -> Indices:
    return np.arange(len(x)) if is_moderate(len(x), separable.rows) else np.flatnonzero(_is_in_use(x, separable))


def next_columns(x: Array, target: Array, gradient: Array, separable: Separable) -> Indices:
    """Those in use at either end of the step, and the candidates on which the gradient at x pulls hardest."""
    if is_moderate(len(x), separable.rows):
        return np.arange(len(x))
    is_chosen = _is_in_use(x, separable) | (target != 0)
    idle = np.flatnonzero(~is_chosen)
    pulls = _pulls(gradient, separable)[idle] / separable.l1[idle]
    count = min(max(int((pulls > 1).sum()), _LEAST_CANDIDATES), _MOST_CANDIDATES)
    if count < len(idle):
        idle = idle[_largest(pulls, count)]
    is_chosen[idle] = True
    return np.flatnonzero(is_chosen)


def is_complete(columns: Indices, gradient: Array, separable: Separable) -> bool:
    """Whether the L1 norm holds all other coefficients at 0 against this gradient."""
    is_held = _pulls(gradient, separable) <= (1 + _TIE) * separable.l1
    is_held[columns] = True
    return bool(is_held.all())


def _is_in_use(x: Array, separable: Separable) -> Array:
    return (x != 0) | (separable.l1 == 0)


def _pulls(gradient: Array, separable: Separable) -> Array:
    """The slope down from 0, in a direction that the bounds allow."""
    return np.maximum(-gradient * (separable.upper > 0), gradient * (separable.lower < 0))


def _largest(values: Array, count: int) -> Indices:
    """Of equal ones the earliest, since the order that a partition leaves differs between processors."""
    (near,) = np.nonzero(values >= np.partition(values, -count)[-count])
    return near[np.argsort(-values[near], kind="stable")[:count]]
