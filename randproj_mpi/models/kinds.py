"""The models. Each has its loss, its link, its penalty and its likelihood in one place.

The variables are the coefficients and then the intercept; with more than two classes, those of one class after another.
"""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from randproj_mpi.constraints.linear import Slabs
from randproj_mpi.errors import InputError, unknown
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.answers import Violations
from randproj_mpi.kernels.arrays import Array, Sparse, inner
from randproj_mpi.kernels.design import Design, extended
from randproj_mpi.kernels.operators import Objective, Sets
from randproj_mpi.methods.termination import Yardsticks
from randproj_mpi.models.scores import Samples
from randproj_mpi.objectives import likelihoods
from randproj_mpi.objectives.likelihoods import Likelihood
from randproj_mpi.objectives.losses import HingeLoss, LogisticLoss, PinballLoss, SquaredLoss
from randproj_mpi.objectives.separable import Linear
from randproj_mpi.objectives.survival import Cox

PENALTIES = ("none", "l2", "l1", "elastic-net")
_LARGEST_EXPONENT = -math.log(sys.float_info.min)


@dataclass(frozen=True)
class Model:
    """scale * (the sum of the rows' losses) + l1 ||w||_1 + l2 ||w||^2 / 2."""

    name: ClassVar[str]
    defaults: ClassVar[dict[str, float]] = {"alpha": 1.0}
    penalties: ClassVar[tuple[str, ...]] = PENALTIES  # the first is the default
    roles: ClassVar[tuple[str, ...]] = ("weights", "offset")  # besides the target
    label_roles: ClassVar[set[str]] = set()
    has_intercept: ClassVar[bool] = True
    is_smooth: ClassVar[bool] = False
    infers: ClassVar[bool] = False  # whether a fit without a penalty gets standard errors
    ratio: ClassVar[str | None] = None  # what exp(coefficient) is called
    shifts_with_target: ClassVar[bool] = False  # whether a constant in the target goes to the intercept
    error_name: ClassVar[str] = "loss"  # of a held-out row; for a smooth model, twice its loss

    parameters: dict[str, float]
    penalty: str
    classes: int = 0

    @property
    def classifies(self) -> bool:
        return "target" in self.label_roles

    @property
    def outputs(self) -> int:
        return self.classes if self.classes > 2 else 1

    @property
    def strength_name(self) -> str:
        return "C" if "C" in self.defaults else "alpha"

    def scale(self, rows: float) -> float:
        return self.parameters["C"] if "C" in self.parameters else 1 / rows

    @property
    def l1_share(self) -> float:
        return self.parameters.get("l1_ratio", float(self.penalty == "l1"))

    def strengths(self) -> tuple[float, float]:
        """l1 and l2."""
        strength = 0.0 if self.penalty == "none" else self.parameters.get("alpha", 1.0)
        return strength * self.l1_share, strength * (1 - self.l1_share)

    def at_strength(self, alpha: float, rows: float) -> Self:
        """With that penalty beside the mean loss of so many rows."""
        return replace(
            self,
            parameters=self.parameters
            | {self.strength_name: alpha if self.strength_name == "alpha" else 1 / (alpha * rows)},
        )

    def variables(self, features: int) -> int:
        return self.outputs * (features + 1)

    def rules(self, samples: Samples) -> list[tuple[str, tuple[Any, str]]]:
        """For roles whose values are restricted: which rows are right, and what that takes."""
        return []

    def likelihood(self, samples: Samples, scale: float) -> Likelihood:
        """The loss of a smooth model, for the newton method and the standard errors."""
        raise NotImplementedError

    def share(self, samples: Samples, scale: float, users: int) -> tuple[list[Objective], list[Sets]]:
        """A site's loss for the other methods."""
        return [self.likelihood(samples, scale)], []

    def to_average(self, samples: Samples) -> tuple[Array, Array]:
        """Two values of each row, whose means over all sites `first_intercept` gets."""
        zeros = np.zeros(len(samples.y))
        return zeros, zeros if samples.offsets is None or not self.has_intercept else samples.offsets

    def first_intercept(self, mean_target: float, mean_offset: float, /) -> float:
        return 0.0 - mean_offset

    def predictions(self, decisions: Array) -> Any:
        """Values of the target, or the numbers of classes."""
        if not self.classifies:
            return decisions
        return decisions.argmax(axis=1) if decisions.ndim == 2 else (decisions > 0).astype(int)

    def probabilities(self, decisions: Array) -> Array | None:
        return None

    def slope_sizes(self, errors: Array) -> Array:
        """About how steep each row's loss is at these errors."""
        return np.ones(len(errors))

    def saturated(self, samples: Samples) -> float:
        """The log-likelihood of a perfect fit."""
        return 0.0

    def log_likelihood(self, deviance: float, saturated: float, rows: float) -> float:
        return saturated - deviance / 2


def _weights(samples: Samples, scale: float) -> Any:
    return scale if samples.weights is None else scale * samples.weights


def _residual_target(samples: Samples) -> Array:
    return samples.y if samples.offsets is None else samples.y - samples.offsets


class LinearModel(Model):
    name, error_name = "linear", "squared error"
    is_smooth = infers = shifts_with_target = True

    def likelihood(self, samples: Samples, scale: float) -> Likelihood:
        return likelihoods.Gaussian(Design(samples.X, True), _residual_target(samples), scale * samples.frequencies)

    def share(self, samples: Samples, scale: float, users: int) -> tuple[list[Objective], list[Sets]]:
        return [SquaredLoss(extended(samples.X, 1), _residual_target(samples), _weights(samples, scale))], []

    def slope_sizes(self, errors: Array) -> Array:
        return abs(errors)

    def log_likelihood(self, deviance: float, saturated: float, rows: float) -> float:
        return -rows / 2 * (math.log(2 * math.pi * deviance / rows) + 1) if deviance > 0 else math.inf


class Lasso(LinearModel):
    name, penalties, infers = "lasso", ("l1",), False


class Logistic(Model):
    name, error_name, ratio = "logistic", "deviance", "odds ratio"
    defaults, penalties, label_roles = {"C": 1.0}, ("l2", "none", "l1", "elastic-net"), {"target"}
    is_smooth = infers = True

    def likelihood(self, samples: Samples, scale: float) -> Likelihood:
        design, weights = Design(samples.X, True), scale * samples.frequencies
        if self.outputs > 1:
            return likelihoods.Multinomial(design, samples.y, weights, self.outputs)
        return likelihoods.Bernoulli(design, 2 * samples.y - 1, weights, samples.offsets)

    def share(self, samples: Samples, scale: float, users: int) -> tuple[list[Objective], list[Sets]]:
        if self.outputs > 1 or samples.offsets is not None:
            return super().share(samples, scale, users)
        return [LogisticLoss(extended(samples.X, 1), 2 * samples.y - 1, _weights(samples, scale))], []

    def probabilities(self, decisions: Array) -> Array:
        """Of the second class; or, of more than two, a column for each."""
        if decisions.ndim == 1:
            return np.exp(-np.logaddexp(0, -decisions))
        return np.exp(decisions - np.logaddexp.reduce(decisions, axis=1, keepdims=True))


class PoissonModel(Model):
    name, error_name, ratio, roles = "poisson", "deviance", "rate ratio", ("weights", "offset", "exposure")
    is_smooth = infers = True

    def rules(self, samples: Samples) -> list[tuple[str, tuple[Any, str]]]:
        return [("target", (samples.y >= 0, "zero or more"))]

    def likelihood(self, samples: Samples, scale: float) -> Likelihood:
        return likelihoods.Poisson(Design(samples.X, True), samples.y, scale * samples.frequencies, samples.offsets)

    def to_average(self, samples: Samples) -> tuple[Array, Array]:
        with np.errstate(over="ignore"):
            return samples.y, np.exp(super().to_average(samples)[1])

    def first_intercept(self, mean_target: float, mean_exposure: float, /) -> float:
        if not mean_target:
            raise InputError("every count is 0, so there is no rate to fit; check the target column")
        if not 0 < mean_exposure < math.inf:
            raise InputError("the offset's exponential is out of range; give its logarithm, or give it as --exposure")
        return math.log(mean_target / mean_exposure)

    @np.errstate(over="ignore")
    def predictions(self, decisions: Array) -> Any:
        return np.exp(decisions)

    def saturated(self, samples: Samples) -> float:
        counts, positions = np.unique(samples.y, return_inverse=True)
        best = np.array([y * math.log(y or 1) - y - math.lgamma(y + 1) for y in counts.tolist()])
        return inner(samples.frequencies, best[positions])


class CoxModel(Model):
    name, error_name, ratio = "cox", "partial deviance", "hazard ratio"
    roles, label_roles, has_intercept = ("weights", "offset", "event"), {"event"}, False
    is_smooth = infers = True

    def rules(self, samples: Samples) -> list[tuple[str, tuple[Any, str]]]:
        return [
            ("target", (samples.y >= 0, "zero or more")),
            ("weights", (samples.frequencies % 1 == 0, "a whole number")),
        ]

    def likelihood(self, samples: Samples, scale: float) -> Likelihood:
        assert samples.events is not None
        return Cox(Design(samples.X, True), samples.y, samples.events, samples.frequencies, scale, samples.offsets)

    def predictions(self, decisions: Array) -> Any:
        """The hazard, beside that of a row of zeros."""
        if (abs(decisions) > _LARGEST_EXPONENT).any():
            raise InputError(
                "a hazard beside that of a row of zeros is out of the range of numbers here; "
                "subtract a typical value from columns such as years, and fit again"
            )
        return np.exp(decisions)


class Svm(Model):
    name, error_name, roles = "svm", "hinge loss", ("weights",)
    defaults, penalties, label_roles = {"C": 1.0}, ("l2", "l1", "elastic-net"), {"target"}

    def share(self, samples: Samples, scale: float, users: int) -> tuple[list[Objective], list[Sets]]:
        A, count = extended(samples.X, 1), self.outputs
        if count == 1:
            return [HingeLoss(A, 2 * samples.y - 1, _weights(samples, scale))], []
        signs = np.where(samples.y == np.arange(count)[:, None], 1, -1).ravel()
        return [
            HingeLoss(_block_diagonal(arrays.sparse(A), count), signs, np.tile(scale * samples.frequencies, count))
        ], []


def _block_diagonal(A: Sparse, count: int) -> Sparse:
    (rows, columns), each = A.shape, np.arange(count)[:, None]
    entries = (A.entry_rows() + rows * each).ravel(), (A.indices + columns * each).ravel(), np.tile(A.data, count)
    return arrays.sparse_from_entries(*entries, (rows * count, columns * count))


class Quantile(Model):
    name, error_name, shifts_with_target = "quantile", "pinball loss", True
    defaults, penalties = {"quantile": 0.5, "alpha": 0.0}, ("l1", "none", "l2", "elastic-net")

    def share(self, samples: Samples, scale: float, users: int) -> tuple[list[Objective], list[Sets]]:
        A, level = extended(samples.X, 1), self.parameters["quantile"]
        return [PinballLoss(A, _residual_target(samples), level, _weights(samples, scale))], []


class ErrorBounds(Slabs):
    """Rows that keep each error within the last variable. The model's objective is the largest error, so a
    violation adds to it in full, and is judged against that variable alone."""

    def _type_name(self) -> str:
        return "Slabs"

    def _violations(self, x: Array, weights: Array) -> Violations:
        weights = weights.copy()
        Yardsticks(*weights).sizes[:-1] = Yardsticks(*weights).units[:-1] = 0
        return super()._violations(x, weights)


class Chebyshev(Model):
    name, shifts_with_target = "chebyshev", True
    defaults, penalties, roles = {}, ("none",), ("offset",)

    def variables(self, features: int) -> int:
        """It has one more: a bound on the errors, which it minimises."""
        return features + 2

    def share(self, samples: Samples, scale: float, users: int) -> tuple[list[Objective], list[Sets]]:
        X, y, cost = samples.X, _residual_target(samples), np.zeros(samples.X.shape[1] + 2)
        cost[-1] = 1 / users
        return [Linear(cost)], [ErrorBounds(extended(X, 1, -1), upper=y), ErrorBounds(extended(X, 1, 1), lower=y)]


MODELS = {kind.name: kind for kind in (LinearModel, Logistic, PoissonModel, CoxModel, Lasso, Svm, Quantile, Chebyshev)}


def checked_model(name: Any, given: Mapping[str, Any]) -> Model:
    """`given` may have a penalty and the parameters; None stands for the default."""
    if not isinstance(name, str) or name not in MODELS:
        raise unknown("model", name, MODELS)
    kind = MODELS[name]
    penalty = given.get("penalty") or (
        "elastic-net" if given.get("l1_ratio") is not None and kind.penalties[1:] else kind.penalties[0]
    )
    if penalty not in kind.penalties:
        raise unknown(f"penalty for {name}", penalty, kind.penalties)
    parameters = kind.defaults | ({"l1_ratio": 0.5} if penalty == "elastic-net" else {})
    for key in ("C", "alpha", "quantile", "l1_ratio"):
        if (value := given.get(key)) is None:
            continue
        if key not in parameters:
            subject = f"{name} with the penalty {penalty}" if key == "l1_ratio" else name
            raise InputError(f"{key} does not apply to {subject}; it takes {' and '.join(parameters) or 'none'}")
        parameters[key] = float(
            arrays.positive(key, value) if key in ("C", "quantile") else arrays.nonnegative(key, value, 0)
        )
        if penalty == "none" and key != "quantile" and parameters[key]:
            raise InputError(
                f"{key} is a penalty's strength, but {name} has none here; give --penalty l2, l1 or elastic-net"
            )
    arrays.require("quantile", level := parameters.get("quantile", 0.5), level < 1, "it must be below 1")
    arrays.require("l1_ratio", ratio := parameters.get("l1_ratio", 0), ratio <= 1, "it must be at most 1")
    return kind(parameters | ({"alpha": 0.0} if penalty == "none" and "alpha" in parameters else {}), penalty)
