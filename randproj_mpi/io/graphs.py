"""Network files: edge lists, weight matrices, positions, GML and GraphML."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError, located
from randproj_mpi.io import cells, parameters
from randproj_mpi.io.cells import folded
from randproj_mpi.io.tables import Dialect, Table, read_numbers
from randproj_mpi.io.text import read_text
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.network import weights
from randproj_mpi.network.graph import Network, checked_users

_EDGE_HEADINGS = {"source", "target", "from", "to", "src", "dst", "node1", "node2", "sender", "receiver"}


def read_network(path: Path, directed: bool, notes: list[str]) -> Network:
    if path.suffix.lower() in (".npy", ".npz"):
        matrix = parameters.read_array(path, "A", 2, notes, Dialect())
    else:
        text = read_text(path, notes).decode()
        if "<graphml" in text[:5000] or re.search(r"^\s*graph\s*\[", text[:5000], re.MULTILINE):
            return _read_markup(path, text)
        rows = _split(text)
        if not _is_matrix(path, rows):
            return _edge_list(path, rows, directed, notes)
        matrix = read_numbers(path, notes, Dialect())
    with located(str(path)):
        return weights.from_matrix(path.name, matrix)


def _split(text: str) -> list[tuple[int, list[str]]]:
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        # Comments, and the attributes that NetworkX writes after an edge.
        line = re.sub(r"(^|\s)(#|%|\{).*|^sep=.$", "", line).strip()
        delimiter = next((mark for mark in "\t;|," if mark in line), " ")
        found = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])
        if found := [cell.strip() for cell in found if cell.strip()]:
            rows.append((number, found))
    return rows


def _is_matrix(path: Path, rows: list[tuple[int, list[str]]]) -> bool:
    if not rows:
        raise InputError(f"{path} is empty; it should list edges, two users to a line")
    last = rows[-1][1]
    if len(last) > 3:
        return all(map(cells.is_number, last[1:]))
    # With two or three columns it could be either. No useful edge list is square with entries of at most 1.
    numeric = [row for _, row in rows if all(map(cells.is_number, row))]
    return len(numeric) == len(last) and all(min(cells.readings(cell).values()) <= 1 for row in numeric for cell in row)


def _edge_list(path: Path, rows: list[tuple[int, list[str]]], directed: bool, notes: list[str]) -> Network:
    def is_numbered(row: list[str]) -> bool:
        return all(re.fullmatch(r"[0-9]{1,18}", cell) for cell in row[:2])

    def is_heading(row: list[str]) -> bool:
        if is_numbered(rows[-1][1]):
            return not any(map(cells.is_number, row[:2]))
        return set(map(folded, row[:2])) <= _EDGE_HEADINGS

    while rows[1:] and is_heading(rows[0][1]):
        if not set(map(folded, rows[0][1][:2])) <= _EDGE_HEADINGS:
            notes.append(f"{path}: skipped line {rows[0][0]} as a heading")
        rows = rows[1:]
    numbered = is_numbered(rows[-1][1])
    for line, row in rows:
        if len(row) < 2 or (numbered and not is_numbered(row)):
            raise InputError(
                f"{path}, line {line}: {cells.quoted(' '.join(row))} is not an edge; give two users to a line, "
                "all by number or all by name"
            )
    if any(len(row) > 2 for _, row in rows):
        notes.append(f"{path}: only the first two columns are used; to set the weights, give a weight matrix")
    names: list[Any] = [int(cell) if numbered else cell for _, row in rows for cell in row[:2]]
    nodes = sorted(set(names)) if numbered else list(dict.fromkeys(names))
    if numbered and nodes[0] <= 1 and nodes[-1] < 2 * len(nodes):
        nodes = list(range(nodes[0], nodes[-1] + 1))  # a number left out is a user without links
    if numbered and nodes[0] != 0:
        notes.append(f"{path}: its nodes, from {nodes[0]} up, are users 0 to {len(nodes) - 1} in that order")
    user_of = {node: user for user, node in enumerate(nodes)}
    ends = np.array([user_of[name] for name in names]).reshape(-1, 2).T
    return (weights.directed if directed else weights.undirected)(path.name, checked_users(len(nodes)), *ends)


def _read_markup(path: Path, text: str) -> Network:
    try:
        import networkx
    except ImportError:
        raise InputError(f"reading {path} needs NetworkX; run `pip install networkx`") from None
    try:
        if "<graphml" in text[:5000]:
            graph = networkx.parse_graphml(re.sub(r"^\s*<\?xml.*?\?>", "", text))
            if all(node.isdigit() for node in graph):
                graph = networkx.relabel_nodes(graph, int)
        else:
            # Real files repeat edges without saying so, which NetworkX accepts only of a multigraph.
            text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", re.sub(r"\bmultigraph\s+\d", "", text), count=1)
            graph = networkx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label=None)
    except Exception as error:  # NetworkX lets its parsers' own errors through
        raise InputError(f"{path} is not valid GML or GraphML ({error}); correct it, or export it again") from None
    with located(str(path)):
        return weights.from_networkx(path.name, graph)


def read_positions(path: Path, notes: list[str]) -> Array:
    """A row of coordinates for each user, after a column of names or of serial numbers if there is one."""
    table = Table(path, notes, Dialect())
    columns = table.columns
    firsts = [row[columns[0]].strip() for _, row in table.rows()] if columns else []
    if not firsts:
        raise InputError(f"{path} has no rows; it should hold a position for each user")
    serial = firsts in ([str(first + user) for user in range(len(firsts))] for first in (0, 1))
    named_so = folded(table.names[columns[0]]).endswith(("id", "name", "node", "user", "label"))
    if len(columns) > 2 and (named_so or all(map(cells.is_text, firsts)) or (serial and not table.has_header)):
        columns = columns[1:]
        if serial and not named_so:
            notes.append(f"{path}: the first column was read as the users' numbers, not as a coordinate")
    return table.read(columns)
