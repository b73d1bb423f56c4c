"""From sites' data to users of the solver, and from its result to a model."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from randproj_mpi.constraints.linear import Slabs
from randproj_mpi.constraints.polytopes import Box
from randproj_mpi.errors import InputError
from randproj_mpi.io import files
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.matrix import Matrix
from randproj_mpi.kernels.operators import Objective, Sets
from randproj_mpi.models import centring, limits, scores
from randproj_mpi.models.kinds import Model
from randproj_mpi.models.sites import Source, load_sites
from randproj_mpi.problem import Result, Settings, User
from randproj_mpi.runtime.building import agree_dimension
from randproj_mpi.runtime.choosing import DEFAULT_TOL
from randproj_mpi.runtime.team import Team

_UNMEASURED = (
    "this fit may be far from the best one: the paper's methods are slow, need columns of like size, and were given "
    "no tolerance; give --tol, or use the primal-dual method on a fixed network"
)
# A coefficient is tried at a bound, or at zero, if moving it there is worth at most this many tolerances.
_NEAR = (100, 1)
_PENALTYS_REACH = 8


@dataclass(frozen=True, eq=False)
class FitResult(Result):
    """A `Result` whose `objective` is the model's, at `coef` and `intercept`. These are its own fields:

    model, parameters: the model's name, and its C, alpha or quantile.
    coef, intercept: of shape (features,), and one number; in the data's own units.
    score, rows: how well it does on the training data, and how many rows that has.
    classes: the negative and the positive class, or None.
    features: their names, or None where they are only numbered.
    layout: how `predict` finds the features in a file.
    """

    model: str
    parameters: dict[str, float]
    coef: Array
    intercept: float
    score: dict[str, float]
    rows: int
    classes: list[Any] | None
    features: list[str] | None
    layout: dict[str, Any] = field(repr=False)

    def decision_function(self, X: Any) -> Array:
        """X @ coef + intercept, for X of shape (n, features)."""
        if self.features and hasattr(X, "columns") and set(self.features) <= set(X.columns):
            X = X[self.features]
        X = arrays.matrix("X", X)
        if X.shape[1] != len(self.coef):
            raise InputError(f"X has {X.shape[1]} columns; the model needs {len(self.coef)}")
        return scores.decisions(X, self.coef, self.intercept)

    def predict(self, X: Any) -> Any:
        """Classes in their original labels, or else values of the target."""
        values = self.decision_function(X)
        return values if self.classes is None else np.array(self.classes)[(values > 0).astype(int)]


@dataclass(frozen=True)
class Limits:
    nonnegative: bool = False
    bounds: Mapping[Any, Any] = field(default_factory=dict)
    inequalities: Any = None  # a path, a pair (A, b), or a function from a user to its pair


class Fit:
    """Reads this rank's sites. The team's users must be placed already."""

    def __init__(
        self,
        team: Team,
        model: Model,
        source: Source,
        given: Limits,
        settings: Settings,
        notes: list[str],
        centres_target: bool = True,
    ) -> None:
        self.team, self.model, self.source, self.given, self.notes = team, model, source, given, notes
        self.sites = sites = load_sites(team, source, model.classifies, notes)
        self.dimension = agree_dimension(team, model.variables(sites.features))
        self.names = sites.schema.features if sites.schema else None
        self.coefficients = limits.Coefficients(sites.features, self.names, sites.first_index)
        with team.checking():
            self.box = limits.box(self.coefficients, self.dimension, given.nonnegative, given.bounds)
        self.offsets = np.zeros(sites.features)
        if settings.precondition != "off":
            matrices = [own.X for own in sites.samples.values()]
            self.offsets = centring.find_offsets(team, matrices, sites.rows, sites.features, centring.COLUMN_RATIO)
        elif any(centring.has_large_offset(own.X) for own in sites.samples.values()):
            notes.append(
                "a column varies by under a thousandth of its mean, which without preconditioning can make the fit "
                "stall; subtract a constant from that column"
            )
        self.target_offset = 0.0
        if centres_target and not model.classifies:
            targets = [own.y[:, None] for own in sites.samples.values()]
            self.target_offset = centring.find_offsets(team, targets, sites.rows, 1, centring.TARGET_RATIO).item()
        for user, own in sites.samples.items():
            sites.samples[user] = replace(own, X=centring.shifted(own.X, self.offsets), y=own.y - self.target_offset)
        self._on_intercept: list[limits.Rows] = []
        is_centred = self.offsets.any() or self.target_offset
        if self.box and is_centred and np.isfinite(sides := [side[sites.features] for side in self.box]).any():
            # For the solver, a bound on the model's intercept involves the coefficients too.
            self._on_intercept = [limits.Rows(np.eye(1, self.dimension, sites.features), *sides)]
            self.box[0][sites.features], self.box[1][sites.features] = -np.inf, np.inf
        self._terms: dict[int, list[Objective]] = {}
        self._private: dict[int, list[Slabs]] = {}

    def user(self, index: int) -> User:
        own, private = self.sites.samples[index], self.given.inequalities
        self._terms[index], families = self.model.share(own.X, own.y, self.sites.rows, self.team.bounds[-1])
        if isinstance(private, str | os.PathLike):
            path = files.user_file(Path(), os.fspath(private), index)
            given = limits.read_inequalities(path, self.coefficients, self.dimension, self.notes, self.source.dialect)
        else:
            pair = private(index) if callable(private) else private
            given = limits.inequalities_from_arrays(pair, self.coefficients, self.dimension)
        self._private[index] = [self._centred(rows) for rows in given + self._on_intercept]
        shared: list[Sets] = [Box(*self.box)] if self.box else []
        return User(self._terms[index], [*families, *self._private[index], *shared])

    def _centred(self, rows: limits.Rows) -> Slabs:
        intercept = np.eye(1, self.dimension, self.sites.features)[0]
        moved = Matrix(rows.A).times(self.target_offset * intercept)
        return Slabs(
            centring.shifted(rows.A, self.offsets, self.sites.features), rows.lower - moved, rows.upper - moved
        )

    def finish(self, result: Result, tol: float | None) -> FitResult:
        """The mean estimate meets bounds, and an L1 penalty's zeros, only to the tolerance. Make those exact
        if that measurably costs nothing."""
        warnings = result.warnings + [_UNMEASURED] * (result.status == "completed")
        count, tol = self.sites.features, tol or DEFAULT_TOL
        x, (objective, violation, score) = result.x, self._measure(result.x)
        allowed = max(violation, tol * float(np.linalg.norm(x[:count])))
        for tidy in self._tidied(x, objective, tol):
            measured = self._measure(tidy)
            if measured[0] <= objective * (1 + tol) and measured[1] <= allowed:
                x, (objective, violation, score) = tidy, measured
                break
        schema = self.sites.schema
        return FitResult(
            **{**vars(result), "objective": objective, "warnings": warnings},
            model=self.model.name,
            parameters=self.model.parameters,
            coef=x[:count].copy(),
            intercept=float(x[count] - np.sum(self.offsets * x[:count]) + self.target_offset),
            score=score,
            rows=self.sites.rows,
            classes=self.sites.classes,
            features=self.names,
            layout=schema._asdict() if schema else {"first_index": self.sites.first_index},
        )

    def _tidied(self, x: Array, objective: float, tol: float) -> Iterator[Array]:
        """x moved onto the bounds and zeros that it is near, the boldest first; then moved only inside its bounds."""
        inside, alpha = np.clip(x, *self.box) if self.box else x, self.model.parameters.get("alpha", 0)
        if not ((alpha or self.box) and np.isfinite(x).all()):
            return
        prices, tried = self._prices(x), [x]
        # The penalty can hold at zero only what the loss pulls on less hard, which a large column seldom is.
        levels: list[tuple[Array, Any]] = [(np.zeros(len(x)), _PENALTYS_REACH * alpha / prices)] if alpha else []
        levels += [(side, 1) for side in self.box or ()]
        for nearness in (*_NEAR, 0):
            snapped = inside.copy()
            for level, most in levels:
                worth = abs(inside - level)[: len(prices)] * prices
                near = np.flatnonzero(worth <= objective * np.minimum(nearness * tol, most))
                snapped[near] = level[near]
            snapped = np.clip(snapped, *self.box) if self.box else snapped
            if not any(np.array_equal(snapped, earlier) for earlier in tried):
                tried.append(snapped)
                yield snapped

    def _prices(self, x: Array) -> Array:
        """About how much the objective's terms change when each coefficient moves by 1."""
        count = self.sites.features
        sizes = np.zeros((len(self._terms), count))
        for size, own in zip(sizes, self.sites.samples.values(), strict=True):
            slopes = self.model.slope_sizes(own.y - scores.decisions(own.X, x[:count], x[count]), self.sites.rows)
            size[:] = np.sqrt(len(slopes) * Matrix(own.X).column_squares(slopes**2))
        total = self.team.sum_everywhere(arrays.magnitudes(sizes))
        return np.maximum(total + self.model.parameters.get("alpha", 0), np.finfo(float).tiny)

    def _measure(self, x: Array) -> tuple[float, float, dict[str, float]]:
        """The model's objective, the largest violation of a site's inequality, and the score."""
        if not np.isfinite(x).all():
            return np.nan, np.nan, {}
        count, rows = self.sites.features, []
        for user, own in self.sites.samples.items():
            distances = [family.distance(x, index) for family in self._private[user] for index in range(len(family))]
            sums = scores.site_sums(own.y, scores.decisions(own.X, x[:count], x[count]))
            rows.append([sum(term.value(x) for term in self._terms[user]), max(distances, default=0), *sums])
        table = self.team.gather(np.array(rows).reshape(-1, 2 + scores.SUMS))

        def totals() -> Any:
            score = scores.combined(table[:, 2:], self.model.classifies)
            objective = score["max_error"] if self.model.name == "chebyshev" else float(table[:, 0].sum())
            return objective, float(table[:, 1].max()), score

        return tuple(self.team.decide(totals))
