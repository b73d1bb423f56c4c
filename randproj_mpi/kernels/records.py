"""Records whose fields say how the values of several users combine: as a sum, a maximum or a minimum.

A record is a NamedTuple. Before it is reduced, a field holds a number or a vector for each user, along the first
axis, or one number that stands for them all. Afterwards it holds one number or one vector.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache, reduce
from itertools import chain, islice
from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np

from randproj_mpi.kernels.arrays import Array

Sum: TypeAlias = Annotated[Any, np.add]
Max: TypeAlias = Annotated[Any, np.maximum]
Min: TypeAlias = Annotated[Any, np.minimum]

R = TypeVar("R", bound=tuple[Any, ...])


@cache
def _rules(kind: type) -> list[np.ufunc]:
    return [annotation.__metadata__[0] for annotation in kind.__annotations__.values()]


def combined(records: Sequence[R]) -> R:
    """One record from several of the same kind, such as those of one user's operators."""
    kind: Any = type(records[0])
    return kind(*(reduce(rule, values) for rule, *values in zip(_rules(kind), *records, strict=True)))


def stacked(kind: Any, records: Sequence[R], **lengths: int) -> R:
    """From a record for each user, one that is ready to reduce. `lengths` names the fields that are vectors."""
    if not lengths:
        return kind._make(np.array(records, float).reshape(len(records), len(kind._fields)).T)
    fields = {
        name: np.zeros((len(records), lengths[name]) if name in lengths else len(records)) for name in kind._fields
    }
    for user, record in enumerate(records):
        for field, value in zip(fields.values(), record, strict=True):
            field[user] = value
    return kind(**fields)


class Layout:
    """Where the fields of some records lie in one row of numbers: first the sums, then the maxima.

    A minimum travels as the maximum of the negated values.
    """

    def __init__(self, kinds: tuple[Any, ...], shapes: tuple[tuple[int, ...], ...]) -> None:
        rules = [rule for kind in kinds for rule in _rules(kind)]
        self._kinds, self._negated = kinds, [field for field, rule in enumerate(rules) if rule is np.minimum]
        self._columns: list[int | slice] = [0] * len(rules)
        self.width = self.sums = 0
        for field in sorted(range(len(rules)), key=lambda field: rules[field] is not np.add):
            first, self.width = self.width, self.width + math.prod(shapes[field])
            self._columns[field] = slice(first, self.width) if shapes[field] else first
            if rules[field] is np.add:
                self.sums = self.width

    def table(self, records: Sequence[tuple[Any, ...]], users: int) -> Array:
        table = np.empty((users, self.width))
        for columns, value in zip(self._columns, chain(*records), strict=True):
            table[:, columns] = value
        for field in self._negated:
            table[:, self._columns[field]] *= -1
        return table

    def records(self, row: Array) -> list[Any]:
        values: list[Any] = [row.item(at) if type(at) is int else row[at] for at in self._columns]
        for field in self._negated:
            values[field] = -values[field]
        remaining = iter(values)
        return [kind._make(islice(remaining, len(kind._fields))) for kind in self._kinds]


_cached_layout = lru_cache(maxsize=64)(Layout)


def layout_of(records: Sequence[tuple[Any, ...]]) -> Layout:
    shapes = tuple([value.shape[1:] if type(value) is np.ndarray else () for value in chain(*records)])
    return _cached_layout(tuple(map(type, records)), shapes)
