"""What NetworkX, NumPy, SciPy and pandas write for a graph reads back as that graph."""

import gzip
import json
import warnings
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st
from scipy import sparse

import randproj_mpi as rp
from randproj_mpi.io.graphs import read_network

# No two of its nodes are alike, and they are not listed in numerical order.
KITE = nx.Graph([(3, 1), (3, 0), (1, 0), (0, 5), (1, 4), (4, 2)])
PATH = rp.path(4)


def read(name, content=None, directed=False):
    """The network, and its notes."""
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    notes = []
    return read_network(Path(name), directed, notes), "\n".join(notes)


def read_or_refusal(name, directed=False):
    try:
        return read(name, directed=directed)
    except rp.InputError as error:
        return None, str(error)


def same(network, graph):
    return network is not None and np.array_equal(network.matrix(), rp.as_network(graph).matrix())


def shows_links_of(network, matrix):
    between_users = ~np.eye(len(matrix), dtype=bool)
    return np.array_equal((network.matrix() != 0)[between_users], (matrix != 0)[between_users])


def dump(convert, graph, name):
    text = json.dumps(convert(graph)).encode()
    Path(name).write_bytes(gzip.compress(text) if name.endswith(".gz") else text)


@st.composite
def graphs(draw, names, isolated=True, kinds=(nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph)):
    """Every arc lies on a cycle, since otherwise there are no weights for it."""
    nodes = draw(names)
    graph = draw(st.sampled_from(kinds))()
    graph.add_nodes_from(nodes)
    cycles = draw(st.lists(st.lists(st.sampled_from(nodes), min_size=1, max_size=4, unique=True), max_size=3))
    for cycle in cycles if isolated else [nodes, *cycles]:
        weight, remark = draw(st.sampled_from([1, 2, 2.5])), draw(st.sampled_from(["NA", "a, b; c", 'it\'s "#1" {x}']))
        nx.add_cycle(graph, cycle, weight=weight, note=remark)
    note(f"{type(graph).__name__}: {graph.nodes} {graph.edges(data='weight')}")
    return graph


def among(*names):
    return st.lists(st.sampled_from(names), min_size=1, max_size=7, unique=True)


SERIAL = st.integers(1, 7).flatmap(lambda count: st.permutations(range(count)))
NUMBERS = SERIAL | among(-3, 20, 31, 100, 205, 9000, 10**12)
WORDS = among("a", "b", "hub", "Québec", "O'Hare", "x-1", "10.0.0.1", (0, 1), (1, 0))
PHRASES = among("New York", "York", "St. John's, NL", "Room #2", "a;b", 'the "hub"', "node 1", "é")
MIXED = among(2, 0, 1, "hub", "b")
KEEP_EVERYTHING = {
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "net": nx.write_pajek,
    "json": partial(dump, nx.node_link_data),
    "adjacency.json": partial(dump, nx.adjacency_data),
    "multiline": nx.write_multiline_adjlist,
    "tabs": partial(nx.write_adjlist, delimiter="\t"),
}


@pytest.mark.filterwarnings("ignore:.*is not processed")
@pytest.mark.parametrize("suffix", KEEP_EVERYTHING)
@settings(max_examples=12)
@given(graphs(NUMBERS | WORDS | PHRASES | MIXED), st.sampled_from(["", ".gz"]))
def test_formats_that_list_the_nodes_keep_every_user(suffix, graph, compression):
    name = f"graph.{suffix}{compression}"
    KEEP_EVERYTHING[suffix](graph, name)
    if suffix == "tabs" and not graph.edges and any(" " in str(node) or ";" in str(node) for node in graph):
        graph.add_edge(*[next(iter(graph))] * 2)  # without any tab, nothing shows that it is the delimiter
        KEEP_EVERYTHING[suffix](graph, name)
    network, notes = read(name)
    is_in_doubt = "could count a node's 0 neighbours" in notes and {end for _, end in graph.edges()} <= {0}
    assert is_in_doubt or (same(network, graph) and not notes)


@settings(max_examples=15)
@given(graphs(NUMBERS | WORDS | MIXED), st.sampled_from(" ,"))
def test_adjacency_lists(graph, delimiter):
    nx.write_adjlist(graph, "graph.txt.bz2", delimiter=" " if any(type(n) is tuple for n in graph) else delimiter)
    network, notes = read("graph.txt.bz2")
    assert same(network, graph)
    assert not notes or {target for _, target in graph.edges()} == {0}  # the same as counts of no neighbours


@settings(max_examples=15)
@given(graphs(SERIAL, kinds=[nx.Graph]), st.booleans())
def test_graph6_and_sparse6(graph, header):
    graph = nx.compose(nx.empty_graph(len(graph)), graph)  # graph6 keeps the nodes' order, not their numbers
    nx.write_sparse6(graph, "graph.s6", header=header)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    nx.write_graph6(graph, "graph.g6", header=header)
    assert same(read("graph.g6")[0], graph) and same(read("graph.s6")[0], graph)


def frame(graph, name, columns, **options):
    nx.to_pandas_edgelist(graph)[columns].to_csv(name, **options)


EDGE_LISTS = {
    "attributes": (WORDS, nx.write_edgelist),
    "bare": (WORDS, partial(nx.write_edgelist, data=False)),
    "weighted": (WORDS, nx.write_weighted_edgelist),
    "tabs": (PHRASES, partial(nx.write_edgelist, delimiter="\t")),
    "pandas": (PHRASES | MIXED, partial(frame, columns=["source", "target", "note", "weight"])),
    "no index": (PHRASES | MIXED, partial(frame, columns=["note", "target", "weight", "source"], index=False)),
    "spaces": (PHRASES, partial(frame, columns=["weight", "source", "target", "note"], sep=" ")),
    "savetxt": (SERIAL, lambda graph, name: np.savetxt(name, np.array(list(graph.edges())))),
    "npy": (SERIAL, lambda graph, name: np.save(name, np.array(list(graph.edges())))),
}


@pytest.mark.parametrize("writer", EDGE_LISTS)
@settings(max_examples=12)
@given(st.data())
def test_edge_lists(writer, data):
    names, write = EDGE_LISTS[writer]
    graph, name = data.draw(graphs(NUMBERS | names, isolated=False)), f"graph.{writer}"
    write(graph, name)
    network, notes = read_or_refusal(name, graph.is_directed())
    if "but could be an edge list" in notes:
        # Only a square of numbers is in doubt. It was read as the matrix it is, and the remedy settles it.
        square = np.load(name) if writer == "npy" else np.loadtxt(name, ndmin=2)
        assert network is None or shows_links_of(network, square[-network.users :, -network.users :]), notes
        assert square.shape[1] <= len(square) <= square.shape[1] + 1 <= 4
        np.savetxt(name := "settled.csv", square[:, :2], "%d", ",", header="source,target", comments="")
        network, notes = read(name, directed=graph.is_directed())
    expected = type(graph)(list(graph.edges()))  # in order of appearance
    if "users without links" in notes:
        expected.add_nodes_from(range(min(graph), max(graph)))
    assert same(network, expected), notes


MATRICES = {
    "savetxt": lambda table, name: np.savetxt(name, table.to_numpy()),
    "npy": lambda table, name: np.save(name, table.to_numpy()),
    "npz": lambda table, name: sparse.save_npz(name, sparse.coo_array(table.to_numpy())),
    "labelled": lambda table, name: table.to_csv(name),
    "header": lambda table, name: table.to_csv(name, index=False),
    "whole": lambda table, name: table.astype(int).to_csv(name, sep=";"),
}


@pytest.mark.parametrize("writer", MATRICES)
@settings(max_examples=12)
@given(graphs(NUMBERS | PHRASES | MIXED), st.sampled_from([None, "weight"]))
def test_adjacency_matrices(writer, graph, weight):
    """A matrix's rows receive, where NetworkX's send. A note says so whenever that matters."""
    table, name = nx.to_pandas_adjacency(graph, weight=weight), f"graph.{writer}"
    MATRICES[writer](table, name)
    network, notes = read_or_refusal(name)
    expected = graph.reverse() if graph.is_directed() else graph
    if writer in ("savetxt", "npy", "npz"):
        expected = nx.convert_node_labels_to_integers(expected)
    if "but could be a matrix" in notes:
        # Only a small square is in doubt, and the remedy settles it.
        assert writer != "npz" and len(table) <= 4
        labels = [f"user {user}" for user in range(len(table))]
        table.set_axis(labels).set_axis(labels, axis=1).to_csv("settled.csv")
        network, notes = read("settled.csv")
        expected = nx.convert_node_labels_to_integers(expected)
    assert same(network, expected), notes
    assert ("transpose" in notes) != np.array_equal(table != 0, table.T != 0)


@pytest.mark.parametrize(
    "write",
    [
        nx.write_gml,
        lambda graph, name: np.savetxt(name, list(graph.edges)),
        lambda graph, name: np.savetxt(name, [(7, *edge) for edge in graph.edges], header="weight target source"),
        lambda graph, name: nx.to_pandas_edgelist(graph).to_csv(name),
        lambda graph, name: nx.to_pandas_edgelist(graph).reset_index(names="Unnamed: 0").to_csv(name, index=False),
        lambda graph, name: nx.to_pandas_edgelist(graph).assign(note="a\n#b,1").to_csv(name),
        lambda graph, name: nx.to_pandas_adjacency(graph, dtype=bool).rename_axis("node").to_csv(name),
        lambda graph, name: nx.to_pandas_adjacency(graph).sort_index().to_csv(name),
        partial(dump, partial(nx.node_link_data, edges="links")),
    ],
)
def test_each_node_is_the_user_of_its_number(write):
    write(KITE, "kite")
    with warnings.catch_warnings(action="error"):
        assert same(rp.as_network("kite"), KITE)


GML = "graph [ node [ id 0 {} ] node [ id 1 ] node [ id 2 ] node [ id 3 ] {} ]"
GML_EDGES = "edge [ source 0 target 1 ] edge [ source 1 target 2 ] edge [ source 2 target 3 ]"
GRAPHML = """<graphml><key id="d" for="node" attr.name="load" attr.type="int"/><graph edgedefault="undirected">
<node id="p"><data key="d">unknown\x01<node id="no"/></data></node><node id="q"/><node id="r"/><node id="s"/>
<edge source="p" target="q"/><edge source="q" target="r"/><edge source="r" target="s"/></graph></graphml>"""


@pytest.mark.parametrize(
    "content",
    [
        'Creator "yEd" Version 2 ' + GML.format("", GML_EDGES),
        "# terms of use\n" * 900 + GML.format("", GML_EDGES),
        GML.format('load NaN cost -inf note "a ] \n b" graphics [ id 9 node [ ] ]', GML_EDGES),
        GRAPHML,
        "<!-- " + "terms of use " * 900 + "-->" + GRAPHML,
        "*Vertices 4\n*Edgeslist\n2 1 3\n*Arcs\n3 4\n4 3\n",
        json.dumps({"nodes": [{"x": np.nan}] * 4, "links": [{"source": i, "target": i + 1} for i in range(3)]}),
    ],
    ids=["creator", "comments", "values", "types", "XML comment", "Pajek", "JSON"],
)
def test_what_we_do_not_use_blocks_nothing(content):
    network, notes = read("network.txt", content)
    assert same(network, PATH) and not notes


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_sparse_layouts(layout):
    sparse.save_npz("kite.npz", nx.to_scipy_sparse_array(KITE, range(6), format=layout))
    assert same(read("kite.npz")[0], KITE)


@pytest.mark.parametrize("suffix", ["npy", "txt", "csv"])
@pytest.mark.parametrize("directed", [False, True])
def test_single_precision_weights_are_made_exact(suffix, directed):
    graph = nx.gnp_random_graph(12, 0.5, 1, directed)
    W = rp.as_network(graph).matrix().astype(np.float32)
    {"npy": np.save, "txt": np.savetxt, "csv": lambda name, W: pd.DataFrame(W).to_csv(name)}[suffix](f"W.{suffix}", W)
    for network in (read(f"W.{suffix}")[0], rp.as_network(W)):
        exact = network.matrix()
        assert exact == pytest.approx(W, abs=1e-6) and np.array_equal(exact > 0, W > 0)
        assert exact.sum(axis=0) == pytest.approx(1, abs=1e-14)
        assert np.array_equal(exact, exact.T) != directed


@pytest.mark.parametrize(
    ("name", "content", "expected", "doubt"),
    [
        ("a.txt", "0 1\n1 2\n", rp.path(3), "read as an edge list, but could be a matrix for 2 users"),
        ("a.edges", "0 1\n1 2\n", rp.path(3), ""),
        ("a.txt", "0 1 0\n1 0 1\n0 1 0\n", rp.path(3), "read as a matrix for 3 users, but could be an edge list"),
        ("a.edgelist", "0 1 0\n1 0 1\n0 1 0\n", rp.path(2), ""),
        ("a.txt", "0 1\n1 2\n2 0\n", rp.ring(3), ""),
        ("a.txt", "0 1 2\n1 2\n2 3\n", PATH, "if this is an adjacency list"),
        ("a.adjlist", "1 0\n2 0\n", rp.star(3), ""),
        ("a.txt", "#x\n# GMT Mon Jan 1\n# \n0 1 0\n1 0\n", rp.path(2), ""),
        ("a.adjlist", "0: 1 2 3\n", rp.star(4), ""),
        ("a.txt", "0,1,2\n1,2,3\n2,3,0\n3,0,1\n", rp.ring(4), "if the first column labels the rows"),
        ("a.txt", "0 1\n1 0\n1 2\n2 3\n", PATH, "give --directed"),
        ("a.txt", "0 1 2 3 4\n1 2 3 4 5\n", rp.path(6), "two rows were read as the sources and the targets"),
        ("a.txt", "0 1 2.5 7\n1 2 1 7\n2 3 4 7\n", PATH, "only the first two columns"),
        ("a.csv", ",u,v\n0,0,1\n1,1,2\n2,2,3\n", PATH, "first column as row labels"),
        ("a.csv", "left,right\na,b\n", [[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]], "line 1 was read as"),
        ("a.csv", "from,to\na,b\nb,c\n#c,a\n", rp.path(3), "line 4 was skipped as a comment"),
        ("a.csv", "source,target\nsource,a\na,b\nb,target\n", PATH, "nodes have the same names"),
        ("a.csv", "from,to\na,Rome\nrome,b\nRome,rome\n", PATH, "'Rome' and 'rome' were read as two users"),
        ("a.csv", "1,0 # first\n1,2\n2 3\n", PATH, "line 1: '0 # first' was read as '0' and a comment"),
        ("a.csv", "source,target\nRoom,Room #2\nRoom #2,Hall\nHall,Room\n", rp.ring(3), ""),
        ("a.csv", 'source,target\nHall,Room\nRoom,"Room #2"\n', rp.path(3), ""),
        ("a.csv", "source,target\nHall,Room\nRoom,Hall # again\n", rp.path(2), "if it is one name, put it in quotes"),
        ("a.csv", "source,target\na,b\nb,c\n#1,c\n", rp.path(3), "line 4 was skipped as a comment"),
        ("a.csv", "#1,c\na,b\nb,c\n", rp.path(3), "line 1 was skipped as a comment"),
        ("a.txt", "#left right\na b\n# the end\nb c\n", rp.path(3), ""),
        ("a.csv", "0,1\n1,2\n2,3\n", PATH, "could be the column numbers that pandas writes"),
        ("a.csv", "0,1\n2,3\n4,5\n6,7\n", nx.Graph([(0, 1), (2, 3), (4, 5), (6, 7)]), "line 1 was read as an edge"),
        ("a.csv", "0,1\n0,1\n1,2\n2,3\n", PATH, ""),
        ("a.txt", "0 1\n1 2\n2 3\n3 4\n", rp.path(5), ""),
        ("a.csv", "sep=;\na,1;b\nb;c,1\n", rp.path(3), ""),
        ("a.csv", "Source,Target,Type\n0,1,Directed\n1,2,Directed\n", rp.path(3), "line 2 says Directed"),
        ("a.csv", "Source,Target,Type\n0,1,Undirected\n1,2,Undirected\n", rp.path(3), ""),
        ("a.txt", "0 2 0 0\n2 0 7 0\n0 7 0 1\n0 0 1 0\n", PATH, "its entries only show the links"),
    ],
)
def test_a_doubt_is_settled_by_marks_or_told(name, content, expected, doubt):
    network, notes = read(name, content)
    assert same(network, expected)
    assert doubt in notes and bool(doubt) == bool(notes)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("New York Boston {}\n", "line 1: .* names hold spaces"),
        ("#x\n# GMT Mon Jan 1\n# \nNew York Boston\nBoston\n", "names hold spaces"),
        ("#x\n# GMT Mon Jan 1\n# \n0 2\n1 {}\n1 0\n", "counts of neighbours"),
        ("0 1 2\n1 2\n2\n", r"line 3: .* \.adjlist"),
        ("source,target\n0,1\n1,NA\n", "line 3: a node is missing"),
        ('source,target,note\n0,1,"a\n1,2,b\n', "line 2: a quote that is never closed"),
        ("0 1 0 0\n1 0 1 0\n0 1 0 1\n", "3 rows of 4 cells"),
        ("0 1 0 0\n1 0 1\n0 1 0 1\n0 0 1 0\n", "line 2: 3 cells"),
        ("0 1 0 0\n1 0 nan 0\n0 1 0 1\n0 0 1 0\n", "line 2: 'nan' is not a number"),
        (",1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0\n", "line 1: '' is not a number"),
        ("1 -1\n-1 1\n", "Laplacian"),
        ("1 -1 0\n-1 2 -1\n0 -1 1\n", "Laplacian"),
        (",a,b,c\na,1,-1,0\nb,0,2,-2\nc,-1,-1,2\n", "Laplacian"),
        ("0.5 0.5\n0.2 0.8\n", "column 0 .* sums to 0.7"),
        (GML.format("", "edge [ source 0 target 4 ]"), "'4', which is not among the nodes"),
        (GML.format("] node [ id 1", ""), "two nodes are called '1'"),
        (GRAPHML[:-20], "line 3: not valid GraphML"),
        ('<!DOCTYPE graphml [<!ENTITY a "b">]><graphml/>', "XML entity"),
        ('{"a": ["b"]}', 'needs "nodes"'),
        ("[" * 100_000, "nested too deeply"),
        ("digraph G {\na -> b\n}", "DOT is not read"),
        ("*Vertices 900000\n", "too short to link them"),
        (">>sparse6<<:~~~~~~~~", "too short to link them"),
        (">>graph6<<Ch\nCh\n", "2 graphs"),
        (gzip.compress(b"0 1\n" * 400_000, mtime=0), "decompress it first"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_a_refusal_has_the_true_cause(content, cause):
    with pytest.raises(rp.InputError, match=f"^network.*{cause}"):
        read("network", content)


def test_a_damaged_sparse_matrix_is_refused():
    np.savez("bad.npz", format="csc", shape=[2, 2], data=[1.0], indices=[10**9], indptr=[0, 1, 1])
    with pytest.raises(rp.InputError, match=r"cannot read bad\.npz"):
        read("bad.npz")


@pytest.mark.parametrize("convert", [nx.to_pandas_edgelist, nx.to_pandas_adjacency])
@pytest.mark.parametrize("kind", ["xlsx", "ods", "parquet"])
@pytest.mark.parametrize("index", [True, False])
def test_workbooks_and_parquet(convert, kind, index):
    frame = convert(KITE) if convert is nx.to_pandas_edgelist else convert(KITE, sorted(KITE)).rename(columns=str)
    (frame.to_parquet if kind == "parquet" else frame.to_excel)(f"kite.{kind}", index=index)
    assert same(read(f"kite.{kind}")[0], KITE)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("nodes", ["ab", "abcde", [30, 10, 20, 40], [0, 3, 2, 4, 5, 1]], ids=str)
def test_the_column_numbers_of_pandas_are_never_an_edge_in_silence(kind, nodes):
    graph, name = nx.path_graph(nodes), f"edges.{kind}"
    table = pd.DataFrame(list(graph.edges))
    {"csv": table.to_csv, "xlsx": table.to_excel, "parquet": table.to_parquet}[kind](name, index=False)
    network, notes = read(name)
    if is_ambiguous := 0 in graph and kind != "parquet":
        graph.add_edge(0, 1)
    assert same(network, graph) and ("column numbers that pandas writes" in notes) == is_ambiguous


def test_the_functions_take_paths():
    nx.write_gml(KITE, "kite.gml")
    assert same(rp.gossip("kite.gml"), rp.gossip(KITE))
    assert np.array_equal(rp.periodic([rp.ring(6), Path("kite.gml")]).matrix(1), rp.as_network(KITE).matrix())
    Path("arcs.txt").write_text("1 2\n2 3\n3 1\n")
    with pytest.warns(RuntimeWarning, match=r"arcs\.txt: its nodes, from 1 up"):
        assert same(rp.as_network("arcs.txt", directed=True), rp.directed_ring(3))
    with pytest.raises(rp.InputError, match=r"graph 0 of the sequence: absent\.gml does not exist"):
        rp.periodic(["absent.gml"])
