"""A graph as a file lists it, and which user each of its nodes becomes."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError
from randproj_mpi.io.cells import quoted
from randproj_mpi.network import weights
from randproj_mpi.network.graph import Network, checked_users

_INTEGER = re.compile(r"[+-]?[0-9]{1,40}")
# As NumPy and pandas write whole numbers that are held as floats.
_FLOAT = re.compile(r"[+-]?[0-9]+([.,][0-9]*)?([eE][+-]?[0-9]+)?")
_HARMLESS_NODES = 10_000


@dataclass
class Listing:
    """`nodes` are in the order of their users, and an arc runs from its first node to its second."""

    nodes: list[Any] = field(default_factory=list)
    arcs: list[tuple[Any, Any]] = field(default_factory=list)

    def link(self, source: Hashable, target: Hashable, directed: bool) -> None:
        self.arcs.append((source, target))
        if not directed:
            self.arcs.append((target, source))

    def network(self, name: str) -> Network:
        if not self.nodes:
            raise InputError("its graph has no nodes; give one for each user")
        user_of = {node: user for user, node in enumerate(self.nodes)}
        if len(user_of) < len(self.nodes):
            repeated = Counter(self.nodes).most_common(1)[0][0]
            raise InputError(f"two nodes are called {quoted(str(repeated))}; give each a name of its own")
        try:
            ends = np.array([user_of[node] for arc in self.arcs for node in arc], np.int64)
        except KeyError as error:
            raise InputError(
                f"an edge ends at {quoted(str(error.args[0]))}, which is not among the nodes; add it, or correct it"
            ) from None
        return weights.directed(name, checked_users(len(self.nodes)), ends[::2], ends[1::2])


def integer(label: str) -> int | None:
    return int(label) if _INTEGER.fullmatch(label) else None


def whole_number(cell: str) -> int | None:
    """Unlike a label, a table's cell may spell 2 as 2.0."""
    if (number := integer(cell)) is not None or not _FLOAT.fullmatch(cell):
        return number
    value = float(cell.replace(",", "."))
    return int(value) if value.is_integer() and abs(value) <= 2**53 else None


def in_user_order(nodes: Sequence[Any], numbers: Sequence[int | None]) -> list[Any]:
    """By their numbers if each has its own, as `as_network` orders a graph's nodes; otherwise as they are."""
    node_of = {number: node for node, number in zip(nodes, numbers, strict=True) if number is not None}
    return [node_of[number] for number in sorted(node_of)] if len(node_of) == len(nodes) else list(nodes)


def checked_count(declared: int, room: int) -> int:
    """A few bytes may declare any number of nodes. `room` is the most that the rest of the file could link."""
    if declared > _HARMLESS_NODES + room:
        raise InputError(f"it declares {declared:,} nodes, but is far too short to link them; correct that number")
    return declared
