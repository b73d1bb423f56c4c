"""Smooth losses over the rows of a data matrix, with their first and second derivatives."""

import zlib
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from randproj_mpi.kernels.arrays import ROUNDING, Array, Indices, Sparse
from randproj_mpi.kernels.design import Design, add_triangle, one_thread, triangle_size, unpack
from randproj_mpi.kernels.operators import Objective
from randproj_mpi.objectives.sweeping import Family, Sweep, complete

# A prox takes Newton's steps up to this dimension, and L-BFGS's beyond it.
_NARROW, _MOST_PROX_STEPS = 200, 200


class Taylor(NamedTuple):
    value: float
    gradient: Array
    hessian: Array  # 0 by 0 unless it was asked for
    is_sampled: bool = False  # whether the Hessian is an estimate from some of the rows


class Sums:
    """Expansions added up in the one array that a user sends. The Hessian has so many `columns`, and is a triangle."""

    def __init__(self, dimension: int, columns: int, message: Array | None = None) -> None:
        self.message = np.zeros(self.length(dimension, columns)) if message is None else message
        self.columns, self.gradient, self.triangle = columns, *np.split(self.message[2:], [dimension])

    @staticmethod
    def length(dimension: int, columns: int) -> int:
        return 2 + dimension + triangle_size(columns)

    @property
    def value(self) -> float:
        return float(self.message[0])

    @property
    def is_sampled(self) -> bool:
        return bool(self.message[1])

    def diagonal(self) -> Array:
        return self.triangle[np.cumsum(np.arange(1, self.columns + 1)) - 1]

    def hessian(self) -> Array:
        return unpack(self.triangle, self.columns)

    def add(self, expansion: Taylor) -> None:
        self.message[:2] += expansion.value, expansion.is_sampled
        self.gradient += expansion.gradient
        add_triangle(expansion.hessian, self.triangle)


class Likelihood(Objective):
    """A sum over rows of weight * loss(a . x + offset, y), which is half of a deviance."""

    outputs, has_asymptotes = 1, True

    def __init__(self, design: Design, y: Array, weights: Array, offsets: Array | None = None) -> None:
        self.design, self.y, self.weights, self.offsets = design, y, weights, offsets
        self.size = self.outputs * design.columns
        self._latest: tuple[Array, Taylor] | None = None

    def taylor(self, x: Array, curved: bool = True) -> Taylor:
        latest = self._latest
        if not (latest and np.array_equal(latest[0], x) and latest[1].hessian.size >= curved):
            with one_thread(), np.errstate(all="ignore"):
                latest = self._latest = x.copy(), self._expansion(x, curved)
        return latest[1]

    def _expansion(self, x: Array, curved: bool) -> Taylor:
        raise NotImplementedError

    def add_to(self, sums: Sums, x: Array, columns: Indices) -> None:
        """With only those rows and columns of the Hessian."""
        whole = self.taylor(x)
        sums.add(
            whole if len(columns) == self.size else whole._replace(hessian=whole.hessian[np.ix_(columns, columns)])
        )

    def _likelihood(self) -> "Likelihood":
        return self

    def _checksum(self, checksum: int) -> int:
        X = self.design.X
        for part in (
            *(X[:3] if isinstance(X, Sparse) else np.array_split(X, 1 + X.size // 10**6)),
            self.y,
            self.weights,
            self.offsets,
        ):
            checksum = checksum if part is None else zlib.crc32(np.ascontiguousarray(part).ravel().data, checksum)
        return checksum

    # For the methods that use no second derivatives.

    def value(self, x: ArrayLike) -> float:
        return self.taylor(np.asarray(x), False).value

    def subgradient(self, x: ArrayLike) -> Array:
        return self.taylor(np.asarray(x), False).gradient

    def prox(self, x: ArrayLike, step: float = 1.0) -> Array:
        center = np.asarray(x, float)

        def total(y: Array) -> tuple[float, Array]:
            value, gradient, *_ = self.taylor(y, self.size <= _NARROW)
            return step * value + (y - center) @ (y - center) / 2, step * gradient + y - center

        y = center if np.isfinite(self.value(center)) else 0 * center
        if self.size > _NARROW:
            from scipy.optimize import minimize

            return minimize(total, y, jac=True, method="L-BFGS-B", options={"ftol": 0, "gtol": 0, "maxiter": 1000}).x
        for _ in range(_MOST_PROX_STEPS):
            value, slope = total(y)
            move = np.linalg.solve(step * self.taylor(y).hessian + np.eye(self.size), -slope)
            if not -slope @ move > ROUNDING * value:
                return y + move
            while not total(y + move)[0] <= value:
                move /= 2
            y = y + move
        return y


class RowLikelihood(Likelihood):
    """Each row's loss depends on its own predictor alone."""

    family: ClassVar[Family]
    _swept: Sweep | None = None

    def sweep(self, x: Array, curved: bool = False) -> Sweep:
        """At the latest point that takes no pass over the data."""
        sweep_together([(self, curved)], x)
        assert self._swept
        return self._swept

    def _due(self, x: Array, curved: bool) -> Sweep | None:
        if self._swept and np.array_equal(self._swept.x, x) and self._swept.curved >= curved:
            return None
        return Sweep(self.family, self.design, x, self.y, self.weights, self.offsets, curved)

    def _expansion(self, x: Array, curved: bool) -> Taylor:
        found = self.sweep(x, curved)
        return Taylor(found.value, found.gradient, found.hessian)

    def add_to(self, sums: Sums, x: Array, columns: Indices) -> None:
        if len(columns) == self.size:
            sums.add(self.taylor(x))
            return
        found = self.sweep(x)
        sums.add(Taylor(found.value, found.gradient, np.zeros((0, 0))))
        with one_thread():
            self.design.of_columns(columns).add_gram(found.curvatures, sums.triangle)


def sweep_together(wanted: Iterable[tuple[Likelihood, bool]], x: Array) -> None:
    """Makes ready, in one pass over a rank's rows, the `taylor` of each loss at x, with its Hessian or without."""
    due = [
        (loss, sweep) for loss, curved in wanted if isinstance(loss, RowLikelihood) and (sweep := loss._due(x, curved))
    ]
    if due:
        with one_thread():
            complete([sweep for _, sweep in due])
    for loss, sweep in due:
        loss._swept = sweep


class Gaussian(RowLikelihood):
    family, has_asymptotes = Family.GAUSSIAN, False
    _hessian: Array | None = None

    def _due(self, x: Array, curved: bool) -> Sweep | None:
        return super()._due(x, curved and self._hessian is None)

    def _expansion(self, x: Array, curved: bool) -> Taylor:
        found = super()._expansion(x, curved)
        if found.hessian.size:
            self._hessian = found.hessian
        return found if self._hessian is None else found._replace(hessian=self._hessian)


class Bernoulli(RowLikelihood):
    """y is -1 or +1."""

    family = Family.BERNOULLI


class Poisson(RowLikelihood):
    family = Family.POISSON


class Multinomial(Likelihood):
    """y is a class's number. x holds the coefficients of one class after another."""

    def __init__(self, design: Design, y: Array, weights: Array, classes: int) -> None:
        self.outputs = classes
        super().__init__(design, y, weights)

    def _expansion(self, x: Array, curved: bool) -> Taylor:
        count, width = self.outputs, self.design.columns
        value, gradient, hessian = 0.0, np.zeros((count, width)), np.zeros((count * curved, width) * 2)
        for rows, block in self.design.blocks():
            weights, is_own = self.weights[rows], self.y[rows] == np.arange(count)[:, None]
            predictors = np.array([block.times(own) for own in x.reshape(count, width)])
            predictors -= predictors.max(axis=0)
            shares = np.exp(predictors)
            # The other classes' shares are summed by themselves, so that a sure prediction keeps its digits.
            own, others = (shares * is_own).sum(axis=0), (shares * ~is_own).sum(axis=0)
            losses = np.where(own == 1, np.log1p(others), np.log(own + others) - (predictors * is_own).sum(axis=0))
            value, shares = value + float(weights @ losses), shares / (own + others)
            gradient += [
                block.transposed_times(weights * slopes)
                for slopes in np.where(is_own, -others / (own + others), shares)
            ]
            for first, second in zip(*np.triu_indices(count * curved, 1), strict=True):
                gram = block.gram(weights * shares[first] * shares[second])
                for i, j in ((first, second), (second, first)):
                    hessian[i, :, i] += gram
                    hessian[i, :, j] -= gram
        return Taylor(value, gradient.ravel(), hessian.reshape((self.size * curved,) * 2))
