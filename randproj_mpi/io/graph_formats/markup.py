"""GraphML and GEXF. NetworkX's readers refuse a file over any attribute of the wrong type, so this one reads none."""

import re
from collections import Counter
from xml.parsers import expat

from randproj_mpi.errors import InputError
from randproj_mpi.io.cells import quoted
from randproj_mpi.io.graph_formats.listing import Listing, in_user_order, integer

OPENING = re.compile(r"\s*+<(?:\?xml|!--|!DOCTYPE|(?:\w++:)?(?:graphml|gexf)\b)")
# XML forbids these, but NetworkX writes them if an attribute holds them. Their pictures keep names distinct.
_CONTROLS = {code: 0x2400 + code for code in range(32) if chr(code) not in "\t\n"}
_STRUCTURE = {"graphml", "gexf", "graph", "nodes", "edges", "node", "edge"}


class _Collector:
    def __init__(self, notes: list[str]) -> None:
        self.listing, self.notes = Listing(), notes
        self.graphs = 0
        # For each open element, whether edges inside it are directed; None if its content is of no use.
        self.opened: list[bool | None] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self.opened and tag not in ("graphml", "gexf"):
            raise InputError(f"this XML is {quoted(tag)}, not GraphML or GEXF; export the graph as one of those")
        directed = self.opened[-1] if self.opened else False
        if tag == "graph" and len(self.opened) == 1:
            self.graphs += 1
        if directed is not None and tag == "hyperedge":
            raise InputError("a hyperedge is no link; replace it with edges between two nodes each")
        if directed is None or tag not in _STRUCTURE or self.graphs > 1:
            self.opened.append(None)
            return
        try:
            if tag == "graph":
                default = attributes.get("edgedefault") or attributes.get("defaultedgetype")
                directed = default == "directed" if default else directed
            elif tag == "node":
                self.listing.nodes.append(attributes["id"])
            elif tag == "edge":
                own = attributes.get("directed") or attributes.get("type")
                one_way = own in ("true", "1", "directed") if own else directed
                self.listing.link(attributes["source"], attributes["target"], one_way)
        except KeyError as error:
            raise InputError(f"this {tag} has no {error.args[0]}; add it, or export the graph again") from None
        self.opened.append(directed)

    def end(self, tag: str) -> None:
        self.opened.pop()

    def finished(self) -> Listing:
        if self.graphs > 1:
            self.notes.append(f"only the first of its {self.graphs} graphs is used")
        declared = Counter(self.listing.nodes)
        nodes = list(dict.fromkeys([*declared, *(node for arc in self.listing.arcs for node in arc)]))
        if odd := [node for node in nodes if declared[node] != 1]:
            self.notes.append(f"node {quoted(odd[0])} is declared {declared[odd[0]]} times, and was read as one user")
        return Listing(in_user_order(nodes, list(map(integer, nodes))), self.listing.arcs)


def _refuse_entity(*declaration: object) -> None:
    raise InputError("it defines an XML entity, which could expand without bound; export the graph again")


def parse(text: str, notes: list[str]) -> Listing:
    collector = _Collector(notes)
    parser = expat.ParserCreate("utf-8")  # whatever it declares, the text has been decoded
    parser.StartElementHandler, parser.EndElementHandler = collector.start, collector.end
    parser.EntityDeclHandler = _refuse_entity
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    try:
        parser.Parse(body.translate(_CONTROLS).encode(), True)
    except expat.ExpatError as error:
        raise InputError(
            f"line {skipped + error.lineno}: not valid GraphML or GEXF ({expat.ErrorString(error.code)}); "
            "correct it, or export it again"
        ) from None
    except InputError as error:
        raise InputError(f"line {skipped + parser.CurrentLineNumber}: {error}") from None
    return collector.finished()
