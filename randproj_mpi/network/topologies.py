"""The built-in networks. All but the ring of cliques and the directed ring have Metropolis weights."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from randproj_mpi.errors import InputError
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.randomness import stream_key, uniform
from randproj_mpi.network.graph import MAX_LINKS, Network, checked_users
from randproj_mpi.network.weights import directed, undirected


def _limit_links(name: str, links: float) -> None:
    if links > MAX_LINKS:
        raise InputError(f"the {name} network would have over {MAX_LINKS:,} links; choose a sparser one")


def _circulant(name: str, users: int, hops: list[int]) -> Network:
    _limit_links(name, 2 * users * len(hops))
    everyone = np.tile(np.arange(users), len(hops))
    return undirected(name, users, everyone, (everyone + np.repeat(hops, users)) % users)


def ring(users: int) -> Network:
    """User i talks to i - 1 and i + 1, round a circle.

    users: how many there are.

    >>> rp.ring(4).matrix().round(2)[0]
    array([0.33, 0.33, 0.  , 0.33])
    """
    return _circulant("ring", checked_users(users), [1])


def exponential(users: int) -> Network:
    """User i talks to i ± 1, i ± 2, i ± 4 and so on: few links, and fast mixing.

    users: how many there are.
    """
    return _circulant("exponential", users, [1 << bit for bit in range((checked_users(users) // 2).bit_length())])


def complete(users: int) -> Network:
    """Everyone talks to everyone.

    users: how many there are.
    """
    return _circulant("complete", users, list(range(1, checked_users(users) // 2 + 1)))


def directed_ring(users: int) -> Network:
    """User i sends to i + 1 only.

    users: how many there are.
    """
    everyone = np.arange(checked_users(users))
    return directed("directed-ring", users, everyone, (everyone + 1) % users)


def path(users: int) -> Network:
    """A ring without the link that closes it.

    users: how many there are.
    """
    later = np.arange(1, checked_users(users))
    return undirected("path", users, later - 1, later)


def star(users: int) -> Network:
    """Everyone talks to user 0 only.

    users: how many there are.
    """
    leaves = np.arange(1, checked_users(users))
    return undirected("star", users, 0 * leaves, leaves)


def grid(users: int, columns: int | None = None) -> Network:
    """Users fill a grid row by row; by default it is as near to a square as it can be.

    users: how many there are.
    columns: how many are in a row.
    """
    everyone = np.arange(checked_users(users))
    if columns is None:
        columns = math.isqrt(users - 1) + 1
    if not isinstance(columns, int | np.integer) or columns < 1:
        raise InputError(f"columns is {columns!r}; it must be a whole number, 1 or more")
    columns = min(columns, users)  # the same single row, in a number that NumPy can hold
    right, lower = everyone[everyone % columns > 0], everyone[columns:]
    network = undirected("grid", users, np.concatenate([right - 1, lower - columns]), np.concatenate([right, lower]))
    return replace(network, positions=np.column_stack([everyone % columns, -(everyone // columns)]).astype(float))


def random_graph(users: int, degree: float = 4, seed: int = 0) -> Network:
    """A random tree, which keeps it connected, with random edges added up to about that mean degree.

    users: how many there are.
    degree: the mean number of neighbours.
    seed: of the draws.
    """
    later = np.arange(1, checked_users(users))
    extra = max(0, round(users * float(arrays.positive("degree", degree)) / 2) - len(later))
    _limit_links("random", 2 * extra)
    key = stream_key(seed, "random network")
    parents = (uniform(key, len(later)) * later).astype(np.int64)
    first, second = (uniform(key, (2, extra), users) * users).astype(np.int64)
    return undirected("random", users, np.concatenate([parents, first]), np.concatenate([later, second]))


def geometric(positions: ArrayLike, radius: float) -> Network:
    """Users talk to all others within `radius`.

    positions: shape (users, k), a point for each user.
    """
    points, reach = arrays.numbers("positions", positions, 2), float(arrays.positive("radius", radius))
    users = checked_users(len(points))
    # Sorted along the widest axis, a user's candidates are the few that follow it.
    axis = np.ptp(points, axis=0).argmax()
    order = np.argsort(points[:, axis], kind="stable")
    ends = np.searchsorted(points[order, axis], points[order, axis] + reach * (1 + 1e-12), side="right")
    near, links = [], 0
    for rank, user in enumerate(order):
        candidates = order[rank + 1 : ends[rank]]
        near.append(candidates[np.linalg.norm(points[candidates] - points[user], axis=1) <= reach])
        _limit_links("geometric", links := links + 2 * len(near[-1]))
    network = undirected("geometric", users, np.repeat(order, [len(found) for found in near]), np.concatenate(near))
    return replace(network, positions=points[:, :2] if points.shape[1] > 1 else None)


def ring_of_cliques(users: int) -> Network:
    """The paper's Figure 1: cliques {0, 1, 2, 3}, {3, 4, 5, 6}, ... round a circle, with its weights.

    Every link weighs 1/8, except that the two inner users of a clique give each other 3/8. The last clique
    is smaller when 3 does not divide the number of users, and up to four users form a single even clique.
    """
    if checked_users(users) <= 4:
        return replace(complete(users), name="ring-of-cliques")
    cliques = np.minimum(np.arange(0, users, 3)[:, None] + np.arange(4), users) % users
    first, second = np.triu_indices(4, 1)
    network = undirected("ring-of-cliques", users, cliques[:, first].ravel(), cliques[:, second].ravel())
    inner = (network.receivers % 3 > 0) & (network.senders % 3 > 0)
    return replace(network, weights=np.where(inner, 3 / 8, 1 / 8)[None])


KINDS: dict[str, Callable[..., Network]] = {
    "ring-of-cliques": ring_of_cliques,
    "exponential": exponential,
    "ring": ring,
    "directed-ring": directed_ring,
    "path": path,
    "star": star,
    "complete": complete,
    "grid": grid,
    "random": random_graph,
}
