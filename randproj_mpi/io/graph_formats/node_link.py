"""The JSON of NetworkX's `node_link_data` and `adjacency_data`."""

import json
import re
from collections.abc import Hashable
from typing import Any

from randproj_mpi.errors import InputError
from randproj_mpi.io.graph_formats.listing import Listing, in_user_order

OPENING = re.compile(r"""\s*+(?:\{\s*+["'}]|\[\s*+[\[{(\]])""")
_REMEDY = "write networkx.node_link_data(graph) with json.dump"


def parse(text: str) -> Listing:
    try:
        return _listing(json.loads(text, strict=False))
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON ({error.msg}); {_REMEDY}") from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"its JSON is nested too deeply, or has a number that is too long; {_REMEDY}") from None


def _listing(data: Any) -> Listing:
    if not isinstance(data, dict) or "nodes" not in data or not {"edges", "links", "adjacency"} & set(data):
        raise InputError(f'its JSON needs "nodes", and "edges", "links" or "adjacency"; {_REMEDY}')
    # Edges name a node without an id by its position.
    nodes = [_node(node.get("id", position)) for position, node in enumerate(_objects(data["nodes"], "nodes"))]
    listing = Listing(in_user_order(nodes, [node if isinstance(node, int) else None for node in nodes]))
    directed = data.get("directed") or False
    if directed not in (True, False):
        raise InputError('"directed" must be true or false, without quotes; correct it')
    if "adjacency" in data:
        if not isinstance(data["adjacency"], list) or len(data["adjacency"]) != len(nodes):
            raise InputError(f'"adjacency" needs a list for each of the {len(nodes)} nodes; {_REMEDY}')
        for node, neighbours in zip(nodes, data["adjacency"], strict=True):
            for neighbour in _objects(neighbours, "adjacency", "id"):
                listing.link(node, _node(neighbour["id"]), directed)
    else:
        key = "edges" if data.get("edges") or "links" not in data else "links"
        for edge in _objects(data[key], key, "source", "target"):
            listing.link(_node(edge["source"]), _node(edge["target"]), directed)
    return listing


def _objects(items: Any, name: str, *keys: str) -> list[dict[str, Any]]:
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise InputError(f'"{name}" must be a list of objects; {_REMEDY}')
    for position, item in enumerate(items):
        if missing := [key for key in keys if key not in item]:
            raise InputError(f'item {position} of "{name}" has no "{missing[0]}"; {_REMEDY}')
    return items


def _node(value: Any) -> Hashable:
    """JSON holds a tuple as a list, which is no key."""
    return (json.dumps(value),) if isinstance(value, list | dict) else value
