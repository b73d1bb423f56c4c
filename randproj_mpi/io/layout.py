"""Finds a text table's delimiter, and tells its titles and header from its data."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TypeAlias

from randproj_mpi.errors import InputError
from randproj_mpi.io.cells import is_missing, is_number, is_text

Row: TypeAlias = tuple[int, list[str]]  # a line number, and cells without the empty ones at the end

_SAMPLED_ROWS, _SAMPLED_CELLS = 60, 200
_DECLARED_DELIMITER = re.compile(rb'"?sep=([ -~\t])"?\n', re.IGNORECASE)
_NO_DELIMITER = "\0"


class Layout(NamedTuple):
    delimiter: str
    header: list[str] | None
    first_line: int  # of the data
    width: int


def is_comment(cells: list[str]) -> bool:
    """An id such as #A7 or #12, with numbers after it, starts no comment."""
    first = cells[0]
    if not first.startswith("#") or is_missing(first):
        return False
    return first[1:2].strip() == "" or not any(map(is_number, [first[1:], *cells[1:]]))


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    return (
        "\n" in cell and cell.count(delimiter) >= max(width - 1, 1) and any(map(is_number, re.split(r"[\s,;|]", cell)))
    )


def split_rows(path: Path, text: bytes, delimiter: str) -> Iterator[Row]:
    """The rows that are not empty. The delimiter " " stands for any run of spaces and tabs."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="\n")
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            while cells and not cells[-1].strip():
                cells.pop()
            if cells:
                # An unclosed quote swallows the rows after it.
                if reader.line_num > line and any(_holds_rows(cell, delimiter, len(cells)) for cell in cells):
                    raise csv.Error("a quote that is never closed")
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; check the quotes there") from None


def _sample(path: Path, text: bytes, delimiter: str) -> list[Row]:
    rows: list[Row] = []
    with suppress(InputError):  # under the right delimiter, reading the data meets it again
        rows.extend(islice(split_rows(path, text, delimiter), _SAMPLED_ROWS))
    return rows


def _usual_width(rows: list[Row]) -> int:
    """Among the rows with a number in them, the later winning a tie: titles come first."""
    bodies = [cells for _, cells in rows if any(map(is_number, cells[:_SAMPLED_CELLS]))] or [row[1] for row in rows]
    return Counter(map(len, reversed(bodies))).most_common(1)[0][0] if bodies else 0


def _numeric_share(rows: list[Row]) -> float:
    width = _usual_width(rows)
    cells = [cell for _, row in rows for cell in row[:_SAMPLED_CELLS] if len(row) == width]
    total = sum(min(len(row), _SAMPLED_CELLS) for _, row in rows)
    return sum(map(is_number, cells)) / total if width > 1 else 0.0


def _delimiter(path: Path, text: bytes, decimal: str | None, one_column: bool) -> str:
    if declared := _DECLARED_DELIMITER.match(text):
        return declared[1].decode().replace('"', ",")
    whole = [cells[0] for _, cells in _sample(path, text, _NO_DELIMITER) if cells[0][:2] != "# "]
    later = whole[len(whole) // 2 :]
    for delimiter in "\t;|":
        usual = 2 * sum(delimiter in line for line in later) > len(later)
        if usual and _numeric_share(_sample(path, text, delimiter)):
            return delimiter
    if (one_column or decimal == "comma") and len(whole) > 1:
        listed = all(map(is_number, whole[1:]))
        if listed and (is_number(whole[0]) or "," not in whole[0]):
            return _NO_DELIMITER
    shares = {delimiter: _numeric_share(_sample(path, text, delimiter)) for delimiter in ", "}
    if any(shares.values()):
        return max(shares, key=shares.__getitem__)
    # A header without data, or a single column.
    last = whole[-1] if whole else ""
    return next((mark for mark in "\t;|, " if mark in last.strip() and not is_number(last)), _NO_DELIMITER)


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


def _first_row_of_words(rows: list[Row], width: int) -> int:
    """Without any numbers, the first full row is the header, unless it has a gap or a word that comes again below."""
    first = next((position for position, (_, cells) in enumerate(rows) if len(cells) == width), len(rows))
    for column, cell in enumerate(rows[first][1] if first < len(rows) else ()):
        if (column and is_missing(cell)) or any(cells[column : column + 1] == [cell] for _, cells in rows[first + 1 :]):
            return first
    return min(first + 1, len(rows))


def _first_data_row(rows: list[Row], width: int) -> int:
    later = [cells + [""] * width for _, cells in rows[len(rows) // 2 :][-5:]]
    numeric = [any(is_number(cells[column]) for cells in later) for column in range(width)]
    if not any(numeric) and len(rows) > _SAMPLED_ROWS // 4:  # only a column that is mostly gaps has numbers
        return _first_row_of_words(rows, width)
    under_words = False
    for position, (_, cells) in enumerate(rows):
        numbers = sum(map(is_number, cells))
        if under_words and numbers:  # a damaged row under a header is data, to be refused, and no second header
            return position
        if len(cells) != width and any(map(is_text, cells)):
            if len(cells) > 2 and 2 * numbers > max(len(cells), width - 1):
                return position
        elif not _is_header(cells, numeric) and (any(numeric) or not all(map(is_text, cells))):
            return position
        under_words = len(cells) == width > 1 and not numbers and all(cell.strip() for cell in cells)
    return len(rows)


def find_layout(
    path: Path, text: bytes, notes: list[str], header: bool | None, decimal: str | None, one_column: bool
) -> Layout:
    """`header` overrides the guess at whether there is one. `one_column` says that a list is expected."""
    delimiter = _delimiter(path, text, decimal, one_column)
    sampled = _sample(path, text, delimiter)
    rows = [row for row in sampled if not is_comment(row[1])]
    width = _usual_width(rows or sampled)
    # Most rows may end in empty cells. Then the header and some row of data show the full width.
    wordy = {len(cells) for _, cells in rows if not any(map(is_number, cells))}
    width = max([width, *(len(cells) for _, cells in rows if len(cells) in wordy and any(map(is_number, cells)))])
    if not any(is_number(cell) for _, cells in rows for cell in cells[:_SAMPLED_CELLS]):
        width = max(wordy, default=width)
        first = _first_row_of_words(rows, width)
    else:
        first = _first_data_row(rows, width)
    names = _names(rows[first - 1][1], width) if first else None
    comments = [row for row in sampled if is_comment(row[1]) and (first == len(rows) or row[0] < rows[first][0])]
    if names is None and comments and (names := _names(comments[-1][1], width)):
        rows.insert(first, comments[-1])
        first += 1
    if not rows:
        return Layout(delimiter, None, 1, 0)
    if header and names is None and first < len(rows):
        names, first = [cell.strip() for cell in rows[first][1]], first + 1
    elif header is False and names is not None:
        names, first = None, first - 1
    titles = [line for line, cells in rows[: first - (names is not None)] if not cells[0].lower().startswith("sep=")]
    if titles:
        notes.append(f"{path}: skipped {'lines' if titles[1:] else 'line'} {', '.join(map(str, titles))} as a title")
    if header is None and first < len(rows) - 1:
        line, cells = rows[first - (names is not None)]
        if names and any(map(is_number, names)):
            notes.append(f"{path}: line {line} was read as the header, though some of its names are numbers")
        elif not names and width > 2 and cells == list(map(str, range(width))):
            notes.append(f"{path}: line {line} was read as data, though it may be a header that numbers the columns")
    first_line = rows[first][0] if first < len(rows) else rows[-1][0] + 1
    return Layout(delimiter, names, first_line, max(width, len(names or ())))


def _names(cells: list[str], width: int) -> list[str] | None:
    """The column names in the row above the data, unless that row is a title."""
    names, commented = [cell.strip() for cell in cells], cells[0].startswith("#")
    if commented:  # as NumPy writes a header
        names = names[1:] if names[0] == "#" and len(names) > width else [names[0].lstrip("# ") or "#", *names[1:]]
    if len(names) == width - 1 > 1 and not commented and cells[0].strip() != "":
        return ["", *names]  # R leaves out the name of its column of row names
    return names if len(names) == width or (len(names) > width and not commented and width > 1) else None
