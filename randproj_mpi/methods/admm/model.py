"""One user's problem as Q, c and rows, and the linear system that goes with them."""

from typing import Any, NamedTuple

import numpy as np
import qdldl
import scipy.sparse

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


def _csr(A: Array | Sparse, columns: int) -> Any:
    A = arrays.sparse(A)
    return scipy.sparse.csr_array((A.data, A.indices, A.indptr), (A.shape[0], columns))


def _ours(A: Any) -> Sparse:
    return Sparse(A.data.astype(float), A.indices.astype(np.int32), A.indptr.astype(np.int64), A.shape)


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
        Q, rows, sides = scipy.sparse.csr_array((own, size)), [_csr(np.zeros((0, 1)), size)], [np.zeros((2, 0))]
        for operator in problem.operators + problem.couplings:
            split, first = operator._split(), self._edges[-1]
            if split is None or split.rows is not None:
                own_rows, edges, firsts = _rows(operator, split, own)
                count, split = own_rows.shape[0], split or Split()
                self.blocks.append(
                    Block(operator, range(first, first + count), split.penalty, first + edges, firsts, split.factors)
                )
                rows.append(_csr(own_rows, size))
                sides.append(np.array([np.broadcast_to(side, count) for side in (split.lower, split.upper)]))
            else:
                assert isinstance(operator, Objective)
                self.smooth_terms.append(operator)
                self.c[:own] += split.c
                Q = Q if split.Q is None else Q + _csr(split.Q, size)
            self._edges.append(self.blocks[-1].rows.stop if self.blocks else 0)
        Q.resize((size, size))
        G = scipy.sparse.vstack(rows, format="csr")
        G.eliminate_zeros()
        self.Q, self.G, self.curvature = _ours(Q), _ours(G), np.maximum(Q.diagonal(), 0.0)
        self.lower, self.upper = np.hstack(sides)  # NaN for a row that is no interval
        self.is_general = np.diff(G.indptr) > 1  # the others add only to the diagonal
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


class System:
    """The quasi-definite matrix [[Q + diagonal, K^T], [K, -1 / rho]] for the general rows K, and its factors.

    Forming K^T rho K instead would fill in for every dense row.
    """

    def __init__(self, model: Model) -> None:
        self._general, self._size = model.is_general, model.size
        G, Q = (_csr(A, model.size) for A in (model.G, model.Q))
        self._squares, self._curvature = G[~self._general].power(2).T.tocsr(), model.curvature
        K, order = G[self._general], model.size + np.count_nonzero(self._general)
        above = scipy.sparse.hstack([scipy.sparse.triu(Q, 1), K.T], format="csr")
        above.resize((order, order))
        self._upper = scipy.sparse.csc_matrix(above + scipy.sparse.eye_array(order))
        self._upper.sort_indices()
        self._solver: Any = None

    def factorise(self, rho: Array, diagonal: Array) -> tuple[Sparse, Array, Any]:
        """L^T, D and the order of the rows, for which the reordered matrix is (I + L) D (I + L)^T."""
        of_variables = self._curvature + diagonal + self._squares @ rho[~self._general]
        self._upper.data[self._upper.indptr[1:] - 1] = np.concatenate([of_variables, -1 / rho[self._general]])
        if self._solver is None:
            self._solver = qdldl.Solver(self._upper, upper=True)
        else:
            self._solver.update(self._upper, upper=True)
        L, D, order = self._solver.factors()
        return _ours(L), D, order.astype(np.int64)
