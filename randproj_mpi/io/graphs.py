"""Network files: finds a file's format, by its content and then by its name. Also files of positions."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from randproj_mpi.errors import InputError
from randproj_mpi.io import cells
from randproj_mpi.io.graph_formats import (
    adjacency_lists,
    gml,
    graph6,
    markup,
    node_link,
    pajek,
    rows,
    saved_arrays,
    sheets,
)
from randproj_mpi.io.graph_formats.listing import Listing
from randproj_mpi.io.tables import Dialect, Table, is_text, typed_table
from randproj_mpi.io.text import Content, TextFile
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.network.graph import Network

_COMPRESSED = (".gz", ".gzip", ".bz2", ".xz")
_EDGE_LISTS = (".edgelist", ".edges", ".weighted_edgelist")
_ADJACENCY_LISTS = (".adjlist", ".multiline_adjlist")
_DOT = re.compile(r'\s*+(?:strict\s++)?(?:di)?graph\s*+(?:"[^"]*+"|\w++)?\s*+\{\s')
# Every cell becomes a Python object, so a small compressed file must not hold millions.
_MAX_CELLS_PER_BYTE, _HARMLESS_CELLS, _CELLS_PER_LINE = 100, 3_000_000, 10


def read_network(path: Path, directed: bool, notes: list[str]) -> Network:
    """`directed` applies to the lists that do not record it themselves."""
    own: list[str] = []
    suffix = (path.with_suffix("") if path.suffix.lower() in _COMPRESSED else path).suffix.lower()
    if path.suffix.lower() in (".npy", ".npz"):
        interpret = partial(saved_arrays.network, path.name, saved_arrays.load(path, notes))
    elif is_text(content := Content(path)):
        interpret = partial(_from_text, path, suffix, TextFile(content, notes).whole().decode())
    else:
        sheet = rows.from_cells(typed_table(content, notes, Dialect()).all_rows())
        interpret = partial(sheets.network, path.name, sheet, False)
    try:
        network = interpret(directed=directed, notes=own)
    except InputError as error:
        raise InputError(_placed(path, str(error))) from None
    notes.extend(_placed(path, note) for note in own)
    return network


def _placed(path: Path, message: str) -> str:
    return f"{path}{',' if re.match('line [0-9]+:', message) else ':'} {message}"


def _from_text(path: Path, suffix: str, text: str, directed: bool, notes: list[str]) -> Network:
    if not text.strip():
        raise InputError("it is empty; it should list edges, two users to a line")
    if _DOT.match(text):
        raise InputError("Graphviz's DOT is not read; export the graph as GraphML, GML or an edge list")
    parse = _parser(text, suffix, notes)
    _check_expansion(path, text, is_packed=parse is graph6.parse)
    listing = parse(text) if parse else adjacency_lists.parse(text, suffix in _ADJACENCY_LISTS, directed, notes)
    if listing:
        return listing.network(path.name)
    return sheets.network(path.name, rows.from_text(text, notes), suffix in _EDGE_LISTS, directed, notes)


def _parser(text: str, suffix: str, notes: list[str]) -> Callable[[str], Listing] | None:
    """For the formats that say what they are."""
    formats: list[tuple[re.Pattern[str], tuple[str, ...], Callable[[str], Listing]]] = [
        (markup.OPENING, (), partial(markup.parse, notes=notes)),
        (gml.OPENING, (".gml",), gml.parse),
        (node_link.OPENING, (".json",), node_link.parse),
        (pajek.OPENING, (), pajek.parse),
        (graph6.OPENING, (".g6", ".s6", ".graph6", ".sparse6"), graph6.parse),
    ]
    by_content = [parse for opening, _, parse in formats if opening.match(text)]
    by_name = [parse for _, suffixes, parse in formats if suffix in suffixes]
    return next(iter(by_content + by_name), None)


def _check_expansion(path: Path, text: str, is_packed: bool) -> None:
    """A packed format holds as much in a character as others do in a line."""
    lines = len(text) if is_packed else text.count("\n")
    count = _CELLS_PER_LINE * lines + sum(map(text.count, rows.MARKS + ' <["')) + len(text) // 20
    if path.is_file() and count > max(_HARMLESS_CELLS, _MAX_CELLS_PER_BYTE * path.stat().st_size):
        raise InputError("it expands far more than a network's file does; if it really is one, decompress it first")


def read_positions(path: Path, notes: list[str]) -> Array:
    """A row of coordinates for each user, after a column of names or of serial numbers if there is one."""
    table = Table(path, notes, Dialect())
    columns = table.columns
    firsts = [row[columns[0]].strip() for _, row in table.rows()] if columns else []
    if not firsts:
        raise InputError(f"{path} has no rows; it should hold a position for each user")
    serial = firsts in ([str(first + user) for user in range(len(firsts))] for first in (0, 1))
    named_so = cells.folded(table.names[columns[0]]).endswith(("id", "name", "node", "user", "label"))
    if len(columns) > 2 and (named_so or all(map(cells.is_text, firsts)) or (serial and not table.has_header)):
        columns = columns[1:]
        if serial and not named_so:
            notes.append(f"{path}: the first column was read as the users' numbers, not as a coordinate")
    return table.read(columns)
