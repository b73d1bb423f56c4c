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
PER_USER = {"F_i": "F_", "D_i": "D_"}  # and how each user's column begins


class History:
    def __init__(self) -> None:
        self._records: list[Record] = []

    @classmethod
    def of(cls, columns: dict[str, Array]) -> "History":
        history = cls()
        history._records = [
            Record(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)
        ]
        return history

    def append(self, record: Record) -> None:
        self._records.append(record)

    def has(self, k: int) -> bool:
        return bool(self._records) and self._records[-1].iteration >= k

    def columns(self, final: Record | None = None) -> dict[str, Array]:
        """By name, ending with `final` even if its round was not one of those scheduled."""
        records = self._records + ([final] if final and not self.has(final.iteration) else [])
        return {name: np.array([getattr(record, name) for record in records]) for name in (*SCALARS, *PER_USER)}


def header(users: int) -> list[str]:
    return [*SCALARS, *(f"{prefix}{user}" for prefix in PER_USER.values() for user in range(users))]


def as_columns(names: list[str], table: Array) -> dict[str, Array]:
    """From a table under those names, in any order. It raises KeyError if one is missing."""
    named = dict(zip(names, table.T, strict=True))
    users = range(max(1, sum(name.startswith(PER_USER["F_i"]) for name in names)))
    columns = {name: named[name] for name in SCALARS}
    for name, prefix in PER_USER.items():
        columns[name] = np.column_stack([named[f"{prefix}{user}"] for user in users])
    return columns | {"iteration": columns["iteration"].astype(int)}
