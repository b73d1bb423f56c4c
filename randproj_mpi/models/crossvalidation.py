"""Chooses a penalty's strength by K-fold cross-validation, along a path on which each fit starts from the last.

Each site deals its own rows into the folds. A fold is left out by giving its rows no weight.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.operators import Objective
from randproj_mpi.kernels.randomness import stream_key, uniform
from randproj_mpi.models.fitting import Fit
from randproj_mpi.network.assumptions import Diagnosis
from randproj_mpi.network.graph import Network
from randproj_mpi.problem import Settings, User
from randproj_mpi.runtime.driver import run
from randproj_mpi.runtime.job import Observer, prepare
from randproj_mpi.runtime.team import SharedInputError

# The strength falls by a factor of ten in this many steps: with an L1 part, and without.
_STEPS_A_DECADE_L1, _STEPS_A_DECADE_L2 = 8, 3
# Once it is weak enough for the smallest column to enter, the path ends when for the first number of steps the error
# has not fallen by the second share. It never has more steps than the third.
_PATIENCE, _GAIN, _MOST_STEPS = 12, 1e-4, 200
# An L2 path begins at this many times the largest variance of a column.
_STRONG_L2 = 1e2
_NEWTON_TOL, _OTHER_TOL = 1e-6, 1e-3
_MOST_PATHS = 30  # of coefficients, in the result


class _Trial:
    """The rows of all folds but one, or of all."""

    def __init__(self, fit: Fit, folds: dict[int, Any], left_out: int | None) -> None:
        samples = {
            user: own._replace(weights=own.frequencies * (folds[user] != left_out)) for user, own in fit.samples.items()
        }
        self.fit, self.x, self.is_converged = fit, fit.start, True
        self.weight = fit.team.scalar_sum([own.frequencies.sum() for own in samples.values()])
        self.losses = {user: fit.loss(own, 1 / (self.weight or 1))[0] for user, own in samples.items()}

    def solve(self, alpha: float, connection: tuple[Network, Diagnosis]) -> None:
        """With C, a fold has the same C as all rows do."""
        fit, chosen = self.fit, self.fit.model.at_strength(alpha, self.fit.weight)
        strength = alpha * (fit.weight / self.weight if chosen.strength_name == "C" else 1)
        penalty = fit.penalty(replace(chosen, parameters=chosen.parameters | {"alpha": strength}))
        given = fit.settings
        tol = _NEWTON_TOL if given.method == "newton" else _OTHER_TOL
        settings = Settings(
            given.method, precondition=given.precondition, seed=given.seed, tol=tol, monitor=given.monitor
        )

        def user(index: int) -> User:
            return User([*penalty, *self.losses[index]], fit.constraints(index), self.x)

        result = run(fit.team, prepare(fit.team, settings, connection, user, fit.dimension), Observer())
        if result.status in ("interrupted", "infeasible"):
            cause = {
                "interrupted": "was interrupted; start it again",
                "infeasible": "found no coefficients within the limits; check those",
            }
            raise SharedInputError(f"the cross-validation {cause[result.status]}")
        self.x, self.is_converged = result.x, self.is_converged and result.status == "converged"

    def total_loss(self, x: Array) -> float:
        return self.weight * self.fit.team.scalar_sum([_value(terms, x) for terms in self.losses.values()])


def _value(terms: list[Objective], x: Array) -> float:
    return sum(term.value(x) for term in terms)


def _strongest(fit: Fit, whole: _Trial, connection: tuple[Network, Diagnosis], largest: float) -> float:
    """With an L1 part, the least strength at which all coefficients are 0. `largest` is a column's spread."""
    count, share = fit.sites.features, fit.model.l1_share
    if not share:
        return _STRONG_L2 * largest**2
    slopes = np.zeros(fit.dimension)
    for has_intercepts in (False, True):
        if has_intercepts:  # from a strength that is surely enough
            whole.solve(_STRONG_L2 * (abs(slopes).max() + largest) / share, connection)
        own = (sum((term.subgradient(whole.x) for term in terms), 0 * slopes) for terms in whole.losses.values())
        fit.team.broadcast(slopes := fit.team.total(own, slopes.shape))
    return float(abs(fit.by_output(slopes)[:, :count]).max()) / share or 1.0


def cross_validate(fit: Fit, connection: tuple[Network, Diagnosis]) -> dict[str, Any]:
    """Gives the fit's model the strength of least error, and returns the path."""
    count, model, folds = fit.request.folds, fit.model, {}
    if count > sum(fit.sites.rows):
        raise SharedInputError(f"cv is {count}, but there are only {sum(fit.sites.rows)} rows; give fewer folds")
    for user, own in fit.samples.items():
        # Classes, and events, are spread evenly over the folds. Each site goes on from the fold where the last stopped.
        strata = own.y if model.classifies else np.zeros(len(own.y)) if own.events is None else own.events
        order = np.lexsort([uniform(stream_key(fit.settings.seed, "folds", user), len(own.y)), strata])
        folds[user] = (np.argsort(order) + sum(fit.sites.rows[:user])) % count
    whole, trials = _Trial(fit, folds, None), [_Trial(fit, folds, fold) for fold in range(count)]
    held_out = np.array([whole.weight - trial.weight for trial in trials])
    if not 0 < held_out.min() <= held_out.max() < whole.weight:
        raise SharedInputError("a fold has no weight; give fewer folds, or drop the rows of weight 0")
    spreads = np.ones(1) if fit.settings.precondition == "off" else fit.spreads()[: fit.sites.features]
    spreads = spreads[spreads > 0] if spreads.any() else np.ones(1)
    top = _strongest(fit, whole, connection, float(spreads.max()))
    per_decade, power = (_STEPS_A_DECADE_L1, 1) if model.l1_share else (_STEPS_A_DECADE_L2, 2)
    all_enter = per_decade * power * np.log10(spreads.max() / spreads.min())
    alphas, errors, points, last_gain = list[float](), [], [], 0
    while len(alphas) < min(_MOST_STEPS, max(last_gain, all_enter) + 1 + _PATIENCE):
        alphas.append(top * 10 ** (-len(alphas) / per_decade))
        for trial in (whole, *trials):
            trial.solve(alphas[-1], connection)
        # The difference is a fold's own loss; for cox it is that of Verweij and van Houwelingen (1993).
        losses = np.array([whole.total_loss(trial.x) - trial.total_loss(trial.x) for trial in trials])
        errors.append((2 if model.is_smooth else 1) * np.nan_to_num(losses, nan=np.inf) / held_out)
        points.append(whole.x)
        means = np.average(errors, axis=1, weights=held_out)
        last_gain = len(means) - 1 if means[-1] < (1 - _GAIN) * means[last_gain] else last_gain
    best = int(means.argmin())
    fit.model, fit.start = model.at_strength(alphas[best], fit.weight), points[best]
    if not all(trial.is_converged for trial in (whole, *trials)):
        fit.notes.append("some fits of the cross-validation did not converge, so its errors may be off")
    paths = np.array([fit.by_output(x)[:, : fit.sites.features].ravel() for x in points])
    shown = np.sort(np.argsort(-abs(paths[best]) - 1e-9 * abs(paths[-1]), kind="stable")[:_MOST_PATHS])
    names, classes = fit.term_names(), fit.sites.classes if model.outputs > 1 else None
    return {
        "folds": count,
        "parameter": model.strength_name,
        "values": [model.at_strength(alpha, fit.weight).parameters[model.strength_name] for alpha in alphas],
        "measure": model.error_name,
        "errors": means.tolist(),
        "stderr": (np.std(errors, axis=1, ddof=1) / np.sqrt(count)).tolist(),
        "best": best,
        "paths": {
            names[j % fit.sites.features] + (f" ({classes[j // fit.sites.features]})" if classes else ""): paths[
                :, j
            ].tolist()
            for j in shown
        },
    }
