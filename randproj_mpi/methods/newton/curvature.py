"""Saves a site most of its Hessians, each of which costs far more than a value and a gradient.

While the steps are long, a sample of the rows steers about as well as all of them. Once they are short, the last whole
Hessian still holds, and the sample tells its change. Both are checked against all rows before they are used. Values
and gradients are always exact.
"""

import math
from functools import cached_property

import numpy as np

from randproj_mpi.kernels.arrays import Array, Indices, Sparse, inner, take_rows
from randproj_mpi.kernels.design import Design, one_thread
from randproj_mpi.kernels.randomness import stream_key, uniform
from randproj_mpi.objectives.likelihoods import RowLikelihood, Taylor

# A step's length is the root mean square of the changes in the rows' predictors, weighted by their curvatures.
# The last is the root of the default tolerance, so a run ends after such a step, whatever the Hessian.
_LONG_STEP, _SHORT_STEP, _LAST_STEP = 0.1, 0.01, 1e-5
# A Hessian is kept while no row's curvature has changed by more than this share. Then neither has any direction's.
_KEPT_WITHIN = 0.1
# A sample has this many rows for each column, and is taken if the site has the second number of times as many.
_SAMPLE_ROWS, _LEAST_SAVING = 100, 4
# A sample can cost a round, which is not worth it if rows times columns squared is less than this.
_LEAST_WORK = 3e7
_MOST_SAMPLED_ROUNDS = 6
# Factors by which a sample's diagonal may differ from the true one, and its halves from each other in any direction.
_DIAGONAL_WITHIN, _HALVES_WITHIN = 1.5, 3


class Curvature:
    """Of one loss, through the rounds of one run."""

    def __init__(self, loss: RowLikelihood) -> None:
        self._loss, design = loss, loss.design
        is_tall = design.rows >= max(_LEAST_SAVING * _SAMPLE_ROWS * design.columns, _LEAST_WORK / design.columns**2)
        # Sparse rows have cheap products, and rare columns.
        self._trusts_sample = is_tall and not isinstance(design.X, Sparse)
        self._samples_left, self._is_sampled = _MOST_SAMPLED_ROUNDS, False
        # Where a Hessian was last formed; and there that one, the sample's, and the rows' curvatures.
        self._anchor, self._hessian, self._curvatures = np.zeros(0), np.zeros((0, 0)), np.zeros(0)
        self._estimate: Array | None = None

    def needs_all_rows(self, x: Array) -> bool:
        """As far as the step to x tells."""
        length = self._length_of_step(x)
        return not (self._may_keep(length) or self._may_sample(length))

    def taylor(self, x: Array) -> Taylor:
        length = self._length_of_step(x)
        hessian = self._kept(x) if self._may_keep(length) else None
        if hessian is None:
            self._form(x, self._may_sample(length))
            self._samples_left = self._samples_left - 1 if self._is_sampled else 0
            hessian = self._hessian
        sweep = self._loss.sweep(x)
        return Taylor(sweep.value, sweep.gradient, hessian, self._is_sampled)

    def state(self) -> Array:
        return np.append([self._trusts_sample, self._samples_left, self._is_sampled], self._anchor)

    def restore(self, state: Array) -> None:
        trusts_sample, samples_left, is_sampled, anchor = *state[:3], state[3:]
        self._trusts_sample, self._samples_left = bool(trusts_sample), int(samples_left)
        if len(anchor):
            self._form(anchor, bool(is_sampled))

    def _may_keep(self, length: float) -> bool:
        return length <= (_SHORT_STEP if self._trusts_sample else _LAST_STEP) and not self._is_sampled

    def _may_sample(self, length: float) -> bool:
        return length > _LONG_STEP and self._trusts_sample and self._samples_left > 0

    def _length_of_step(self, x: Array) -> float:
        if not (total := float(self._curvatures.sum())):
            return math.inf
        move = x - self._anchor
        return math.sqrt(abs(inner(move, Design(self._hessian, False).times(move))) / total)

    def _form(self, x: Array, may_sample: bool) -> None:
        self._estimate = self._from_sample(x) if self._trusts_sample else None
        self._trusts_sample = self._estimate is not None
        if may_sample and self._estimate is not None:
            self._hessian, self._is_sampled = self._estimate, True
        else:
            self._hessian, self._is_sampled = self._loss.taylor(x).hessian, False
        self._anchor, self._curvatures = x.copy(), self._loss.sweep(x).curvatures

    def _kept(self, x: Array) -> Array | None:
        """The anchor's Hessian with the change that the sample shows, unless it no longer holds."""
        changes = abs(self._loss.sweep(x).curvatures - self._curvatures)
        if not np.all(changes <= _KEPT_WITHIN * self._curvatures):
            return None
        if self._estimate is None:
            return self._hessian
        estimate = self._from_sample(x)
        return None if estimate is None else self._hessian + (estimate - self._estimate)

    def _from_sample(self, x: Array) -> Array | None:
        """Unless the sample misleads. The diagonal shows wild values, and the halves show rare levels."""
        sweep = self._loss.sweep(x)
        with one_thread(), np.errstate(all="ignore"):
            first, second = (
                design.gram(sweep.curvatures[rows]) * (self._loss.design.rows / len(rows))
                for rows, design in self._halves
            )
            hessian = (first + second) / 2
            # A column of zeros, such as another site's effect, needs no sample.
            (used,) = np.nonzero(sweep.diagonal)
            ratios = np.diag(hessian)[used] / sweep.diagonal[used]
            if not np.all((ratios > 1 / _DIAGONAL_WITHIN) & (ratios < _DIAGONAL_WITHIN)):
                return None
            return hessian if _are_alike(first[np.ix_(used, used)], second[np.ix_(used, used)]) else None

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
        np.linalg.cholesky(np.array([_HALVES_WITHIN * first - second, _HALVES_WITHIN * second - first]))
    except np.linalg.LinAlgError:
        return False
    return True
