"""Checks of the paper's Assumptions 2.2 and 2.3, in memory that grows with the links."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.errors import InputError, listed
from randproj_mpi.kernels.arrays import Array, Indices
from randproj_mpi.kernels.randomness import uniform
from randproj_mpi.network.graph import Network, weights_in_rounds

_LARGEST_DENSE = 400
_SAVED_NAMES = ("spectral_gap", "spread", "smallest_weight", "connected_within")


class SearchTree(NamedTuple):
    order: list[int]  # users, parents first
    link: Indices  # the link by which each was reached; -1 for a root
    root: Indices


class Diagnosis(NamedTuple):
    """The eigenvalues are those of the symmetric part of the mean weight matrix."""

    spectral_gap: float  # 1 - the second largest eigenvalue
    largest_eigenvalue: float  # of the Laplacian I - W
    smallest_weight: float
    connected_within: int | None  # the paper's Q; None when links come and go at random

    def document(self) -> dict[str, Any]:
        """Under the names that run folders and `check --json` have."""
        return dict(zip(_SAVED_NAMES, self, strict=True))

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Diagnosis":
        return cls(*(document[name] for name in _SAVED_NAMES))


def search_tree(users: int, tails: Indices, heads: Indices) -> SearchTree:
    """Breadth-first trees along tails -> heads, each grown from the lowest user that is not yet reached."""
    by_tail = np.argsort(tails, kind="stable")
    starts = np.searchsorted(tails[by_tail], np.arange(users + 1)).tolist()
    links, ends = by_tail.tolist(), heads.tolist()
    order: list[int] = []
    link_to, root_of = [-1] * users, [-1] * users
    for root in range(users):
        if root_of[root] < 0:
            root_of[root], reached = root, [root]
            for user in reached:
                for link in links[starts[user] : starts[user + 1]]:
                    if root_of[head := ends[link]] < 0:
                        root_of[head], link_to[head] = root, link
                        reached.append(head)
            order += reached
    return SearchTree(order, np.array(link_to), np.array(root_of))


def _parts(network: Network, weights: Array) -> Indices:
    # Under doubly stochastic weights every link lies on a cycle, so reachable means strongly connected.
    used = weights.any(axis=0)
    return search_tree(network.users, network.senders[used], network.receivers[used]).root


def diagnose(network: Network) -> Diagnosis:
    """Refuse a network on which the users could never agree, and describe any other."""
    parts = _parts(network, network.weights)
    if parts.any():
        roots = np.unique(parts)
        named = (f"{{{listed(np.flatnonzero(parts == root))}}}" for root in roots[:6])
        raise InputError(
            f"the {network.name} network falls into {len(roots)} parts that never exchange estimates: users "
            f"{', '.join(named)}{', ...' if len(roots) > 6 else ''}; add links that join them"
        )
    return describe(network)


def describe(network: Network) -> Diagnosis:
    random = network.gossip or network.link_failure > 0
    # Gossip's mean weights have no simple formula, so they are sampled.
    rounds = weights_in_rounds(network, 0, 256, 0) if network.gossip else network.weights * (1 - network.link_failure)
    second, smallest = _extreme_eigenvalues(network, rounds.mean(axis=0))
    own = np.array([1 - np.bincount(network.receivers, row, network.users) for row in network.weights])
    least = min(own.min(), network.weights.min(initial=1, where=network.weights > 0))
    return Diagnosis(
        spectral_gap=1 - second,
        largest_eigenvalue=1 - smallest,
        smallest_weight=0.5 if network.gossip else max(float(least), 0.0),
        connected_within=None if random else _connected_within(network),
    )


def _connected_within(network: Network) -> int:
    period = len(network.weights)
    twice = np.concatenate([network.weights, network.weights])
    window = 1
    for first in range(period):
        while window < period and _parts(network, twice[first : first + window]).any():
            window += 1
    return window


def _extreme_eigenvalues(network: Network, weights: Array) -> tuple[float, float]:
    """The second largest and the smallest."""
    users, receivers, senders = network.users, network.receivers, network.senders
    if users == 1:
        return 0.0, 0.0
    if users <= _LARGEST_DENSE:
        W = np.zeros((users, users))
        W[receivers, senders] = weights
        eigenvalues = np.linalg.eigvalsh((W + W.T) / 2 + np.diag(1 - W.sum(axis=1)))
        return float(eigenvalues[-2]), float(eigenvalues[0])

    def mix(x: Array) -> Array:
        pull = weights * (x[senders] - x[receivers]) / 2
        return x + np.bincount(receivers, pull, users) - np.bincount(senders, pull, users)

    return _lanczos(mix, users)


def _lanczos(mix: Callable[[Array], Array], size: int) -> tuple[float, float]:
    """The largest and smallest eigenvalue on the vectors of mean zero."""
    vector, previous = uniform(0, size), np.zeros(size)
    vector -= vector.mean()
    vector /= np.linalg.norm(vector)
    diagonal, beside = [], [0.0]
    largest, check_at = -1.0, 32
    while True:
        image = mix(vector) - beside[-1] * previous
        diagonal.append(float(np.sum(image * vector)))
        image -= diagonal[-1] * vector
        image -= image.mean()
        length = float(np.sqrt(np.sum(image * image)))
        exhausted = length < 1e-10 or len(diagonal) >= min(size, 16_384)
        if exhausted or len(diagonal) == check_at:
            earlier, largest = largest, _tridiagonal_eigenvalue(diagonal, beside, len(diagonal) - 1)
            if exhausted or largest - earlier < 1e-3 * (1 - largest):
                return largest, _tridiagonal_eigenvalue(diagonal, beside, 0)
            check_at *= 2
        beside.append(length)
        vector, previous = image / length, vector


def _tridiagonal_eigenvalue(diagonal: list[float], beside: list[float], index: int) -> float:
    """By bisection: the negative pivots of T - shift count the eigenvalues below the shift."""
    low, high = -1.0, 1.0
    for _ in range(48):
        shift, pivot, below = (low + high) / 2, 1.0, 0
        for entry, neighbour in zip(diagonal, beside, strict=True):
            pivot = entry - shift - neighbour * neighbour / pivot or 1e-300
            below += pivot < 0
        low, high = (low, shift) if below > index else (shift, high)
    return low
