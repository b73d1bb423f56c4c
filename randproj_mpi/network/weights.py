"""Doubly stochastic weights for a graph (Assumption 2.3), and networks made from users' graphs and matrices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array, Indices, Sparse
from randproj_mpi.network.assumptions import search_tree
from randproj_mpi.network.graph import Network, checked_users, is_fixed, is_symmetric

# How far a row's or a column's sum may be from 1: to be kept as it is, and to be put right as float32's rounding.
_EXACT, _SINGLE_PRECISION = 1e-9, 8 * 2.0**-23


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
    # Each link is closed to a cycle, so that the flow is positive on all.
    sent, received = np.bincount(senders, minlength=users), np.bincount(receivers, minlength=users)
    flow = _circulation(network, sent, received)
    flow = _evened(users, receivers, senders, flow)
    # Leaves a user with n links at least 1 / (n + 1) for itself.
    inflow = np.bincount(receivers, flow, users)
    return replace(network, weights=flow[None] / np.max(inflow * (1 + 1 / np.maximum(received, 1))))


def _circulation(network: Network, lacking: Any, spare: Any) -> Array:
    """Its weights as a balanced flow: a root in each part sends users what they lack, and takes what they spare."""
    name, users, receivers, senders = network.name, network.users, network.receivers, network.senders
    flow = network.weights[0].copy()
    outward, inward = search_tree(users, senders, receivers), search_tree(users, receivers, senders)
    stranded = (outward.root[senders] != outward.root[receivers]) | (inward.root[senders] != inward.root[receivers])
    if stranded.any():
        link = stranded.argmax()
        raise InputError(
            f"the {name} network cannot be made doubly stochastic: user {senders[link]} sends to user "
            f"{receivers[link]}, but no path leads back; add links until each one lies on a cycle"
        )
    for tree, load, parents in ((outward, lacking.copy(), senders), (inward, spare.copy(), receivers)):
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
    error = 0.0
    for axis, ends in (("row", rows), ("column", columns)):
        sums = np.bincount(ends, values, users)
        worst = abs(sums - 1).argmax()
        error = max(error, abs(sums[worst] - 1))
        if error > _SINGLE_PRECISION:
            raise InputError(
                f"{axis} {worst} of the weight matrix sums to {sums[worst]:.12g}; every row and column must sum "
                "to 1 (to seven digits), or give zeros and ones to have the weights chosen for you"
            )
    link = rows != columns
    network = Network(name, users, rows[link], columns[link], values[link][None])
    return network if error <= _EXACT else _made_exact(network)


def _made_exact(network: Network) -> Network:
    """Users keep what their links leave over, so the sums are exact once each receives as much as it sends."""
    users, receivers, senders, flow = network.users, network.receivers, network.senders, network.weights[0]
    reverse = flow[np.lexsort((receivers, senders))]
    has_reverses = is_symmetric(replace(network, weights=np.ones_like(network.weights)))
    if has_reverses and np.allclose(flow, reverse, rtol=_SINGLE_PRECISION, atol=0):
        flow = (flow + reverse) / 2
    else:
        surplus = np.bincount(receivers, flow, users) - np.bincount(senders, flow, users)
        flow = _circulation(network, np.maximum(-surplus, 0), np.maximum(surplus, 0))
    return replace(network, weights=flow[None] / max(1, np.bincount(receivers, flow, users).max()))


def from_networkx(name: str, graph: Any) -> Network:
    """Nodes become users in the graph's order, or in numerical order if they are all whole numbers."""
    nodes = sorted(graph) if all(isinstance(node, int | np.integer) for node in graph) else list(graph)
    user_of = {node: user for user, node in enumerate(nodes)}
    ends = np.array([[user_of[a], user_of[b]] for a, b in graph.edges()], np.int64).reshape(-1, 2)
    return (directed if graph.is_directed() else undirected)(name, checked_users(len(nodes)), *ends.T)


def from_object(graph: Any) -> Network:
    if isinstance(graph, Network):
        return graph
    return from_networkx("NetworkX", graph) if hasattr(graph, "is_directed") else from_matrix("matrix", graph)


def in_turn(phases: Sequence[Network]) -> Network:
    for position, phase in enumerate(phases):
        if not is_fixed(phase) or phase.users != phases[0].users:
            raise InputError(
                f"graph {position} of the sequence: it must be a fixed graph on the same {phases[0].users} users as "
                "the first"
            )
    if not phases:
        raise InputError("the sequence of graphs is empty; give at least one")
    users = phases[0].users
    cells = [phase.receivers * users + phase.senders for phase in phases]
    union = np.unique(np.concatenate(cells))
    weights = np.zeros((len(phases), len(union)))
    for row, phase, own in zip(weights, phases, cells, strict=True):
        row[np.searchsorted(union, own)] = phase.weights[0]
    return Network("periodic", users, *np.divmod(union, users), weights)


def in_pairs(network: Network) -> Network:
    if not is_symmetric(network):
        raise InputError("gossip needs links that work both ways; use an undirected network")
    return replace(network, name=f"gossip on {network.name}", gossip=True)
