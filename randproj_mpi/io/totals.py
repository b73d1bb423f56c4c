"""Recognises the totals and means that people put under a table, which are no data."""

import re

import numpy as np

from randproj_mpi.io import cells
from randproj_mpi.io.blocks import Row, Wanted
from randproj_mpi.io.layout import Origin
from randproj_mpi.kernels.arrays import Array

LAST_ROWS = 6  # so many are looked at, since notes and other summaries may follow a total
_TOTAL = re.compile(
    r"\W*(?:grand )?(?:total[set]?|totaal|totaux|sum(?:me|ma|a)?|somme|(?:ins)?gesamt\w*|итого|合計|合计)\b.{0,20}",
    re.IGNORECASE,
)
_OTHER_SUMMARY = re.compile(r"\W*(?:all|overall|mean|average|avg|mittelwert|durchschnitt|moyenne|media)\W*", re.I)
# Relative. A total may have been rounded, and one that is called so needs less proof.
_CLOSE, _CLOSE_IF_NAMED = 1e-3, 1e-2
# With fewer rows, or one column, a row without a name may be the sum of the others by chance.
_FEWEST_ROWS, _FEWEST_COLUMNS = 5, 2


class Sums:
    """Of the wanted columns, over the rows so far."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted, self.rows = wanted, 0
        self._sums, self._nonzero = np.zeros((2, len(wanted.columns)))
        self.gaps = np.zeros(len(wanted.columns), np.int64)  # cells that are no numbers

    def add(self, numbers: Array) -> None:
        with np.errstate(all="ignore"):
            sums = numbers.sum(axis=0)
            if len(holed := np.flatnonzero(np.isnan(sums))):
                sums[holed] = np.nansum(numbers[:, holed], axis=0)
                self.gaps[holed] += np.isnan(numbers[:, holed]).sum(axis=0)
            self._sums += sums
        few = np.flatnonzero(self._nonzero < 2)
        self._nonzero[few] += (abs(numbers[:, few]) > 0).sum(axis=0)
        self.rows += len(numbers)

    def is_summary(self, row: Row, origin: Origin, is_last: bool, needs_a_name: bool) -> bool:
        """Whether to leave the row out. In a matrix, whose rows may well be dependent, that `needs_a_name`."""
        line, texts = origin.lines([row[0]]), row[1]
        words = [text.strip() for text in texts if text.strip()][:3]
        is_total = any(map(_TOTAL.fullmatch, words))
        is_named = is_total or any(map(_OTHER_SUMMARY.fullmatch, words))
        if not (is_named or is_last):
            return False
        values = np.array([cells.parse(texts[column], self._wanted.decimal) for column in self._wanted.columns], float)
        filled = np.count_nonzero(np.isfinite(values) & (self._nonzero >= 2))
        sums = self._matches(values, self._sums, _CLOSE_IF_NAMED if is_named else _CLOSE)
        means = self._matches(values, self._sums / np.maximum(self.rows - self.gaps, 1), _CLOSE_IF_NAMED)
        looks_so = sums >= _FEWEST_COLUMNS and 2 * sums > filled and self.rows >= _FEWEST_ROWS
        if (is_total and sums) or (is_named and 2 * (sums + means) > filled) or (looks_so and not needs_a_name):
            what = "sums" if sums >= means or not is_named else "means"
            origin.note(f"left out {line}, which holds the columns' {what}; if it is data, move it to the top")
            return True
        if is_last and (is_total or looks_so):
            origin.note(f"{line} looks like a total, but was read as data; if it is one, remove it")
        return False

    def _matches(self, values: Array, expected: Array, tolerance: float) -> int:
        with np.errstate(all="ignore"):
            is_close = abs(values - expected) < tolerance * abs(expected)
        return int(np.count_nonzero(is_close & (self._nonzero >= 2)))
