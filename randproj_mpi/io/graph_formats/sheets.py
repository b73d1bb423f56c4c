"""Tells an edge list from a matrix. Where the rows could be either, it says which it took."""

import numpy as np

from randproj_mpi.errors import InputError, counted
from randproj_mpi.io.cells import is_number, readings
from randproj_mpi.io.graph_formats import edge_lists, matrices
from randproj_mpi.io.graph_formats.listing import integer, whole_number
from randproj_mpi.io.graph_formats.matrices import Square
from randproj_mpi.io.graph_formats.rows import Row, Sheet
from randproj_mpi.network.graph import Network

# Two nodes and a weight. A wider table of numbers is seldom an edge list.
EDGE_WIDTH = 3


def network(name: str, sheet: Sheet, is_edge_list: bool, directed: bool, notes: list[str]) -> Network:
    """`is_edge_list` says that the file's name marks it as one."""
    doubts: list[str] = []
    try:
        found = _network(name, sheet, is_edge_list, directed, notes, doubts)
    except InputError as error:  # the wrong guess may be the true cause
        raise InputError(". Note that ".join([str(error), *doubts])) from None
    notes.extend(doubts)
    return found


def _network(
    name: str, sheet: Sheet, is_edge_list: bool, directed: bool, notes: list[str], doubts: list[str]
) -> Network:
    rows = sheet.rows
    if not rows:
        raise InputError("it is empty; it should list edges, two users to a line")
    if not (is_edge_list or sheet.has_attributes):
        has_header = edge_lists.find_header(rows) is not None
        square = matrices.find_square(rows)
        if square and sheet.begins_with_names() and not square.header:
            square = None
        if square and (_outweighs_header(square) if has_header else _is_matrix(square, doubts)):
            notes.extend(f"skipped line {row.line} as a title" for row in square.titles)
            if square.header and square.row_labels and not square.is_labelled():
                notes.append("its rows and columns have different labels, so they were matched by position")
            return matrices.network(name, square.in_user_order(), notes)
        if not (has_header or sheet.begins_with_names()) and _is_two_long_rows(rows):
            notes.append("its two rows were read as the sources and the targets of edges")
            pairs = zip(rows[0].cells, rows[1].cells, strict=True)
            sheet = Sheet([Row(rows[0].line, list(pair)) for pair in pairs])
        elif not (has_header or doubts) and _is_damaged_matrix(rows):
            raise matrices.not_square(rows)
    return edge_lists.parse(sheet, is_edge_list, directed, notes).network(name)


def _has_floats(square: Square) -> bool:
    """pandas writes entries as 1.0, and nodes as 1."""
    return all(integer(cell) is None for row in square.body for cell in row)


def _has_unit_entries(square: Square) -> bool:
    return bool(np.all((square.values >= 0) & (square.values <= 1)))


def _outweighs_header(square: Square) -> bool:
    """The nodes of a flow network may be called source and target."""
    return square.is_labelled() or (not square.row_labels and _has_floats(square) and _has_unit_entries(square))


def _is_matrix(square: Square, notes: list[str]) -> bool:
    values, size = square.values, len(square.values)
    is_symmetric, has_loops = np.array_equal(values, values.T), bool(values.diagonal().any())
    is_typical = _has_unit_entries(square) or (is_symmetric and (size > EDGE_WIDTH or not has_loops))
    if square.row_labels and not square.header:
        has_labels = all(whole_number(label) is not None or not is_number(label) for label in square.row_labels)
        return size >= EDGE_WIDTH and has_labels and is_typical and _noted(square, True, notes)
    if size == 1 or any(whole_number(cell) is None for row in square.body for cell in row[:2]):
        return True
    if matrices.is_laplacian(values):  # to be refused as such
        return True
    has_numbered_header = square.header is not None and any(integer(label) is not None for label in square.header)
    if square.header and _has_floats(square) and (has_numbered_header or not all(map(is_number, square.header))):
        return True
    if (square.is_labelled() and (size > 2 or not has_numbered_header)) or (size > EDGE_WIDTH and is_typical):
        return True
    is_mostly_zeros = 2 * int(np.count_nonzero(values)) <= values.size
    is_matrix = is_typical or (size > 2 and (is_mostly_zeros or not has_loops))
    if size == 2 and square.header and all(map(is_number, square.header)) and not square.row_labels:
        # Any three edges have this shape.
        return is_matrix and _noted(square, False, notes)
    return _noted(square, is_matrix, notes)


def _noted(square: Square, is_matrix: bool, notes: list[str]) -> bool:
    matrix = f"a matrix for {counted(len(square.values), 'user')}"
    taken, other = (matrix, "an edge list") if is_matrix else ("an edge list", matrix)
    notes.append(
        f"it was read as {taken}, but could be {other}; to be sure, {edge_lists.REMEDY}, or label a matrix's rows and "
        "columns"
    )
    return is_matrix


def _is_two_long_rows(rows: list[Row]) -> bool:
    """As `numpy.nonzero` gives the edges."""
    if len(rows) != 2 or not len(rows[0].cells) == len(rows[1].cells) > EDGE_WIDTH:
        return False
    nodes = {whole_number(cell) for row in rows for cell in row.cells}
    return None not in nodes and len(nodes) > 2


def _is_damaged_matrix(rows: list[Row]) -> bool:
    """Wide rows whose second cells are entries, and could not be the nodes of any but the smallest network."""
    if len(rows[-1].cells) <= EDGE_WIDTH:
        return False
    seconds = {row.cells[1] for row in rows[1:] or rows if len(row.cells) > 1}
    values = [min(found.values()) for cell in seconds if (found := readings(cell))]
    if 2 * len(values) < len(seconds):
        return False
    firsts = [row.cells[0] for row in rows]
    is_star = len(seconds) == 1 and len(set(firsts)) == len(firsts) > len(rows[-1].cells)
    return any(not value.is_integer() for value in values) or (max(values, default=0) <= 1 and not is_star)
