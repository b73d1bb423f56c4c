"""The names that mark an edge list's columns."""

from itertools import product

_SOURCES = ("source", "from", "src", "node1", "sender")
_TARGETS = ("target", "to", "dst", "node2", "receiver")
_HEADINGS = [*zip(_SOURCES, _TARGETS, strict=True), *product(_SOURCES, _TARGETS)]
KNOWN = {*_SOURCES, *_TARGETS, "weight"}
MOST_TITLES = 10  # lines above the header


def named_columns(header: list[str]) -> tuple[int, int] | None:
    """Where the sources and the targets are, if this row says so."""
    for names in (header, [name.casefold() for name in header]):
        for source, target in _HEADINGS:
            if source in names and target in names:
                return names.index(source), names.index(target)
    return None
