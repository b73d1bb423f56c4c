"""Doubly stochastic weights for a graph (Assumption 2.3), and networks made from users' graphs and matrices."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError, located
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array, Indices, Sparse
from randproj_mpi.network.assumptions import search_tree
from randproj_mpi.network.graph import Network, checked_users, is_fixed, is_symmetric


def _links(users: int, receivers: Any, senders: Any) -> tuple[Indices, Indices]:
    """Sorted, without repeats or loops."""
    receivers, senders = np.asarray(receivers, np.int64), np.asarray(senders, np.int64)
    cells = np.sort((receivers * users + senders)[receivers != senders])
    return np.divmod(cells[np.diff(cells, prepend=-1) > 0], users)


def undirected(name: str, users: int, first: Any, second: Any) -> Network:
    """Metropolis weights on the edges (first[e], second[e]): 1 / (1 + the larger degree)."""
    receivers, senders = _links(users, np.concatenate([first, second]), np.concatenate([second, first]))
    degrees = np.bincount(receivers, minlength=users)
    weights = 1 / (1 + np.maximum(degrees[receivers], degrees[senders]))
    return Network(name, users, receivers, senders, weights[None])


def directed(name: str, users: int, sources: Any, targets: Any) -> Network:
    """Balanced weights on the arcs sources[e] -> targets[e]: each user receives as much as it sends."""
    receivers, senders = _links(users, targets, sources)
    network = Network(name, users, receivers, senders, np.ones((1, len(senders))))
    if is_symmetric(network):
        return undirected(name, users, receivers, senders)
    flow = _circulation(name, users, receivers, senders)
    flow = _evened(users, receivers, senders, flow)
    # Leaves a user with n links at least 1 / (n + 1) for itself.
    degrees, inflow = np.bincount(receivers, minlength=users), np.bincount(receivers, flow, users)
    return replace(network, weights=flow[None] / np.max(inflow * (1 + 1 / np.maximum(degrees, 1))))


def _circulation(name: str, users: int, receivers: Indices, senders: Indices) -> Array:
    """A balanced flow, positive on every link: each link is closed to a cycle through a root of its part."""
    flow = np.ones(len(senders))
    outward, inward = search_tree(users, senders, receivers), search_tree(users, receivers, senders)
    stranded = (outward.root[senders] != outward.root[receivers]) | (inward.root[senders] != inward.root[receivers])
    if stranded.any():
        link = stranded.argmax()
        raise InputError(
            f"the {name} network cannot be made doubly stochastic: user {senders[link]} sends to user "
            f"{receivers[link]}, but no path leads back; add links until each one lies on a cycle"
        )
    for tree, ends, parents in ((outward, senders, senders), (inward, receivers, receivers)):
        load = np.bincount(ends, minlength=users)
        for user in reversed(tree.order):
            if (link := tree.link[user]) >= 0:
                flow[link] += load[user]
                load[parents[link]] += load[user]
    return flow


def _evened(users: int, receivers: Indices, senders: Indices, fallback: Array) -> Array:
    """Osborne's balancing gives far more even weights, and so faster mixing, wherever it settles."""
    flow = np.ones(len(senders))
    for _ in range(2000):
        inflow, outflow = np.bincount(receivers, flow, users), np.bincount(senders, flow, users)
        if np.all(abs(inflow - outflow) <= 1e-14 * inflow):
            return flow
        flow = flow * (inflow[senders] / outflow[senders] * outflow[receivers] / inflow[receivers]) ** 0.25
    return fallback


def from_matrix(name: str, matrix: Any) -> Network:
    """Doubly stochastic weights are kept. A matrix of zeros and ones is read as an adjacency matrix."""
    W = arrays.matrix("the weight matrix", matrix)
    users = W.shape[0]
    if W.shape != (users, users):
        raise InputError(f"the weight matrix has shape {W.shape}; it needs a row and a column for each user")
    rows, columns = (W.entry_rows(), W.indices.astype(np.int64)) if isinstance(W, Sparse) else W.nonzero()
    values = W.data if isinstance(W, Sparse) else W[rows, columns]
    rows, columns, values = rows[values != 0], columns[values != 0], values[values != 0]
    if np.any(values < 0):
        at = values.argmin()
        raise InputError(f"the weight in row {rows[at]}, column {columns[at]} is {values[at]:g}; none may be negative")
    if np.all(values == 1):
        return directed(name, users, columns, rows)
    for axis, ends in (("row", rows), ("column", columns)):
        sums = np.bincount(ends, values, users)
        worst = abs(sums - 1).argmax()
        if abs(sums[worst] - 1) > 1e-9:
            raise InputError(
                f"{axis} {worst} of the weight matrix sums to {sums[worst]:.12g}; every row and column must sum "
                "to 1 (to nine digits), or give zeros and ones to have the weights chosen for you"
            )
    link = rows != columns
    return Network(name, users, rows[link], columns[link], values[link][None])


def from_networkx(name: str, graph: Any) -> Network:
    """Nodes become users in the graph's order, or in numerical order if they are all whole numbers."""
    nodes = sorted(graph) if all(isinstance(node, int | np.integer) for node in graph) else list(graph)
    user_of = {node: user for user, node in enumerate(nodes)}
    ends = np.array([[user_of[a], user_of[b]] for a, b in graph.edges()], np.int64).reshape(-1, 2)
    return (directed if graph.is_directed() else undirected)(name, checked_users(len(nodes)), *ends.T)


def as_network(graph: Any) -> Network:
    """A network from a graph of one's own.

    graph: a NetworkX graph, or a matrix of shape (users, users) whose entry (i, j) is what user i takes from user j.
    """
    if isinstance(graph, Network):
        return graph
    return from_networkx("NetworkX", graph) if hasattr(graph, "is_directed") else from_matrix("matrix", graph)


def periodic(graphs: Iterable[Any]) -> Network:
    """Round k uses graph k modulo their number. Only their union has to be connected.

    graphs: each a `Network`, or anything that `as_network` takes, on the same users.
    """
    phases = []
    for position, graph in enumerate(graphs):
        with located(f"graph {position} of the sequence"):
            phases.append(as_network(graph))
            if not is_fixed(phases[-1]) or phases[-1].users != phases[0].users:
                raise InputError(f"it must be a fixed graph on the same {phases[0].users} users as the first")
    if not phases:
        raise InputError("the sequence of graphs is empty; give at least one")
    users = phases[0].users
    cells = [phase.receivers * users + phase.senders for phase in phases]
    union = np.unique(np.concatenate(cells))
    weights = np.zeros((len(phases), len(union)))
    for row, phase, own in zip(weights, phases, cells, strict=True):
        row[np.searchsorted(union, own)] = phase.weights[0]
    return Network("periodic", users, *np.divmod(union, users), weights)


def gossip(graph: Any) -> Network:
    """Each round, random disjoint pairs of neighbours average their estimates.

    graph: an undirected `Network`, or anything that `as_network` takes.
    """
    network = as_network(graph)
    if not is_symmetric(network):
        raise InputError("gossip needs links that work both ways; use an undirected network")
    return replace(network, name=f"gossip on {network.name}", gossip=True)
