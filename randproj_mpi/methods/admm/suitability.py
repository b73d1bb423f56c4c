"""Whether admm is the better method for users that share all variables. Nothing is factorised to find out.

It is on programs: sparse linear rows that meet at all angles. primal-dual's rounds are far cheaper on other terms and
sets, on rows that are mostly idle and wherever the factors fill in, and any method does for a tiny problem.
"""

from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array, Sparse
from randproj_mpi.kernels.records import Max, Sum
from randproj_mpi.methods.local import LocalProblem

_TINY = 40  # variables and rows of all users
_VARIABLES_A_ROW = 50  # with more, the rows hardly matter
# A user has too many rows beyond this many for each variable, plus the second number.
_ROWS_A_VARIABLE, _FEW_ROWS = 4, 300
# Its factors are too large beyond this many entries for each variable and row, plus the second number.
_FILL_A_ROW, _LITTLE_FILL = 50, 10_000
# On sparse programs the envelope is at least about this many times the fill that a minimum-degree order leaves.
_LOOSENESS = 5


class Suitability(NamedTuple):
    rows: Sum
    unsuitable: Max


def suits(everyone: Suitability, dimension: int) -> bool:
    has_rows = _VARIABLES_A_ROW * everyone.rows >= dimension
    return bool(has_rows and everyone.rows + dimension > _TINY and not everyone.unsuitable)


def suitability(problem: LocalProblem) -> Suitability:
    n, is_program = problem.dimension, all(term._kind in ("linear", "quadratic") for term in problem.terms)
    rows = sum(A.array.shape[0] for part in problem.families if (A := part._rows()))
    if not is_program or rows > _ROWS_A_VARIABLE * n + _FEW_ROWS:
        return Suitability(rows, True)
    splits = [part._split() for part in problem.operators]
    if None in splits:
        return Suitability(rows, True)
    K, Q = ([getattr(split, name) for split in splits if split] for name in ("rows", "Q"))
    K, Q = ([A for A in matrices if A is not None and not _is_diagonal(A)] for matrices in (K, Q))
    return Suitability(rows, not _fills_within(K, Q, n, _FILL_A_ROW * (n + rows) + _LITTLE_FILL))


def _is_diagonal(A: Array | Sparse) -> bool:
    return isinstance(A, Sparse) and np.array_equal(A.entry_rows(), A.indices)


def _fills_within(K: list[Any], Q: list[Any], n: int, most: int) -> bool:
    """Each estimate bounds the fill for some order of elimination."""
    in_rows, in_Q = (sum(len(A.data) if isinstance(A, Sparse) else np.count_nonzero(A) for A in As) for As in (K, Q))
    if in_rows + in_Q / 2 > most:
        return False
    # If the rows go first, only the variables' corner fills in; and the other way round.
    corner = n if Q else min(n, sum(A.shape[0] for A in K))
    return in_rows + corner**2 / 2 <= most or _envelope(K, Q, n) <= _LOOSENESS * most


def _envelope(K: list[Any], Q: list[Any], n: int) -> int:
    """The entries from each row's first to the diagonal, in the order of reverse Cuthill-McKee with dense rows last."""
    import scipy.sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    def pattern(A: Array | Sparse) -> Any:
        A = arrays.sparse(A)
        return scipy.sparse.csr_array((np.ones(len(A.data)), A.indices, A.indptr), A.shape)

    rows = scipy.sparse.vstack([scipy.sparse.csr_array((0, n)), *map(pattern, K)])
    system = scipy.sparse.block_array([[sum(map(pattern, Q), scipy.sparse.csr_array((n, n))), rows.T], [rows, None]])
    system = (system + scipy.sparse.eye_array(system.shape[0])).tocsr()
    is_dense = np.diff(system.indptr) > np.sqrt(system.shape[0])
    rest = system[~is_dense][:, ~is_dense]
    order = reverse_cuthill_mckee(scipy.sparse.csr_matrix(rest), symmetric_mode=True) if rest.nnz else []
    rest = rest[order][:, order]
    firsts = np.minimum.reduceat(rest.indices, rest.indptr[:-1]) if rest.nnz else 0
    return int(np.sum(np.arange(rest.shape[0]) - firsts) + is_dense.sum() * system.shape[0])
