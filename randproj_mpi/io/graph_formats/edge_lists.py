"""A table with an edge in each row."""

import unicodedata
from collections import Counter
from itertools import pairwise

from randproj_mpi.errors import InputError
from randproj_mpi.io.cells import find_name, is_missing, is_number, is_text, quoted
from randproj_mpi.io.graph_formats.headings import KNOWN, MOST_TITLES, named_columns
from randproj_mpi.io.graph_formats.listing import Listing, whole_number
from randproj_mpi.io.graph_formats.rows import Row, Sheet

REMEDY = "put a header that names the columns source and target above an edge list"


def find_header(rows: list[Row]) -> int | None:
    """The position of the row that names the columns. Only titles may stand above it."""
    at = next((at for at, row in enumerate(rows[:MOST_TITLES]) if named_columns(row.cells)), None)
    titles = {row.cells[0] for row in rows[: at or 0]}
    return None if at and any(not titles.isdisjoint(row.cells[:2]) for row in rows[at:]) else at


def parse(sheet: Sheet, is_named_so: bool, directed: bool, notes: list[str]) -> Listing:
    """`is_named_so` says that the file's name marks it as an edge list."""
    rows = sheet.rows
    if sheet.comment and len(sheet.comment.cells) == len(rows[0].cells) and find_header(rows) is None:
        is_header = all(name.casefold() in KNOWN for name in sheet.comment.cells)
        rows = [sheet.comment, *rows] if is_header else rows
    if sheet.has_attributes:
        edges = _before_attributes(rows)
    elif (header := find_header(rows)) is not None:
        notes.extend(f"skipped line {row.line} as a title" for row in rows[:header])
        edges = _under_header(rows[header], rows[header + 1 :], notes)
        if not directed:
            _note_declared_directions(rows[header], rows[header + 1 :], edges, notes)
    elif sheet.begins_with_names() and rows[0].cells[0]:
        edges = _first_columns(rows[1:], is_named_so, notes)
    elif _has_numbered_header(rows, sheet.may_be_a_frame and not is_named_so, notes):
        notes.append(f"skipped line {rows[0].line} as a heading")
        edges = _first_columns(rows[1:], is_named_so, notes)
    else:
        edges = _first_columns(_without_headings(rows, notes), is_named_so, notes)
    if not edges:
        raise InputError("it has a header but no edges; list them, two users to a line")
    return _listing(edges, directed, notes)


def _edge(row: Row, source: int = 0, target: int = 1) -> Row:
    ends = [row.cells[column] if column < len(row.cells) else "" for column in (source, target)]
    if not all(ends):
        raise InputError(
            f"line {row.line}: {quoted(' '.join(row.cells))} is not an edge; give two users to a line, or, if this is "
            "an adjacency list, end the file's name in .adjlist"
        )
    if "\n" in ends[0] or "\n" in ends[1]:
        raise InputError(f"line {row.line}: a node's name runs over several lines; check the quotes there")
    return Row(row.line, ends)


def _before_attributes(rows: list[Row]) -> list[Row]:
    for line, cells in rows:
        if len(cells) > 2:
            raise InputError(
                f"line {line}: {quoted(' '.join(cells))} is more than two nodes, so their names hold spaces or the "
                'delimiter; write the list again with delimiter="\\t"'
            )
    return list(map(_edge, rows))


def _under_header(header: Row, rows: list[Row], notes: list[str]) -> list[Row]:
    source, target = named_columns(header.cells) or (0, 1)
    words = {header.cells[source], header.cells[target]}
    edges = [_edge(row, source, target) for row in rows if row.cells != header.cells]
    if any(not words.isdisjoint(edge.cells) for edge in edges):
        notes.append(f"line {header.line} was read as the header, though nodes have the same names")
        edges = [_edge(row, source, target) for row in rows]
    if wide := next((row for row in rows if len(row.cells) > len(header.cells)), None):
        notes.append(f"line {wide.line} has more cells than the header has names; the last were ignored")
    _refuse_gaps(edges)
    return edges


def _note_declared_directions(header: Row, rows: list[Row], edges: list[Row], notes: list[str]) -> None:
    """Gephi's column Type says Directed unless it is told otherwise, so that alone settles nothing."""
    column = find_name(header.cells, "Type")
    if column is None:
        return
    declared = {row.line for row in rows if column < len(row.cells) and row.cells[column].casefold() == "directed"}
    pairs = {tuple(edge.cells) for edge in edges}
    if line := next((line for line, ends in edges if line in declared and tuple(ends[::-1]) not in pairs), None):
        notes.append(f"line {line} says Directed, but links were read both ways; if they go one way, give --directed")


def _refuse_gaps(edges: list[Row]) -> None:
    """NA may be a name among names, but among numbers it is a missing node."""
    words = {cell for edge in edges for cell in edge.cells if whole_number(cell) is None}
    if words and all(map(is_missing, words)) and any(not words.issuperset(edge.cells) for edge in edges):
        line = next(edge.line for edge in edges if not words.isdisjoint(edge.cells))
        raise InputError(f"line {line}: a node is missing; fill it in, or remove the line")


def _is_numbered(row: Row) -> bool:
    return all(whole_number(cell) is not None for cell in row.cells[:2])


def _has_numbered_header(rows: list[Row], may_be_a_frame: bool, notes: list[str]) -> bool:
    """pandas calls unnamed columns 0, 1 and so on, which looks like the commonest first edge."""
    line, first = rows[0]
    if len(rows) == 1 or len(first) == 1 or first != [str(column) for column in range(len(first))]:
        return False
    pairs = [[whole_number(cell) for cell in row.cells[:2]] for row in rows[1:]]
    numbers = {number for pair in pairs for number in pair}
    # With a node 2, the nodes may well count from 0, as they do in a round of disjoint pairs.
    if numbers.isdisjoint((0, 1, 2)) and (may_be_a_frame or None in numbers):
        return True
    if may_be_a_frame and [0, 1] not in pairs:
        notes.append(f"line {line} was read as an edge, but could be the column numbers that pandas writes; {REMEDY}")
    return False


def _without_headings(rows: list[Row], notes: list[str]) -> list[Row]:
    """Titles and headers in other words than ours are known by standing over numbers, or by an unnamed index."""
    uses = Counter(cell for row in rows for cell in row.cells[:2])
    last = rows[-1]
    for at, (line, cells) in enumerate(rows[:-1]):
        if not cells[0]:
            notes.append(f"skipped line {line} as a heading, and the unnamed first column as row labels")
            return [Row(row.line, row.cells[1:]) for row in rows[at + 1 :]]
        if any(is_number(cell) or uses[cell] > 1 for cell in cells[:2]):
            return rows[at:]
        over_numbers = len(cells) == len(last.cells) > 2 and is_text(cells[-1]) and is_number(last.cells[-1])
        if not (_is_numbered(last) or over_numbers):
            notes.append(f"line {line} was read as an edge, though its nodes are in no other; {REMEDY}")
            return rows[at:]
        notes.append(f"skipped line {line} as a heading")
    return [last]


def _first_columns(rows: list[Row], is_named_so: bool, notes: list[str]) -> list[Row]:
    edges = list(map(_edge, rows))
    _refuse_gaps(edges)
    uses = Counter(cell for edge in edges for cell in edge.cells)
    names = {cell for cell in uses if whole_number(cell) is None}
    if names and all(map(is_number, names)):
        notes.append("its fractions were read as the names of nodes; if they are positions, give --radius")
    elif names and not is_named_so and _is_numbered(edges[-1]) and all(uses[name] == 1 for name in names):
        line, cells = next(edge for edge in edges if not _is_numbered(edge))
        raise InputError(
            f"line {line}: {quoted(' '.join(cells))} has a name among numbered nodes; correct it, or {REMEDY}"
        )
    widths = {len(row.cells) for row in rows}
    if widths != {2} and (names or not is_named_so):
        doubts = ["to set the weights, give a weight matrix"]
        if len(widths) > 1:
            doubts.append("if this is an adjacency list, end the file's name in .adjlist")
        if names:
            doubts.append("if names hold spaces, put tabs between them")
        if len({row.cells[0] for row in rows}) == len(rows):
            doubts.append(f"if the first column labels the rows, {REMEDY}")
        notes.append("; ".join(["only the first two columns are used", *doubts]))
    return edges


def _listing(edges: list[Row], directed: bool, notes: list[str]) -> Listing:
    names = list(dict.fromkeys(cell for edge in edges for cell in edge.cells))
    numbers = {name: number for name in names if (number := whole_number(name)) is not None}
    numbered = len(numbers) == len(names)
    listing = Listing(list(_numbered_nodes(list(numbers.values()), notes) if numbered else names))
    if not numbered:
        _note_look_alikes(names, notes)
    pairs = {tuple(numbers[cell] if numbered else cell for cell in edge.cells) for edge in edges}
    if not directed and len({pair[::-1] in pairs for pair in pairs if pair[0] != pair[1]}) > 1:
        notes.append("only some links are listed both ways, but all were read so; if they go one way, give --directed")
    for source, target in pairs:
        listing.link(source, target, directed)
    return listing


def _note_look_alikes(names: list[str], notes: list[str]) -> None:
    """An edge list declares no nodes, so a slip of the hand makes a new one."""
    first_spelling: dict[str, str] = {}
    for name in names:
        first = first_spelling.setdefault(unicodedata.normalize("NFKC", name).casefold().rstrip("."), name)
        if first != name:
            notes.append(
                f"{quoted(first)} and {quoted(name)} were read as two users; if they are one, spell them alike"
            )
            return


def _numbered_nodes(spelt: list[int], notes: list[str]) -> list[int]:
    """`spelt` has a number for each way in which it is written."""
    nodes = sorted(set(spelt))
    if len(nodes) < len(spelt):
        notes.append(f"node {Counter(spelt).most_common(1)[0][0]} is written in several ways, all read as one user")
    if nodes[0] in (0, 1) and len(nodes) <= nodes[-1] - nodes[0] and nodes[-1] < 2 * len(nodes):
        absent = next(node + 1 for node, following in pairwise(nodes) if following > node + 1)
        notes.append(f"numbers that are in no edge, such as {absent}, were read as users without links")
        nodes = list(range(nodes[0], nodes[-1] + 1))
    if nodes[0] != 0:
        notes.append(f"its nodes, from {nodes[0]} up, are users 0 to {len(nodes) - 1} in that order")
    return nodes
