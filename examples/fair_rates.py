"""Fair rates: each node of a network chooses how fast to send, and the links' prices keep all within capacity.

    python examples/fair_rates.py [NETWORK.json]

The file is NetworkX's node-link JSON, with graph["demands"][source][target] and a "pos" for each node. Traffic
takes the shortest path by "dist", and a rate is worth demand * log(rate). Only its source knows a demand or a rate.
"""

import json
import sys
from pathlib import Path

import cvxpy as cp
import networkx as nx
from showing import picture

import randproj_mpi as rp

NETWORK = Path(__file__).with_name("backbone.json")
CAPACITY = 100.0  # of a link that states none, for both directions together


def read(path: Path) -> nx.Graph:
    """The nodes are renumbered as users, and each gets its own demands."""
    data = json.loads(path.read_text())
    number = {str(node["id"]): i for i, node in enumerate(data["nodes"])}
    graph = nx.Graph()
    for i, node in enumerate(data["nodes"]):
        demands = data["graph"]["demands"].get(str(node["id"]), {})
        graph.add_node(i, **node, demands={number[target]: size for target, size in demands.items() if size > 0})
    for edge in data.get("edges") or data["links"]:
        a, b = sorted(number[str(edge[end])] for end in ("source", "target"))
        graph.add_edge(a, b, name=f"link {a}-{b}", dist=edge.get("dist", 1), capacity=edge.get("capacity", CAPACITY))
    return graph


def node(graph: nx.Graph, i: int) -> rp.User:
    demands, routes = graph.nodes[i]["demands"], nx.shortest_path(graph, i, weight="dist")
    rates = {target: cp.Variable() for target in demands}
    utility = sum(demands[target] * cp.log(rate) for target, rate in rates.items())
    # A coupling's sides add up over its users, so each end of a link brings half of the capacity.
    excess = {link["name"]: cp.Constant(-link["capacity"] / 2) for link in graph[i].values()}
    for target, rate in rates.items():
        for hop in nx.utils.pairwise(routes[target]):
            name = graph.edges[hop]["name"]
            excess[name] = excess.get(name, 0) + rate
    return rp.from_cvxpy(cp.Problem(cp.Maximize(utility)), couplings={name: e <= 0 for name, e in excess.items()})


def solve(graph: nx.Graph) -> rp.Result:
    return rp.solve(lambda i: node(graph, i), network=graph, tol=1e-6)


def main(path: Path = NETWORK) -> None:
    graph = read(path)
    result = solve(graph)
    if 0 not in result.local:
        return
    prices = [result.prices[name].item() for *_, name in graph.edges(data="name")]
    print(result.message)
    print(f"total utility {-result.objective:.2f}; the highest price of a link is {max(prices):.3f}")
    with picture("fair_rates.png", "The links' prices", "east", "north") as axes:
        places = dict(graph.nodes(data="pos"))
        links = nx.draw_networkx_edges(graph, places, ax=axes, edge_color=prices, edge_vmin=0, width=3)
        nx.draw_networkx_nodes(graph, places, ax=axes, node_size=170, node_color="white", edgecolors="black")
        nx.draw_networkx_labels(graph, places, ax=axes, font_size=8)
        axes.figure.colorbar(links, label="utility per unit of capacity")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
