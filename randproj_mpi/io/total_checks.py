"""Whether a row's numbers are the sums, means or the like of other rows."""

from typing import Any

import numpy as np

from randproj_mpi.io.total_labels import Label, Statistic
from randproj_mpi.kernels.arrays import Array

# Relative. A total may have been rounded, and one that is called so needs less proof.
_CLOSE, _CLOSE_IF_NAMED = 1e-3, 1e-2
# In standard deviations, since every entry of a column of years is relatively close to their mean.
_CLOSE_IN_SPREAD, _ROUNDING = 0.1, 1e-9
# With fewer rows, or one column, a row without a name may be the sum of the others by chance.
_FEWEST_ROWS, _FEWEST_COLUMNS = 5, 2


@np.errstate(all="ignore")
def _is_close(values: Array, expected: Array, tolerance: float) -> Any:
    return np.isfinite(expected) & (abs(values - expected) <= tolerance * abs(expected))


class Sums:
    """Of some columns, over the rows so far. They are cheap enough to keep for every table."""

    def __init__(self, columns: int) -> None:
        self.rows = 0
        self.gaps = np.zeros(columns, np.int64)  # cells that are no numbers
        self._sums, self._nonzero = np.zeros((2, columns))  # the second stops counting soon after 2
        self.start_group()

    def start_group(self) -> None:
        self._rows_before, self._sums_before = self.rows, self._sums.copy()

    @np.errstate(all="ignore")
    def add(self, numbers: Array) -> None:
        sums = np.einsum("ij->j", numbers)  # much quicker than `sum` on few columns
        if len(holed := np.flatnonzero(np.isnan(sums))):
            sums[holed] = np.nansum(numbers[:, holed], axis=0)
            self.gaps[holed] += np.isnan(numbers[:, holed]).sum(axis=0)
        self._sums += sums
        few = np.flatnonzero(self._nonzero < 2)
        self._nonzero[few] += (abs(numbers[:, few]) > 0).sum(axis=0)
        self.rows += len(numbers)

    @np.errstate(all="ignore")
    def confirm_subtotal(self, values: Array) -> bool:
        """Of this group, or of all so far. With data all round it, every column must agree."""
        is_filled = np.isfinite(values) & (self._nonzero > 0)
        columns = np.count_nonzero(values[is_filled])
        if not columns or (columns < _FEWEST_COLUMNS and self.rows - self._rows_before < 2):
            return False
        candidates = self._sums - self._sums_before, self._sums
        return any(_is_close(values, sums, _CLOSE_IF_NAMED)[is_filled].all() for sums in candidates)

    def confirm_last_total(self, values: Array) -> bool:
        """One sum is enough, since other columns may hold rates or means."""
        return self._matches(values, _CLOSE_IF_NAMED) > 0 or self.confirm_subtotal(values)

    def confirm_unlabelled(self, values: Array) -> bool:
        matches = self._matches(values, _CLOSE)
        filled = int(np.count_nonzero(np.isfinite(values) & (self._nonzero >= 2)))
        return matches >= _FEWEST_COLUMNS and 2 * matches > filled and self.rows >= _FEWEST_ROWS

    def _matches(self, values: Array, tolerance: float) -> int:
        is_telling = (self._nonzero >= 2) & (values != 0)
        return int(np.count_nonzero(_is_close(values, self._sums, tolerance) & is_telling))


class Claim:
    """That a labelled row holds a statistic of the rows that are added, which takes a pass of its own over them."""

    def __init__(self, line: int, label: Label, values: Array) -> None:
        self.line, self.label, self.values = line, label, values
        self.is_checked = False
        self.is_a_level = False  # whether the label occurs higher in its column
        self._counts, self._sums, self._squares, self._below, self._above = np.zeros((5, len(values)))
        self._least, self._most = np.full((2, len(values)), np.nan)

    @np.errstate(all="ignore")
    def add(self, numbers: Array) -> None:
        self._counts += np.isfinite(numbers).sum(axis=0)
        self._sums += np.nansum(numbers, axis=0)
        self._squares += np.nansum(numbers**2, axis=0)
        margin = _CLOSE * abs(self.values)
        self._below += (numbers < self.values - margin).sum(axis=0)
        self._above += (numbers > self.values + margin).sum(axis=0)
        self._least = np.fmin.reduce(np.vstack([numbers, self._least]))
        self._most = np.fmax.reduce(np.vstack([numbers, self._most]))

    @np.errstate(all="ignore")
    def holds(self) -> bool:
        """In every column that the row fills."""
        values, counts = self.values, self._counts
        means = self._sums / counts
        spreads = np.sqrt(np.maximum(self._squares / counts - means**2, 0))

        def is_near(expected: Array) -> Any:
            return abs(values - expected) <= _CLOSE_IN_SPREAD * spreads + _ROUNDING * abs(expected)

        # A row called All or Total may have sums in some columns and means in others.
        is_sum_or_mean = _is_close(values, self._sums, _CLOSE_IF_NAMED) | is_near(means)
        matches = {
            Statistic.SUM: is_sum_or_mean,
            Statistic.MEAN: is_sum_or_mean,
            Statistic.MEDIAN: 2 * np.maximum(self._below, self._above) <= counts,
            Statistic.DEVIATION: is_near(spreads) | is_near(spreads * np.sqrt(counts / (counts - 1))),
            Statistic.MINIMUM: is_near(self._least),
            Statistic.MAXIMUM: is_near(self._most),
            Statistic.COUNT: values == counts,
        }[self.label.statistic]
        is_filled = np.isfinite(values) & (counts >= 2)
        return not self.is_a_level and bool(is_filled.any() and matches[is_filled].all())
