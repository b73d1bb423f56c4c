"""A network from any description of one: a kind, a file, a problem file's [network] table, or a Python object."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError, listed, located, unknown
from randproj_mpi.network import topologies, weights
from randproj_mpi.network.graph import Network, checked_users

DEFAULT_KIND = "exponential"
_TYPES: dict[str, tuple[Any, str]] = {
    "kind": (str, "the name of a kind"),
    "file": (str, "a path"),
    "edges": (list, "a list of pairs of users"),
    "weights": (list, "a matrix"),
    "sequence": (list, "a list of networks"),
    "radius": (int | float, "a number"),
    "columns": (int, "a whole number"),
    "degree": (int | float, "a number"),
    "seed": (int, "a whole number"),
    "directed": (bool, "true or false"),
    "gossip": (bool, "true or false"),
}
_KIND_OPTIONS = {"grid": ("columns",), "random": ("degree", "seed")}


def as_network(graph: Any, *, directed: bool = False) -> Network:
    """A network from a graph of one's own.

    graph: a NetworkX graph; the path of a network file; or a matrix of shape (users, users) whose entry (i, j) is what
        user i takes from user j.
    directed: whether the links in a file's edge list or adjacency list go one way.
    """
    return _converted(graph, directed)


def periodic(graphs: Iterable[Any]) -> Network:
    """Round k uses graph k modulo their number. Only their union has to be connected.

    graphs: each a `Network`, or anything that `as_network` takes, on the same users.
    """
    if isinstance(graphs, str | os.PathLike):
        raise InputError(f"graphs is the one path {os.fspath(graphs)!r}; give a list of graphs or of paths")
    phases = []
    for position, graph in enumerate(graphs):
        with located(f"graph {position} of the sequence"):
            phases.append(_converted(graph))
    return weights.in_turn(phases)


def gossip(graph: Any) -> Network:
    """Each round, random disjoint pairs of neighbours average their estimates.

    graph: an undirected `Network`, or anything that `as_network` takes.
    """
    return weights.in_pairs(_converted(graph))


def _converted(graph: Any, directed: bool = False) -> Network:
    if not isinstance(graph, str | os.PathLike):
        if directed:
            raise InputError("directed applies only to a file; a graph or a matrix has its own directions")
        return weights.from_object(graph)
    from randproj_mpi.io.graphs import read_network

    notes: list[str] = []
    network = read_network(Path(graph), directed, notes)
    for note in notes:
        warnings.warn(note.replace("--directed", "directed=True"), RuntimeWarning, stacklevel=3)
    return network


def anchored(description: Any, folder: Path) -> dict[str, Any]:
    """The description as a checked table, its files relative to `folder`. A name alone is a kind or a file."""
    if isinstance(description, str):
        name = description.replace("_", "-")
        if name in (*topologies.KINDS, "gossip", "geometric"):
            return {"kind": name}
        if not set(description) & set("./") and not (folder / description).exists():
            raise unknown("network", description, [*topologies.KINDS, "gossip", "or a file"])
        description = {"file": description}
    if not isinstance(description, dict):
        raise InputError(f"the network is {description!r}; give a kind, a file, or a table of keys")
    table = dict(description)
    for key, value in table.items():
        if key not in _TYPES:
            raise unknown("key", key, _TYPES)
        if not isinstance(value, _TYPES[key][0]) or (key == "seed" and not 0 <= value < 2**53):
            raise InputError(f"{key} is {value!r}; it must be {_TYPES[key][1]}")
    if "file" in table:
        table["file"] = str(folder / table["file"])
    if "sequence" in table:
        table["sequence"] = [anchored(item, folder) for item in table["sequence"]]
    return table


def network_from(source: Any, users: int | None, default_users: int, notes: list[str]) -> Network:
    """A kind is built for `users`, or else for `default_users`. Any other source sets the number itself."""
    if source is None or isinstance(source, str | os.PathLike | dict):
        described = {"file": os.fspath(source)} if isinstance(source, os.PathLike) else source or {}
        network = _described(
            anchored(described, Path()), checked_users(default_users if users is None else users), notes
        )
    else:
        network = weights.from_object(source)
    if users not in (None, network.users):
        raise InputError(f"the {network.name} network has {network.users} users, not {users}; make the two agree")
    return network


def _described(table: dict[str, Any], users: int, notes: list[str]) -> Network:
    table = dict(table)
    if table.get("kind") == "gossip":
        table |= {"kind": DEFAULT_KIND, "gossip": True}
    gossip = table.pop("gossip", False)
    if table.get("kind") == "geometric" or "radius" in table:
        from randproj_mpi.io.graphs import read_positions

        if table.pop("kind", "geometric") != "geometric" or not {"file", "radius"} <= set(table):
            raise InputError("a geometric network needs a file of positions and a radius: --network FILE --radius R")
        network = topologies.geometric(read_positions(Path(table.pop("file")), notes), table.pop("radius"))
    elif "sequence" in table:
        shared = {"directed": True} if table.pop("directed", False) else {}
        parts = [{**part, **shared} if "kind" not in part else part for part in table.pop("sequence")]
        phases = []
        for position, part in enumerate(parts):
            with located(f"graph {position} of the sequence"):
                phases.append(_described(part, users, notes))
        network = weights.in_turn(phases)
    elif "file" in table:
        from randproj_mpi.io.graphs import read_network

        network = read_network(Path(table.pop("file")), table.pop("directed", False), notes)
    elif "weights" in table:
        network = weights.from_matrix("listed", table.pop("weights"))
    elif "edges" in table:
        network = _from_edges(table.pop("edges"), users, table.pop("directed", False))
    else:
        kind = table.pop("kind", DEFAULT_KIND).replace("_", "-")
        if kind not in topologies.KINDS:
            raise unknown("network kind", kind, [*topologies.KINDS, "gossip", "geometric"])
        options = {key: table.pop(key) for key in _KIND_OPTIONS.get(kind, ()) if key in table}
        network = topologies.KINDS[kind](users, **options)
    if table:
        raise InputError(f"{listed(table)} does not apply to the {network.name} network; leave it out")
    return weights.in_pairs(network) if gossip else network


def _from_edges(edges: list[Any], users: int, directed: bool) -> Network:
    for edge in edges:
        if not (isinstance(edge, list) and len(edge) == 2 and all(type(end) is int and end >= 0 for end in edge)):
            raise InputError(f"edges holds {edge!r}; each must be a pair of user numbers from 0, such as [0, 1]")
    users = checked_users(max([users, *(max(edge) + 1 for edge in edges)]))
    ends = np.array(edges, np.int64).reshape(-1, 2).T
    return (weights.directed if directed else weights.undirected)("listed", users, *ends)
