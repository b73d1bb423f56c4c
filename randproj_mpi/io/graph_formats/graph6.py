"""graph6 and sparse6, through NetworkX."""

import re

from randproj_mpi.errors import InputError
from randproj_mpi.io.graph_formats.listing import Listing, checked_count

OPENING = re.compile(r"\s*+(?:>>(?:graph|sparse)6<<|:[?-~]++\s*+\Z)")
_CODE = re.compile(r"(?:>>(?:graph|sparse)6<<)?(:?)((~~[?-~]{6}|~[?-~]{3}|[?-}])[?-~]*+)")
_INVALID = "not valid graph6 or sparse6; export it again"


def parse(text: str) -> Listing:
    try:
        import networkx
    except ImportError:
        raise InputError("reading graph6 and sparse6 needs NetworkX; run `pip install networkx`") from None
    codes = text.split()
    if not codes or not (match := _CODE.fullmatch(codes[0])):
        raise InputError(_INVALID)
    if len(codes) > 1:
        raise InputError(f"it holds {len(codes)} graphs; give one to a file")
    is_sparse, code, size = match.groups()
    digits = size[{1: 0, 4: 1, 8: 2}[len(size)] :]
    checked_count(sum((ord(digit) - 63) << 6 * place for place, digit in enumerate(reversed(digits))), len(code))
    try:
        graph = (
            networkx.from_sparse6_bytes(f":{code}".encode()) if is_sparse else networkx.from_graph6_bytes(code.encode())
        )
    except (networkx.NetworkXError, IndexError):
        raise InputError(_INVALID) from None
    listing = Listing(list(graph))
    for source, target in graph.edges():
        listing.link(source, target, directed=False)
    return listing
