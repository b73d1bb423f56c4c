"""Reduced-rank extrapolation (Eddy, 1979; Mesina, 1977) of the iterates since the last restart.

Once the active rows are known, a round is an affine map, and its step at a mean of iterates is that mean of their
steps. So the mean with the shortest step, whose weights may be negative, is rid of the few slowest modes.
"""

import math

import numpy as np

from randproj_mpi.kernels.arrays import Array

MOST_SAMPLES = 12
# Times the latest squared step. It keeps the weights finite where the steps are all alike.
_RIDGE = 1e-8


class Samples:
    """One user's iterates and steps, at the major iterations since the last restart."""

    def __init__(self) -> None:
        self.points: list[Array] = []
        self.steps: list[Array] = []

    def overlaps(self, step: Array) -> Array:
        """The inner products of their steps with this one, padded to one length for all."""
        products = np.zeros(MOST_SAMPLES)
        products[: len(self.steps)] = [np.einsum("j,j", earlier, step) for earlier in self.steps]
        return products

    def add(self, point: Array, step: Array) -> None:
        self.points.append(point)
        self.steps.append(step.copy())

    def mean(self, weights: list[float]) -> Array:
        """Entry by entry, so that the two ends of a tie agree to the last bit."""
        latest = self.points[-1]
        return latest + sum(weight * (point - latest) for weight, point in zip(weights, self.points, strict=True))

    def state(self) -> dict[str, Array]:
        return {"sampled_points": np.ravel(self.points), "sampled_steps": np.ravel(self.steps)}

    def restore(self, saved: dict[str, Array], count: int) -> None:
        self.points, self.steps = (np.split(saved[name], count) if count else [] for name in self.state())


def best_mean(gram: list[list[float]]) -> tuple[list[float], float]:
    """From the steps' inner products (a lower triangle), the weights of sum 1 with the shortest step, and its length.

    This is Gauss-Jordan elimination in plain floats, since every rank must get the same bits and LAPACK's may differ.
    """
    count, ridge = len(gram), _RIDGE * gram[-1][-1]
    rows = [[gram[max(i, j)][min(i, j)] + ridge * (i == j) for j in range(count)] + [1.0] for i in range(count)]
    for i in range(count):
        pivot = rows[i][i]
        if not 0 < pivot < math.inf:
            return [], math.inf
        leading = [entry / pivot for entry in rows[i]]
        rows = [[entry - row[i] * above for entry, above in zip(row, leading, strict=True)] for row in rows]
        rows[i] = leading
    total = math.fsum(row[-1] for row in rows)
    return ([row[-1] / total for row in rows], 1 / math.sqrt(total)) if 0 < total < math.inf else ([], math.inf)
