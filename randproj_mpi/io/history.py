"""The monitor's records, as a table with one row for each."""

import numpy as np

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.problem import Record

SCALARS = (
    "iteration",
    "seconds",
    "objective",
    "max_violation",
    "disagreement",
    "F",
    "D",
    "optimality",
    "step",
)


class History:
    def __init__(self) -> None:
        self.rows: list[Array] = []

    def append(self, record: Record) -> None:
        self.rows.append(_row(record))

    def table(self) -> Array:
        return np.array(self.rows)

    def columns(self, final: Record | None = None) -> dict[str, Array]:
        """By name, ending with `final` even if its round was not one of those scheduled."""
        extra = [_row(final)] if final and final.iteration != self.rows[-1][0] else []
        return as_columns(np.array(self.rows + extra))


def _row(record: Record) -> Array:
    return np.concatenate([[getattr(record, name) for name in SCALARS], record.F_i, record.D_i])


def as_columns(table: Array) -> dict[str, Array]:
    F_i, D_i = np.split(table[:, len(SCALARS) :], 2, axis=1)
    named = dict(zip(SCALARS, table.T, strict=False))
    return {**named, "iteration": table[:, 0].astype(int), "F_i": F_i, "D_i": D_i}
