"""The network: its links, and their weights in each round."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError
from randproj_mpi.kernels.arrays import Array, Indices
from randproj_mpi.kernels.randomness import stream_key, uniform

MAX_USERS = 1_000_000
MAX_LINKS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """Doubly stochastic weights W(k) between users. Build one with a function such as `ring` or `as_network`.

    Link l carries the estimate of `senders[l]` to `receivers[l]`. Links are sorted by receiver, then by
    sender. A user gives its own estimate whatever weight its links leave over.

    name, users: what it is called, and how many it joins.
    weights: shape (period, links); 0 where a link is absent in that round of the period.
    gossip, link_failure: whether only random pairs talk, and the chance that a link is down in a round.
    positions: shape (users, 2), where to draw them; or None.
    """

    name: str
    users: int
    receivers: Indices
    senders: Indices
    weights: Array
    gossip: bool = False
    link_failure: float = 0.0
    positions: Array | None = None

    def __repr__(self) -> str:
        return f"<Network {self.name}: {self.users} users, {len(self.senders)} one-way links>"

    def matrix(self, iteration: int = 0, seed: int = 0) -> Array:
        """The dense W(k) that a run with this seed uses in that round."""
        dense = np.zeros((self.users, self.users))
        dense[self.receivers, self.senders] = weights_in_rounds(self, iteration, 1, seed)[0]
        return dense + np.diag(1 - dense.sum(axis=1))


def is_fixed(network: Network) -> bool:
    return len(network.weights) == 1 and not network.gossip and not network.link_failure


def is_symmetric(network: Network) -> bool:
    reverse = np.lexsort((network.receivers, network.senders))
    return (
        np.array_equal(network.senders[reverse], network.receivers)
        and np.array_equal(network.receivers[reverse], network.senders)
        and np.allclose(network.weights[:, reverse], network.weights, rtol=0, atol=1e-12)
    )


def weights_in_rounds(network: Network, first: int, count: int, seed: int) -> Array:
    """A row of link weights for each of `count` rounds. Both ends of a link compute the same draws."""
    weights = network.weights[np.arange(first, first + count) % len(network.weights)]
    if not (network.gossip or network.link_failure):
        return weights
    ends = np.sort([network.receivers, network.senders], axis=0)
    pairs, pair_of_link = np.unique(ends[0] * network.users + ends[1], return_inverse=True)

    def draws(purpose: str) -> Array:
        return uniform(stream_key(seed, purpose), (count, len(pairs)), first * len(pairs))[:, pair_of_link]

    if network.gossip and len(pairs):
        # A pair talks when its draw is the largest among the links of both of its users.
        bids = np.where(weights > 0, draws("gossip"), -1)
        best = np.full((network.users, count), -0.5)
        np.maximum.at(best, network.receivers, bids.T)
        weights = 0.5 * ((bids == best[network.receivers].T) & (bids == best[network.senders].T))
    if network.link_failure:
        weights = weights * (draws("link failure") >= network.link_failure)
    return weights


def with_failures(network: Network, probability: float) -> Network:
    if probability and not is_symmetric(network):
        raise InputError(
            f"link failures need symmetric weights, and those of the {network.name} network are not: "
            "losing a one-way link would leave them not doubly stochastic; use an undirected network"
        )
    return replace(network, link_failure=probability) if probability else network


def to_plain(network: Network) -> dict[str, Any]:
    """The network as JSON holds it, to the last bit."""
    return {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in vars(network).items()}


def from_plain(plain: dict[str, Any]) -> Network:
    kinds = {"receivers": np.int64, "senders": np.int64, "weights": np.float64, "positions": np.float64}
    arrays = {key: np.array(plain[key], kind) for key, kind in kinds.items() if plain[key] is not None}
    return Network(**{**plain, **arrays})


def checked_users(users: Any) -> int:
    if isinstance(users, bool) or not isinstance(users, int | np.integer) or not 1 <= users <= MAX_USERS:
        raise InputError(f"users is {users!r}; it must be a whole number from 1 to {MAX_USERS:,}")
    return int(users)
