from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import reference

import randproj_mpi as rp
from randproj_mpi.io.networks import network_from
from randproj_mpi.network.assumptions import diagnose
from randproj_mpi.network.topologies import KINDS
from randproj_mpi.runtime import tree


def assert_doubly_stochastic(W):
    assert W.min() >= 0 and np.diag(W).min() > 0
    assert [*W.sum(axis=0), *W.sum(axis=1)] == pytest.approx([1] * 2 * len(W), abs=1e-12)


def edges(network):
    return {(int(j), int(i)) for i, j in zip(*network.matrix().nonzero(), strict=True) if i != j}


def both_ways(pairs):
    return {pair for a, b in pairs for pair in ((a, b), (b, a))}


def test_the_papers_network_has_its_weights():
    network = rp.ring_of_cliques(48)
    assert np.array_equal(network.matrix(), reference.paper_weights())
    assert diagnose(network).spectral_gap == pytest.approx(1 - 0.98742, abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_works_for_every_size(kind):
    for users in range(1, 51):
        W = KINDS[kind](users).matrix()
        assert_doubly_stochastic(W)
        assert nx.is_strongly_connected(nx.DiGraph(W))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (rp.ring(7), nx.cycle_graph(7)),
        (rp.path(5), nx.path_graph(5)),
        (rp.star(6), nx.star_graph(5)),
        (rp.complete(6), nx.complete_graph(6)),
        (rp.exponential(20), nx.circulant_graph(20, [1, 2, 4, 8])),
        (rp.grid(12), nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4))),
    ],
)
def test_shapes_and_metropolis_weights(ours, theirs):
    assert edges(ours) == both_ways(theirs.edges)
    for a, b in theirs.edges:
        assert ours.matrix()[a, b] == 1 / (1 + max(theirs.degree[a], theirs.degree[b]))
    assert np.array_equal(rp.as_network(theirs).matrix(), ours.matrix())


def test_geometric():
    points = np.random.default_rng(0).random((40, 2))
    theirs = nx.random_geometric_graph(40, 0.3, pos=dict(enumerate(points)))
    assert edges(rp.geometric(points, 0.3)) == both_ways(theirs.edges)


@given(st.integers(2, 9), st.floats(0.1, 0.7), st.integers(0, 10**6))
def test_a_directed_graph_is_balanced_or_refused(users, density, seed):
    graph = nx.gnp_random_graph(users, density, seed, directed=True)
    if nx.is_strongly_connected(graph):
        network = rp.as_network(graph)
        assert_doubly_stochastic(network.matrix())
        assert edges(network) == set(graph.edges)
    else:
        with pytest.raises(rp.InputError, match=r"no path leads back|falls into"):
            diagnose(rp.as_network(graph))


def test_a_long_directed_ring_with_a_chord_is_balanced():
    graph = nx.cycle_graph(600, nx.DiGraph)
    graph.add_edge(0, 300)
    assert_doubly_stochastic(rp.as_network(graph).matrix())


def test_random_networks_are_doubly_stochastic_in_every_round():
    base = rp.ring_of_cliques(12)
    failing, gossiping = replace(base, link_failure=0.3), rp.gossip(base)
    for network in (failing, gossiping):
        rounds = np.array([network.matrix(k) for k in range(300)])
        for W in rounds:
            assert_doubly_stochastic(W)
        assert np.array_equal(rounds.any(axis=0), base.matrix() > 0)
        assert not np.array_equal(rounds[5], network.matrix(5, seed=1))
    assert set(np.unique(rounds)) == {0, 0.5, 1}
    up = [np.count_nonzero(failing.matrix(k)) - 12 for k in range(300)]
    assert np.mean(up) / 48 == pytest.approx(0.7, abs=0.02)


def test_a_sequence_is_connected_over_its_window():
    links = [nx.compose(nx.empty_graph(4), nx.Graph([edge])) for edge in [(0, 1), (1, 2), (2, 3), (3, 0)]]
    network = rp.periodic(links)
    assert diagnose(network).connected_within == 3
    assert np.array_equal(network.matrix(6), rp.as_network(links[2]).matrix())


def test_ten_thousand_users_in_one_process():
    gap = diagnose(rp.ring(2000)).spectral_gap
    assert gap == pytest.approx(2 / 3 * (1 - np.cos(2 * np.pi / 2000)), rel=0.01)
    result = rp.solve(lambda i: rp.User(rp.SquaredDistance([i % 2])), users=10_000)
    assert result.status == "converged" and result.x == pytest.approx([0.5], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"network": nx.Graph([(0, 1), (2, 3), (3, 4)])}, r"2 parts .* users \{0, 1\}, \{2, 3, 4\}"),
        ({"network": [[0.5, 0.5], [0.2, 0.8]]}, "column 0 of the weight matrix sums to 0.7"),
        ({"network": [[1.5, -0.5], [-0.5, 1.5]]}, "none may be negative"),
        ({"network": "rng"}, "Did you mean 'ring'"),
        ({"network": rp.directed_ring(3), "link_failure": 0.1}, "need symmetric weights"),
        ({"network": rp.directed_ring(3), "method": "primal-dual"}, "not symmetric; use the proximal method"),
        ({"network": "complete", "users": 100_000}, "choose a sparser one"),
    ],
)
def test_bad_networks(options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.solve(rp.paper_user, **options)


def read(name, content, **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return network_from({"file": name, **options}, None, 1, [])


GML = """graph [ label "Montréal" node [ id 0 label "a" ] node [ id 2 label "a" ] node [ id 1 ] node [ id 3 ]
edge [ source 0 target 1 ] edge [ source 1 target 0 ] edge [ source 1 target 2 ] edge [ source 2 target 3 ] ]"""


@pytest.mark.parametrize(
    "content",
    [
        "0 1\n1 2\n2 3\n",
        "# a path\r\n1\t2\r\n\r\n2\t3\r\n3\t4\r\n3\t2\r\n",
        "Our links\nSource,Target\n0,1\n1,2\n2,3".encode("utf-16"),
        "0 1 {}\n1 2 {'colour': 'red'}\n2 3 {}\n",
        'from;to\n"New York";Boston\nBoston;Bangor\nBangor;Québec\n'.encode("cp1252"),
        "0,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0\n",
        "\n".join(";".join(map(str, row)) for row in rp.path(4).matrix().tolist()).replace(".", ","),
        GML,
        "\n".join(nx.generate_graphml(nx.path_graph(4))),
    ],
    ids=["edges", "from 1", "header", "attributes", "names", "adjacency", "weights", "GML", "GraphML"],
)
def test_network_files(content):
    assert read("network.txt", content).matrix() == pytest.approx(rp.path(4).matrix())


def test_directed_edge_list_and_positions():
    assert np.array_equal(read("arcs.txt", "0 1\n1 2\n2 0\n", directed=True).matrix(), rp.directed_ring(3).matrix())
    assert edges(read("motes.txt", "id x y\n1 0 0\n2 0 1.5\n3 1.5 1.5\n", radius=1.6)) == both_ways([(0, 1), (1, 2)])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 1\n2\n1 2\n", "line 2"),
        ("O 1\n1 2\n", "line 1"),
        ("", "is empty"),
        ("graph [ node [", "not valid GML"),
        ("0 1\n1 3\n", r"\{2\}"),
    ],
)
def test_bad_network_files(content, message):
    with pytest.raises(rp.InputError, match=message):
        diagnose(read("network.txt", content))


def test_whole_coordinates_are_not_taken_for_labels():
    assert edges(read("places.csv", "east,north,up\n10,0,0\n200,0,0\n12,1,1\n", radius=5)) == both_ways([(0, 2)])


def test_a_network_file_sets_the_number_of_users(cli):
    Path("links.txt").write_text("0 1\n1 2\n")
    assert cli.result("--network", "links.txt", "--iterations", 5)["users"] == 3
    assert "has 3 users, not 5" in cli.refusal("--network", "links.txt", "--users", 5)


@pytest.mark.parametrize(("size", "depth"), [(1, 0), (4, 1), (16, 1), (18, 2), (48, 2), (257, 2), (10_000, 4)])
def test_the_monitors_tree_reaches_every_rank_in_order(size, depth):
    def walk(rank):
        assert all(tree.parent(child, size) == rank for child in tree.children(rank, size))
        below = [(other, hops + 1) for child in tree.children(rank, size) for other, hops in walk(child)]
        assert [rank] + [other for other, _ in below] == list(tree.subtree(rank, size))
        return [(rank, 0), *below]

    ranks, hops = zip(*walk(0), strict=True)
    assert (ranks, max(hops)) == (tuple(range(size)), depth)
