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
from randproj_mpi.io.cells import is_number, quoted
from randproj_mpi.io.graph_formats.headings import MOST_TITLES, named_columns
from randproj_mpi.io.records import DECLARED_DELIMITER

MARKS = "\t;|,"
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 50, 2000
# A quoted name, or a tuple such as the nodes of NetworkX's grids.
_GROUP = r'"(?:[^"]|"")*+"|\((?:[^()]|\([^()]*+\))*+\)'
_WORD = re.compile(rf"(?:{_GROUP})(?!\S)|\S+")
_ATTRIBUTES = re.compile(r"""([\t;|,] ?| )\{(?:\}|['"\d])""")
_COMMENT = re.compile(r"(?:^|\s)[#%]")
_MARKED_NAME = re.compile(r"[#%][^\s#%]")  # a comment's sign has a space after it, as a rule
_PANDAS_INDEX = ("__index_level_0__", "Unnamed: 0")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    rows: list[Row]
    comment: Row | None = None  # the one just above the first row, which is where NumPy writes a header
    has_attributes: bool = False  # each row ended in NetworkX's braces, so it is an edge
    may_be_a_frame: bool = False  # pandas could have written it, by default

    def begins_with_names(self) -> bool:
        """Parquet keeps its columns' names apart from the data, and they come as row 0."""
        return self.rows[0].line == 0


def from_cells(rows: Iterable[tuple[int, list[str]]]) -> Sheet:
    return Sheet(_tidied([Row(line, [cell.strip() for cell in cells]) for line, cells in rows]), may_be_a_frame=True)


def from_text(text: str, notes: list[str]) -> Sheet:
    lines = text.split("\n")
    if declared := DECLARED_DELIMITER.match(text[:_SAMPLED_CHARACTERS].encode()):
        lines[0] = ""
    content = [line for line in lines if line.strip() and not _is_comment(line)]
    has_attributes = bool(content) and all(map(_attributes, content))
    if has_attributes:
        delimiter = _delimiter_before_attributes(content)
        lines = [without_attributes(line) for line in lines]
    elif declared and declared[1].decode() in MARKS:
        delimiter = declared[1].decode()
    else:
        delimiter = _delimiter_of_header(content) or find_delimiter(content)
    rows = _tidied(list(_spaced(lines) if delimiter == " " else _delimited(lines, delimiter)))
    if not rows:
        return Sheet(rows)
    if delimiter != " ":
        _drop_comments(rows, lines, notes)
    elif content[0][0] == " " and len(rows[0].cells) + 1 == len(rows[-1].cells) and content[-1][0] != " ":
        rows[0].cells.insert(0, "")  # the empty name of pandas's index
    comments = [Row(line, split(each, delimiter)) for line, each in enumerate(lines, 1) if _is_comment(each)]
    if line := _first_like_a_row(comments, rows):
        notes.append(f"line {line} was skipped as a comment; if it begins with a node's name, put that in quotes")
    above = rows[0].line - 1
    heading = Row(above, split(lines[above - 1].lstrip("#% "), delimiter)) if above else None
    return Sheet(rows, heading, has_attributes, may_be_a_frame=delimiter == "," and not above)


def _first_like_a_row(comments: list[Row], rows: list[Row]) -> int | None:
    widths = [len(row.cells) for row in rows]
    narrowest, widest = min(widths), max(widths)
    names = {cell for row in rows for cell in row.cells}
    for line, cells in comments:
        if not (_MARKED_NAME.match(cells[0]) and narrowest <= len(cells) and not any(cells[widest:])):
            continue
        # Above the rows it may be a header, but a header names no node.
        if line > rows[0].line or not names.isdisjoint(cells[:2]):
            return line
    return None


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


def _drop_comments(rows: list[Row], lines: list[str], notes: list[str]) -> None:
    """In "Room #2" the sign may be part of a name. A comment ends its line unquoted, after a number or a whole name."""
    marked = [row for row in rows if _COMMENT.search(row.cells[-1]) and _ends_unquoted(row, lines[row.line - 1])]
    if not marked:
        return
    marked_lines = {row.line for row in marked}
    names = {cell for line, cells in rows for cell in (cells[:-1] if line in marked_lines else cells)}
    cuts = []
    for line, cells in marked:
        rest = without_comment(cells[-1]).strip()
        if rest and cells[-1] not in names and (rest in names or is_number(rest)):
            cuts.append(f"line {line}: {quoted(cells[-1])} was read as {quoted(rest)} and a comment")
            cells[-1] = rest
    notes.extend(f"{cut}; if it is one name, put it in quotes" for cut in cuts[:1])


def _ends_unquoted(row: Row, line: str) -> bool:
    return line.rstrip(MARKS + " ").endswith(row.cells[-1])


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
