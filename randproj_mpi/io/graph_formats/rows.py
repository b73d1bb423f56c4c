"""The rows of cells in an edge list or a matrix.

Text is not split by `Table`, since these rows may be ragged, may have no number among them, and may end in
NetworkX's attributes.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice, product
from typing import NamedTuple

from randproj_mpi.errors import InputError
from randproj_mpi.io.cells import is_number
from randproj_mpi.io.graph_formats.headings import MOST_TITLES, named_columns

MARKS = "\t;|,"
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 50, 2000
# A quoted name, or a tuple such as the nodes of NetworkX's grids.
_GROUP = r'"(?:[^"]|"")*+"|\((?:[^()]|\([^()]*+\))*+\)'
_WORD = re.compile(rf"(?:{_GROUP})(?!\S)|\S+")
_ATTRIBUTES = re.compile(r"""([\t;|,] ?| )\{(?:\}|['"\d])""")
_COMMENT = re.compile(r"(?:^|\s)[#%]")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_PANDAS_INDEX = ("__index_level_0__", "Unnamed: 0")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    rows: list[Row]
    comment: Row | None = None  # the one just above the first row, which is where NumPy writes a header
    has_attributes: bool = False  # each row ended in NetworkX's braces, so it is an edge


def from_cells(rows: Iterable[tuple[int, list[str]]]) -> Sheet:
    return Sheet(_tidied([Row(line, [cell.strip() for cell in cells]) for line, cells in rows]))


def from_text(text: str, notes: list[str]) -> Sheet:
    lines = text.split("\n")
    if declared := _DECLARED_DELIMITER.match(text):
        lines[0] = ""
    content = [line for line in lines if line.strip() and not _is_comment(line)]
    has_attributes = bool(content) and all(map(_attributes, content))
    if has_attributes:
        delimiter = _delimiter_before_attributes(content)
        lines = [without_attributes(line) for line in lines]
    elif declared and declared[1] in MARKS:
        delimiter = declared[1]
    else:
        delimiter = _delimiter_of_header(content) or find_delimiter(content)
    rows = _tidied(list(_spaced(lines) if delimiter == " " else _delimited(lines, delimiter)))
    if not rows:
        return Sheet(rows)
    if delimiter != " ":
        _drop_comments(rows)
    elif content[0][0] == " " and len(rows[0].cells) + 1 == len(rows[-1].cells) and content[-1][0] != " ":
        rows[0].cells.insert(0, "")  # the empty name of pandas's index
    comments = [Row(line, split(each, delimiter)) for line, each in enumerate(lines, 1) if _is_comment(each)]
    for line, cells in comments:
        is_name = re.match(r"[#%][^\W\d]", cells[0]) and len(cells) == len(rows[-1].cells)
        if is_name and (line > rows[0].line or any(cells[0] in row.cells for row in rows[:_SAMPLED_LINES])):
            notes.append(f"line {line} was skipped as a comment; if it begins with a node's name, put that in quotes")
            break
    above = rows[0].line - 1
    heading = Row(above, split(lines[above - 1].lstrip("#% "), delimiter)) if above else None
    return Sheet(rows, heading, has_attributes)


def _is_comment(line: str) -> bool:
    return line.lstrip()[:1] in ("#", "%")


def without_comment(line: str) -> str:
    return _COMMENT.split(line, maxsplit=1)[0]


def _attributes(line: str) -> re.Match[str] | None:
    return _ATTRIBUTES.search(line) if line.rstrip().endswith("}") else None


def without_attributes(line: str) -> str:
    return line[: match.start()] if (match := _attributes(line)) else line


def _delimiter_before_attributes(lines: list[str]) -> str:
    match = _attributes(lines[0])
    return match[1][0] if match else " "


def _delimiter_of_header(lines: list[str]) -> str | None:
    for line, mark in product(lines[:MOST_TITLES], MARKS + " "):
        if named_columns(split(line, mark)):
            return mark if mark in lines[-1] else None
    return None


def find_delimiter(lines: list[str]) -> str:
    """The mark that most lines have outside names, attributes and comments; otherwise " ", for any white space."""
    bare = (re.sub(_GROUP, "x", line[:_SAMPLED_CHARACTERS]) for line in islice(lines, _SAMPLED_LINES))
    sample = [without_comment(_ATTRIBUTES.split(line, maxsplit=1)[0]).strip(" ") for line in bare]
    sample = [line for line in sample if re.search(r"[\s;|,]", line)]
    if all(len(words) > 1 and all(map(is_number, words)) for words in map(str.split, sample)):
        return "\t" if sample and all("\t" in line and " " not in line for line in sample) else " "
    counts = {mark: sum(mark in line for line in sample) for mark in MARKS}
    commonest = max(MARKS, key=lambda mark: (counts[mark], _numeric_share(sample[-1].split(mark))))
    return commonest if 2 * counts[commonest] >= len(sample) else " "


def _numeric_share(cells: list[str]) -> float:
    return sum(map(is_number, cells)) / len(cells)


def split(line: str, delimiter: str) -> list[str]:
    words = _WORD.findall(line) if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    return [word[1:-1] if len(word) > 1 and word[0] == word[-1] == '"' else word for word in words]


def _spaced(lines: list[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if '"' not in line:
            line = without_comment(line)
        elif comment := next((word for word in _WORD.finditer(line) if word[0][0] in "#%"), None):
            line = line[: comment.start()]
        cells = split(without_attributes(line), " ")
        yield Row(number, _split_alone(line) if len(cells) == 1 else cells)


def _split_alone(line: str) -> list[str]:
    """For a line that lacks the file's delimiter, as when two lists were joined."""
    return split(line, find_delimiter([line]))


def _delimited(lines: list[str], delimiter: str) -> Iterator[Row]:
    """A quoted cell may run over several lines, and those are no comments."""
    start = 1

    def fed() -> Iterator[str]:
        for number, line in enumerate(lines, 1):
            yield "\n" if number == start and _is_comment(line) else line + "\n"
        if start <= len(lines):
            raise csv.Error("a quote that is never closed")

    reader = csv.reader(fed(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            alone = len(cells) == 1
            yield Row(start, _split_alone(lines[start - 1]) if alone else [cell.strip() for cell in cells])
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {start}: {error}; check the quotes there") from None


def _drop_comments(rows: list[Row]) -> None:
    """In "Room #2" the sign is part of a name. It starts a comment only after a number, or after a whole name."""
    known = {cell for row in rows for cell in row.cells}
    cut = {cell: without_comment(cell).strip() for cell in known if "#" in cell or "%" in cell}
    cut = {cell: rest for cell, rest in cut.items() if rest and (rest in known or is_number(rest))}
    for row in rows if cut else ():
        row.cells[:] = [cut.get(cell, cell) for cell in row.cells]


def _tidied(rows: list[Row]) -> list[Row]:
    """Without the empty rows and columns that spreadsheets leave, and with pandas's index first and unnamed."""
    used = {column for row in rows for column, cell in enumerate(row.cells) if cell}
    tidy = []
    for line, cells in rows:
        cells = [cell for column, cell in enumerate(cells) if column in used]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            tidy.append(Row(line, cells))
    names = tidy[0].cells if tidy else []
    if index := next((name for name in _PANDAS_INDEX if name in names), None):
        column = names.index(index)
        names[column] = ""
        for _, cells in tidy:
            cells[: column + 1] = cells[column : column + 1] + cells[:column]
    return tidy
