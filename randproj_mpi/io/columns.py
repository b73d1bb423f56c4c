"""A column of a table that may hold numbers, words and gaps, from a file's cells or from memory."""

import math
import unicodedata
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from randproj_mpi.errors import InputError
from randproj_mpi.io import cells
from randproj_mpi.io.blocks import Cells
from randproj_mpi.kernels.arrays import Array

_TRUTH = {"true": "True", "false": "False"}


class Column(NamedTuple):
    numbers: Array  # NaN for a word or a gap
    codes: NDArray[np.int32] | None = None  # each word's position in `words`, or -1; None if there are no words
    words: tuple[Any, ...] = ()  # in a column of labels, numbers are among them too
    is_full: bool = False  # if it is known that every entry is a number, which spares a pass over large data
    gap_words: tuple[str, ...] = ()  # those such as NA that were taken for gaps, if there are other words
    is_categorical: bool = False  # whether a data frame or a file declares it so

    def is_word(self) -> NDArray[np.bool_]:
        return np.zeros(len(self.numbers), bool) if self.codes is None else self.codes >= 0

    def is_missing(self) -> NDArray[np.bool_]:
        return np.zeros(len(self.numbers), bool) if self.is_full else np.isnan(self.numbers) & ~self.is_word()

    def take(self, rows: Any, numbers: Array | None = None) -> "Column":
        """`numbers` are those of the rows, if the caller has them already."""
        codes = None if self.codes is None else self.codes[rows]
        return self._replace(numbers=self.numbers[rows] if numbers is None else numbers, codes=codes)

    def word_counts(self) -> dict[Any, int]:
        counts = np.zeros(0, np.int64) if self.codes is None else np.bincount(self.codes[self.codes >= 0])
        return {word: count for word, count in zip(self.words, counts.tolist(), strict=False) if count}


class Coder:
    """Numbers a column's words. `meaning` turns a cell into a float (NaN for a gap) or a word in a tuple."""

    def __init__(self, meaning: Callable[[Any], Any]) -> None:
        self._meaning, self._words = meaning, dict[Any, int]()
        self._gap_words: set[str] = set()

    def code(self, distinct: Iterable[Any], positions: Any) -> tuple[Array, NDArray[np.int32]]:
        """The numbers and the codes of rows whose cells are at those positions."""
        distinct = list(distinct)
        meanings = list(map(self._meaning, distinct))
        gaps = (
            cell.strip() for cell, own in zip(distinct, meanings, strict=True) if own != own and isinstance(cell, str)
        )
        self._gap_words.update(filter(str.isalpha, gaps))
        codes = [self._words.setdefault(own[0], len(self._words)) if type(own) is tuple else -1 for own in meanings]
        numbers = [math.nan if type(own) is tuple else own for own in meanings]
        return np.array(numbers, float)[positions], np.array(codes, np.int32)[positions]

    def column(self, numbers: Array, blocks: Iterable[tuple[int, Any]], is_full: bool = False) -> Column:
        """`blocks` has the first row and the codes of each that was coded."""
        if not self._words:
            return Column(numbers, is_full=is_full)
        codes = np.full(len(numbers), -1, np.int32)
        for first, own in blocks:
            codes[first : first + len(own)] = own
        return Column(numbers, codes, tuple(self._words), gap_words=tuple(sorted(self._gap_words)))


class BadCell(Exception):
    """Has the cell and the cause. Whoever knows where the cell is turns this into an InputError."""


def cell_meaning(cell: str, decimal: str) -> Any:
    if (value := cells.parse(cell, decimal)) is not None:
        if not math.isfinite(value):
            raise BadCell(cell, f"{cells.quoted(cell)} is not finite; replace it, or remove the row")
        return value
    if cells.is_missing(cell):
        return math.nan
    if cells.is_number(cell):
        raise BadCell(cell, f"{cells.quoted(cell)} does not have the file's decimal {decimal}; use one mark throughout")
    return (_TRUTH.get(cell.strip().lower(), unicodedata.normalize("NFC", cell.strip())),)


def number_meaning(cell: str, decimal: str, blank: float | None) -> float:
    """Where only numbers will do. If an empty cell stands for `blank`, they may be infinite too."""
    if blank is not None and (value := cells.parse(cell, decimal) if cell.strip() else blank) is not None:
        return value
    if type(meaning := cell_meaning(cell, decimal)) is tuple:
        raise BadCell(cell, f"{cells.quoted(cell)} is text, not a number; correct it")
    if math.isnan(meaning):
        raise BadCell(
            cell, f"a missing value{f' ({cells.quoted(cell)})' if cell else ''}; fill it in, or remove the row"
        )
    return meaning


def _is_gap(value: Any) -> bool:
    """None, NaN, and pandas' NA and NaT."""
    return value is None or (
        (value != value) is not False and not isinstance(value, str) and (value == value) is not True
    )


def label_meaning(label: Any) -> Any:
    """A lone minus is a class, beside a plus."""
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, str):
        return math.nan if cells.is_missing(label) and label.strip() != "-" else (label.strip(),)
    if not (_is_gap(label) or isinstance(label, Real)):
        raise BadCell(label, f"{label!r} is not a class label; give a number or a word")
    return math.nan if _is_gap(label) else (label,)


def _value_meaning(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return math.nan if _is_gap(value) else cell_meaning(str(value), "point")


def is_categorical(values: Any) -> bool:
    """Whether a column of pandas, Polars or Arrow has such a type."""
    kind = getattr(values, "dtype", getattr(values, "type", ""))
    return str(kind).lower().startswith(("categor", "enum", "dictionary"))


def from_values(name: str, values: Any, as_labels: bool = False) -> Column:
    """From a list, an array, or a column of pandas, Polars or Arrow."""
    if np.ma.is_masked(values):
        values = np.where(values.mask, None, values.data)
    array = np.array(values, object) if isinstance(values, list | tuple) else np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"{name} has shape {array.shape}; it must be a list, with one entry for each row")
    coder = Coder(label_meaning if as_labels else _value_meaning)
    try:
        if array.dtype.kind in "iuf" and not as_labels:
            if np.isinf(array).any():
                raise BadCell(math.inf, f"row {np.isinf(array).argmax()} is not finite; replace it, or remove the row")
            return Column(np.asarray(array, float))
        if array.dtype.kind in "biufU":
            numbers, codes = coder.code(*np.unique(array, return_inverse=True))
        else:
            numbers, codes = coder.code(*Cells.of(array.astype(str) if array.dtype.kind in "mMS" else array.tolist()))
    except BadCell as fault:
        raise InputError(f"{name}: {fault.args[1]}") from None
    except TypeError:  # an entry that cannot be hashed
        raise InputError(f"{name} holds lists or the like; give one number or word for each row") from None
    return coder.column(numbers, [(0, codes)])


def frame_columns(frame: Any) -> list[tuple[str, Any]] | None:
    """The names and columns of a data frame from pandas, Polars or Arrow; None for anything else."""
    if hasattr(type(frame), "column_names"):
        return list(zip(frame.column_names, frame.columns, strict=True))
    if hasattr(type(frame), "get_columns"):
        return [(column.name, column) for column in frame.get_columns()]
    if hasattr(type(frame), "columns") and hasattr(frame, "items"):
        return [(str(name), column) for name, column in frame.items()]
    return None
