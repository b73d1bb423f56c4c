"""How nearly dependent a user's columns are. Only the magnitude of one number, and one flag, leave the user.

Nearly dependent columns, such as a timestamp beside an intercept, make a long valley whose slope is tiny beside
its terms. No iterate shows that until all else has converged, so the stopping rule has to be told.
"""

from typing import NamedTuple

import numpy as np

from randproj_mpi.kernels.arrays import ROUNDING, Array, Sparse, magnitudes
from randproj_mpi.kernels.records import Max
from randproj_mpi.methods.local import LocalProblem

# Columns that are nearly dependent in all rows are so in a sample of them too.
_MOST_ROWS, _MOST_COLUMNS = 256, 96


class Conditioning(NamedTuple):
    number: Max  # the condition number
    spans: Max  # 1 if a user's losses see every direction


def conditioning(problem: LocalProblem) -> Conditioning:
    """From a sample of its rows. Exact dependence leaves f flat, so it does not count in the number."""
    samples = {part: matrix.unit_rows(_MOST_ROWS) for part in problem.operators if (matrix := part._rows()) is not None}
    of_losses = [sample for part, sample in samples.items() if part._census().loss_rows]
    gains = _gains(list(samples.values()))
    rank_of_losses = len(gains if len(of_losses) == len(samples) else _gains(of_losses))
    number = max(1.0, float(magnitudes(gains[0] / gains[-1]))) if len(gains) else 1.0
    return Conditioning(number, rank_of_losses == problem.dimension)


def _gains(samples: list[Sparse]) -> Array:
    """The singular values above rounding of these rows, with columns of length 1."""
    first_rows = np.cumsum([0, *(sample.shape[0] for sample in samples)])
    if first_rows[-1] < 2:
        return np.zeros(0)
    rows = np.concatenate([first + sample.entry_rows() for first, sample in zip(first_rows, samples, strict=False)])
    columns = np.concatenate([sample.indices for sample in samples])
    values = np.concatenate([sample.data for sample in samples])

    # Few rows can speak for only as few columns: those whose entries vary least in size, as offset ones do.
    lengths = np.sqrt(np.bincount(columns, values * values))
    steadiness = np.bincount(columns, abs(values)) / np.where(lengths > 0, lengths, 1)
    count = min(np.count_nonzero(lengths), _MOST_COLUMNS, max(2, first_rows[-1] - 1))
    place = np.full(len(lengths), -1)
    place[np.argsort(-steadiness, kind="stable")[:count]] = np.arange(count)
    kept = place[columns] >= 0
    block = np.zeros((first_rows[-1], count))
    block[rows[kept], place[columns[kept]]] = values[kept] / lengths[columns[kept]]

    gains = np.linalg.svd(block, compute_uv=False)
    return gains[gains > ROUNDING * gains[0]]
