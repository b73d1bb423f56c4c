"""One user's problem as Q, c and rows."""

from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.answers import Split
from randproj_mpi.kernels.arrays import Array, Indices, Sparse
from randproj_mpi.kernels.operators import Objective, Operator
from randproj_mpi.kernels.penalties import Penalty
from randproj_mpi.methods.local import LocalProblem


class Block(NamedTuple):
    """One operator's rows: each with a penalty of its own, or else in pieces that are known by their proxes."""

    operator: Operator
    rows: range
    penalty: Penalty | None
    edges: Indices  # piece r has the rows from edges[r] up to edges[r + 1]
    firsts: Indices  # and those are the coordinates from firsts[r] on
    factors: Indices | None  # as in its Split


def _entries(A: Array | Sparse, first_row: int = 0) -> tuple[Any, Any, Any]:
    A = arrays.sparse(A)
    return first_row + A.entry_rows(), A.indices, A.data


def _assembled(parts: list[tuple[Any, Any, Any]], shape: tuple[int, int]) -> Sparse:
    """Without entries that are 0."""
    rows, columns, values = map(np.concatenate, zip(_entries(np.zeros((0, 1))), *parts, strict=True))
    kept = values != 0
    return arrays.sparse_from_entries(rows[kept], columns[kept], values[kept], shape)


def _rows(operator: Operator, split: Split | None, dimension: int) -> tuple[Any, Indices, Indices]:
    """Its rows, and the edges and first coordinates of any pieces. Without a Split, each piece has all coordinates."""
    if split is None:
        count = operator._pieces * dimension
        rows = arrays.sparse_from_entries(
            each := np.arange(count), each % dimension, np.ones(count), (count, dimension)
        )
        return rows, dimension * np.arange(operator._pieces + 1), np.zeros(operator._pieces, np.int64)
    edges = np.zeros(1, np.int64) if split.edges is None else split.edges
    return split.rows, edges - edges[0], edges[:-1]


class Model:
    def __init__(self, problem: LocalProblem) -> None:
        self.problem, self.size = problem, problem.share.size
        own, size = problem.dimension, self.size
        self.c = np.zeros(size)
        self.smooth_terms: list[Objective] = []
        self.blocks: list[Block] = []
        self._edges = [0]
        Q, rows, sides = [], [], [np.zeros((2, 0))]
        for operator in problem.operators + problem.couplings:
            split, first = operator._split(), self._edges[-1]
            if split is None or split.rows is not None:
                own_rows, edges, firsts = _rows(operator, split, own)
                count, split = own_rows.shape[0], split or Split()
                self.blocks.append(
                    Block(operator, range(first, first + count), split.penalty, first + edges, firsts, split.factors)
                )
                rows.append(_entries(own_rows, first))
                sides.append(np.array([np.broadcast_to(side, count) for side in (split.lower, split.upper)]))
            else:
                assert isinstance(operator, Objective)
                self.smooth_terms.append(operator)
                self.c[:own] += split.c
                Q += [] if split.Q is None else [_entries(split.Q)]
            self._edges.append(self.blocks[-1].rows.stop if self.blocks else 0)
        self.Q, self.G = _assembled(Q, (size, size)), _assembled(rows, (self._edges[-1], size))
        self.curvature = np.maximum(self.Q.diagonal(), 0.0)
        self.lower, self.upper = np.hstack(sides)  # NaN for a row that is no interval
        self.is_general = np.diff(self.G.indptr) > 1  # the others add only to the diagonal
        lower, upper = np.full((2, size), [[-np.inf], [np.inf]])
        for low, high in (sets._bounds() for sets in problem.families):
            lower[:own], upper[:own] = np.maximum(lower[:own], low), np.minimum(upper[:own], high)
        self.widths = np.maximum(upper - lower, 0)
        self.tie_variables = problem.share.tied

    def factors(self, are_even: bool) -> Indices:
        """For each row and tie, two of whose weights its own is the geometric mean.

        A prox is in the Euclidean norm, so a piece's rows all follow its first. Cones allow more, unless `are_even`.
        """
        factors = np.tile(np.arange(self.G.shape[0] + len(self.tie_variables)), (2, 1))
        for block in self.blocks:
            own = factors[:, block.rows.start : block.rows.stop]
            if block.factors is not None and not are_even:
                own[:] = block.rows.start + block.factors
            elif block.penalty is None:
                own[:] = np.repeat(block.edges[:-1], np.diff(block.edges))
        return factors

    def slack_equations(self) -> tuple[Indices, Indices]:
        """The equations that hold a cone's coordinate, and that cone's row for each."""
        row_of = np.full(self.size, -1)
        for block in self.blocks:
            if block.factors is not None:
                row_of[block.firsts[0] + np.arange(len(block.rows))] = block.rows
        equations, cone_rows = self.G.entry_rows(), row_of[self.G.indices]
        found = (cone_rows >= 0) & (self.lower == self.upper)[equations]
        return equations[found], cone_rows[found]

    def rows_of(self, owner: int, y: Array) -> Array:
        """A view of one operator's part of a vector over the rows."""
        return y[self._edges[owner] : self._edges[owner + 1]]

    def by_operator(self, y: Array) -> list[Array]:
        """A vector over the rows, in a part for each term, family and coupling."""
        return [self.rows_of(owner, y).copy() for owner in range(len(self._edges) - 1)]
