"""From a table's columns to a matrix of features: levels become columns of 0 and 1, and gaps are filled."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError, listed
from randproj_mpi.io import cells
from randproj_mpi.io.columns import Column
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array, Indices, Sparse
from randproj_mpi.models.samples import RawSite, as_numbers

# No cell can be this word, since it reads as a gap.
MISSING_LEVEL = "missing"
# The matrix is sparse if it has over this many features for each column.
_SPARSE_BEYOND = 8


def _number_level(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)


def cell_levels(column: Column) -> tuple[list[str], Indices]:
    """The column's levels, and each row's position among them."""
    values, positions = np.unique(column.numbers, return_inverse=True)
    names = [MISSING_LEVEL if value != value else _number_level(value) for value in values.tolist()]
    if column.codes is not None:
        positions = np.where(column.codes >= 0, len(names) + column.codes, positions)
    return [*names, *column.words], positions


def level_counts(column: Column) -> Counter[str]:
    names, positions = cell_levels(column)
    return +Counter(dict(zip(names, np.bincount(positions).tolist(), strict=False)))


def in_order(levels: set[str]) -> list[str]:
    """Numbers by value, then words, then the gap."""

    def key(level: str) -> tuple[bool, float, str]:
        value = cells.parse(level, "point")
        return level == MISSING_LEVEL, np.inf if value is None else value, level

    return sorted(levels, key=key)


@dataclass(frozen=True)
class Encoding:
    columns: list[str]
    levels: dict[str, list[str]] = field(default_factory=dict)  # the first is the reference
    means: dict[str, float] = field(default_factory=dict)  # that fill gaps

    @property
    def features(self) -> list[str]:
        return [
            feature
            for name in self.columns
            for feature in ([f"{name}={level}" for level in self.levels[name][1:]] if name in self.levels else [name])
        ]

    def has_gaps(self, site: RawSite) -> Any:
        """For each row, whether it has a gap that nothing fills."""
        assert isinstance(site.features, dict)
        unfilled = [
            name for name in self.columns if name not in self.means and MISSING_LEVEL not in self.levels.get(name, ())
        ]
        return np.any([np.zeros(site.rows, bool), *(site.features[name].is_missing() for name in unfilled)], axis=0)

    def matrix(self, site: RawSite) -> Array | Sparse:
        if site.numbers is not None and not self.levels and list(site.features) == self.columns:
            assert isinstance(site.features, dict)
            if all(
                column.is_full or not (column.words or name in self.means) for name, column in site.features.items()
            ):
                return site.numbers
        shape, first, entries = (site.rows, len(self.features)), 0, []
        dense = np.zeros(shape) if shape[1] <= _SPARSE_BEYOND * len(self.columns) else None
        for name in self.columns:
            if name in self.levels:
                positions = self._positions(site, name)
                rows = np.flatnonzero(positions)
                entry = rows, first + positions[rows] - 1, np.ones(len(rows))
            else:
                entry = np.arange(site.rows), np.full(site.rows, first), self._numbers(site, name)
            if dense is None:
                entries.append(entry)
            else:
                dense[entry[:2]] = entry[2]
            first += len(self.levels[name]) - 1 if name in self.levels else 1
        if dense is not None:
            return dense
        all_rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        return arrays.sparse_from_entries(all_rows, columns, values, shape)

    def _numbers(self, site: RawSite, name: str) -> Array:
        assert isinstance(site.features, dict)
        numbers = require_numbers(site, name, site.features[name])
        return np.where(np.isnan(numbers), self.means[name], numbers) if name in self.means else numbers

    def _positions(self, site: RawSite, name: str) -> Indices:
        assert isinstance(site.features, dict)
        (names, positions), known = (
            cell_levels(site.features[name]),
            {level: at for at, level in enumerate(self.levels[name])},
        )
        if set(known) <= {"False", "True", MISSING_LEVEL}:
            known |= {number: known[word] for number, word in (("0", "False"), ("1", "True")) if word in known}
        found = np.array([known.get(level, -1) for level in names], np.int64)[positions]
        for row in np.flatnonzero(found < 0)[:1].tolist():
            raise InputError(
                f"{site.place(row, name)}: the level {cells.quoted(names[positions[row]])} was not in the training "
                f"data, which had {listed(map(repr, self.levels[name]))}; correct it, or remove the row"
            )
        return found


def require_numbers(site: RawSite, name: str, column: Column) -> Array:
    column = as_numbers(column)
    for row in np.flatnonzero(column.is_word())[:1].tolist():
        assert column.codes is not None
        word = cells.quoted(column.words[column.codes[row]])
        raise InputError(f"{site.place(row, name)}: {word} is text, not a number; correct it")
    return column.numbers
