"""Smooth losses over the rows of a data matrix, with their first and second derivatives."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from randproj_mpi.kernels.arrays import ROUNDING, Array, Sparse
from randproj_mpi.kernels.design import Design, one_thread
from randproj_mpi.kernels.operators import Objective

# A prox takes Newton's steps up to this dimension, and L-BFGS's beyond it.
_NARROW, _MOST_PROX_STEPS = 200, 200


class Taylor(NamedTuple):
    value: float
    gradient: Array
    hessian: Array  # 0 by 0 unless it was asked for


class Likelihood(Objective):
    """A sum over rows of weight * loss(a . x + offset, y), which is half of a deviance."""

    outputs, has_asymptotes = 1, True

    def __init__(self, design: Design, y: Array, weights: Array, offsets: Array | None = None) -> None:
        self.design, self.y, self.weights, self.offsets = design, y, weights, offsets
        self.size = self.outputs * design.columns
        self._products = np.empty(design.rows)
        self._latest: tuple[Array, Taylor] | None = None

    def rows(self, predictors: Array, y: Array) -> tuple[Array, Array, Any]:
        """Each row's loss, and its first and second derivative."""
        raise NotImplementedError

    def taylor(self, x: Array, curved: bool = True) -> Taylor:
        latest = self._latest
        if not (latest and np.array_equal(latest[0], x) and latest[1].hessian.size >= curved):
            with one_thread(), np.errstate(all="ignore"):
                latest = self._latest = x.copy(), self._expansion(x, curved)
        return latest[1]

    def _expansion(self, x: Array, curved: bool) -> Taylor:
        value, gradient, hessian = 0.0, np.zeros(self.size), np.zeros((self.size * curved,) * 2)
        for rows, block in self.design.blocks():
            self._products[rows], weights = block.times(x), self.weights[rows]
            predictors = self._products[rows] + (0 if self.offsets is None else self.offsets[rows])
            losses, slopes, curvatures = self.rows(predictors, self.y[rows])
            value += float(weights @ losses)
            gradient += block.transposed_times(weights * slopes)
            if curved:
                hessian += block.gram(weights * curvatures)
        return Taylor(value, gradient, hessian)

    def products(self, x: Array) -> Array:
        """With one output, each row's a . x. At the latest point that takes no pass over the data."""
        self.taylor(x, False)
        return self._products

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
            value, gradient, _ = self.taylor(y, self.size <= _NARROW)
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


class Gaussian(Likelihood):
    has_asymptotes = False
    _hessian: Array | None = None

    def rows(self, predictors: Array, y: Array) -> tuple[Array, Array, Any]:
        errors = predictors - y
        return errors**2 / 2, errors, 1.0

    def _expansion(self, x: Array, curved: bool) -> Taylor:
        found = super()._expansion(x, curved and self._hessian is None)
        if found.hessian.size:
            self._hessian = found.hessian
        return found if self._hessian is None else found._replace(hessian=self._hessian)


class Bernoulli(Likelihood):
    """y is -1 or +1."""

    def rows(self, predictors: Array, y: Array) -> tuple[Array, Array, Any]:
        margins = y * predictors
        odds = np.exp(-abs(margins))
        likelier = 1 / (1 + odds)
        wrong = np.where(margins > 0, odds * likelier, likelier)
        return np.log1p(odds) - np.minimum(margins, 0), -y * wrong, odds * likelier**2


class Poisson(Likelihood):
    def rows(self, predictors: Array, y: Array) -> tuple[Array, Array, Any]:
        means = np.exp(predictors)
        # In this form a large count that is fitted well loses no digits.
        excess = predictors - np.log(np.where(y > 0, y, 1))
        return np.where(y > 0, y * (np.expm1(excess) - excess), means), means - y, means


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
