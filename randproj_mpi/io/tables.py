"""Tables in text files, workbooks and Parquet files. What cannot be read with certainty is refused by its place."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from randproj_mpi.errors import InputError, unknown
from randproj_mpi.io import cells
from randproj_mpi.io.blocks import Block, Row, Wanted
from randproj_mpi.io.columns import BadCell, Coder, Column, cell_meaning, label_meaning, number_meaning
from randproj_mpi.io.delimited import Delimited
from randproj_mpi.io.layout import Layout, Origin
from randproj_mpi.io.records import SAMPLED_ROWS
from randproj_mpi.io.text import OLD_WORKBOOK_START, PARQUET_START, ZIP_START, Content, TextFile
from randproj_mpi.io.totals import TotalsFilter, Use
from randproj_mpi.kernels.arrays import Array, Indices

if TYPE_CHECKING:
    from randproj_mpi.io.arrow import Parquet
    from randproj_mpi.io.workbooks import Sheet


@dataclass(frozen=True)
class Dialect:
    """What a file cannot always show by itself. None leaves it to be detected."""

    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, *cells.MARKS):
            raise unknown("decimal mark", self.decimal, cells.MARKS)
        if not isinstance(self.encoding, str | None) or not isinstance(self.header, bool | None):
            raise InputError("encoding must be a name such as cp1252, and header must be true or false")
        if not isinstance(self.sheet, str | None):
            raise InputError(f"sheet is {self.sheet!r}; give the sheet's name, in quotes")

    @classmethod
    def from_options(cls, option: Callable[[str], Any]) -> "Dialect":
        return cls(*(option(field.name) for field in fields(cls)))


class _Body(Protocol):
    """What each kind of file gives."""

    origin: Origin
    layout: Layout
    suggests_decimal_comma: bool

    def may_have_decimal_commas(self) -> bool: ...

    def pieces(self, wanted: Wanted | None = None) -> Iterator[Block | list[Row]]: ...


def is_text(content: Content) -> bool:
    return not content.start.startswith((ZIP_START, OLD_WORKBOOK_START, PARQUET_START))


def typed_table(content: Content, notes: list[str], dialect: Dialect) -> "Parquet | Sheet":
    """For a file that is not text."""
    is_parquet = content.start.startswith(PARQUET_START)
    try:
        if is_parquet:
            from randproj_mpi.io.arrow import Parquet

            return Parquet(content, notes, dialect.decimal)
        from randproj_mpi.io.workbooks import Sheet

        return Sheet(content, notes, dialect.sheet, dialect.header, dialect.decimal)
    except ModuleNotFoundError:
        kind, library = ("Parquet file", "pyarrow") if is_parquet else ("workbook", "python-calamine")
        raise InputError(f"{content.path} is a {kind}; to read it, run `pip install {library}`") from None


class Columns(NamedTuple):
    numbers: Array  # of the features, which are views of it
    features: list[Column]
    others: list[Column]
    lines: Indices
    summaries: list[int]  # the lines of totals and the like, which are left out or left empty


class _Growing:
    """An array that grows in place, so that a large one is never there twice."""

    def __init__(self, dtype: Any) -> None:
        self._bytes, self._dtype = bytearray(), dtype

    def add(self, part: Any) -> None:
        self._bytes += np.ascontiguousarray(part, self._dtype).data

    def array(self) -> Any:
        return np.frombuffer(self._bytes, self._dtype)


class Table:
    """Columns have the names in the header or, where it has none, their numbers from 1."""

    def __init__(self, file: Path | Content, notes: list[str], dialect: Dialect, one_column: bool = False) -> None:
        content = file if isinstance(file, Content) else Content(file)
        self._given_decimal = dialect.decimal
        if is_text(content):
            text = TextFile(content, notes, dialect.encoding)
            self._body: _Body = Delimited(text, notes, dialect.header, one_column or dialect.decimal == "comma")
        else:
            self._body = typed_table(content, notes, dialect)
        layout, self.origin = self._body.layout, self._body.origin
        self.has_header, self.width = layout.header is not None, layout.width
        given = [*(layout.header or ()), *[""] * self.width][: self.width]
        self.unnamed = [column for column, name in enumerate(given) if self.has_header and not name]
        self.names = [name or str(column + 1) for column, name in enumerate(given)]
        margins = self._empty([column for column in range(self.width) if not given[column]])
        self.columns = [column for column in range(self.width) if column not in margins]

    def _empty(self, columns: list[int]) -> set[int]:
        """Spreadsheets pad a table that does not start in their first column."""
        for _, row in islice(self.rows(), SAMPLED_ROWS if columns else 0):
            columns = [column for column in columns if not row[column].strip()]
        wanted, empty = Wanted(columns, "point", verbatim=range(len(columns))), set(columns)
        for piece in self._body.pieces(wanted) if columns else ():
            texts = (wanted.block_of(piece) if isinstance(piece, list) else piece).texts
            empty -= {columns[at] for at, column in texts.items() if any(map(str.strip, column.distinct))}
        return empty

    def rows(self) -> Iterator[Row]:
        """The rows of data as text, all of the table's width."""
        for piece in self._body.pieces():
            assert isinstance(piece, list)
            yield from piece

    def place(self, line: int, column: int) -> str:
        name = f" ({cells.quoted(self.names[column])})" if self.has_header else ""
        return f"{self.origin.name}, {self.origin.unit} {line}, column {column + 1}{name}"

    def read(self, columns: Sequence[int], blanks: Mapping[int, float] | None = None) -> Array:
        """As numbers. Columns in `blanks` may be infinite, or empty for that value."""
        wanted, blanks = Wanted(columns, self._decimal(columns)), blanks or {}
        coders = [Coder(partial(number_meaning, decimal=wanted.decimal, blank=blanks.get(at))) for at in columns]
        matrix, totals = _Growing(float), TotalsFilter(self._body.pieces, wanted, self.origin, Use.MATRIX)
        for _, numbers, _ in self._coded(wanted, coders, totals):
            matrix.add(numbers)
        return matrix.array().reshape(totals.sums.rows, len(columns))

    def read_columns(
        self,
        features: Sequence[int],
        others: Sequence[int],
        labels: Sequence[int],
        keep: Callable[[Indices], Any] | None = None,
        use: Use = Use.FIT,
    ) -> Columns:
        """Numbers, words and gaps, in the rows whose positions pass `keep`. The labels come last among the others."""
        columns, numeric = [*features, *others, *labels], len(features) + len(others)
        wanted = Wanted(columns, self._decimal(columns[:numeric]), cells.GAPS, range(numeric, len(columns)))
        coders = [Coder(partial(cell_meaning, decimal=wanted.decimal)) for _ in range(numeric)]
        coders += [Coder(label_meaning) for _ in labels]
        totals = TotalsFilter(self._body.pieces, wanted, self.origin, use)
        matrices, all_lines, sums, count = [_Growing(float), _Growing(float)], _Growing(np.int64), totals.sums, 0
        all_codes: dict[int, list[tuple[int, Any]]] = {}
        for lines, numbers, codes in self._coded(wanted, coders, totals):
            kept = keep(np.arange(sums.rows - len(lines), sums.rows)) if keep else slice(None)
            for matrix, part in zip(matrices, np.hsplit(numbers[kept], [len(features)]), strict=True):
                matrix.add(part)
            all_lines.add(lines[kept])
            for at, own in codes.items():
                all_codes.setdefault(at, []).append((count, own[kept]))
            count += len(lines[kept])
        X = matrices[0].array().reshape(count, len(features))
        rest = matrices[1].array().reshape(count, len(columns) - len(features)).T.copy()
        found = [
            coders[at].column(numbers, all_codes.pop(at, []), is_full=not sums.gaps[at])
            for at, numbers in enumerate([*X.T, *rest])
        ]
        declared = self._body.layout.categorical
        found = [own._replace(is_categorical=column in declared) for column, own in zip(columns, found, strict=True)]
        return Columns(X, found[: len(features)], found[len(features) :], all_lines.array(), totals.summaries)

    def _coded(
        self, wanted: Wanted, coders: list[Coder], totals: TotalsFilter
    ) -> Iterator[tuple[Indices, Array, dict[int, Any]]]:
        """Each block's lines, its numbers, and the codes of any words. It keeps the sums of `totals`."""
        for lines, numbers, texts in totals.blocks():
            codes, faults = {}, []
            for at, (distinct, positions) in texts.items():
                try:
                    numbers[:, at], codes[at] = coders[at].code(distinct, positions)
                except BadCell as fault:
                    cell, cause = fault.args
                    faults.append((lines[np.argmax(positions == distinct.index(cell))], wanted.columns[at], cause))
            if faults:
                line, column, cause = min(faults)
                raise InputError(f"{self.place(line, column)}: {cause}")
            totals.sums.add(numbers)
            yield lines, numbers, codes

    def _decimal(self, columns: Sequence[int]) -> str:
        """The mark shown by the first number that can be read in only one way."""
        if self._given_decimal:
            return self._given_decimal
        doubtful = None
        for position, (line, row) in enumerate(self.rows()):
            for column in columns:
                if "," in row[column] or "." in row[column]:
                    values = cells.readings(row[column])
                    if len(values) == 1:
                        return next(iter(values))
                    # 1.234 is in doubt only where a decimal comma is to be expected.
                    if values and not doubtful and ("," in row[column] or self._body.suggests_decimal_comma):
                        doubtful = (
                            f"{self.place(line, column)}: {cells.quoted(row[column])} could be {values['point']:g} or "
                            f"{values['comma']:g}; say which mark is the decimal one with --decimal point or "
                            '--decimal comma (in a problem file, decimal = "point" or "comma")'
                        )
            if position == SAMPLED_ROWS and not doubtful and not self._body.may_have_decimal_commas():
                break
        if doubtful:
            raise InputError(doubtful)
        return "point"


def read_numbers(
    path: Path, notes: list[str], dialect: Dialect, is_list: bool = False, infinite: bool = False
) -> Array:
    """A whole table as a matrix."""
    table = Table(path, notes, dialect, one_column=is_list)
    # An unnamed first column under a header holds the row numbers that pandas and R write.
    columns = [column for column in table.columns if column or column not in table.unnamed]
    if len(columns) < len(table.columns):
        notes.append(f"{path}: skipped the unnamed first column as row labels")
    if not table.width:
        raise InputError(f"{path} is empty; it should hold numbers")
    return table.read(columns, blanks=dict.fromkeys(columns, np.nan) if infinite else None)
