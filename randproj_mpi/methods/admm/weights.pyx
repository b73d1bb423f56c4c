"""The rows' weights, which are what makes the method fast.

The constants were chosen on the programs of benchmarks/programs.py, all together.
"""

import math

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t, uint8_t

from randproj_mpi.kernels.matrix cimport Matrix
from randproj_mpi.kernels.vectors cimport address, clear, clip, doubles, larger, magnitude, smaller

from randproj_mpi.kernels.arrays import inner
from randproj_mpi.methods.admm.tuning import LARGEST_CHANGE, Opening

_EQUILIBRATING_PASSES = 10
# An equation weighs this many times what an inequality does at first, and keeps that. A row with no bounds weighs next
# to nothing, and each variable has the last weight as well, which makes the system regular.
_EQUATION, _FREE_ROW, _REGULARISATION = 1e4, 1e-7, 1e-7
# How far a row's weight, a tie's and a cone's may move from where it began.
_ROW_RANGE, _TIE_RANGE, _CONE_RANGE = 1e4, 1e3, 1e8
# A row that has moved less than this share of the mean keeps its weight.
_INERTIA = 1e-3


def equilibrate(models, combine):
    """For each user, factors for its rows and its variables that bring the general rows' entries near 1 (Ruiz, 2001).

    A shared variable's factor is the same at all of its holders, who tell only the magnitude of their columns.
    """
    factors = [(np.ones(model.G.shape[0]), np.ones(model.size)) for model in models]
    matrices = [Matrix.unmeasured(model.G) for model in models]
    for rule in [np.maximum] * _EQUILIBRATING_PASSES + [np.add]:
        column_sizes = [
            _scale_rows(G, model.is_general, *own, rule is np.add) for G, model, own in zip(matrices, models, factors)
        ]
        for (_, of_columns), sizes in zip(factors, combine(column_sizes, rule), strict=True):
            of_columns /= np.sqrt(np.where(sizes > 0, sizes, 1))
    return factors


def _scale_rows(Matrix G, is_general, of_rows, of_columns, bint adds):
    """Divide each row's factor by the root of its size. Returns the magnitudes that the columns had before."""
    column_sizes = np.zeros(G.columns)
    cdef double* sizes = doubles(column_sizes)
    cdef double* row_factors = doubles(of_rows)
    cdef const double* column_factors = doubles(of_columns)
    cdef const uint8_t* general = <uint8_t*> address(is_general)
    cdef Py_ssize_t row, entry, j
    cdef double size, row_size
    for row in range(G.rows):
        if not general[row]:
            continue
        row_size = 0
        for entry in range(G.starts[row], G.starts[row + 1]):
            j = G.indices[entry]
            size = fabs(G.values[entry]) * row_factors[row] * column_factors[j]
            row_size = row_size + size if adds else larger(row_size, size)
            sizes[j] = sizes[j] + size if adds else larger(sizes[j], size)
        if row_size > 0:
            row_factors[row] /= sqrt(row_size)
    for j in range(G.columns):
        sizes[j] = magnitude(sqrt(2) * sizes[j])
    return column_sizes


class Weights:
    """One user's: rho = (the common factor) (a row's first weight) (what it has been adapted by)."""

    def __init__(self, model, of_rows, of_columns, of_ties):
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
        self._slack_equations = np.array(model.slack_equations() if self.caps is None else (rows[:0], rows[:0]))
        self.adapted = np.ones(len(self._first))

    def of_search(self, model):
        return Weights(model, None, self.scales, self._of_ties)

    def opening(self):
        model = self.model
        bounds = np.fmax(*(np.where(np.isfinite(side), abs(side), 0) for side in (model.lower, model.upper)))
        costs = model.c * self.scales
        return Opening(inner(costs, costs), inner(bounds * model.is_general, bounds * self._row_squares))

    def fill(self, double common, rho_array, diagonal_array):
        """The weights, and the diagonal that dominates the ties: (a - b)^2 <= 2 a^2 + 2 b^2."""
        cdef Py_ssize_t count = len(rho_array), rows = self.model.G.shape[0], slacks = self._slack_equations.shape[1], j
        cdef double* rho = doubles(rho_array)
        cdef double* diagonal = doubles(diagonal_array)
        cdef const double* adapted = doubles(self.adapted)
        cdef const double* first = doubles(self._first)
        cdef const double* scales = doubles(self.scales)
        cdef const int64_t* factors = <int64_t*> address(self._factors)
        cdef const int64_t* equations = <int64_t*> address(self._slack_equations)
        cdef const int64_t* tied = <int64_t*> address(self.model.tie_variables)
        cdef double regularisation = common * _REGULARISATION
        for j in range(count):
            rho[j] = sqrt(adapted[factors[j]] * adapted[factors[count + j]])
        # A slack's equation need only be stiff beside its cone. Any more would magnify rounding.
        for j in range(slacks):
            rho[equations[j]] = smaller(1, rho[equations[slacks + j]])
        for j in range(count):
            rho[j] *= common * first[j]
        clear(diagonal, len(diagonal_array))
        for j in range(rows, count):
            diagonal[tied[j - rows]] += rho[j]
        for j in range(len(diagonal_array)):
            diagonal[j] = 2.002 * diagonal[j] + regularisation / (scales[j] * scales[j])

    def adapt(self, moves, progress):
        """Half way, in the logarithm, to the weights with which each row's two moves are in the ratio of all rows'.

        `moves` has a row for the primal ones, and a row for the dual.
        """
        if not (progress.primal_since_restart and progress.dual_since_restart):
            return
        cdef double balance = progress.dual_since_restart / progress.primal_since_restart
        cdef double inertia = _INERTIA * (progress.primal_since_restart + progress.dual_since_restart) / progress.rows
        inertia *= sqrt(balance)
        if not 0 < inertia < math.inf:
            return
        pooled = np.zeros_like(moves)
        cdef Py_ssize_t count = moves.shape[1], side, j
        cdef const double* own = doubles(moves)
        cdef const double* ranges = doubles(self._range)
        cdef const int64_t* factors = <int64_t*> address(self._factors)
        cdef double* of_z = doubles(pooled)
        cdef double* of_y = of_z + count
        cdef double* adapted = doubles(self.adapted)
        cdef double change, most = LARGEST_CHANGE
        for side in range(2):
            for j in range(count):
                of_z[factors[side * count + j]] += 0.5 * own[j]
                of_y[factors[side * count + j]] += 0.5 * own[count + j]
        for j in range(count):
            # Square roots are exact to the last bit, so the two ends of a tie agree on any processors.
            change = clip(sqrt(sqrt((of_y[j] + inertia) / (of_z[j] * balance + inertia))), 1 / most, most)
            adapted[j] = clip(adapted[j] * change, 1 / ranges[j], ranges[j])
