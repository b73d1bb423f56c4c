"""Deals a program's rows out to users, so that they share few variables."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from randproj_mpi.errors import InputError
from randproj_mpi.io.programs import MISSING_EXTRA, Program
from randproj_mpi.kernels.arrays import Indices

# To cut an entry costs 1, plus this much times its share of its row and column: users agree slowly on a stiff link.
_STRONGEST_LINK, _BALANCING_PASSES = 10, 3
_GRADES = 4  # of a cost of 1, since METIS takes whole numbers


class Deal(NamedTuple):
    row_owners: Indices
    homes: Indices  # for each variable, the user that has its terms of the objective
    holds: Any  # sparse, users by variables


def deal(program: Program, users: int) -> Deal:
    """Variables that Q ties together have one home, so that each user's part of the objective is convex."""
    (rows, n), pattern = program.A.shape, _pattern(program.A)
    count, block_of = connected_components(program.Q, directed=False)
    blocks = scipy.sparse.csr_array((np.ones(n), (block_of, np.arange(n))), (count, n))
    # A block of several variables is dealt out like a row. So is a variable that no row has.
    is_dealt = (np.diff(blocks.indptr) > 1) | (blocks @ pattern.sum(axis=0) == 0)
    items = scipy.sparse.vstack([pattern, blocks[is_dealt]], format="csr")
    links = scipy.sparse.vstack([pattern + _STRONGEST_LINK * _shares(program.A), blocks[is_dealt]], format="csr")
    owners = _partition(links, users)
    by_owner = scipy.sparse.csr_array((np.ones(len(owners)), (owners, np.arange(len(owners)))), (users, len(owners)))
    holds = (by_owner @ items).tocsc()
    holds.sort_indices()
    block_owners = np.full(count, -1)
    block_owners[is_dealt] = owners[rows:]
    homes = np.where(is_dealt[block_of], block_owners[block_of], holds.indices[holds.indptr[:-1]])
    return Deal(owners[:rows], homes, _pattern(holds))


def _pattern(A: Any) -> Any:
    return scipy.sparse.csr_array(A != 0, dtype=float)


def _shares(A: Any) -> Any:
    """|A|, scaled so that its rows and columns add up to about 1."""
    A = abs(A)
    for _ in range(_BALANCING_PASSES):
        of_rows, of_columns = (1 / np.sqrt(np.where(sums > 0, sums, 1)) for sums in (A.sum(axis=1), A.sum(axis=0)))
        A = A.multiply(of_rows[:, None]).multiply(of_columns).tocsr()
    return A


def _partition(items: Any, users: int) -> Indices:
    """METIS, on the weighted graph that joins each row to its variables."""
    count = items.shape[0]
    if users == 1 or count <= users:
        return np.arange(count) * min(users, count) // count
    try:
        import pymetis
    except ImportError:
        raise InputError(f"dealing a program out needs pymetis; {MISSING_EXTRA}") from None
    graph = scipy.sparse.block_array([[None, items], [items.T, None]], format="csr")
    sizes = np.append(1 + np.diff(items.indptr), np.zeros(items.shape[1], int))
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    strengths = np.rint(_GRADES * graph.data).astype(np.int64)
    options = pymetis.Options(seed=0, ufactor=500)
    with _no_output():
        return np.array(
            pymetis.part_graph(users, adjacency, vweights=sizes, eweights=strengths, options=options, recursive=True)[
                1
            ][:count]
        )


@contextmanager
def _no_output() -> Iterator[None]:
    """METIS prints a complaint when a user gets nothing, which is harmless but would spoil --json."""
    flush, kept = ctypes.CDLL(None).fflush, os.dup(1)
    flush(None)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        flush(None)
        os.dup2(kept, 1)
        os.close(kept)
