"""The body of a text table. Arrow parses the blocks of a large one that are regular, and the csv module the rest."""

import re
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np

from randproj_mpi.io import cells
from randproj_mpi.io.blocks import Block, Row, Wanted
from randproj_mpi.io.layout import Origin, find_layout
from randproj_mpi.io.records import Splitter, find_syntax, sample
from randproj_mpi.io.text import BLOCK_BYTES, TextFile
from randproj_mpi.io.totals import LAST_ROWS

# A block costs some time for each column, so a wide table gets larger ones.
_BYTES_A_COLUMN, _LARGEST_BLOCK = 1 << 12, 1 << 24
_SLOW_WITHOUT_ARROW = 50  # blocks
_FEWEST_SAMPLED_LINES = 8
_QUOTED_COMMA = re.compile(rb'"[^",\n]*,[^"\n]*\d *"')


def head_of(text: TextFile) -> bytes:
    """The sample that decides how a file is read."""
    head = b""
    for block in text.blocks():
        head += block
        if len(head) > _LARGEST_BLOCK or (len(head) > BLOCK_BYTES / 2 and head.count(b"\n") > _FEWEST_SAMPLED_LINES):
            break
    return head


class Delimited:
    def __init__(self, text: TextFile, notes: list[str], header: bool | None, may_be_a_list: bool) -> None:
        self.origin, self._text, head = Origin(str(text.path), "line", notes), text, head_of(text)
        self._syntax = find_syntax(text.path, head, may_be_a_list)
        self.layout = find_layout(sample(text.path, head, self._syntax), self.origin, header)
        self.suggests_decimal_comma = self._syntax.delimiter == ";"

    def may_have_decimal_commas(self) -> bool:
        """Far quicker than reading the cells."""
        if self._syntax.delimiter == "," and self._syntax.quote == '"' and not self._syntax.escape:
            return any(b'"' in block and _QUOTED_COMMA.search(block) for block in self._text.blocks())
        mark = re.compile(rb"[.,]\d" if self.suggests_decimal_comma else rb",\d")
        return any(mark.search(block) for block in self._text.blocks())

    def pieces(self, wanted: Wanted | None = None) -> Iterator[Block | list[Row]]:
        """In order. Without anything `wanted`, all are rows; the last few always are."""
        size = min(max(BLOCK_BYTES, _BYTES_A_COLUMN * self.layout.width), _LARGEST_BLOCK)
        splitter = Splitter(self._text.path, _ends_apart(self._text.blocks(size)), self._syntax, self.origin.notes)
        has_arrow, read = find_spec("pyarrow") is not None, 0
        while text := splitter.next_block():
            # Loading Arrow takes about as long as reading one block without it.
            is_worth_it = (read := read + len(text)) > BLOCK_BYTES / 2 and len(text) > BLOCK_BYTES / 8
            is_body = splitter.line >= self.layout.first_line
            block = wanted and has_arrow and is_worth_it and is_body and self._parsed(text, splitter, wanted)
            yield block or list(self.layout.data(splitter.records(text), self.origin, self._syntax.is_aligned))
        if read > _SLOW_WITHOUT_ARROW * BLOCK_BYTES and not has_arrow:
            self.origin.note("so large a table is read several times faster after `pip install pyarrow`")

    def _parsed(self, text: bytes, splitter: Splitter, wanted: Wanted) -> Block | None:
        """None unless each line that is not empty is one row, and Arrow reads it just as the csv module would."""
        from randproj_mpi.io import arrow

        delimiter, is_aligned, quote, escape = self._syntax
        if is_aligned:
            text = _with_single_spaces(text)
        if escape or quote != '"' or (b'"' in text and (is_aligned or f'{delimiter} "'.encode() in text)):
            return None
        characters = np.frombuffer(text, np.uint8)
        ends = np.flatnonzero(characters == ord("\n"))
        starts = np.concatenate([[0], ends[:-1] + 1])
        filled = np.flatnonzero(ends > starts)
        if not (len(filled) and text.endswith(b"\n")):
            return None

        def row_at(position: Any) -> list[str] | None:
            """None if that line is anything but a plain row."""
            line = text[starts[position] : ends[position] + 1]
            notes: list[str] = []
            records = sample(self._text.path, line, self._syntax, strict=True)
            if not records or len(records[0].cells) > self.layout.width:
                return None
            rows = list(self.layout.data([records[0]._replace(line=splitter.line)], Origin("", "", notes)))
            return records[0].cells + [""] * (records[0].width - len(records[0].cells)) if rows and not notes else None

        last = row_at(filled[-1])
        if last is None or len(last) < self.layout.width:
            return None
        mark = cells.MARKS[wanted.decimal]
        block = arrow.parse(text, delimiter, mark, len(last), self.layout.width, wanted, splitter.line + filled)
        if block is None:
            return None
        # Comments and rows of empty cells have the first characters of these.
        doubtful = filled[np.isin(characters[starts[filled]], list(f'# \t"{delimiter}'.encode()))]
        for position in doubtful:
            line = text[starts[position] : ends[position]]
            if not line.strip(f' \t"{delimiter}'.encode()) or (line[0] == ord("#") and row_at(position) is None):
                return None
        splitter.line += len(ends)
        return block


def _with_single_spaces(text: bytes) -> bytes:
    text = text.replace(b"\t", b" ")
    while b"  " in text:
        text = text.replace(b"  ", b" ")
    return text.replace(b"\n ", b"\n").replace(b" \n", b"\n").removeprefix(b" ")


def _ends_apart(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """With the first lines, which hold the header, and the last, which may hold totals, as small blocks."""
    held = next(blocks, b"")
    cut = held.find(b"\n", BLOCK_BYTES // 32) + 1
    if 0 < cut < len(held):
        yield held[:cut]
        held = held[cut:]
    for block in blocks:
        if len(block) > BLOCK_BYTES / 2:
            yield held
            held = b""
        held += block
    cut = len(held.rstrip())
    for _ in range(LAST_ROWS):
        cut = max(held.rfind(b"\n", 0, cut), 0)
    yield from filter(None, (held[: cut + 1], held[cut + 1 :]) if cut else [held])
