"""Tables in text files. What cannot be read with certainty is refused by line and column."""

import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from randproj_mpi.errors import InputError, unknown
from randproj_mpi.io import cells
from randproj_mpi.io.columns import BadCell, Column, ColumnBuilder, cell_meaning, label_meaning
from randproj_mpi.io.layout import Row, find_layout, is_comment, split_rows
from randproj_mpi.io.text import read_text
from randproj_mpi.kernels.arrays import Array

_CELLS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Dialect:
    """What a file cannot always show by itself. None leaves it to be detected."""

    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, *cells.MARKS):
            raise unknown("decimal mark", self.decimal, cells.MARKS)
        if not isinstance(self.encoding, str | None) or not isinstance(self.header, bool | None):
            raise InputError("encoding must be a name such as cp1252, and header must be true or false")


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_name(names: Sequence[str], wanted: str) -> int | None:
    """Its position: as spelled if it is there, otherwise in any letter case if only one matches."""
    if wanted in names:
        return names.index(wanted)
    matches = [position for position, name in enumerate(names) if folded(name) == folded(wanted)]
    return matches[0] if len(matches) == 1 else None


class Table:
    """Columns have the names in the header or, where it has none, their numbers from 1."""

    def __init__(
        self,
        path: Path,
        notes: list[str],
        dialect: Dialect,
        text: bytes | None = None,
        one_column: bool = False,
    ) -> None:
        self.path, self.dialect = path, dialect
        self._text = read_text(path, notes, dialect.encoding) if text is None else text
        self._layout = find_layout(path, self._text, notes, dialect.header, dialect.decimal, one_column)
        self.has_header, self.width = self._layout.header is not None, self._layout.width
        given = [*(self._layout.header or ()), *[""] * self.width][: self.width]
        self.unnamed = [column for column, name in enumerate(given) if self.has_header and not name]
        self.names = [name or str(column + 1) for column, name in enumerate(given)]
        # Spreadsheets pad a table that does not start in their first column.
        margins = [column for column in range(self.width) if not given[column]]
        for _, row in self.rows() if margins else ():
            if not (margins := [column for column in margins if not row[column].strip()]):
                break
        self.columns = [column for column in range(self.width) if column not in margins]

    def rows(self) -> Iterator[Row]:
        """The rows of data, all of the table's width."""
        for line, row in split_rows(self.path, self._text, self._layout.delimiter):
            if line < self._layout.first_line or (row[0][:1] == "#" and is_comment(row)):
                continue
            if len(row) > self.width:
                raise InputError(
                    f"{self.path}, line {line}: {len(row)} cells, where the table has {self.width}; "
                    "remove the extra ones, or put quotes round a cell that holds the delimiter"
                )
            yield line, row if len(row) == self.width else row + [""] * (self.width - len(row))

    def place(self, line: int, column: int) -> str:
        name = f" ({cells.quoted(self.names[column])})" if self.has_header else ""
        return f"{self.path}, line {line}, column {column + 1}{name}"

    def _blocks(self, keep: Callable[[int], bool] | None = None) -> Iterator[list[Row]]:
        rows = (row for position, row in enumerate(self.rows()) if keep is None or keep(position))
        while block := list(islice(rows, 1 + _CELLS_AT_ONCE // self.width if self.width else 1)):
            yield block

    def read(self, columns: Sequence[int], blanks: Mapping[int, float] | None = None) -> Array:
        """As numbers. Columns in `blanks` may be infinite, or empty for that value."""
        decimal, blocks = self.dialect.decimal or self._decimal(columns), [np.zeros((0, len(columns)))]
        for block in self._blocks():
            numbers = _plain_numbers([row[column] for _, row in block for column in columns], decimal)
            if numbers is None:
                numbers = np.array(
                    [
                        self._number(line, column, row[column], decimal, (blanks or {}).get(column))
                        for line, row in block
                        for column in columns
                    ]
                )
            blocks.append(numbers.reshape(len(block), len(columns)))
        return np.concatenate(blocks)

    def read_columns(
        self, columns: Sequence[int], labels: Sequence[int], keep: Callable[[int], bool] | None = None
    ) -> tuple[list[Column], list[int]]:
        """Those columns and then the columns of labels, in the rows whose position passes `keep`; and their lines."""
        decimal, lines = self.dialect.decimal or self._decimal(columns), list[int]()
        builders = [ColumnBuilder(partial(cell_meaning, decimal=decimal)) for _ in columns]
        builders += [ColumnBuilder(label_meaning) for _ in labels]
        for block in self._blocks(keep):
            lines += [line for line, _ in block]
            by_column = list(zip(*(row for _, row in block), strict=True))
            for position, (builder, column) in enumerate(zip(builders, [*columns, *labels], strict=True)):
                numbers = _plain_numbers(by_column[column], decimal) if position < len(columns) else None
                try:
                    builder.add_cells(by_column[column]) if numbers is None else builder.add_numbers(numbers)
                except BadCell as fault:
                    cell, cause = fault.args
                    raise InputError(
                        f"{self.place(block[by_column[column].index(cell)][0], column)}: {cause}"
                    ) from None
        return [builder.column() for builder in builders], lines

    def _decimal(self, columns: Sequence[int]) -> str:
        """The mark shown by the first number that can be read in only one way."""
        delimiter, doubtful = self._layout.delimiter, None
        if delimiter != ";" and (b'"' if delimiter == "," else b",") not in self._text:
            return "point"
        for line, row in self.rows():
            for column in columns:
                if "," in row[column] or "." in row[column]:
                    values = cells.readings(row[column])
                    if len(values) == 1:
                        return next(iter(values))
                    # 1.234 is in doubt only between semicolons, which suggest a decimal comma.
                    if values and not doubtful and ("," in row[column] or delimiter == ";"):
                        doubtful = (
                            f"{self.place(line, column)}: {cells.quoted(row[column])} could be {values['point']:g} or "
                            f"{values['comma']:g}; say which mark is the decimal one with --decimal point or "
                            '--decimal comma (in a problem file, decimal = "point" or "comma")'
                        )
        if doubtful:
            raise InputError(doubtful)
        return "point"

    def _number(self, line: int, column: int, cell: str, decimal: str, blank: float | None) -> float:
        value = cells.parse(cell, decimal) if cell.strip() else blank
        if value is not None and (blank is not None or np.isfinite(value)):
            return value
        if value is not None:
            cause = f"{cells.quoted(cell)} is not finite; replace it, or remove the row"
        elif cells.is_missing(cell):
            cause = f"a missing value{f' ({cells.quoted(cell)})' if cell else ''}; fill it in, or remove the row"
        elif cells.is_number(cell):
            cause = f"{cells.quoted(cell)} does not have the file's decimal {decimal}; use one mark throughout"
        else:
            cause = f"{cells.quoted(cell)} is text, not a number; correct it"
        raise InputError(f"{self.place(line, column)}: {cause}")


def _plain_numbers(block: Sequence[str], decimal: str) -> Array | None:
    """The quick way, for cells that are all finite and without grouped thousands."""
    joined = "\0".join(block)
    if not joined.isascii() or "_" in joined or (decimal == "comma" and "." in joined):
        return None
    try:
        numbers = np.array(joined.replace(",", ".").split("\0") if decimal == "comma" and block else block, float)
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def read_numbers(
    path: Path, notes: list[str], dialect: Dialect, is_list: bool = False, infinite: bool = False
) -> Array:
    """A whole table as a matrix."""
    table = Table(path, notes, dialect, one_column=is_list)
    # An unnamed first column under a header holds the row numbers that pandas and R write.
    columns = [column for column in table.columns if column or column not in table.unnamed]
    if len(columns) < len(table.columns):
        notes.append(f"{path}: skipped the unnamed first column as row labels")
    found = table.read(columns, blanks=dict.fromkeys(columns, np.nan) if infinite else None)
    if not table.width:
        raise InputError(f"{path} is empty; it should hold numbers")
    return found
