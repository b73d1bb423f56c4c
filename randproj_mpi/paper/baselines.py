"""The two centralised methods that the paper compares with in theory. Both need all sets in one place."""

from collections.abc import Iterator, Sequence
from itertools import count

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.operators import Objective, Sets
from randproj_mpi.kernels.randomness import stream_key, uniform
from randproj_mpi.paper.intersection import Intersection


def incremental(proximal: bool, objectives: Sequence[Objective], sets: Sets, x: Array, seed: int) -> Iterator[Array]:
    """x(1), x(2), ... with the step 1/(k+1) and one objective drawn at random in each iteration."""
    whole, key = Intersection(sets), stream_key(seed, "baseline")
    for k in count():
        f, step = objectives[int(uniform(key, 1, k)[0] * len(objectives))], 1 / (k + 1)
        # Equation (14) with h = 0, or equation (26).
        x = whole.project(f.prox(x, step) if proximal else x - step * f.subgradient(x))
        yield x
