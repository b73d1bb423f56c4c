"""Blocks from Arrow: by its CSV parser, and from Parquet files. Import it only when it is needed."""

import base64
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from randproj_mpi.errors import InputError
from randproj_mpi.io import cells
from randproj_mpi.io.blocks import LAST_ROWS, Block, Cells, Row, Wanted
from randproj_mpi.io.layout import Layout, Origin
from randproj_mpi.io.records import NO_DELIMITER
from randproj_mpi.io.text import Content
from randproj_mpi.io.total_labels import mentions_a_total
from randproj_mpi.kernels.arrays import Array, Indices

_TEXT = pa.dictionary(pa.int32(), pa.string())
_CELLS_AT_ONCE = 1 << 18
_UNIT_SEPARATOR = "\x1f"  # in place of no delimiter, which Arrow does not allow
_PANDAS_INDEX = "__index_level_"


def _matrix(batch: Any, positions: Sequence[int]) -> Array:
    return np.asarray(batch.select(positions).to_tensor(null_to_nan=True, row_major=True), float)


def _cells(column: Any) -> Cells:
    indices = column.indices
    positions = np.frombuffer(indices.buffers()[1], np.int32, len(indices), 4 * indices.offset)
    return Cells(column.dictionary.to_pylist(), positions.astype(np.int64))


@dataclass(frozen=True)
class Parser:
    """Of text with `count` cells a row. Positions are among the `chosen` columns."""

    delimiter: str
    mark: str
    count: int
    chosen: tuple[int, ...]
    as_text: frozenset[int]
    gaps: frozenset[str]

    @classmethod
    def of(cls, delimiter: str, count: int, width: int, wanted: Wanted) -> "Parser":
        """Cells beyond the table's `width` are read too, to see that they are empty."""
        chosen = (*wanted.columns, *range(width, count))
        as_text = frozenset({*wanted.irregular, *wanted.verbatim, *range(len(wanted.columns), len(chosen))})
        return cls(delimiter, cells.MARKS[wanted.decimal], count, chosen, as_text, frozenset(wanted.met_gaps))

    @property
    def regular(self) -> list[int]:
        return [at for at in range(len(self.chosen)) if at not in self.as_text]

    def __call__(self, text: bytes) -> tuple[Any, Array] | None:
        """Arrow's batch, and its regular columns as a matrix. None unless those hold only finite numbers and gaps."""
        if len(set(self.chosen)) < len(self.chosen):
            return None
        try:
            batch = self._batch(text)
        except ValueError:  # of which Arrow's complaints are a kind
            return None
        regular = self.regular
        numbers = _matrix(batch, regular) if regular else np.zeros((batch.num_rows, 0))
        unusual = numbers.size - np.count_nonzero(np.isfinite(numbers))
        if unusual and unusual != sum(batch.column(at).null_count for at in regular):
            return None
        return batch, numbers

    def _batch(self, text: bytes) -> Any:
        names = list(map(str, range(self.count)))
        types = {names[column]: _TEXT if at in self.as_text else pa.float64() for at, column in enumerate(self.chosen)}
        conversion = csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=sorted(self.gaps),
            decimal_point=self.mark,
            check_utf8=False,
        )
        reading = csv.ReadOptions(use_threads=False, column_names=names, block_size=len(text) + 1)
        parsing = csv.ParseOptions(
            delimiter=self.delimiter.replace(NO_DELIMITER, _UNIT_SEPARATOR), quote_char='"' if b'"' in text else False
        )
        # read_csv would put a signal handler of its own in place of the program's.
        (batch,) = csv.open_csv(pa.BufferReader(text), reading, parsing, conversion)
        return batch

    def block(self, batch: Any, numbers: Array, wanted: Wanted, lines: Indices) -> Block | None:
        """None unless each of those lines gave a row, with nothing beyond the table's width."""
        if batch.num_rows != len(lines):
            return None
        block = Block(lines, numbers, {})
        if len(self.regular) < len(wanted.columns):
            block = Block(lines, np.zeros((len(lines), len(wanted.columns))), {})
            block.numbers[:, self.regular] = numbers
        for at in sorted(self.as_text):
            column = _cells(batch.column(at))
            if at < len(wanted.columns):
                wanted.put(block, at, column)
            elif any(map(str.strip, column.distinct)):
                return None
        return block


def _categorical_names(file: Any) -> set[str]:
    """Arrow reads categories of numbers back as plain numbers, so only the schema that the writer stored shows them."""
    stored = (file.metadata.metadata or {}).get(b"ARROW:schema")
    schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored))) if stored else file.schema_arrow
    return {field.name for field in schema if pa.types.is_dictionary(field.type)}


def _written(column: Any, decimal: str | None) -> list[str]:
    return [cells.written(value, decimal) for value in column.to_pylist()]


def _may_hold_a_total(column: Any) -> bool:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if "string" not in str(kind) or pa.types.is_nested(kind):
        return False
    return mentions_a_total("\n".join(filter(None, column.unique().to_pylist())).encode(), NO_DELIMITER)


class Parquet:
    suggests_decimal_comma = False

    def __init__(self, content: Content, notes: list[str], decimal: str | None) -> None:
        self.origin, self._content, self._decimal = Origin(str(content.path), "row", notes), content, decimal
        with self._opened() as file:
            self._names = names = file.schema_arrow.names
            self._count, declared = file.metadata.num_rows, _categorical_names(file)
        self._columns = [at for at, name in enumerate(names) if not name.startswith(_PANDAS_INDEX)]
        categorical = frozenset(column for column, at in enumerate(self._columns) if names[at] in declared)
        self.layout = Layout([names[at].strip() for at in self._columns], 1, len(self._columns), False, categorical)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        from pyarrow import parquet

        with self._content.open() as stream:
            try:
                yield parquet.ParquetFile(stream, pre_buffer=False, buffer_size=1 << 16)
            except InputError:
                raise
            except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
                cause = str(error).strip().partition("\n")[0]
                raise InputError(f"{self.origin.name} is a damaged Parquet file ({cause}); write it again") from None

    def may_have_decimal_commas(self) -> bool:
        return False

    def _batches(self) -> Iterator[tuple[Indices, Any]]:
        first = 1
        with self._opened() as file:
            for batch in file.iter_batches(max(1000, _CELLS_AT_ONCE // max(len(self._names), 1)), use_threads=False):
                yield np.arange(first, first := first + batch.num_rows), batch

    def pieces(self, wanted: Wanted | None = None) -> Iterator[Block | list[Row]]:
        """The first row and the last few come as rows, as does any batch that may have a total."""
        for lines, batch in self._batches():
            columns = batch.select(self._columns).columns
            if wanted is None:
                yield self._rows(columns, lines, self._decimal)
                continue
            start = int(np.count_nonzero(lines == 1))
            stop = max(start, int(np.count_nonzero(lines <= self._count - LAST_ROWS)))
            if wanted.seeks_totals and any(_may_hold_a_total(column[start:stop]) for column in columns):
                stop = start
            yield self._rows([column[:start] for column in columns], lines[:start], wanted.decimal)
            if start < stop:
                yield self._block([column[start:stop] for column in columns], lines[start:stop], wanted)
            yield self._rows([column[stop:] for column in columns], lines[stop:], wanted.decimal)

    def all_rows(self) -> Iterator[Row]:
        """With the header, and with the index that pandas writes."""
        yield 0, self._names
        for lines, batch in self._batches():
            yield from self._rows(batch.columns, lines, self._decimal)

    def _rows(self, columns: list[Any], lines: Indices, decimal: str | None) -> list[Row]:
        by_row = zip(*(_written(column, decimal) for column in columns), strict=True)
        return list(zip(lines.tolist(), map(list, by_row), strict=False))

    def _block(self, columns: list[Any], lines: Indices, wanted: Wanted) -> Block:
        block = Block(lines, np.zeros((len(lines), len(wanted.columns))), {})
        for at, column in enumerate(columns[position] for position in wanted.columns):
            if (pa.types.is_integer(column.type) or pa.types.is_floating(column.type)) and at not in wanted.verbatim:
                numbers = _matrix(pa.record_batch([column.cast(pa.float64(), safe=False)], ["numbers"]), [0])[:, 0]
                if not (np.isinf(numbers) if wanted.gaps else ~np.isfinite(numbers)).any():
                    block.numbers[:, at] = numbers
                    continue
            wanted.put(block, at, Cells.of(_written(column, wanted.decimal)))
        return block
