"""The models, as one site's terms and sets. The variables are the coefficients, then the intercept."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from randproj_mpi.constraints.linear import Slabs
from randproj_mpi.errors import InputError, unknown
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.answers import Violations
from randproj_mpi.kernels.arrays import Array, Sparse
from randproj_mpi.kernels.operators import Objective, Sets
from randproj_mpi.methods.termination import Yardsticks
from randproj_mpi.objectives.losses import HingeLoss, LogisticLoss, PinballLoss, SquaredLoss
from randproj_mpi.objectives.separable import L1, Linear, SquaredDistance

DEFAULTS: dict[str, dict[str, float]] = {
    "svm": {"C": 1.0},
    "logistic": {"C": 1.0},
    "quantile": {"quantile": 0.5, "alpha": 0.0},
    "lasso": {"alpha": 1.0},
    "chebyshev": {},
}


class ErrorBounds(Slabs):
    """Rows that keep each error within the last variable. The model's objective is the largest error, so a
    violation adds to it in full, and is judged against that variable alone."""

    def _type_name(self) -> str:
        return "Slabs"

    def _violations(self, x: Array, weights: Array) -> Violations:
        weights = weights.copy()
        Yardsticks(*weights).sizes[:-1] = Yardsticks(*weights).units[:-1] = 0
        return super()._violations(x, weights)


@dataclass(frozen=True)
class Model:
    name: str
    parameters: dict[str, float]

    @classmethod
    def checked(cls, name: Any, given: dict[str, Any]) -> "Model":
        if not isinstance(name, str) or name not in DEFAULTS:
            raise unknown("model", name, DEFAULTS)
        parameters = dict(DEFAULTS[name])
        for key, value in given.items():
            if value is not None:
                if key not in parameters:
                    raise InputError(f"{key} does not apply to {name}; it takes {' and '.join(parameters) or 'none'}")
                parameters[key] = float(
                    arrays.nonnegative(key, value, 0) if key == "alpha" else arrays.positive(key, value)
                )
        arrays.require("quantile", level := parameters.get("quantile", 0.5), level < 1, "it must be below 1")
        return cls(name, parameters)

    @property
    def classifies(self) -> bool:
        return self.name in ("svm", "logistic")

    def variables(self, features: int) -> int:
        """The Chebyshev fit has one more: a bound on the errors, which it minimises."""
        return features + 1 + (self.name == "chebyshev")

    def slope_sizes(self, errors: Array, rows: int) -> Array:
        """About how steep each row's loss is at these errors, when there are `rows` in all."""
        if self.name == "lasso":
            return abs(errors) / rows
        return np.full(len(errors), 1 / rows)

    def share(self, X: Array | Sparse, y: Array, rows: int, users: int) -> tuple[list[Objective], list[Sets]]:
        """A site's rows, of `rows` in all, and an equal part of the penalty. Classes are -1 and +1 in y."""
        features = X.shape[1]
        if self.name == "chebyshev":
            cost = np.zeros(features + 2)
            cost[-1] = 1 / users
            return [Linear(cost)], [ErrorBounds(extended(X, 1, -1), upper=y), ErrorBounds(extended(X, 1, 1), lower=y)]
        A, penalised = extended(X, 1), np.append(np.full(features, 1 / users), 0)
        if self.classifies:
            loss = HingeLoss if self.name == "svm" else LogisticLoss
            return [SquaredDistance(weights=penalised), loss(A, y, self.parameters["C"])], []
        alpha, quantile = self.parameters["alpha"], self.parameters.get("quantile")
        fit = SquaredLoss(A, y, 1 / rows) if quantile is None else PinballLoss(A, y, quantile, 1 / rows)
        return [L1(alpha * penalised), fit] if alpha else [fit], []


def extended(X: Array | Sparse, *constants: float) -> Array | Sparse:
    """X with constant columns added on the right."""
    rows, columns = X.shape
    if not isinstance(X, Sparse):
        return np.column_stack([X, np.tile(np.array(constants, float), (rows, 1))])
    ends, added = np.repeat(X.indptr[1:], len(constants)), np.arange(columns, columns + len(constants))
    return Sparse(
        np.insert(X.data, ends, np.tile(constants, rows)),
        np.insert(X.indices, ends, np.tile(added, rows)),
        X.indptr + len(constants) * np.arange(rows + 1),
        (rows, columns + len(constants)),
    )
