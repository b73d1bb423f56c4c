"""Who shares which variables with whom, and over which links their copies are tied.

Each user has a vector of its own variables, then those that it relays, then the flows of its couplings. An entry that
two or more users hold has a number: first the named variables, then the flows.
"""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable
from itertools import chain, combinations, pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from randproj_mpi.errors import InputError, counted
from randproj_mpi.kernels.arrays import Indices
from randproj_mpi.network.graph import Network

Name: TypeAlias = str | int
Edge: TypeAlias = tuple[int, int]

# Up to this many holders are all tied to one another. More are tied at distances of 1, 2, 4 and so on.
_LARGEST_CLIQUE = 5


class Declaration(NamedTuple):
    """What a user tells the monitor: names and sizes, and no values."""

    variables: list[Name]
    couplings: list[tuple[str, int, bool]]  # the name, the number of rows, and whether they are equations


class CouplingShare(NamedTuple):
    name: str
    rows: int
    equal: bool
    flows: list[tuple[int, int]]  # for each link, where its flows begin, and +1 if they go out or -1 if they come in


class Share(NamedTuple):
    """One user's part of the plan. Positions are in its own vector."""

    size: int
    positions: Indices  # of its numbered entries
    links: dict[int, Indices]  # for each neighbour in order, the entries that the two tie, in order of number
    couplings: list[CouplingShare]

    @property
    def tied(self) -> Indices:
        """The entry of each tie, by neighbour: the order of the messages."""
        return np.concatenate([np.zeros(0, np.int64), *self.links.values()])

    @property
    def flows(self) -> Indices:
        blocks = (first + np.arange(part.rows) for part in self.couplings for first, _ in part.flows)
        return np.concatenate([np.zeros(0, np.int64), *blocks])

    @classmethod
    def from_plain(cls, plain: list[Any]) -> "Share":
        size, positions, links, couplings = plain
        tied = {neighbour: np.array(entries, np.int64) for neighbour, entries in links}
        return cls(size, np.array(positions, np.int64), tied, [CouplingShare(*coupling) for coupling in couplings])

    @classmethod
    def of_everything(cls, dimension: int, neighbours: Iterable[int]) -> "Share":
        entries = np.arange(dimension)
        return cls(dimension, entries, dict.fromkeys(neighbours, entries), [])


class Plan(NamedTuple):
    names: list[Name]  # of the shared variables, in the order of their numbers
    shares: list[Any]  # each user's, as JSON holds it
    numbers: list[list[int]]  # of each user's numbered entries


class _Draft:
    def __init__(self, variables: list[Name], shared: Container[Name]) -> None:
        self.size = len(variables)
        self.position_of_name = {name: position for position, name in enumerate(variables) if name in shared}
        self.position_of_number: dict[int, int] = {}
        self.links: dict[int, list[int]] = defaultdict(list)
        self.couplings: dict[str, CouplingShare] = {}

    def hold(self, number: int, name: Name | None = None) -> int:
        if name in self.position_of_name:
            position = self.position_of_name[name]
        else:
            position, self.size = self.size, self.size + 1
        self.position_of_number[number] = position
        return position

    def plain(self) -> list[Any]:
        return [
            self.size,
            list(self.position_of_number.values()),
            sorted(self.links.items()),
            list(self.couplings.values()),
        ]


def plan(declarations: list[Declaration], network: Network | None) -> Plan:
    """With a network, ties keep to its links, and users in between relay."""
    shared = holders_of(declarations, at_least=2)
    drafts, joiner = [_Draft(own.variables, shared) for own in declarations], _Joiner(network)
    for number, (name, holders) in enumerate(shared.items()):
        members, edges = joiner.join(tuple(holders))
        positions = {user: drafts[user].hold(number, name) for user in members}
        for first, second in edges:
            drafts[first].links[second].append(positions[first])
            drafts[second].links[first].append(positions[second])
    number = len(shared)
    for name, (rows, equal, holders) in _couplings(declarations).items():
        members, edges = joiner.join(tuple(holders))
        for user in members:
            drafts[user].couplings[name] = CouplingShare(name, rows, equal, [])
        for edge in edges:
            for (user, other), sign in ((edge, 1), (edge[::-1], -1)):
                flows = [drafts[user].hold(number + row) for row in range(rows)]
                drafts[user].links[other] += flows
                drafts[user].couplings[name].flows.append((flows[0], sign))
            number += rows
    return Plan(list(shared), [draft.plain() for draft in drafts], [list(draft.position_of_number) for draft in drafts])


def holders_of(declarations: list[Declaration], at_least: int = 1) -> dict[Name, list[int]]:
    """Of each name that has that many."""
    counts = Counter(chain.from_iterable(own.variables for own in declarations))
    holders: dict[Name, list[int]] = {name: [] for name, count in counts.items() if count >= at_least}
    for user, own in enumerate(declarations):
        for name in filter(holders.__contains__, own.variables):
            holders[name].append(user)
    return holders


def _couplings(declarations: list[Declaration]) -> dict[str, tuple[int, bool, list[int]]]:
    found: dict[str, tuple[int, bool, list[int]]] = {}
    for user, own in enumerate(declarations):
        for name, rows, equal in own.couplings:
            first_rows, first_equal, holders = found.setdefault(name, (rows, equal, []))
            if rows != first_rows:
                raise InputError(
                    f"the coupling {name!r} has {counted(first_rows, 'row')} at user {holders[0]}, but {rows} at user "
                    f"{user}; give it the same rows at all of its users"
                )
            if equal != first_equal:
                raise InputError(
                    f"the coupling {name!r} is {'an equation' if first_equal else 'an inequality'} at user "
                    f"{holders[0]}, but not at user {user}; "
                    "make the two agree"
                )
            holders.append(user)
    return found


class _Joiner:
    """Finds a connected graph on each set of holders."""

    def __init__(self, network: Network | None) -> None:
        self._found: dict[tuple[int, ...], tuple[list[int], list[Edge]]] = {}
        self._neighbours: dict[int, list[int]] | None = None
        if network is not None:
            self._neighbours = defaultdict(list)
            for receiver, sender in zip(network.receivers.tolist(), network.senders.tolist(), strict=True):
                self._neighbours[receiver].append(sender)

    def join(self, holders: tuple[int, ...]) -> tuple[list[int], list[Edge]]:
        """The holders with any relays, and the edges."""
        if holders not in self._found:
            edges = sorted(_sparse_graph(holders) if self._neighbours is None else self._within_network(holders))
            self._found[holders] = sorted({*holders, *(user for edge in edges for user in edge)}), edges
        return self._found[holders]

    def _within_network(self, holders: tuple[int, ...]) -> set[Edge]:
        """The network's links among them, thinned if it is dense; then a shortest path to each part that is left."""
        assert self._neighbours is not None
        members = set(holders)
        links = {(user, other) for user in holders for other in self._neighbours[user] if user < other in members}
        wanted = _sparse_graph(holders)
        edges = links if len(links) <= len(wanted) else links & wanted
        tied = defaultdict(set)
        for first, second in edges:
            tied[first].add(second)
            tied[second].add(first)
        joined: set[int] = set()
        reached = [holders[0]]
        while True:
            joined.update(reached)
            for user in reached:
                reached += tied[user] - joined
                joined |= tied[user]
            if members <= joined:
                return edges
            reached = self._path(joined, members)
            edges |= {(min(pair), max(pair)) for pair in pairwise(reached)}

    def _path(self, joined: set[int], members: set[int]) -> list[int]:
        """From the nearest of `members` outside `joined`, back to `joined`. The network is connected."""
        assert self._neighbours is not None
        came_from: dict[int, int | None] = dict.fromkeys(frontier := sorted(joined))
        for user in frontier:
            if user in members and user not in joined:
                break
            fresh = [other for other in self._neighbours[user] if other not in came_from]
            came_from |= dict.fromkeys(fresh, user)
            frontier += fresh
        path = [user]
        while (previous := came_from[path[-1]]) is not None:
            path.append(previous)
        return path


def _sparse_graph(holders: tuple[int, ...]) -> set[Edge]:
    count = len(holders)
    if count <= _LARGEST_CLIQUE:
        return set(combinations(holders, 2))
    hops = [1 << bit for bit in range((count // 2).bit_length())]
    pairs = ((holders[i], holders[(i + hop) % count]) for i in range(count) for hop in hops)
    return {(min(pair), max(pair)) for pair in pairs}
