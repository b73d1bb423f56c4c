"""The result of a fit."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.methods.newton.working_set import MODERATE_WIDTH
from randproj_mpi.models import inference, scores
from randproj_mpi.models.fitting import Fit
from randproj_mpi.models.predictor import Predictor
from randproj_mpi.models.tidying import tidied
from randproj_mpi.objectives.likelihoods import RowLikelihood
from randproj_mpi.problem import Result
from randproj_mpi.runtime.choosing import DEFAULT_TOL

_UNMEASURED = (
    "this fit may be far from the best one: the paper's methods are slow, need columns of like size, and were given "
    "no tolerance; give --tol, or use the primal-dual method on a fixed network"
)


@dataclass(frozen=True, eq=False)
class FitResult(Result):
    """A `Result` whose `objective` is the model's, at `coef` and `intercept`. These are its own fields:

    model, penalty, parameters: the model's name, its kind of penalty, and its C, alpha, l1_ratio or quantile.
    coef, intercept: of shape (features,), and one number; in the data's own units. With more than two classes, each
        has a row or an entry for each class.
    site_intercepts: with site effects, each user's intercept; `intercept` is then the first site's.
    stderr, p_values, intervals: for a fit without a penalty, shaped like coef; an interval is a pair, at 95%.
    intercept_stderr, deviance, aic: likewise. All of these are None for other fits.
    table: a dict for each coefficient, with its term, and any standard error, test, interval and ratio.
    score, rows, dropped_rows: how well it does on the training data; how many rows that has; how many each site lost.
    classes: in order, or None. Of two, the second is the positive one.
    features: their names, or None where they are only numbered.
    cv: after a cross-validation, the strengths' "values", their "errors", the "best" position and the "paths".
    layout: how `predict` finds the features in a file.
    """

    model: str
    parameters: dict[str, float]
    coef: Array
    intercept: Any
    score: dict[str, float]
    rows: int
    classes: list[Any] | None
    features: list[str] | None
    layout: dict[str, Any] = field(repr=False)
    _: KW_ONLY
    penalty: str | None = field(default=None, repr=False)
    dropped_rows: list[int] | None = field(default=None, repr=False)
    site_intercepts: Array | None = field(default=None, repr=False)
    stderr: Array | None = field(default=None, repr=False)
    intercept_stderr: Any = field(default=None, repr=False)
    p_values: Array | None = field(default=None, repr=False)
    intervals: Array | None = field(default=None, repr=False)
    deviance: float | None = field(default=None, repr=False)
    aic: float | None = field(default=None, repr=False)
    table: list[dict[str, Any]] | None = field(default=None, repr=False)
    cv: dict[str, Any] | None = field(default=None, repr=False)

    def decision_function(self, X: Any, site: int | None = None) -> Array:
        """X @ coef + intercept, for a data frame or a matrix of shape (n, features). `site` picks an intercept."""
        return Predictor(vars(self)).decisions_in_memory(X, site)

    def predict(self, X: Any, site: int | None = None) -> Any:
        """Classes in their original labels, or else values of the target; for cox, relative hazards."""
        predictor = Predictor(vars(self))
        return predictor.predictions(predictor.decisions_in_memory(X, site))

    def predict_proba(self, X: Any, site: int | None = None) -> Array:
        """For logistic, a column for each of `classes`."""
        predictor = Predictor(vars(self))
        return predictor.class_probabilities(predictor.decisions_in_memory(X, site))


def finish(fit: Fit, result: Result, tol: float | None, cv: dict[str, Any] | None) -> FitResult:
    model, sites, count = fit.model, fit.sites, fit.sites.features
    x, objective, warnings = (
        result.x,
        result.objective,
        result.warnings + [_UNMEASURED] * (result.status == "completed"),
    )
    if result.method != "newton":
        x, objective = tidied(fit, x, tol or DEFAULT_TOL)
    elif result.status == "diverged" and np.isfinite(objective):
        inference.refuse_separation(fit, x)
    score, rows = _score(fit, x), fit.uncentred(x)
    if model.outputs > 1 and model.is_smooth and model.penalty != "none":
        rows[:, count:] -= rows[:, count:].mean(axis=0)  # as in scikit-learn; it changes no probability
    inferred = {}
    if inference.is_wanted(fit) and result.status == "converged":
        if obstacle := inference.obstacle(fit):
            warnings.append(f"there are no standard errors, because {obstacle}")
        else:
            inferred = inference.infer(fit, x)
            if model.shifts_with_target and fit.weight <= fit.dimension:
                warnings.append("no degrees of freedom are left for standard errors; any weights count as frequencies")
    columns = {"coef": rows} | {name: np.array(values) for name, values in inferred.pop("columns", {}).items()}

    def shaped(values: Array) -> Any:
        return values.copy() if model.outputs > 1 else values[0].copy() if values.ndim > 1 else float(values[0])

    if inferred:
        inferred |= {
            "stderr": shaped(columns["stderr"][:, :count]),
            "intercept_stderr": shaped(columns["stderr"][:, -1]) if model.has_intercept else None,
            "p_values": shaped(columns["p_value"][:, :count]),
            "intervals": shaped(np.stack([columns["lower"], columns["upper"]], axis=-1)[:, :count]),
        }
    objective = score.get("max_error", np.nan) if model.name == "chebyshev" else objective
    inherited: dict[str, Any] = vars(result) | {"objective": objective, "warnings": warnings}
    return FitResult(
        **inherited,
        model=model.name,
        penalty=model.penalty,
        parameters=model.parameters,
        coef=shaped(rows[:, :count]),
        intercept=shaped(rows[:, -1]),
        site_intercepts=_site_intercepts(fit, rows),
        score=score,
        rows=sum(sites.rows),
        dropped_rows=sites.dropped,
        classes=sites.classes,
        features=sites.names,
        layout=sites.layout,
        table=_table(fit, columns) if fit.dimension <= MODERATE_WIDTH else None,
        cv=cv,
        **inferred,
    )


def _site_intercepts(fit: Fit, rows: Array) -> Array | None:
    """NaN for a site that has no rows."""
    if not fit.request.site_effects:
        return None
    found = np.full((len(fit.sites.rows), len(rows)), np.nan)
    found[fit.present] = rows[:, -1] + np.vstack([0 * rows[:, -1], rows[:, fit.sites.features : -1].T])
    return found if fit.model.outputs > 1 else found[:, 0]


def _score(fit: Fit, x: Array) -> dict[str, float]:
    if not np.isfinite(x).all():
        return {}
    model, rows = fit.model, fit.by_output(x)
    if not model.has_intercept:  # a relative hazard is no prediction of the time
        events = [np.sum(own.frequencies[own.events == 1]) for own in fit.samples.values()]
        return {"events": fit.team.scalar_sum(events)}
    coef, intercept = (rows[:, :-1], rows[:, -1]) if model.outputs > 1 else (rows[0, :-1], rows[0, -1])
    sums = []
    for user, own in fit.samples.items():
        if isinstance(loss := fit.terms[user][-1], RowLikelihood):
            decisions = loss.sweep(x).products + (0 if own.offsets is None else own.offsets)
        else:
            decisions = scores.decisions(own.X, coef, intercept, own.offsets)
        sums.append(scores.site_sums(own.y, model.predictions(decisions), own.frequencies))
    table = fit.team.gather(np.reshape(sums, (-1, scores.SUMS)))
    return fit.team.decide(lambda: scores.combined(table, model.classifies))


def _table(fit: Fit, columns: dict[str, Array]) -> list[dict[str, Any]]:
    """Without the reference class of a multinomial fit, whose coefficients are 0."""
    model, names = fit.model, fit.term_names()
    if model.ratio and "stderr" in columns:
        with np.errstate(over="ignore"):
            columns = columns | {
                ratio: np.exp(columns[name])
                for name, ratio in (("coef", "ratio"), ("lower", "ratio_lower"), ("upper", "ratio_upper"))
            }
    return [
        ({"class": (fit.sites.classes or [])[output]} if model.outputs > 1 else {})
        | {"term": name}
        | {key: float(values[output, j]) for key, values in columns.items()}
        for output, is_fixed in enumerate(fit.by_output(fit.is_fixed))
        for j, name in enumerate(names[: len(names) - (not model.has_intercept)])
        if not is_fixed.all()
    ]
