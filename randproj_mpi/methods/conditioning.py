"""How nearly dependent a user's columns are. Only that one number leaves the user.

Nearly dependent columns, such as a timestamp beside an intercept, make a long valley whose slope is tiny beside
its terms. No iterate shows that until all else has converged, so the stopping rule has to be told.
"""

import numpy as np

from randproj_mpi.kernels.arrays import ROUNDING, magnitudes
from randproj_mpi.methods.local import LocalProblem

# Columns that are nearly dependent in all rows are so in a sample of them too.
_MOST_ROWS, _MOST_COLUMNS = 256, 96


def condition_number(problem: LocalProblem) -> float:
    """Of a sample of its rows, with columns of length 1. Exact dependence leaves f flat, so it does not count."""
    samples = [matrix.unit_rows(_MOST_ROWS) for part in problem.operators if (matrix := part._rows()) is not None]
    first_rows = np.cumsum([0, *(sample.shape[0] for sample in samples)])
    if first_rows[-1] < 2:
        return 1.0
    rows = np.concatenate([first + sample.entry_rows() for first, sample in zip(first_rows, samples, strict=False)])
    columns = np.concatenate([sample.indices for sample in samples])
    values = np.concatenate([sample.data for sample in samples])

    # Few rows can speak for only as few columns: those whose entries vary least in size, as offset ones do.
    lengths = np.sqrt(np.bincount(columns, values * values))
    steadiness = np.bincount(columns, abs(values)) / np.where(lengths > 0, lengths, 1)
    count = min(np.count_nonzero(lengths), _MOST_COLUMNS, max(2, first_rows[-1] // 2))
    place = np.full(len(lengths), -1)
    place[np.argsort(-steadiness, kind="stable")[:count]] = np.arange(count)
    kept = place[columns] >= 0
    block = np.zeros((first_rows[-1], count))
    block[rows[kept], place[columns[kept]]] = values[kept] / lengths[columns[kept]]

    gains = np.linalg.svd(block, compute_uv=False)
    gains = gains[gains > ROUNDING * gains[0]]
    return max(1.0, float(magnitudes(gains[0] / gains[-1])))
