"""A matrix among a table's rows, and whether a matrix holds weights or only links."""

from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.errors import InputError
from randproj_mpi.io import cells
from randproj_mpi.io.graph_formats.listing import in_user_order, whole_number
from randproj_mpi.io.graph_formats.rows import Row
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.network import weights
from randproj_mpi.network.graph import Network, is_symmetric

# Sums this near to 1 were meant to be 1.
_NEARLY = 0.05
_ROUNDING = 1e-5  # of entries that were written with six digits


class Square(NamedTuple):
    """A square of numbers with the labels round it, in the file's order."""

    body: list[list[str]]
    values: Array
    header: list[str] | None
    row_labels: list[str] | None
    titles: list[Row]

    def is_labelled(self) -> bool:
        """Its rows and its columns have the same labels."""
        if self.header is None or self.row_labels is None:
            return False
        return set(self.header) == set(self.row_labels) and len(set(self.row_labels)) == len(self.row_labels)

    def in_user_order(self) -> Array:
        labels = self.header or self.row_labels
        if not labels or len(set(labels)) < len(labels):
            return self.values
        columns = in_user_order(range(len(labels)), list(map(whole_number, labels)))
        if self.row_labels and self.is_labelled():
            row_of = {label: row for row, label in enumerate(self.row_labels)}
            return self.values[np.ix_([row_of[labels[column]] for column in columns], columns)]
        return self.values[np.ix_(columns, columns)]


def is_entry(cell: str) -> bool:
    return cells.is_number(cell) or cell.lower() in cells.TRUTHS


def find_square(rows: list[Row]) -> Square | None:
    """The last rows as a matrix, if their shape allows it. pandas writes labels above it, beside it, or both."""
    width, first = len(rows[-1].cells), len(rows)
    entries = {cell for cell in {cell for row in rows[-width - 2 :] for cell in row.cells} if is_entry(cell)}
    while first and len(rows[first - 1].cells) == width and entries.issuperset(rows[first - 1].cells[1:]):
        first -= 1
    count = len(rows) - first
    if count == width + 1 or (count == width and rows[first].cells[0] not in entries):
        first, count = first + 1, count - 1  # a header of numbers
    if count not in (width, width - 1) or not count:
        return None
    titles, body = rows[:first], [row.cells[width - count :] for row in rows[first:]]
    index = [row.cells[0] for row in rows[first:]] if count < width else None
    header, corner = None, ""
    if titles and len(titles[-1].cells) in (count, width):
        names = titles.pop().cells
        header, corner = names[-count:], names[0] if len(names) > count else ""
    values = _values(body)
    if values is None or any(all(map(is_entry, title.cells)) for title in titles):
        return None
    square = Square(body, values, header, index, titles)
    if len(set(labels := header or index or ())) < len(labels):  # entries, then, of a damaged matrix
        return None
    if index and count == 1:  # any single edge has this shape
        return square if square.is_labelled() and not corner else None
    return None if corner and not square.is_labelled() else square


def _values(body: list[list[str]]) -> Array | None:
    distinct = {cell for row in body for cell in row}
    for decimal in cells.MARKS:
        value_of = {cell: cells.TRUTHS.get(cell.lower(), cells.parse(cell, decimal)) for cell in distinct}
        if None not in value_of.values():
            return np.array([[value_of[cell] for cell in row] for row in body])
    return None


def not_square(rows: list[Row]) -> InputError:
    """Why rows that are meant as a matrix are none."""
    width = len(rows[-1].cells)
    top = rows[0].cells
    has_header = len(rows) > 1 and len(set(top)) == len(top) and not all(map(is_entry, top))
    body = rows[1:] if has_header else rows
    has_labels = 2 * sum(is_entry(row.cells[0]) for row in body) < len(body)
    for line, row in body:
        if len(row) != width:
            return InputError(
                f"line {line}: {len(row)} cells, where the matrix's last row has {width}; make them agree"
            )
        if (odd := next((cell for cell in row[1 if has_labels else 0 :] if not is_entry(cell)), None)) is not None:
            return InputError(f"line {line}: {cells.quoted(odd)} is not a number; write 0 where there is no link")
    return InputError(
        f"its {len(body)} rows of {width} cells are no square of numbers; a matrix needs a row and a column for each "
        "user, with one decimal mark throughout"
    )


def is_laplacian(matrix: Any) -> bool:
    """Its links are negative entries, and its rows or its columns sum to 0."""
    W = arrays.sparse(matrix)
    is_off_diagonal = W.entry_rows() != W.indices
    if W.shape[0] != W.shape[1] or not np.any(W.data < 0) or np.any(W.data[is_off_diagonal] > 0):
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = W.data / np.max(np.abs(W.data))
        return any(np.all(abs(sums) < _ROUNDING) for sums in (W.row_sums(scaled), W.column_sums(scaled)))


def network(name: str, matrix: Any, notes: list[str]) -> Network:
    """NetworkX fills an adjacency matrix with its edges' weights, or their counts. Those only show the links."""
    W = arrays.sparse(arrays.matrix("the matrix", matrix))
    if is_laplacian(W):
        raise InputError(
            "it is a Laplacian matrix, with negative entries and sums of 0; give the adjacency matrix, or the weights"
        )
    values = W.data[W.data != 0]
    is_whole = np.all((values > 0) & (values == np.round(values)))
    with np.errstate(over="ignore", invalid="ignore"):
        nearly_one = max(np.sum(abs(sums - 1) < _NEARLY) for sums in (W.row_sums(W.data), W.column_sums(W.data)))
    # Weights with a mistake in them are refused, rather than replaced.
    needed = W.shape[0] / 2 if np.all(values <= 1) else W.shape[0]
    if not is_whole and nearly_one >= needed:
        return weights.from_matrix(name, W)
    found = weights.from_matrix(name, W._replace(data=(W.data != 0).astype(float)))
    if np.any(values != 1):
        notes.append("its rows and columns do not sum to 1, so its entries only show the links; weights were chosen")
    if not is_symmetric(found):
        notes.append(
            "entry (i, j) was read as a link from j to i; NetworkX means the reverse, so transpose a matrix from there"
        )
    return found
