"""Has the csv module split delimited text into records, and finds the delimiter and quotes from a sample."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple

from randproj_mpi.errors import InputError
from randproj_mpi.io.cells import is_number

SAMPLED_ROWS, SAMPLED_CELLS = 60, 200
_SEARCHED_BYTES = 1 << 13
DECLARED_DELIMITER = re.compile(rb'"?sep=([ -~\t])"?\n', re.IGNORECASE)
NO_DELIMITER = "\0"
_TAB_OUTSIDE_QUOTES = re.compile(r'("[^"]*"?)|\t')
_TAB_AFTER_TEXT = re.compile(rb"\S *\t")


class Syntax(NamedTuple):
    delimiter: str
    is_aligned: bool = False  # whether any run of spaces and tabs is one delimiter
    quote: str = '"'
    escape: str | None = None

    def reader(self, lines: Iterable[str], strict: bool = False) -> Any:
        return csv.reader(
            lines,
            delimiter=self.delimiter,
            quotechar=self.quote,
            escapechar=self.escape,
            skipinitialspace=self.is_aligned or self.delimiter != " ",
            strict=strict,
        )


# Here and below, the earlier wins a tie.
_PLAIN = [*map(Syntax, "\t;|,"), Syntax(" ", is_aligned=True), Syntax(" ")]


class _Fit(NamedTuple):
    """How much a sample looks like a table under a syntax, as sums of shares. Both are 0 for a single column."""

    syntax: Syntax
    form: float
    content: float


class Record(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at the end
    width: int  # with them
    is_hashed: bool  # whether its line begins with #, as a comment does
    is_remark: bool = False  # whether that # is a word by itself, and a cell only because spaces delimit

    @classmethod
    def of(cls, line: int, cells: list[str], is_hashed: bool, is_spaced: bool = False) -> "Record":
        width, is_remark = len(cells), is_hashed and is_spaced and cells[0].rstrip() == "#"
        while cells and not cells[-1].strip():
            cells.pop()
        return cls(line, cells, width, is_hashed, is_remark)


class Splitter:
    """Goes through a text's blocks of lines. The caller may read any block itself, and then says how long it was."""

    def __init__(self, path: Path, blocks: Iterable[bytes], syntax: Syntax, notes: list[str]) -> None:
        self.path, self.syntax, self.notes = path, syntax, notes
        self.line = 1  # the first that is not yet read
        self._blocks, self._rest = iter(blocks), b""
        self._lines: list[str] = []  # of the record that is being read

    def next_block(self) -> bytes:
        """Empty at the end."""
        block, self._rest = self._rest or next(self._blocks, b""), b""
        return block

    def records(self, block: bytes, strict: bool = False) -> Iterator[Record]:
        """Those that begin in the block, and are not empty."""
        lines = self._lines
        try:
            for cells in self.syntax.reader(self._feed(block), strict):
                if len(lines) > 1:
                    self._check_quotes(len(cells))
                record = Record.of(self.line, cells, lines[0][0] == "#", self.syntax.delimiter == " ")
                self.line += len(lines)
                lines.clear()
                if record.cells:
                    yield record
        except csv.Error as error:
            too_long = f"a cell of over {csv.field_size_limit():,} characters, or " * ("limit" in str(error))
            raise InputError(
                f"{self.path}, line {self.line}: {too_long}a quote that is never closed; check the quotes there"
            ) from None

    def _feed(self, block: bytes) -> Iterator[str]:
        for line in io.BytesIO(block):
            yield self._taken(line.decode())
        while self._lines:  # a cell goes on beyond the block
            stream = io.BytesIO(self.next_block())
            if not stream.getbuffer():
                raise csv.Error
            while self._lines and (line := stream.readline()):
                yield self._taken(line.decode())
            self._rest = stream.read()

    def _taken(self, line: str) -> str:
        delimiter, is_aligned, quote, _ = self.syntax
        if line[0] == "#" and not self._lines and line.count(quote) % 2 and delimiter + quote not in line:
            line = line.replace(quote, "\u201d")  # in a comment's prose, it opens no cell
        if is_aligned and "\t" in line and not self._lines:
            line = _TAB_OUTSIDE_QUOTES.sub(lambda found: found[1] or " ", line)
        self._lines.append(line)
        return line

    def _check_quotes(self, width: int) -> None:
        """A stray quote swallows the rows after it, up to the next one."""
        delimiter, _, quote, _ = self.syntax
        try:
            next(self.syntax.reader(self._lines, strict=True))
        except csv.Error:  # spaces after a closing quote do no harm
            padded = re.compile(rf"{quote} +(?={re.escape(delimiter)}|$)")
            next(self.syntax.reader((padded.sub(quote, line) for line in self._lines), strict=True))
        rows = [line.rstrip("\n").split(delimiter) for line in self._lines]
        if width > 1 and all(len(row) == width and any(map(is_number, row)) for row in rows):
            are_lone = all(cell == quote for row in rows for cell in row if quote in cell)
            if are_lone and (quote, quote) in zip(rows[0], rows[-1], strict=True):
                raise InputError(
                    f"{self.path}, line {self.line}: a quote that is never closed, unless by a ditto mark below; "
                    "write out what such marks stand for, or use another delimiter"
                )
            self.notes.append(
                f"{self.path}: quotes make one row of lines {self.line} to {self.line + len(rows) - 1}, though each "
                "looks like a row; if each is one, remove the quotes"
            )


def sample(path: Path, head: bytes, syntax: Syntax, strict: bool = False) -> list[Record]:
    """Up to the first fault, which reading the data will meet again."""
    records: list[Record] = []
    with suppress(InputError):
        records.extend(islice(Splitter(path, [], syntax, []).records(head, strict), SAMPLED_ROWS))
    return records


def _is_well_quoted(path: Path, head: bytes, syntax: Syntax) -> bool:
    try:
        return bool(list(islice(Splitter(path, [], syntax, []).records(head, strict=True), SAMPLED_ROWS)))
    except InputError:
        return False


def _has_stray_quotes(head: bytes, syntax: Syntax) -> bool:
    """A program that writes a table puts a " only round a whole cell, or inside one that is in quotes."""
    text = head[:_SEARCHED_BYTES].decode(errors="replace")
    if syntax.escape:
        text = re.sub(r"(?s)\\.", "_", text)
    edge, quote = r"\s" if syntax.is_aligned else rf"\n{re.escape(syntax.delimiter)}", syntax.quote
    padding = "" if syntax.delimiter == " " else " *"
    quoted_cell = rf"(?<![^{edge}]){padding}(?:{quote}[^{quote}]*{quote})+{padding}(?![^{edge}])"
    return '"' in re.sub(quoted_cell, "", text)


def has_numbers(cells: list[str]) -> bool:
    return any(map(is_number, cells[:SAMPLED_CELLS]))


def find_syntax(path: Path, head: bytes, may_be_a_list: bool) -> Syntax:
    """`may_be_a_list` lets 1,5 on a line by itself be one number."""
    if declared := DECLARED_DELIMITER.match(head):
        delimiter = declared[1].decode().replace('"', ",")
        return Syntax(delimiter, delimiter == " ")
    is_indented = b"\t" in head and not _TAB_AFTER_TEXT.search(head)
    fits = [
        max((_fit(path, head, syntax) for syntax in _quotings(head, plain)), key=lambda fit: fit.form)
        for plain in _PLAIN
        if plain.delimiter.encode() in head and not (plain.delimiter == "\t" and is_indented)
    ]
    best, form, _ = max(fits, key=lambda fit: fit.form + fit.content, default=_Fit(_PLAIN[0], 0, 0))
    if not form:
        return Syntax(NO_DELIMITER)
    if may_be_a_list and best.delimiter in ", ":
        lines = [record.cells[0] for record in sample(path, head, Syntax(NO_DELIMITER))]
        lines = [line for line in lines if line[:2] != "# "]
        if lines[1:] and all(map(is_number, lines[1:])) and (is_number(lines[0]) or "," not in lines[0]):
            return Syntax(NO_DELIMITER)
    return best


def _quotings(head: bytes, plain: Syntax) -> Iterator[Syntax]:
    escaped = {mark.decode("latin-1") for mark in re.findall(rb"(?s)\\(.)", head)}
    for quote in "'\"" if head.startswith(b"'") else "\"'" if b"'" in head else '"':
        doubling, special = plain._replace(quote=quote), {plain.delimiter, quote, "\n"}
        escaping = doubling._replace(escape="\\")
        if plain.is_aligned or not (escaped & special and escaped <= special | {"\\"}):
            yield doubling
        elif quote in escaped and not re.search(rb"(?<!\\)" + 2 * quote.encode(), head):
            yield from (escaping, doubling)
        else:
            yield from (doubling, escaping)


def _fit(path: Path, head: bytes, syntax: Syntax) -> _Fit:
    everything = sample(path, head, syntax)
    records = [record for record in everything if not record.is_hashed] or everything
    bodies = [record for record in records if has_numbers(record.cells)] or records

    def width_of(record: Record) -> int:
        return len(record.cells) if syntax.is_aligned else record.width

    # Titles come first, so the later width wins a tie.
    widths = Counter(map(width_of, reversed(bodies))).most_common(1)
    if not widths or (width := widths[0][0]) == 1:
        return _Fit(syntax, 0, 0)
    rows = [record.cells[:SAMPLED_CELLS] for record in records if width_of(record) == width]
    cells = [cell for row in rows for cell in row if cell.strip()]
    even = len(rows) / len(records)
    numeric = sum(map(is_number, cells)) / max(len(cells), 1)
    # Words, and under them a row with a number, or more words in a table that has no numbers at all.
    has_header = any(
        width_of(above) == width_of(below) == width and not has_numbers(above.cells)
        for above, below in pairwise(records[: records.index(bodies[0]) + 2])
    )
    # Text between quotes is likelier than cells that hold a quote.
    unquoted = 1 - sum(any(cell[:1] == '"' or cell[-1:] == '"' for cell in row) for row in rows) / len(rows)
    form = (2 + has_header) * even + _is_well_quoted(path, head, syntax) + (not _has_stray_quotes(head, syntax))
    if syntax[:2] == (" ", False) and has_header and even == 1 and _has_empty_cells(records):
        form += 1  # which runs of spaces would close up
    # A line that begins with # is no evidence against a syntax, but one that makes a whole row is some for it.
    hashed = [record for record in everything if record.is_hashed and not record.is_remark]
    whole = sum(width_of(record) == width and has_numbers(record.cells) for record in hashed) / max(len(hashed), 1)
    return _Fit(syntax, form, numeric + (unquoted + whole) / 4)


def _has_empty_cells(records: list[Record]) -> bool:
    """Under a header that names all but the rows' labels, and not just as the padding of right-aligned columns."""
    header, *rows = (record.cells + [""] * (record.width - len(record.cells)) for record in records)
    is_padded = not header[0] and not all(row[0] for row in rows)
    return all(header[1:]) and not is_padded and not all(map(all, rows))
