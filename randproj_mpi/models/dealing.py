"""Deals a program's rows out to users, so that they share few variables."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from randproj_mpi.errors import InputError
from randproj_mpi.io.programs import MISSING_EXTRA, Program
from randproj_mpi.kernels.arrays import Array, Indices

# To cut an entry costs 1, plus this much times its share of its row and column: users agree slowly on a stiff link.
_STRONGEST_LINK, _BALANCING_PASSES = 10, 3
_GRADES = 4  # of a cost of 1, since METIS takes whole numbers


class Deal(NamedTuple):
    row_owners: Indices
    homes: Indices  # for each variable, the user that has its terms of the objective
    holds: list[Indices]  # each user's variables, in order


class _Links(NamedTuple):
    """Between the variables and the items that are dealt out: the rows, then the blocks of Q."""

    items: Indices
    variables: Indices
    strengths: Array
    item_count: int
    variable_count: int


def deal(program: Program, users: int) -> Deal:
    """Variables that Q ties together have one home, so that each user's part of the objective is convex."""
    (rows, n), A = program.A.shape, program.A
    filled = A.data != 0
    of_entries, columns = np.repeat(np.arange(rows), np.diff(A.indptr))[filled], A.indices[filled].astype(np.int64)
    strengths = 1 + _STRONGEST_LINK * _shares(of_entries, columns, abs(A.data[filled]))
    count, block_of = connected_components(program.Q, directed=False) if program.Q.nnz else (n, np.arange(n))
    # A block of several variables is dealt out like a row. So is a variable that no row has.
    is_dealt = (np.bincount(block_of, minlength=count) > 1) | (np.bincount(block_of[columns], minlength=count) == 0)
    in_blocks = np.flatnonzero(is_dealt[block_of])
    of_blocks = rows - 1 + np.cumsum(is_dealt)[block_of[in_blocks]]
    items, columns = np.append(of_entries, of_blocks), np.append(columns, in_blocks)
    links = _Links(items, columns, np.append(strengths, np.ones(len(in_blocks))), rows + int(is_dealt.sum()), n)
    owners = _partition(links, users)
    holders, held = np.divmod(np.unique(owners[items] * n + columns), n)
    homes = np.full(n, users)
    np.minimum.at(homes, held, holders)
    homes[in_blocks] = owners[of_blocks]
    return Deal(owners[:rows], homes, np.split(held, np.searchsorted(holders, np.arange(1, users))))


def _shares(rows: Indices, columns: Indices, sizes: Array) -> Array:
    """The entries' sizes, scaled so that the rows and columns add up to about 1."""
    for _ in range(_BALANCING_PASSES):
        sizes = sizes / np.sqrt(np.bincount(rows, sizes)[rows]) / np.sqrt(np.bincount(columns, sizes)[columns])
    return sizes


def _partition(links: _Links, users: int) -> Indices:
    """METIS, on the weighted graph that joins each item to its variables."""
    count = links.item_count
    if users == 1 or count <= users:
        return np.arange(count) * min(users, count) // count
    try:
        import pymetis
    except ImportError:
        raise InputError(f"dealing a program out needs pymetis; {MISSING_EXTRA}") from None
    nodes, variables = count + links.variable_count, count + links.variables
    sources, targets = np.append(links.items, variables), np.append(variables, links.items)
    order = np.argsort(sources * nodes + targets)
    adjacency = pymetis.CSRAdjacency(np.searchsorted(sources[order], np.arange(nodes + 1)), targets[order])
    sizes = np.append(1 + np.bincount(links.items, minlength=count), np.zeros(links.variable_count, np.int64))
    strengths = np.rint(_GRADES * np.tile(links.strengths, 2)[order]).astype(np.int64)
    options = pymetis.Options(seed=0, ufactor=500)
    with _no_output():
        _, owners = pymetis.part_graph(
            users, adjacency, vweights=sizes, eweights=strengths, options=options, recursive=True
        )
    return np.array(owners[:count], np.int64)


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
