"""Pajek. NetworkX's reader stops at an apostrophe in a name, and merges vertices that have the same label."""

import re

from randproj_mpi.errors import InputError
from randproj_mpi.io.cells import is_number, quoted, readings
from randproj_mpi.io.graph_formats.listing import Listing, checked_count, in_user_order, integer

OPENING = re.compile(r"(?:\s|%.*+)*+\*(?:network|vertices)\s", re.IGNORECASE)
_LABEL = re.compile(r'\s*+\S++\s++(?:"([^"]*+)"|(\S++))')
_SECTIONS = ("*network", "*vertices", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")


def parse(text: str) -> Listing:
    listing, section, count, matrix_row = Listing(), "", 0, 0
    labels: dict[int, str] = {}
    for line, content in enumerate(text.split("\n"), 1):
        words = content.split()
        if not words or words[0][0] == "%":
            continue
        if words[0][0] == "*":
            section, matrix_row = words[0].lower(), 0
            if section in ("*partition", "*vector"):  # attributes, after the network in a project file
                break
            if section not in _SECTIONS or (section == "*vertices" and (count or len(words) < 2)):
                raise _invalid(line, f"{quoted(content)} opens no section of a single network")
            if section == "*vertices":
                count = checked_count(_number(line, words[1]), len(text))
        elif section == "*vertices":
            if (vertex := _number(line, words[0])) in labels:
                raise _invalid(line, f"vertex {vertex} is listed twice")
            label = _LABEL.match(content)
            labels[vertex] = label[1] or label[2] or "" if label else ""
        elif section == "*matrix":
            if len(words) != count or not all(map(is_number, words)):
                raise _invalid(line, f"a row of the matrix needs {count} numbers")
            matrix_row += 1
            listing.arcs += [(matrix_row, at) for at, word in enumerate(words, 1) if any(readings(word).values())]
        elif section.endswith("list") or (section in ("*edges", "*arcs") and len(words) > 1):
            source, *targets = (_number(line, word) for word in (words if section.endswith("list") else words[:2]))
            for target in targets:
                listing.link(source, target, section.startswith("*arcs"))
        else:
            raise _invalid(line, f"{quoted(content)} is no vertex or edge")
    if len(labels) == count:
        listing.nodes = in_user_order(list(labels), list(map(integer, labels.values())))
    elif all(1 <= vertex <= count for vertex in labels):  # vertices need no lines of their own
        listing.nodes = list(range(1, count + 1))
    else:
        raise InputError(f"it declares {count} vertices, but lists others; correct the number after *Vertices")
    return listing


def _number(line: int, word: str) -> int:
    if (number := integer(word)) is None:
        raise _invalid(line, f"{quoted(word)} is not a whole number")
    return number


def _invalid(line: int, cause: str) -> InputError:
    return InputError(f"line {line}: not valid Pajek ({cause}); correct it, or export it again")
