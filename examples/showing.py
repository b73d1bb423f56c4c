"""What the CVXPY examples need only to show their answers. Solving needs neither function."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import randproj_mpi as rp


def publish(result: rp.Result, own: dict[int, Any]) -> dict[int, Any]:
    """Merges every rank's `own`, in order of keys. Call it on all ranks. What it is given is no longer private."""
    if result.ranks > 1:
        from mpi4py import MPI

        own = {key: value for part in MPI.COMM_WORLD.allgather(own) for key, value in part.items()}
    return dict(sorted(own.items()))


@contextmanager
def picture(path: str, title: str, xlabel: str, ylabel: str) -> Iterator[Any]:
    """Gives axes to draw on, and then saves them."""
    from matplotlib.figure import Figure  # here, so that only the rank that draws pays for the import

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.add_subplot(title=title, xlabel=xlabel, ylabel=ylabel)
    yield axes
    figure.savefig(path, dpi=90)
    print(f"saved {path}")
