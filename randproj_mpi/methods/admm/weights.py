"""The rows' weights, which are what makes the method fast, and when to restart.

The constants were chosen on the programs of benchmarks/programs.py, all together.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from randproj_mpi.kernels.arrays import Array, inner, magnitudes
from randproj_mpi.kernels.records import Sum
from randproj_mpi.methods.admm.extrapolation import MOST_SAMPLES, best_mean
from randproj_mpi.methods.admm.model import Model
from randproj_mpi.methods.statistics import Statistics, Suspicion

Combine: TypeAlias = Callable[[list[Array], np.ufunc], list[Array]]

_EQUILIBRATING_PASSES = 10
# An equation weighs this many times what an inequality does at first, and keeps that. A row with no bounds weighs next
# to nothing, and each variable has the last weight as well, which makes the system regular.
_EQUATION, _FREE_ROW, _REGULARISATION = 1e4, 1e-7, 1e-7
# How far a row's weight, and a tie's, may move from where it began; and how far at one restart.
_ROW_RANGE, _TIE_RANGE, _LARGEST_CHANGE = 1e4, 1e3, 10
# A row that has moved less than this share of the mean keeps its weight.
_INERTIA = 1e-3
# After this many changes the weights stay as they are, and the proof of convergence applies.
_MOST_CHANGES = 200
# A common factor that has risen by this much may be chasing a dual ray, which is clear only under fixed weights.
# So they are held until the rounds have grown by the second factor.
_LONG_RUN, _HOLD = 1e4, 8
# A sudden fall of the common factor throws z far along any flat direction, and nothing brings it back from there.
_STEEPEST_FALL = 1e-2
# Large weights magnify the rounding of z into the multipliers, whose moves then ask for larger weights still. So when
# the dual error is over this many times the primal, the common factor falls to the second share at least.
_LOPSIDED, _RELIEF = 1e4, 0.3
# Restart when the step has shrunk to the first share; or to the second, and has begun to grow; or when the rounds
# since the last restart are the third share of all.
_SUFFICIENT, _NECESSARY, _OVERDUE = 0.2, 0.6, 0.1
# A restart extrapolates from at least this many samples, if that promises to shorten the step to this share.
_LEAST_SAMPLES, _WORTHWHILE = 3, 0.7


class Opening(NamedTuple):
    """Squared lengths, in scaled units."""

    costs: Sum
    bounds: Sum


class Progress(NamedTuple):
    """Weighted squares."""

    first_step: Sum  # after the last restart
    last_step: Sum
    primal_since_restart: Sum
    dual_since_restart: Sum
    rows: Sum
    overlaps: Sum  # of the last step with those at the earlier major iterations since the restart


def equilibrate(models: list[Model], combine: Combine) -> list[tuple[Array, Array]]:
    """For each user, factors for its rows and its variables that bring the general rows' entries near 1 (Ruiz, 2001).

    A shared variable's factor is the same at all of its holders, who tell only the magnitude of their columns.
    """
    factors = [(np.ones(model.G.shape[0]), np.ones(model.size)) for model in models]
    entry_rows = [model.G.entry_rows() for model in models]
    for rule in [np.maximum] * _EQUILIBRATING_PASSES + [np.add]:
        column_sizes = []
        for model, rows, (of_rows, of_columns) in zip(models, entry_rows, factors, strict=True):
            entries = abs(model.G.data) * of_rows[rows] * of_columns[model.G.indices] * model.is_general[rows]
            row_sizes, sizes = np.zeros(len(of_rows)), np.zeros(model.size)
            rule.at(row_sizes, rows, entries)
            rule.at(sizes, model.G.indices, entries)
            of_rows /= np.sqrt(np.where(row_sizes > 0, row_sizes, 1))
            column_sizes.append(magnitudes(math.sqrt(2) * sizes))
        for (_, of_columns), sizes in zip(factors, combine(column_sizes, rule), strict=True):
            of_columns /= np.sqrt(np.where(sizes > 0, sizes, 1))
    return factors


class Weights:
    """One user's: rho = (the common factor) (a row's first weight) (what it has been adapted by)."""

    def __init__(self, model: Model, of_rows: Array, of_columns: Array, ties_in_all: Array, holders: Array) -> None:
        self.model, self.scales, rows = model, of_columns, model.G.entry_rows()
        lengths = np.bincount(rows, (model.G.data * of_columns[model.G.indices]) ** 2, len(of_rows))
        first = np.where(model.is_general, of_rows**2, 1 / np.where(lengths > 0, lengths, 1))
        counts = np.bincount(model.groups, minlength=len(first))
        self._row_squares = np.exp(np.bincount(model.groups, np.log(first))[model.groups] / counts[model.groups])
        free, equation = (model.lower == -np.inf) & (model.upper == np.inf), model.lower == model.upper
        # The ties of a copy weigh 1 together, in the mean over its variable's copies.
        of_ties = (holders / np.maximum(ties_in_all, 1) / of_columns**2)[model.tie_variables]
        self._first = np.append(self._row_squares * np.select([free, equation], [_FREE_ROW, _EQUATION], 1), of_ties)
        self._range = np.append(np.where(free | equation, 1, _ROW_RANGE), np.full(len(of_ties), _TIE_RANGE))
        self._groups = np.append(model.groups, len(first) + np.arange(len(of_ties)))
        self.adapted = np.ones(len(self._first))

    def opening(self) -> Opening:
        model = self.model
        bounds = np.fmax(*(np.where(np.isfinite(side), abs(side), 0) for side in (model.lower, model.upper)))
        costs = model.c * self.scales
        return Opening(inner(costs, costs), inner(bounds * model.is_general, bounds * self._row_squares))

    def rho(self, common: float) -> tuple[Array, Array]:
        """The weights, and the diagonal that dominates the ties: (a - b)^2 <= 2 a^2 + 2 b^2."""
        rho, model = common * self._first * self.adapted, self.model
        ties = np.bincount(model.tie_variables, rho[model.G.shape[0] :], model.size)
        return rho, 2.002 * ties + common * _REGULARISATION / self.scales**2

    def adapt(self, primal: Array, dual: Array, progress: Progress) -> None:
        """Half way, in the logarithm, to the weights with which each row's two moves are in the ratio of all rows'."""
        if not (progress.primal_since_restart and progress.dual_since_restart):
            return
        of_z, of_y = (np.bincount(self._groups, moves)[self._groups] for moves in (primal, dual))
        balance = progress.dual_since_restart / progress.primal_since_restart
        mean_move = (progress.primal_since_restart + progress.dual_since_restart) / progress.rows
        inertia = _INERTIA * mean_move * math.sqrt(balance)
        # Square roots are exact to the last bit, so the two ends of a tie agree on any processors.
        change = np.sqrt(np.sqrt((of_y + inertia) / (of_z * balance + inertia)))
        change = np.clip(change, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
        self.adapted = np.clip(self.adapted * change, 1 / self._range, self._range)


@dataclass
class Tuner:
    common: float = 1.0  # the factor in all weights
    last_step: float = math.inf
    changes: int = 0
    run: float = 1.0  # the product of the latest changes that all went one way
    held_until: int = 0
    gram: list[list[float]] = field(default_factory=list)  # of the sampled steps

    def begin(self, opening: Opening) -> None:
        self.common = (1 + math.sqrt(opening.costs)) / (1 + math.sqrt(opening.bounds))

    def suspicion(self, k: int, age: int, statistics: Statistics, progress: Progress) -> Suspicion:
        """Without a solution the step does not shrink, so a restart comes only when it is overdue."""
        is_stuck = age >= _OVERDUE * k
        return Suspicion(
            infeasible=is_stuck and not statistics.dual_objective < statistics.objective < math.inf,
            dual_ray_length=math.sqrt(progress.dual_since_restart),
            unbounded=is_stuck and progress.primal_since_restart > progress.dual_since_restart,
            sharpens=True,
        )

    def review(self, k: int, age: int, progress: Progress) -> list[float] | None:
        """None to go on. Else it is time to restart, and these are the samples' weights, if they are to be used."""
        first, step = math.sqrt(progress.first_step), math.sqrt(progress.last_step)
        earlier, self.last_step = self.last_step, step
        self.gram.append([*progress.overlaps[: len(self.gram)].tolist(), progress.last_step])
        weights, promised = best_mean(self.gram) if len(self.gram) >= _LEAST_SAMPLES else ([], math.inf)
        has_shrunk = min(step, promised) <= _SUFFICIENT * first or earlier < step <= _NECESSARY * first
        if not (has_shrunk or age >= _OVERDUE * k or len(self.gram) > MOST_SAMPLES):
            return None
        self.last_step, self.gram = math.inf, []
        return weights if promised < _WORTHWHILE * step else []

    def changes_weights(self, k: int, statistics: Statistics, progress: Progress) -> bool:
        """If it does, this moves the common factor."""
        primal, dual = progress.primal_since_restart, progress.dual_since_restart
        if self.changes >= _MOST_CHANGES or not 0 < primal + dual < math.inf:
            return False
        if primal and dual:
            change = max(math.sqrt(math.sqrt(dual / primal)), _STEEPEST_FALL)
        else:
            change = _LARGEST_CHANGE if dual else 1 / _LARGEST_CHANGE
        if _only_the_dual_side_lags(statistics):
            change = min(change, _RELIEF)
        if (change > 1) != (self.run > 1):
            self.run, self.held_until = 1.0, 0
        if k < self.held_until:
            return False
        self.changes, self.common, self.run = self.changes + 1, self.common * change, self.run * change
        if self.run >= _LONG_RUN:
            self.run, self.held_until = change, _HOLD * k
        return True


def _only_the_dual_side_lags(statistics: Statistics) -> bool:
    size = abs(statistics.objective)
    primal = max(statistics.rough_residual * size, abs(statistics.objective - statistics.dual_objective))
    return bool(max(statistics.dual_residual * size, min(statistics.estimated_shortfall, size)) > _LOPSIDED * primal)
