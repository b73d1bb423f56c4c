"""Tells a table's titles, header, units and comments from its data."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from randproj_mpi.errors import InputError, listed
from randproj_mpi.io.blocks import Row
from randproj_mpi.io.cells import is_missing, is_number, is_text
from randproj_mpi.io.records import SAMPLED_ROWS, Record, has_numbers

_UNIT = re.compile(
    r"[\[(].*[\])]|.{0,9}[/%‰°$€£¥µμ²³^].{0,9}|[kmcnMG]?(?:g|m|s|l|L|W|Wh|V|A|J|N|Pa|Hz|mol|bar|cal)[23]?"
    r"|(?i:mmHg|bpm|ppm|lbs?|ft|in|mph|K|t|h|min|sec|yrs?|usd|eur|gbp|(?:year|month|week|day|hour|unit|count|point)s?)"
)
# A title is unlikely to have just as many commas as a header of more columns than this.
_WIDEST_TITLE = 3


class Origin(NamedTuple):
    """How to speak of a file."""

    name: str
    unit: str  # "line", or "row" where there are no lines
    notes: list[str]
    elsewhere: str = ""  # ends a complaint about a column that is not there, if the file has other tables

    def note(self, remark: str) -> None:
        if (note := f"{self.name}: {remark}") not in self.notes:
            self.notes.append(note)

    def lines(self, numbers: list[int]) -> str:
        return f"{self.unit}{'s' * (len(numbers) > 1)} {listed(numbers)}"


class Layout(NamedTuple):
    header: list[str] | None
    first_line: int  # of the data
    width: int
    starts_with_text: bool = False  # whether the first column holds words, which may then begin with #
    categorical: frozenset[int] = frozenset()  # the columns that the file itself declares so

    def is_comment(self, record: Record) -> bool:
        if not _may_be_a_comment(record):
            return False
        has_the_width = len(record.cells) <= self.width <= record.width
        return record.is_remark or not (self.starts_with_text and has_the_width and _has_values(record))

    def _repeats_header(self, cells: list[str]) -> bool:
        """As in files that were joined. Names that are all numbers could be data too."""
        if not self.header or cells[-1].strip() not in self.header[-2:]:
            return False
        names = list(filter(None, self.header))
        return list(filter(None, map(str.strip, cells))) == names and any(map(is_text, names))

    def data(self, records: Iterable[Record], origin: Origin, is_aligned: bool = False) -> Iterator[Row]:
        """The rows among the records, all of the table's width."""
        skipped, kept, repeated = [], [], []
        for record in records:
            line, cells = record.line, record.cells
            if line < self.first_line:
                continue
            if record.is_hashed and self.is_comment(record):
                has_values = has_numbers(cells[1:]) and not (is_aligned and record.is_remark)
                skipped += [line] * (record.width >= self.width > 1 or has_values)
                continue
            if self._repeats_header(cells):
                repeated.append(line)
                continue
            kept += [line] * (record.is_hashed and cells[0][1:2] == " ")
            if len(cells) > self.width:
                raise InputError(
                    f"{origin.name}, {origin.unit} {line}: {len(cells)} cells, where the table has {self.width}; "
                    "remove the extra ones, or put quotes round a cell that holds the delimiter"
                )
            if is_aligned and len(cells) < self.width and has_numbers(cells):
                raise InputError(
                    f"{origin.name}, {origin.unit} {line}: a missing value, and spaces do not show in which of the "
                    f"{self.width} columns; write NA in its place"
                )
            yield line, cells + [""] * (self.width - len(cells))
        if skipped:
            origin.note(f"skipped {origin.lines(skipped)} as a comment; if it is data, put its first cell in quotes")
        if repeated:
            origin.note(f"skipped {origin.lines(repeated)} as the header over again")
        if kept:
            origin.note(f"read {origin.lines(kept)} as data, in spite of the #; remove any that is a comment")


def without_footnotes(rows: list[Row], origin: Origin, keeps_rows: bool) -> list[Row]:
    """Of a table's last rows. A footnote is a lone first cell of text, after the last row of numbers.

    Under words it could be a row with gaps, so it must read as prose there, and stays if the reader `keeps_rows`.
    """
    last = max((at for at, (_, cells) in enumerate(rows) if any(map(is_number, cells))), default=None)
    if last is None:
        return rows
    above = [cells for _, cells in rows[: last + 1]]
    used = [column for column in range(len(above[0])) if any(cells[column].strip() for cells in above)]
    is_under_numbers = any(is_number(cells[used[0]]) for cells in above)

    def is_footnote(cells: list[str]) -> bool:
        first = cells[used[0]].strip()
        return (
            len(cells) > 1
            and _is_lone(cells)
            and is_text(first)
            and (is_under_numbers or (" " in first and not keeps_rows))
        )

    if footnotes := [line for line, cells in rows[last + 1 :] if is_footnote(cells)]:
        origin.note(f"skipped {origin.lines(footnotes)} as a footnote")
    return [row for row in rows if row[0] not in footnotes]


def _is_lone(cells: list[str]) -> bool:
    return sum(bool(cell.strip()) for cell in cells) == 1


def _may_be_a_comment(record: Record) -> bool:
    return record.is_hashed and not is_missing(record.cells[0])


def _has_values(record: Record) -> bool:
    rest = record.cells[1:]
    return has_numbers(rest) or len(record.cells) < record.width or any(map(is_missing, rest))


def _width(records: list[Record]) -> int:
    """The most filled cells in any row that has the usual number of delimiters, or as many as a header."""
    bodies = [record for record in records if has_numbers(record.cells)] or records
    # Titles come first, so the later width wins a tie.
    usual = Counter(record.width for record in reversed(bodies)).most_common(1)[0][0]
    wordy = {record.width for record in records if not has_numbers(record.cells)}
    widths = {usual} | (wordy & {record.width for record in bodies})
    return max(len(record.cells) for record in records if record.width in widths)


def _is_header(cells: list[str], numeric: list[bool]) -> bool:
    """Words over columns of numbers. Years, and the 0, 1, 2 that pandas writes, may be names too."""
    over_numbers = [cell.strip() for cell, has_numbers in zip(cells, numeric, strict=False) if has_numbers]
    words = [cell for cell in over_numbers if is_text(cell)]
    numbers = [cell for cell in over_numbers if is_number(cell)]
    if not numbers:
        return not all(re.fullmatch(r"[-+.,\d\s]*", word) for word in words)  # those are mistyped numbers
    if not all(cell.isascii() and cell.isdigit() and len(cell) < 9 for cell in numbers):
        return False
    values = list(map(int, numbers))
    years, serial = all(1900 <= value <= 2100 for value in values), values == list(range(len(values)))
    named = bool(words) and not any(word[0] in "+-.0123456789" for word in words)
    return (named and (years or (serial and len(values) > 1))) or (serial and cells[0] == "" and len(values) > 1)


def _first_row_of_words(rows: list[list[str]], width: int) -> int:
    """Without any numbers, the first full row is the header, unless it has a gap or a word that comes again below."""
    first = next((position for position, cells in enumerate(rows) if len(cells) == width), len(rows))
    for column, cell in enumerate(rows[first] if first < len(rows) else ()):
        if (column and is_missing(cell)) or any(cells[column : column + 1] == [cell] for cells in rows[first + 1 :]):
            return first
    return min(first + 1, len(rows))


def _numeric_columns(rows: list[list[str]], width: int) -> list[bool]:
    """Those that have, further down, at least as many numbers as words."""
    later = [cells + [""] * width for cells in [cells for cells in rows if has_numbers(cells)][-5:]]
    later = later[len(later) // 4 :]
    numbers = [sum(is_number(cells[column]) for cells in later) for column in range(width)]
    return [count >= max(1, sum(is_text(cells[column]) for cells in later)) for column, count in enumerate(numbers)]


def _plain_header(rows: list[list[str]], width: int) -> int | None:
    """The position of a whole row of words, if one comes before any row of data. Nothing above it is data."""
    for position, cells in enumerate(rows):
        if _is_full(cells, width) and all(map(is_text, cells[1:])) and (is_text(cells[0]) or not cells[0]):
            return position
        if not _is_lone(cells) and len(cells) >= width - 1 and has_numbers(cells):
            break
    return None


def _first_data_row(rows: list[list[str]], width: int, numeric: list[bool]) -> int:
    under_words, header = False, _plain_header(rows, width) or 0
    for position, cells in enumerate(rows):
        if position < header and _is_lone(cells):  # a title, even if it is only a year
            continue
        numbers = sum(map(is_number, cells))
        has_words = any(is_text(cell) for cell, is_numeric in zip(cells, numeric, strict=False) if is_numeric)
        # A damaged or empty row under a header is data, and no second header.
        if under_words and (numbers or not has_words):
            return position
        if len(cells) != width and any(map(is_text, cells)):
            if len(cells) > 2 and 2 * numbers > max(len(cells), width - 1):
                return position
        elif not _is_header(cells, numeric) and (any(numeric) or not all(map(is_text, cells))):
            return position
        under_words = _is_full(cells, width) and not numbers
    return len(rows)


def _is_full(cells: list[str], width: int) -> bool:
    """But for a name over the rows' labels."""
    return len(cells) == width > 1 and all(cell.strip() for cell in cells[1:])


def _header_row(above_data: list[list[str]], width: int, numeric: list[bool]) -> int:
    """The position of the names, which may have units or descriptions under them."""

    def could_be_names(cells: list[str]) -> bool:
        return _is_full(cells, width) and len(set(cells)) == width and not has_numbers(cells)

    def are_units(cells: list[str]) -> bool:
        words = [cell.strip() for cell, is_numeric in zip(cells, numeric, strict=False) if is_numeric and is_text(cell)]
        return 2 * sum(bool(_UNIT.fullmatch(word)) for word in words) > len(words)

    last = position = len(above_data) - 1
    while position > 0 and could_be_names(above_data[position - 1]):
        position -= 1
    lowest = above_data[last] if above_data else []
    if has_numbers(lowest) or len(lowest) > width:
        return last
    if width > _WIDEST_TITLE:
        return position
    return max(position, last - 1) if are_units(lowest) or not could_be_names(lowest) else last


def _without_comments(sampled: list[Record]) -> tuple[list[Record], bool]:
    """And whether the first column holds words."""
    certain = [record for record in sampled if not _may_be_a_comment(record)]
    bodies = [record for record in certain if has_numbers(record.cells)]
    if bodies:
        starts_with_text = not any(is_number(record.cells[0]) for record in bodies) or (
            any(is_text(record.cells[0]) for record in bodies)
        )
    else:  # then either there are no numbers, or every row begins with #
        bodies = [record for record in sampled if has_numbers(record.cells[1:])][-1:] or certain[-1:]
        starts_with_text = bool(bodies) and (bool(certain) or bodies[0].cells[0] != "#")
    rule = Layout(None, 0, max((record.width for record in bodies[-1:]), default=0), starts_with_text)
    rows = [record.cells for record in certain]
    header = _plain_header(rows, _width(certain)) if any(map(has_numbers, rows)) else None
    header_line = 0 if header is None else certain[header].line
    above = [record for record in sampled if record.line < header_line and _may_be_a_comment(record)]
    return [record for record in sampled if not (record in above or rule.is_comment(record))], starts_with_text


def find_layout(sampled: list[Record], origin: Origin, header: bool | None) -> Layout:
    """`header` overrides the guess at whether there is one."""
    if not sampled:
        return Layout(None, 1, 0)
    records, starts_with_text = _without_comments(sampled)
    width = _width(records or sampled)
    # A row of data keeps its empty cells, and a title that a spreadsheet has padded does not.
    rows = [
        record.cells + [""] * (min(record.width, width) - len(record.cells)) * is_number(record.cells[-1])
        for record in records
    ]
    numeric = _numeric_columns(rows, width)
    few_numbers = len(rows) > SAMPLED_ROWS // 4 and not any(map(has_numbers, rows[len(rows) // 2 :]))
    if few_numbers or not any(map(has_numbers, rows)):
        first = _first_row_of_words(rows, width)
        named = first - 1
    else:
        first = _first_data_row(rows, width, numeric)
        named = _header_row(rows[:first], width, numeric)
    names = _names(records[named], width) if first else None
    data_line = records[first].line if first < len(records) else sampled[-1].line + 1
    comments = [record for record in sampled if record not in records and record.line < data_line]
    if names is None and comments and (names := _names(comments[-1], width)):
        records.insert(first, comments[-1])
        named, first = first, first + 1
    if not records:
        return Layout(None, 1, 0)
    if header and names is None and first < len(records):
        names, named, first = [cell.strip() for cell in records[first].cells], first, first + 1
    elif header is False and names is not None:
        names, first = None, named
    named = first if names is None else named
    _note_guesses(records, named, first, names, origin, header is None)
    # A comment right under the header is judged with the data, so that none is skipped in silence.
    first_line = records[first - 1].line + 1 if first else records[0].line
    return Layout(names, first_line, max(width, len(names or ())), starts_with_text)


def _note_guesses(
    records: list[Record], named: int, first: int, names: list[str] | None, origin: Origin, is_guessed: bool
) -> None:
    if titles := [record.line for record in records[:named] if not record.cells[0].lower().startswith("sep=")]:
        origin.note(f"skipped {origin.lines(titles)} as a title")
    if units := [record.line for record in records[named + 1 : first]]:
        origin.note(f"skipped {origin.lines(units)} as units or remarks under the header")
    if is_guessed and first < len(records) - 1:
        line, cells = origin.lines([records[named].line]), records[named].cells
        if names and any(map(is_number, names)):
            origin.note(f"{line} was read as the header, though some of its names are numbers")
        elif not names and len(cells) > 2 and cells == list(map(str, range(len(cells)))):
            origin.note(f"{line} was read as data, though it may be a header that numbers the columns")


def _names(record: Record, width: int) -> list[str] | None:
    """The column names in a row above the data, unless that row is a title."""
    names, commented = [cell.strip() for cell in record.cells], record.is_hashed
    if commented:  # as NumPy writes a header
        names = names[1:] if names[0] == "#" and len(names) > width else [names[0].lstrip("# ") or "#", *names[1:]]
    if len(names) == width - 1 > 1 and not commented and names[0] != "":
        # R leaves out the name of its column of row names.
        return ["", *names] if record.width < width else [*names, ""]
    return names if len(names) == width or (len(names) > width and not commented and width > 1) else None
