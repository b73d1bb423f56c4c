"""NetworkX's adjacency lists: a node and its neighbours, on one line or on several."""

import re
from typing import TypeAlias

from randproj_mpi.errors import InputError
from randproj_mpi.io.cells import quoted
from randproj_mpi.io.graph_formats import rows
from randproj_mpi.io.graph_formats.listing import Listing, in_user_order, integer

Entries: TypeAlias = list[list[str]]  # each a node, then its neighbours

# NetworkX opens these lists, and no others, with the command, the time and the graph's name.
_STAMP = re.compile(r"\s*+[#%].*+\n\s*+[#%] GMT \w{3} \w{3} .*+\n\s*+[#%].*+")
_COUNTED = re.compile(r"(.*)[ \t;|,]([0-9]{1,9})")
_COLON = re.compile(r":(?=\s|$)")  # people type one after the node
_SEPARATORS = rows.MARKS + " "


def parse(text: str, is_named_so: bool, directed: bool, notes: list[str]) -> Listing | None:
    """None unless the file's name or content shows that it is such a list."""
    stamp = _STAMP.match(text)
    if not (stamp or is_named_so or "{" in text):
        return None
    body = text[stamp.end() :] if stamp else text
    lines = [line.strip() for line in body.split("\n") if line.strip()]
    if not stamp:
        lines = [line for line in lines if line[0] not in "#%"]
    if any(rows.without_attributes(line) != line for line in lines):
        entries = _over_several_lines(lines)
        if entries is None and (stamp or is_named_so):
            raise InputError("its counts of neighbours do not match the lines after them; write the list again")
    elif stamp:
        entries = _as_written(lines, notes)
    else:
        entries = _as_typed(lines, notes) if is_named_so else None
    if entries is None:
        return None
    # Of an undirected graph, NetworkX lists each edge once, under the earlier of its nodes.
    nodes = list(dict.fromkeys([*(entry[0] for entry in entries), *(node for entry in entries for node in entry)]))
    position = {node: at for at, node in enumerate(nodes)}
    arcs = {(node, neighbour) for node, *neighbours in entries for neighbour in neighbours}
    if not directed and any(position[source] > position[target] for source, target in arcs):
        directed = bool(stamp)
        if not stamp and any(arc[::-1] not in arcs for arc in arcs):
            notes.append("its links were read as going both ways; if they go one way, give --directed")
    listing = Listing(in_user_order(nodes, list(map(integer, nodes))))
    for arc in arcs:
        listing.link(*arc, directed)
    return listing


def _is_complete(entries: Entries) -> bool:
    """NetworkX gives every node exactly one entry."""
    nodes = {entry[0] for entry in entries}
    return len(nodes) == len(entries) and all(nodes.issuperset(entry) for entry in entries)


def _over_several_lines(lines: list[str]) -> Entries | None:
    """A line with a node and a count, then that many lines with a neighbour and its attributes."""
    entries, at = [], 0
    while at < len(lines):
        if not (head := _COUNTED.fullmatch(lines[at])):
            return None
        following = lines[at + 1 : at + 1 + int(head[2])]
        neighbours = list(map(rows.without_attributes, following))
        if len(following) < int(head[2]) or any(map(str.__eq__, following, neighbours)):
            return None
        entries.append([name.rstrip(_SEPARATORS) for name in (head[1], *neighbours)])
        at += 1 + len(following)
    return entries if entries and _is_complete(entries) else None


def _as_written(lines: list[str], notes: list[str]) -> Entries:
    """NetworkX quotes nothing, so the delimiter is the one under which the list is complete."""
    splits = [[rows.split(line, delimiter) for line in lines] for delimiter in _SEPARATORS]
    for entries in splits:
        if any(len(entry) > 1 for entry in entries) and _is_complete(entries):
            if all(entry[1:] == ["0"] for entry in entries):
                notes.append("each line could be a link to node 0, or could count a node's 0 neighbours; give GML")
                if entries[-1][0] != "0":  # as links, they would only lead one way
                    break
            return entries
    if without_edges := _over_several_lines(lines):
        return without_edges
    spaced = splits[-1]
    if _is_complete(spaced) and rows.find_delimiter(lines) == " ":
        return spaced
    nodes = {entry[0] for entry in spaced}
    odd = next((line for line, entry in zip(lines, spaced, strict=True) if not nodes.issuperset(entry)), lines[0])
    raise InputError(
        f"not every node of this adjacency list has exactly one line (see {quoted(odd)}), so it is cut short or its "
        'names hold spaces; write it again, with delimiter="\\t" if they do'
    )


def _as_typed(lines: list[str], notes: list[str]) -> Entries:
    delimiter = rows.find_delimiter(lines)
    bare = (_COLON.sub(delimiter, rows.without_comment(line), count=1) for line in lines)
    split = (rows.split(line, delimiter) for line in bare)
    entries = [entry for cells in split if (entry := [cell for cell in cells if cell])]
    named = any(integer(node) is None for entry in entries for node in entry)
    if named and delimiter == " " and not _is_complete(entries):
        notes.append("each word was read as a node; if names hold spaces, put tabs between them")
    return entries
