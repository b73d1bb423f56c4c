"""Constraints on a model's coefficients: bounds that all sites share, and a site's own inequalities."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.constraints.linear import Slabs
from randproj_mpi.errors import InputError, located, unknown
from randproj_mpi.io.cells import find_name
from randproj_mpi.io.tables import Dialect, Table
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array, Sparse


class Rows(NamedTuple):
    """lower <= A x <= upper."""

    A: Array | Sparse
    lower: Any
    upper: Any


def _checked(A: Array | Sparse, lower: Any = -np.inf, upper: Any = np.inf) -> Rows:
    Slabs(A, lower, upper)  # refuses bad bounds here, where the file is known
    return Rows(A, np.asarray(lower, float), np.asarray(upper, float))


class Coefficients:
    """Their names: the features', or else numbers from `first_index`; then `intercept`."""

    def __init__(self, count: int, names: Sequence[str] | None, first_index: int, intercept: int) -> None:
        self.count, self.names, self.first_index, self.intercept = count, names, first_index, intercept

    def position(self, name: Any) -> int:
        name = str(name).strip()
        if self.names is not None and (found := find_name(self.names, name)) is not None:
            return found
        if self.names is not None and (found := find_name(self.names, f"{name}=True")) is not None:
            return found
        if self.names is None and name.isascii() and name.isdigit() and 0 <= int(name) - self.first_index < self.count:
            return int(name) - self.first_index
        if name.lower() == "intercept":
            return self.intercept
        numbered = [f"{self.first_index} to {self.first_index + self.count - 1}"]
        raise unknown("coefficient", name, [*(self.names or numbered), "intercept"])


def box(
    coefficients: Coefficients, variables: int, nonnegative: bool, bounds: Mapping[Any, Any]
) -> tuple[Array, Array] | None:
    if not (nonnegative or bounds):
        return None
    if not isinstance(bounds, Mapping):
        raise InputError(f"bounds is {bounds!r}; give a dict from a feature to its (lower, upper)")
    lower, upper = np.full(variables, -np.inf), np.full(variables, np.inf)
    lower[: coefficients.count] = 0 if nonnegative else -np.inf
    for name, pair in bounds.items():
        with located(f"the bound on {name!r}"):
            position = coefficients.position(name)
            if (
                not isinstance(pair, tuple | list)
                or len(pair) != 2
                or not all(side is None or np.isscalar(side) for side in pair)
            ):
                raise InputError(f"it is {pair!r}; give (lower, upper), with None for no bound")
            low, high = arrays.bounds(-np.inf if pair[0] is None else pair[0], np.inf if pair[1] is None else pair[1])
            if high < lower[position]:
                raise InputError(
                    f"its upper end, {high:g}, leaves no room for a nonnegative coefficient; drop one of the two"
                )
            lower[position], upper[position] = max(lower[position], float(low)), high
    return lower, upper


def read_inequalities(
    path: Path, coefficients: Coefficients, variables: int, notes: list[str], dialect: Dialect
) -> list[Rows]:
    """lower <= a . coefficients <= upper for each row of a table whose header names those columns."""
    table = Table(path, notes, Dialect(dialect.decimal, dialect.encoding, header=True))
    if next(table.rows(), None) is None:
        return []
    sides = {side: column for side in ("lower", "upper") if (column := find_name(table.names, side)) is not None}
    columns = [column for column in table.columns if column not in sides.values()]
    if not sides or not columns:
        raise InputError(f"{path} needs a header that names some coefficients, and a column `lower` or `upper` or both")
    with located(str(path)):
        positions = [coefficients.position(table.names[column]) for column in columns]
    blanks = dict.fromkeys(columns, 0.0) | {
        column: -np.inf if side == "lower" else np.inf for side, column in sides.items()
    }
    numbers = table.read([*columns, *sides.values()], blanks=blanks)
    rows, used = numbers[:, : len(columns)].nonzero()
    A = arrays.sparse_from_entries(rows, np.array(positions)[used], numbers[rows, used], (len(numbers), variables))
    with located(f"{path} (counting its rows of data from 0)"):
        return [_checked(A, **dict(zip(sides, numbers[:, len(columns) :].T, strict=True)))]


def inequalities_from_arrays(given: Any, coefficients: Coefficients, variables: int) -> list[Rows]:
    """A . coef <= b, from the pair (A, b)."""
    if given is None:
        return []
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(f"inequalities holds {given!r}; give a pair (A, b) for A @ coef <= b, or None")
    A = arrays.matrix("A", given[0])
    if A.shape[1] != coefficients.count:
        raise InputError(
            f"the inequalities' A has {A.shape[1]} columns; give {coefficients.count}, one for each feature"
        )
    if isinstance(A, Sparse):
        return [_checked(A._replace(shape=(A.shape[0], variables)), upper=given[1])]
    return [_checked(np.pad(A, ((0, 0), (0, variables - A.shape[1]))), upper=given[1])]
