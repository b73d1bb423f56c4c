"""Blocks from Arrow: by its CSV parser, and from Parquet files. Import it only when it is needed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from randproj_mpi.errors import InputError
from randproj_mpi.io import cells
from randproj_mpi.io.blocks import Block, Cells, Row, Wanted
from randproj_mpi.io.layout import Layout, Origin
from randproj_mpi.io.records import NO_DELIMITER
from randproj_mpi.io.text import Content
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


def parse(
    text: bytes, delimiter: str, mark: str, count: int, width: int, wanted: Wanted, lines: Indices
) -> Block | None:
    """From a row of `count` cells on each of those lines, with none filled beyond the `width`. Otherwise None."""
    names, chosen = list(map(str, range(count))), [*wanted.columns, *range(width, count)]
    as_text = {*wanted.irregular, *wanted.verbatim, *range(len(wanted.columns), len(chosen))}
    conversion = csv.ConvertOptions(
        column_types={names[column]: _TEXT if at in as_text else pa.float64() for at, column in enumerate(chosen)},
        include_columns=[names[column] for column in chosen],
        null_values=sorted(wanted.met_gaps),
        decimal_point=mark,
        check_utf8=False,
    )
    reading = csv.ReadOptions(use_threads=False, column_names=names, block_size=len(text) + 1)
    try:
        parsing = csv.ParseOptions(
            delimiter=delimiter.replace(NO_DELIMITER, _UNIT_SEPARATOR), quote_char='"' if b'"' in text else False
        )
        (batch,) = csv.read_csv(pa.BufferReader(text), reading, parsing, conversion).to_batches()
    except ValueError:  # of which Arrow's complaints are a kind
        return None
    if batch.num_rows != len(lines) or len(set(chosen)) < len(chosen):
        return None
    regular = [at for at in range(len(wanted.columns)) if at not in as_text]
    numbers = _matrix(batch, regular) if regular else np.zeros((len(lines), 0))
    unusual = numbers.size - np.count_nonzero(np.isfinite(numbers))
    if unusual and unusual != sum(batch.column(at).null_count for at in regular):
        return None
    block = Block(lines, numbers, {})
    if len(regular) < len(wanted.columns):
        block = Block(lines, np.zeros((len(lines), len(wanted.columns))), {})
        block.numbers[:, regular] = numbers
    for at in sorted(as_text):
        column = _cells(batch.column(at))
        if at < len(wanted.columns):
            wanted.put(block, at, column)
        elif any(map(str.strip, column.distinct)):
            return None
    return block


class Parquet:
    suggests_decimal_comma = False

    def __init__(self, content: Content, notes: list[str], decimal: str | None) -> None:
        self.origin, self._content, self._decimal = Origin(str(content.path), "row", notes), content, decimal
        with self._opened() as file:
            self._names = names = file.schema_arrow.names
        self._columns = [at for at, name in enumerate(names) if not name.startswith(_PANDAS_INDEX)]
        self.layout = Layout([names[at].strip() for at in self._columns], 1, len(self._columns))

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
        for lines, batch in self._batches():
            columns = batch.select(self._columns).columns
            yield self._block(columns, lines, wanted) if wanted else self._rows(columns, lines)

    def all_rows(self) -> Iterator[Row]:
        """With the header, and with the index that pandas writes."""
        yield 0, self._names
        for lines, batch in self._batches():
            yield from self._rows(batch.columns, lines)

    def _rows(self, columns: list[Any], lines: Indices) -> list[Row]:
        by_row = zip(*map(self._written, columns), strict=True)
        return list(zip(lines.tolist(), map(list, by_row), strict=False))

    def _written(self, column: Any) -> list[str]:
        return [cells.written(value, self._decimal) for value in column.to_pylist()]

    def _block(self, columns: list[Any], lines: Indices, wanted: Wanted) -> Block:
        block = Block(lines, np.zeros((len(lines), len(wanted.columns))), {})
        for at, column in enumerate(columns[position] for position in wanted.columns):
            if (pa.types.is_integer(column.type) or pa.types.is_floating(column.type)) and at not in wanted.verbatim:
                numbers = _matrix(pa.record_batch([column.cast(pa.float64(), safe=False)], ["numbers"]), [0])[:, 0]
                if not (np.isinf(numbers) if wanted.gaps else ~np.isfinite(numbers)).any():
                    block.numbers[:, at] = numbers
                    continue
            wanted.put(block, at, Cells.of(self._written(column)))
        return block
