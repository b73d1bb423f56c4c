"""Losses summed over the rows a_r of a dense or sparse matrix A, each row with a weight."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array, Sparse
from randproj_mpi.kernels.composite import RowLoss
from randproj_mpi.kernels.design import Design
from randproj_mpi.kernels.penalties import LinearQuadratic, Logistic
from randproj_mpi.objectives.likelihoods import Bernoulli, Gaussian, Likelihood


def _rows(A: Any, name: str, values: ArrayLike, weights: ArrayLike) -> tuple[Array | Sparse, Array, Array]:
    A = arrays.matrix("A", A)
    return (
        A,
        arrays.expanded(name, arrays.numbers(name, values, 0, 1), A.shape[0], "row of A"),
        arrays.expanded("weights", arrays.nonnegative("weights", weights, 0, 1), A.shape[0], "row of A"),
    )


def _labelled_rows(A: Any, labels: ArrayLike, weights: ArrayLike) -> tuple[Array | Sparse, Array, Array]:
    A, labels, weights = _rows(A, "labels", labels, weights)
    arrays.require("labels", labels, abs(labels) == 1, "each label must be -1 or +1")
    return A, labels, weights


class HingeLoss(RowLoss):
    """sum_r weights_r max(0, 1 - labels_r a_r . x), over the rows a_r of A.

    A: shape (n, d), dense or SciPy sparse; or (d,) for one row.
    labels: shape (n,), each -1 or +1.
    weights: shape (n,), or one number for all rows; zero or more.
    """

    _kind = "hinge"

    def __init__(self, A: Any, labels: ArrayLike, weights: ArrayLike = 1.0) -> None:
        A, labels, weights = _labelled_rows(A, labels, weights)
        penalty = LinearQuadratic(weights, labels, np.minimum(-labels, 0), np.maximum(-labels, 0), 0)
        super().__init__(A, penalty, labels=labels, weights=weights)


class LogisticLoss(RowLoss):
    """sum_r weights_r log(1 + exp(-labels_r a_r . x)), over the rows a_r of A.

    A: shape (n, d), dense or SciPy sparse; or (d,) for one row.
    labels: shape (n,), each -1 or +1.
    weights: shape (n,), or one number for all rows; zero or more.
    """

    _kind = "logistic"

    def __init__(self, A: Any, labels: ArrayLike, weights: ArrayLike = 1.0) -> None:
        A, labels, weights = _labelled_rows(A, labels, weights)
        super().__init__(A, Logistic(weights, labels), labels=labels, weights=weights)

    def _likelihood(self) -> Likelihood:
        return Bernoulli(Design(self._parameters["A"], False), self._parameters["labels"], self._parameters["weights"])


class PinballLoss(RowLoss):
    """sum_r weights_r max(quantile e_r, (quantile - 1) e_r), with the errors e = b - A x.

    A: shape (n, d), dense or SciPy sparse; or (d,) for one row.
    b: shape (n,), or one number for all rows.
    quantile: one number from 0 to 1.
    weights: shape (n,), or one number for all rows; zero or more.
    """

    _kind = "pinball"
    _axes: ClassVar = {"A": 2, "quantile": 0}

    def __init__(self, A: Any, b: ArrayLike, quantile: float = 0.5, weights: ArrayLike = 1.0) -> None:
        A, b, weights = _rows(A, "b", b, weights)
        level = arrays.numbers("quantile", quantile, 0)
        arrays.require("quantile", level, 0 <= level <= 1, "it must be between 0 and 1")
        penalty = LinearQuadratic(weights, b, -level, 1 - level, 0)
        super().__init__(A, penalty, b=b, quantile=level, weights=weights)


class AbsoluteLoss(RowLoss):
    """sum_r weights_r |a_r . x - b_r|, over the rows a_r of A.

    A: shape (n, d), dense or SciPy sparse; or (d,) for one row.
    b: shape (n,), or one number for all rows.
    weights: shape (n,), or one number for all rows; zero or more.
    """

    _kind = "absolute"

    def __init__(self, A: Any, b: ArrayLike, weights: ArrayLike = 1.0) -> None:
        A, b, weights = _rows(A, "b", b, weights)
        super().__init__(A, LinearQuadratic(weights, b, -1, 1, 0), b=b, weights=weights)


class SquaredLoss(RowLoss):
    """sum_r weights_r (a_r . x - b_r)^2 / 2, over the rows a_r of A.

    A: shape (n, d), dense or SciPy sparse; or (d,) for one row.
    b: shape (n,), or one number for all rows.
    weights: shape (n,), or one number for all rows; zero or more.

    >>> rp.SquaredLoss([[1, 0], [1, 1]], b=[1, 5]).value([1, 2])
    2.0
    """

    _kind = "squared"

    def __init__(self, A: Any, b: ArrayLike, weights: ArrayLike = 1.0) -> None:
        A, b, weights = _rows(A, "b", b, weights)
        super().__init__(A, LinearQuadratic(weights, b, -np.inf, np.inf, 1), b=b, weights=weights)

    def _likelihood(self) -> Likelihood:
        return Gaussian(Design(self._parameters["A"], False), self._parameters["b"], self._parameters["weights"])


class HuberLoss(RowLoss):
    """sum_r weights_r h(a_r . x - b_r), where h(e) is e^2 / 2 up to |e| = delta and straight beyond.

    A: shape (n, d), dense or SciPy sparse; or (d,) for one row.
    b: shape (n,), or one number for all rows.
    delta: one number above 0.
    weights: shape (n,), or one number for all rows; zero or more.
    """

    _kind = "huber"
    _axes: ClassVar = {"A": 2, "delta": 0}

    def __init__(self, A: Any, b: ArrayLike, delta: float = 1.0, weights: ArrayLike = 1.0) -> None:
        A, b, weights = _rows(A, "b", b, weights)
        bend = arrays.positive("delta", delta)
        super().__init__(A, LinearQuadratic(weights, b, -bend, bend, 1), b=b, delta=bend, weights=weights)
