"""Saves a site most of its Hessians, each of which costs far more than a value and a gradient.

While the steps are long, a sample of the rows steers about as well as all of them. Once they are short, the last
Hessian still holds. Both are checked against the rows before they are used. Values and gradients are always exact.
"""

import math
from functools import cached_property

import numpy as np

from randproj_mpi.kernels.arrays import Array, Indices, Sparse, take_rows
from randproj_mpi.kernels.design import Design, one_thread
from randproj_mpi.kernels.randomness import stream_key, uniform
from randproj_mpi.objectives.likelihoods import RowLikelihood, Taylor

# A step's length is the root mean square of the changes in the rows' predictors, weighted by their curvatures.
_LONG_STEP, _SHORT_STEP = 0.1, 1e-3
# A Hessian is kept while no row's curvature has changed by more than this share. Then neither has any direction's.
_KEPT_WITHIN = 0.01
# A sample has this many rows for each column, and is taken if the site has the second number of times as many.
_SAMPLE_ROWS, _LEAST_SAVING = 100, 4
_MOST_SAMPLED_ROUNDS = 6
# Factors by which a sample's diagonal may differ from the true one, and its halves from each other in any direction.
_DIAGONAL_WITHIN, _HALVES_WITHIN = 1.5, 3


class Curvature:
    """Of one loss, through the rounds of one run."""

    def __init__(self, loss: RowLikelihood) -> None:
        self._loss, design = loss, loss.design
        # Sparse rows have cheap products, and rare columns.
        is_tall = not isinstance(design.X, Sparse) and design.rows >= _LEAST_SAVING * _SAMPLE_ROWS * design.columns
        self._samples_left = _MOST_SAMPLED_ROUNDS if is_tall else 0
        # The last Hessian that was formed, and where.
        self._hessian, self._anchor, self._curvatures = np.zeros((0, 0)), np.zeros(0), np.zeros(0)
        self._is_sampled = False

    def needs_all_rows(self, x: Array) -> bool:
        """As far as the step to x tells."""
        length = self._length_of_step(x)
        return not (self._may_keep(length) or self._may_sample(length))

    def taylor(self, x: Array) -> Taylor:
        length = self._length_of_step(x)
        if self._may_sample(length) and self._form_from_sample(x):
            self._samples_left -= 1
        elif not (self._may_keep(length) and self._still_holds(x)):
            self._samples_left = 0
            self._form(x)
        sweep = self._loss.sweep(x)
        return Taylor(sweep.value, sweep.gradient, self._hessian, self._is_sampled)

    def state(self) -> Array:
        return np.append([self._samples_left, self._is_sampled], self._anchor)

    def restore(self, state: Array) -> None:
        self._samples_left, is_sampled, anchor = int(state[0]), state[1], state[2:]
        if len(anchor):
            (self._form_from_sample if is_sampled else self._form)(anchor)

    def _may_keep(self, length: float) -> bool:
        return length <= _SHORT_STEP and not self._is_sampled

    def _may_sample(self, length: float) -> bool:
        return length > _LONG_STEP and self._samples_left > 0

    def _length_of_step(self, x: Array) -> float:
        if not (total := float(self._curvatures.sum())):
            return math.inf
        move = x - self._anchor
        return math.sqrt(abs(float(np.einsum("i,ij,j", move, self._hessian, move))) / total)

    def _still_holds(self, x: Array) -> bool:
        changes = abs(self._loss.sweep(x).curvatures - self._curvatures)
        return bool(np.all(changes <= _KEPT_WITHIN * self._curvatures))

    def _form(self, x: Array) -> None:
        self._keep(x, self._loss.taylor(x).hessian, is_sampled=False)

    def _form_from_sample(self, x: Array) -> bool:
        """Unless the sample misleads. The diagonal shows wild values, and the halves show rare levels."""
        sweep = self._loss.sweep(x)
        with one_thread():
            first, second = (
                design.gram(sweep.curvatures[rows]) * (self._loss.design.rows / len(rows))
                for rows, design in self._halves
            )
        hessian = (first + second) / 2
        # A column of zeros, such as another site's effect, needs no sample.
        (used,) = np.nonzero(sweep.diagonal)
        ratios = np.diag(hessian)[used] / sweep.diagonal[used]
        if not np.all((1 / _DIAGONAL_WITHIN < ratios) & (ratios < _DIAGONAL_WITHIN)):
            return False
        if not _are_alike(first[np.ix_(used, used)], second[np.ix_(used, used)]):
            return False
        self._keep(x, hessian, is_sampled=True)
        return True

    def _keep(self, x: Array, hessian: Array, is_sampled: bool) -> None:
        self._hessian, self._anchor, self._curvatures = hessian, x.copy(), self._loss.sweep(x).curvatures
        self._is_sampled = is_sampled

    @cached_property
    def _halves(self) -> list[tuple[Indices, Design]]:
        """A row at random from each of many equal stretches, so that neither sorted nor periodic rows bias it."""
        design = self._loss.design
        count = _SAMPLE_ROWS * design.columns
        edges = np.arange(count + 1) * design.rows // count
        rows = edges[:-1] + (uniform(stream_key(0, "hessian"), count) * np.diff(edges)).astype(np.int64)
        return [(half, Design(take_rows(design.X, half), design.intercept)) for half in (rows[::2], rows[1::2])]


def _are_alike(first: Array, second: Array) -> bool:
    """Whether each is positive definite, and below a multiple of the other."""
    try:
        with one_thread():
            np.linalg.cholesky(np.array([_HALVES_WITHIN * first - second, _HALVES_WITHIN * second - first]))
    except np.linalg.LinAlgError:
        return False
    return True
