"""Standard errors, intervals and tests from the Hessian at the fit, and the reasons why there may be none."""

import math
from statistics import NormalDist
from typing import Any, cast

import numpy as np

from randproj_mpi.errors import InputError, listed
from randproj_mpi.kernels.arrays import Array, Indices
from randproj_mpi.kernels.design import one_thread
from randproj_mpi.methods.newton.quadratic import minimise
from randproj_mpi.models.fitting import Fit
from randproj_mpi.objectives.likelihoods import Likelihood, Sums, sweep_together
from randproj_mpi.runtime.summing import summed

LEVEL = 0.95
# A column is dependent if the earlier ones leave under this share of its sum of squares unexplained.
_DEPENDENT = 1e-11
# A column is named in a dependence, or in a separation, if it has this share of the largest part in it.
_IN_DEPENDENCE, _IN_SEPARATION = 1e-4, 0.05
_MOST_DEPENDENCES = 6


def _sums(fit: Fit, x: Array, columns: Indices | None = None) -> Sums:
    """On the monitor, under the newton method: those of the rows' losses without the model's scale.

    The Hessian is that of all rows at x, and by default has all columns.
    """
    scale, chosen = fit.model.scale(fit.weight), np.arange(fit.dimension) if columns is None else columns
    losses = [cast(Likelihood, terms[-1]) for terms in fit.terms.values()]
    sweep_together([(loss, len(chosen) == fit.dimension) for loss in losses], x)

    def own(loss: Likelihood) -> Sums:
        loss.add_to(sums := Sums(fit.dimension, len(chosen)), x, chosen)
        return sums

    total = summed(fit.team, map(own, losses), fit.dimension, len(chosen))
    total.message /= scale
    return total


def _named(fit: Fit, variables: Any) -> str:
    names = fit.term_names()
    return listed(dict.fromkeys(repr(names[variable % len(names)]) for variable in variables))


def refuse_separation(fit: Fit, x: Array) -> None:
    """After the newton method has found that there is no minimiser."""
    is_held = fit.is_fixed.copy()
    fit.by_output(is_held)[:, : fit.sites.features] |= any(fit.model.strengths())
    free = np.flatnonzero(~is_held)
    sums, spreads = _sums(fit, x, free), np.append(fit.spreads(), 1.0)

    def refuse() -> None:
        step, zeros = np.zeros(len(x)), np.zeros(len(free))
        step[free], _ = minimise(sums.hessian(), sums.gradient[free], zeros, zeros, zeros - np.inf, zeros + np.inf)
        parts = abs(fit.by_output(step) * spreads).max(axis=0)[:-1]
        order = [j for j in np.argsort(-parts, kind="stable") if parts[j] >= _IN_SEPARATION * parts.max()]
        what = (
            "some rows' classes"
            if fit.model.classifies
            else "which rows have no events"
            if fit.model.has_intercept
            else "the order of some events"
        )
        remedy = (
            "leave out --site-effects"
            if order[0] >= fit.sites.features
            else "drop such a column, merge rare levels, or give --penalty l2"
        )
        raise InputError(
            f"perfect separation: {what} can be told without error from {_named(fit, order)}, so the coefficients "
            f"have no finite estimate; {remedy}"
        )

    fit.team.decide(refuse)


def _dependences(correlations: Array) -> list[tuple[int, Indices]]:
    """Each column that the earlier ones explain, with those that do. This is Cholesky's method, which skips it."""
    count, kept, found = len(correlations), list[int](), list[tuple[int, Indices]]()
    L = np.zeros((count, count))
    for j in range(count):
        rest = correlations[j:, j] - L[j:] @ L[j]
        if rest[0] > _DEPENDENT:
            L[j:, j] = rest / math.sqrt(rest[0])
            kept.append(j)
        else:
            parts = (
                abs(np.linalg.solve(L[np.ix_(kept, kept)].T, L[j, kept]))
                if len(found) < _MOST_DEPENDENCES
                else np.zeros(0)
            )
            found.append((j, np.array(kept, int)[np.flatnonzero(parts > _IN_DEPENDENCE * parts.max(initial=0))]))
    return found


def _covariance(fit: Fit, hessian: Array) -> Array:
    """Of the solver's variables. Intercepts go first, so that a constant column is blamed on itself."""
    width = fit.columns + 1
    free = np.array(sorted(np.flatnonzero(~fit.is_fixed), key=lambda variable: variable % width != width - 1))
    roots = np.sqrt(np.where(np.diag(hessian)[free] > 0, np.diag(hessian)[free], np.inf))
    correlations = hessian[np.ix_(free, free)] / roots / roots[:, None]
    if found := _dependences(correlations):
        constant = "constant" if fit.model.has_intercept else "constant within each site"
        faults = dict.fromkeys(
            f"{_named(fit, [free[j]])} is "
            + (f"a combination of {_named(fit, free[others])}" if set(free[others] % width) - {width - 1} else constant)
            for j, others in found[:_MOST_DEPENDENCES]
        )
        more = f"; and so are {_named(fit, [free[j] for j, _ in found[_MOST_DEPENDENCES:]])}" * (
            len(found) > _MOST_DEPENDENCES
        )
        raise InputError(
            f"the columns are dependent, so their coefficients cannot be told apart: {'; '.join(faults)}{more}. "
            "Leave the repeats out with --drop, or give --penalty l2"
        )
    covariance = np.zeros(hessian.shape)
    covariance[np.ix_(free, free)] = np.linalg.inv(correlations) / roots / roots[:, None]
    return covariance


def obstacle(fit: Fit) -> str | None:
    """Why a fit without a penalty gets no standard errors."""
    limits = fit.request.limits
    obstacles = {
        "they do not hold under bounds or inequalities": limits.nonnegative
        or limits.bounds
        or limits.inequalities is not None,
        "only the newton method gives them, and checks for dependent columns and separation": fit.settings.method
        != "newton",
    }
    return next((cause for cause, holds in obstacles.items() if holds), None)


def is_wanted(fit: Fit) -> bool:
    return fit.model.infers and not any(fit.model.strengths())


def require_independent(fit: Fit) -> None:
    """Before the rounds, which on dependent columns would creep towards huge numbers."""
    hessian = _sums(fit, fit.start).hessian()

    def check() -> None:
        if not np.isfinite(hessian).all():
            raise InputError("the squares of the data overflow; rescale the largest columns")
        with one_thread():
            _covariance(fit, hessian)

    fit.team.decide(check)


def infer(fit: Fit, x: Array) -> dict[str, Any]:
    """On every rank: each variable's standard error, statistic, p-value and interval; the deviance and the AIC."""
    team, model, sums = fit.team, fit.model, _sums(fit, x)
    saturated = team.scalar_sum([model.saturated(own) for own in fit.samples.values()])

    def worked_out() -> dict[str, Any]:
        with one_thread():
            covariance = _covariance(fit, sums.hessian()).reshape((model.outputs, fit.columns + 1) * 2)
        deviance, parameters = 2 * sums.value, int(np.sum(~fit.is_fixed))
        variances, to_intercept = np.einsum("kjkj->kj", covariance).copy(), np.append(-fit.offsets, 1)
        variances[:, -1] = np.einsum("i,kikj,j->k", to_intercept, covariance, to_intercept)
        # A linear model estimates its errors' variance too, so its statistics follow Student's t.
        freedom = fit.weight - parameters if model.shifts_with_target else None
        if freedom is not None:
            variances *= deviance / freedom if freedom > 0 else np.nan
        stderr, coef = np.where(fit.by_output(fit.is_fixed), np.nan, np.sqrt(variances)), fit.uncentred(x)
        with np.errstate(all="ignore"):
            p_values, width = _tails(coef / stderr, freedom)
            columns = {
                "stderr": stderr,
                "statistic": coef / stderr,
                "p_value": p_values,
                "lower": coef - width * stderr,
                "upper": coef + width * stderr,
            }
        aic = 2 * (parameters - model.log_likelihood(deviance, saturated, fit.weight))
        return {
            "columns": {name: values.tolist() for name, values in columns.items()},
            "deviance": deviance,
            "aic": aic,
        }

    return team.decide(worked_out)


def _tails(statistics: Array, freedom: float | None) -> tuple[Array, float]:
    """Two-sided p-values, and half an interval's width in standard errors."""
    if freedom is None:
        return np.vectorize(math.erfc)(abs(statistics) / math.sqrt(2)), NormalDist().inv_cdf((1 + LEVEL) / 2)
    from scipy.special import stdtr, stdtrit

    return 2 * stdtr(freedom, -abs(statistics)), float(stdtrit(freedom, (1 + LEVEL) / 2))
