"""GML. NetworkX's reader refuses a file over any attribute that it cannot parse, so this one parses none."""

import re
from collections.abc import Iterator

from randproj_mpi.errors import InputError
from randproj_mpi.io.cells import quoted
from randproj_mpi.io.graph_formats.listing import Listing, in_user_order, integer

# Comments and keys such as Creator may come first.
OPENING = re.compile(r'(?:\s|#.*+|[A-Za-z]\w*+\s++(?:"[^"]*+"|[^\s\[]++))*+graph\s*+\[')
_TOKEN = re.compile(r'#.*|"[^"]*"|[^\s\[\]"]+|\S')
_KEY = re.compile(r"[^\W\d]\S*")
_USED = {"graph": ("directed",), "node": ("id", "label"), "edge": ("source", "target")}


def parse(text: str) -> Listing:
    found: dict[str, list[dict[str, str]]] = {kind: [] for kind in _USED}
    for kind, position, values in _records(text):
        for key in {"node": ("id",), "edge": ("source", "target")}.get(kind, ()):
            if key not in values:
                raise _invalid(text, position, f"this {kind} has no {key}")
        found[kind].append(values)
    if len(found["graph"]) != 1:
        raise InputError(f"it holds {len(found['graph'])} GML graphs; give one to a file")
    ids = [_identity(node["id"]) for node in found["node"]]
    listing = Listing(in_user_order(ids, [node if isinstance(node, int) else None for node in ids]))
    if ids == list(range(len(ids))):  # NetworkX counts the nodes off, and keeps their own numbers as labels
        listing.nodes = in_user_order(ids, [integer(node.get("label", "")) for node in found["node"]])
    directed = found["graph"][0].get("directed", "0").lower() not in ("0", "false")
    for edge in found["edge"]:
        listing.link(_identity(edge["source"]), _identity(edge["target"]), directed)
    return listing


def _identity(value: str) -> int | str:
    return value if (number := integer(value)) is None else number


def _records(text: str) -> Iterator[tuple[str, int, dict[str, str]]]:
    """Each graph, node and edge: its kind, where it ends, and the values that we use."""
    tokens = (token for token in _TOKEN.finditer(text) if token[0][0] != "#")
    opened: list[tuple[str, dict[str, str]]] = []
    for token in tokens:
        key = token[0]
        if key == "]" and opened:
            kind, values = opened.pop()
            if kind:
                yield kind, token.start(), values
            continue
        if not _KEY.fullmatch(key):
            raise _invalid(text, token.start(), f"{quoted(key)} stands where a key should")
        value = following[0] if (following := next(tokens, None)) else "]"
        if value in ("]", '"'):
            raise _invalid(text, token.start(), f"{quoted(key)} has no value, or a quote that is never closed")
        parent = opened[-1][0] if opened else "file"
        if value == "[":
            is_ours = (parent, key) in (("file", "graph"), ("graph", "node"), ("graph", "edge"))
            opened.append((key if is_ours else "", {}))
        elif key in _USED.get(parent, ()):
            if key in opened[-1][1] and key != "label":
                raise _invalid(text, token.start(), f"this {parent} has a second {key}")
            opened[-1][1][key] = value.strip('"')
    if opened:
        raise _invalid(text, len(text.rstrip()), "the file ends before its brackets are closed")


def _invalid(text: str, position: int, cause: str) -> InputError:
    line = text.count("\n", 0, position) + 1
    return InputError(f"line {line}: not valid GML ({cause}); correct it, or export it again")
