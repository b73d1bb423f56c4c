"""The rows' weights, which are what makes the method fast.

The constants were chosen on the programs of benchmarks/programs.py, all together.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from randproj_mpi.kernels.arrays import Array, inner, magnitudes
from randproj_mpi.methods.admm.model import Model
from randproj_mpi.methods.admm.tuning import LARGEST_CHANGE, Opening, Progress

Combine: TypeAlias = Callable[[list[Array], np.ufunc], list[Array]]

_EQUILIBRATING_PASSES = 10
# An equation weighs this many times what an inequality does at first, and keeps that. A row with no bounds weighs next
# to nothing, and each variable has the last weight as well, which makes the system regular.
_EQUATION, _FREE_ROW, _REGULARISATION = 1e4, 1e-7, 1e-7
# How far a row's weight, a tie's and a cone's may move from where it began.
_ROW_RANGE, _TIE_RANGE, _CONE_RANGE = 1e4, 1e3, 1e8
# A row that has moved less than this share of the mean keeps its weight.
_INERTIA = 1e-3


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

    def __init__(self, model: Model, of_rows: Array | None, of_columns: Array, of_ties: Array) -> None:
        """`of_ties` is such that a copy's ties weigh 1 together, in the mean over its variable's copies.

        Without `of_rows` these are the search's: each row has length 1, and its multiplier is capped.
        """
        self.model, self.scales, self._of_ties, rows = model, of_columns, of_ties, model.G.entry_rows()
        lengths = np.bincount(rows, (model.G.data * of_columns[model.G.indices]) ** 2, model.G.shape[0])
        first = 1 / np.where(lengths > 0, lengths, 1)
        if of_rows is not None:
            first = np.where(model.is_general, of_rows**2, first)
        self._factors = model.factors(are_even=of_rows is None)
        left, right = self._factors[:, : len(first)]
        logarithms, counts = (np.bincount(left, of * (left == right), len(first)) for of in (np.log(first), 1))
        self._row_squares = np.exp((logarithms[left] / counts[left] + logarithms[right] / counts[right]) / 2)
        self.caps = np.sqrt(self._row_squares) if of_rows is None else None
        free = (model.lower == -np.inf) & (model.upper == np.inf)
        equation = (model.lower == model.upper) & (self.caps is None)
        ties = (of_ties / of_columns**2)[model.tie_variables]
        self._first = np.append(self._row_squares * np.select([free, equation], [_FREE_ROW, _EQUATION], 1), ties)
        self._range = np.append(np.where(free | equation, 1, _ROW_RANGE), np.full(len(ties), _TIE_RANGE))
        for block in model.blocks:
            if block.factors is not None:
                self._range[block.rows.start : block.rows.stop] = _CONE_RANGE
        self._slack_equations = model.slack_equations() if self.caps is None else (rows[:0], rows[:0])
        self.adapted = np.ones(len(self._first))

    def of_search(self, model: Model) -> "Weights":
        return Weights(model, None, self.scales, self._of_ties)

    def opening(self) -> Opening:
        model = self.model
        bounds = np.fmax(*(np.where(np.isfinite(side), abs(side), 0) for side in (model.lower, model.upper)))
        costs = model.c * self.scales
        return Opening(inner(costs, costs), inner(bounds * model.is_general, bounds * self._row_squares))

    def rho(self, common: float) -> tuple[Array, Array]:
        """The weights, and the diagonal that dominates the ties: (a - b)^2 <= 2 a^2 + 2 b^2."""
        adapted, (equations, cone_rows) = np.sqrt(np.multiply(*self.adapted[self._factors])), self._slack_equations
        # A slack's equation need only be stiff beside its cone. Any more would magnify rounding.
        adapted[equations] = np.minimum(adapted[cone_rows], 1)
        rho, model = common * self._first * adapted, self.model
        ties = np.bincount(model.tie_variables, rho[model.G.shape[0] :], model.size)
        return rho, 2.002 * ties + common * _REGULARISATION / self.scales**2

    def adapt(self, primal: Array, dual: Array, progress: Progress) -> None:
        """Half way, in the logarithm, to the weights with which each row's two moves are in the ratio of all rows'."""
        if not (progress.primal_since_restart and progress.dual_since_restart):
            return
        of_z, of_y = (
            sum(np.bincount(side, moves, len(moves)) for side in self._factors) / 2 for moves in (primal, dual)
        )
        balance = progress.dual_since_restart / progress.primal_since_restart
        mean_move = (progress.primal_since_restart + progress.dual_since_restart) / progress.rows
        inertia = _INERTIA * mean_move * math.sqrt(balance)
        if not 0 < inertia < math.inf:
            return
        # Square roots are exact to the last bit, so the two ends of a tie agree on any processors.
        change = np.sqrt(np.sqrt((of_y + inertia) / (of_z * balance + inertia)))
        change = np.clip(change, 1 / LARGEST_CHANGE, LARGEST_CHANGE)
        self.adapted = np.clip(self.adapted * change, 1 / self._range, self._range)
