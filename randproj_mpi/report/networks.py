"""A picture of a network."""

from importlib.util import find_spec

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.network.graph import Network, is_symmetric

_MOST_LABELLED, _MOST_ARROWS, _MOST_LINES = 64, 300, 20_000
_CIRCULAR = ("ring", "exponential", "complete", "path")


def _positions(network: Network) -> Array:
    users = np.arange(network.users)
    if network.positions is not None:
        return network.positions
    turns, radii = users.astype(float), np.ones(network.users)
    if network.name.endswith("ring-of-cliques") and network.users > 4:
        # Each clique is a diamond: its hubs on the circle, and its inner users either side of it.
        turns, radii = np.where(users % 3, users // 3 * 3 + 1.5, users), np.array([1, 1.17, 0.83])[users % 3]
    elif not network.name.endswith(_CIRCULAR) and network.users <= 200 and find_spec("networkx"):
        import networkx

        graph = networkx.Graph(zip(network.senders.tolist(), network.receivers.tolist(), strict=True))
        graph.add_nodes_from(users.tolist())
        if networkx.is_connected(graph):  # separate parts would drift apart, and each shrink to a dot
            layout = (
                networkx.kamada_kawai_layout(graph) if find_spec("scipy") else networkx.spring_layout(graph, seed=0)
            )
            return np.array([layout[user] for user in users])
    angles = 2 * np.pi * turns / network.users
    return radii[:, None] * np.column_stack([np.sin(angles), np.cos(angles)])


def _spaced(places: Array) -> Array:
    """Pushes apart the users whose discs would overlap."""
    turns = np.arange(len(places))
    room = 0.06 * (np.ptp(places, axis=0).max() or 1)
    places = places + 1e-3 * room * np.column_stack([np.sin(turns), np.cos(turns)])
    for _ in range(100):
        gaps = places[:, None] - places
        distances = np.linalg.norm(gaps, axis=2, keepdims=True) + 1e-9 * room
        places = places + 0.3 * (gaps / distances * np.maximum(room - distances, 0)).sum(axis=1)
    return places


def network_figure(network: Network, values: Array | None = None, meaning: str = "", first_label: int = 0) -> Figure:
    """With each user coloured by its value, if there are values."""
    side = 3.6 if network.users <= 12 else 6.4
    figure = Figure(figsize=(1.25 * side + 0.5, side), layout="constrained")
    axes, places = figure.subplots(), _positions(network)
    labelled = network.users <= _MOST_LABELLED
    places = _spaced(places) if labelled else places
    links = np.stack([places[network.senders], places[network.receivers]], axis=1)
    if len(links) <= _MOST_ARROWS and not is_symmetric(network):
        for tail, head in links:
            axes.annotate("", head, tail, arrowprops={"arrowstyle": "->", "color": "0.55", "shrinkA": 9, "shrinkB": 9})
    else:
        axes.add_collection(LineCollection(list(links[:: 1 + len(links) // _MOST_LINES]), colors="0.7", linewidths=0.8))
    shown = np.zeros(network.users) if values is None else np.nan_to_num(values, nan=0, posinf=0)
    top, size = shown.max() or 1, 250 if labelled else max(4, 9000 / network.users)
    dots = axes.scatter(
        places[:, 0],
        places[:, 1],
        s=size,
        c=shown,
        cmap="YlGnBu",
        vmin=0,
        vmax=top,
        edgecolors="0.3",
        linewidths=0.8 * (size > 20),
        zorder=2,
    )
    for user, (x, y) in enumerate(places if labelled else []):
        ink = "white" if shown[user] > 0.5 * top else "black"
        axes.text(x, y, str(user + first_label), ha="center", va="center_baseline", fontsize=8, color=ink)
    if shown.any():
        figure.colorbar(dots, ax=axes, label=meaning, shrink=0.8, pad=0.03)
    # Users in a line would leave the axes no width, and be cut off.
    middle, reach = (places.min(axis=0) + places.max(axis=0)) / 2, 0.3 * np.ptp(places, axis=0).max()
    axes.update_datalim([middle - reach, middle + reach])
    axes.set(aspect="equal", anchor="C")
    axes.margins(0.12 if network.users <= 12 else 0.05)
    axes.set_axis_off()
    return figure
