"""The body of a text table. Arrow parses the blocks of a large one that are regular, and the csv module the rest."""

import re
from collections.abc import Iterator
from contextlib import closing
from importlib.util import find_spec

from randproj_mpi.io.blocks import LAST_ROWS, Block, Row, Wanted
from randproj_mpi.io.layout import Origin, find_layout
from randproj_mpi.io.lines import Lines
from randproj_mpi.io.read_ahead import ReadAhead
from randproj_mpi.io.records import Splitter, Syntax, find_syntax, sample
from randproj_mpi.io.text import BLOCK_BYTES, TextFile
from randproj_mpi.io.total_labels import mentions_a_total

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
        has_arrow, read = find_spec("pyarrow") is not None, 0
        with closing(ReadAhead(_ends_apart(self._text.blocks(size)), size)) as blocks:
            splitter = Splitter(self._text.path, blocks, self._syntax, self.origin.notes)
            while text := splitter.next_block():
                # Loading Arrow takes about as long as reading one block without it.
                is_worth_it = (read := read + len(text)) > BLOCK_BYTES / 2 and len(text) > BLOCK_BYTES / 8
                suits_arrow = has_arrow and is_worth_it and splitter.line >= self.layout.first_line
                block = self._parsed(text, blocks, splitter, wanted) if wanted and suits_arrow else None
                yield block or list(self.layout.data(splitter.records(text), self.origin, self._syntax.is_aligned))
        if read > _SLOW_WITHOUT_ARROW * BLOCK_BYTES and not has_arrow:
            self.origin.note("so large a table is read several times faster after `pip install pyarrow`")

    def _parsed(self, text: bytes, blocks: ReadAhead, splitter: Splitter, wanted: Wanted) -> Block | None:
        """None unless each line that is not empty is one row, and Arrow reads it just as the csv module would."""
        from randproj_mpi.io.arrow import Parser

        delimiter, width = self._syntax.delimiter, self.layout.width
        if self._syntax.is_aligned:
            text = _with_single_spaces(text)
        if not _has_plain_quotes(text, self._syntax) or (wanted.seeks_totals and mentions_a_total(text, delimiter)):
            return None
        lines = Lines(text)
        if not (len(lines.filled) and text.endswith(b"\n")):
            return None
        count = self._cell_count(lines.at(lines.filled[-1]))
        if count < width or not self._are_all_rows(lines):
            return None
        parser = Parser.of(delimiter, count, width, wanted)
        parsed = blocks.parse(parser, text)
        block = parser.block(*parsed, wanted, splitter.line + lines.filled) if parsed else None
        if block is None or self._may_repeat_header(block, wanted):
            return None
        splitter.line += lines.count
        return block

    def _cell_count(self, line: bytes) -> int:
        """0 if the line is anything but a plain row."""
        records = sample(self._text.path, line, self._syntax, strict=True)
        if not records or len(records[0].cells) > self.layout.width:
            return 0
        origin, record = Origin("", "", []), records[0]._replace(line=self.layout.first_line)
        rows = list(self.layout.data([record], origin))
        return record.width if rows and not origin.notes else 0

    def _are_all_rows(self, lines: Lines) -> bool:
        """Arrow would take comments and lines of empty cells for rows too."""
        blank = f' \t"\n{self._syntax.delimiter}'.encode()
        if not all(line.strip(blank) for line in lines.beginning_with(blank)):
            return False
        return all(map(self._cell_count, lines.beginning_with(b"#")))

    def _may_repeat_header(self, block: Block, wanted: Wanted) -> bool:
        """In a column of numbers, Arrow has refused the name already."""
        names = self.layout.header or []
        own_names = {at: names[column] for at, column in enumerate(wanted.columns) if column < len(names)}
        return any(
            own_names[at] in map(str.strip, texts.distinct) for at, texts in block.texts.items() if own_names.get(at)
        )


def _has_plain_quotes(text: bytes, syntax: Syntax) -> bool:
    """The csv module skips spaces before an opening quote, but after them Arrow takes the quote for text."""
    if syntax.escape or syntax.quote != '"':
        return False
    if b'"' not in text:
        return True
    if syntax.is_aligned:
        return False
    padded_quote = rb'[\n%s] +"' % re.escape(syntax.delimiter.encode())
    return not (b' "' in text and re.search(padded_quote, b"\n" + text))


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
