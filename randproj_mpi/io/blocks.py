"""A run of a table's rows, in the form that every kind of file is read into."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from randproj_mpi.io import cells
from randproj_mpi.kernels.arrays import Array, Indices

LAST_ROWS = 12  # so many always come as rows, since a total may be among them, with notes and other summaries
Row: TypeAlias = tuple[int, list[str]]  # the number of a line, and its cells


class Cells(NamedTuple):
    """A column as text."""

    distinct: Sequence[str]
    positions: Indices  # of each row's cell among those

    @classmethod
    def of(cls, column: Iterable[str]) -> "Cells":
        distinct: dict[str, int] = {}
        positions = np.array([distinct.setdefault(cell, len(distinct)) for cell in column], np.int64)
        return cls(list(distinct), positions)


class Block(NamedTuple):
    lines: Indices
    numbers: Array  # a column for each that is wanted: finite, or NaN for a gap
    texts: dict[int, Cells]  # by position, the columns that need a closer look. Their numbers are not set


@dataclass
class Wanted:
    columns: Sequence[int]
    decimal: str
    gaps: frozenset[str] = frozenset()  # the cells to read as NaN
    verbatim: Sequence[int] = ()  # the positions of those columns that are wanted as text, even if they are numbers
    irregular: set[int] = field(default_factory=set)  # and of those found so far to hold more than plain numbers
    met_gaps: set[str] = field(default_factory=set)  # those so far, which are all that a parser need look for
    seeks_totals: bool = False  # whether a line that is labelled as a total must come as a row, with all its cells

    def put(self, block: Block, position: int, column: Cells) -> None:
        numbers = None if position in self.verbatim else self.plain_numbers(column.distinct)
        if numbers is None:
            block.texts[position] = column
            self.irregular.add(position)
        else:
            block.numbers[:, position] = numbers[column.positions]

    def block_of(self, rows: list[Row]) -> Block:
        shape = len(rows), len(self.columns)
        block = Block(np.array([line for line, _ in rows], np.int64), np.zeros(shape), {})
        regular = [at for at in range(shape[1]) if at not in self.irregular and at not in self.verbatim]
        columns = [self.columns[at] for at in regular]
        numbers = self.plain_numbers([row[column] for _, row in rows for column in columns])
        if numbers is not None:
            block.numbers[:, regular] = numbers.reshape(len(rows), len(regular))
        for position in sorted(set(range(shape[1])).difference(() if numbers is None else regular)):
            self.put(block, position, Cells.of(row[self.columns[position]] for _, row in rows))
        return block

    def plain_numbers(self, texts: Sequence[str]) -> Array | None:
        """The quick way, for gaps and finite numbers without grouped thousands."""
        self.met_gaps |= (gaps := self.gaps.intersection(texts))
        is_gap = [text in gaps for text in texts] if gaps else None
        if is_gap:
            texts = ["0" if gap else text for gap, text in zip(is_gap, texts, strict=True)]
        joined, has_commas = "\0".join(texts), cells.MARKS[self.decimal] == ","
        if not joined.isascii() or "_" in joined or (has_commas and "." in joined):
            return None
        try:
            numbers = np.array([text.replace(",", ".") for text in texts] if has_commas else texts, float)
        except ValueError:
            return None
        if not np.isfinite(numbers).all():
            return None
        return np.where(is_gap, np.nan, numbers) if is_gap else numbers
