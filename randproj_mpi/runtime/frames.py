"""The coordinates of the whole problem, as the ranks hold them, for work on vectors such as a certificate's.

A rank has *views* of a vector: one of all of it, or else one for each of its users, of the entries which that user has.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from randproj_mpi.kernels.arrays import Array, inner
from randproj_mpi.kernels.randomness import stream_key, uniform
from randproj_mpi.kernels.records import Max, Min, Sum, stacked
from randproj_mpi.runtime.sharing import Sharing
from randproj_mpi.runtime.team import Team


class Total(NamedTuple):
    sum: Sum = 0.0
    largest: Max = 0.0


class Frame(Protocol):
    x: list[Array]  # the views of the present point
    shares: list[Any]  # what each entry of a view counts for, so that every coordinate counts once in all

    def view(self, i: int) -> int:
        """The view that this rank's user i has."""

    def combine(self, vectors: Sequence[Array], rule: np.ufunc) -> list[Array]:
        """From a vector for each of this rank's users, the views of all users' sum (np.add) or np.minimum."""

    def reduce(self, records: Sequence[Total]) -> Total:
        """From a record of numbers for each view, that of the whole vector, the same on every rank."""

    def add_up(self, vectors: list[Array], length: int) -> Array:
        """From a few numbers for each view, their sums, the same on every rank."""

    def random_signs(self, draw: int) -> list[Array]: ...

    def public(self, views: list[Array]) -> Array:
        """On every rank, the entries that a result's x has."""


class _Least(NamedTuple):
    entries: Min


class CommonFrame:
    def __init__(self, team: Team, x: Array) -> None:
        self.team, self.x, self.shares = team, [x], [1.0]

    def view(self, i: int) -> int:
        return 0

    def combine(self, vectors: Sequence[Array], rule: np.ufunc) -> list[Array]:
        table = np.reshape(vectors, (-1, len(self.x[0])))
        if rule is np.add:
            return [self.team.sum_everywhere(table)]
        return [self.team.reduce_everywhere(_Least(table))[0].entries]

    def reduce(self, records: Sequence[Total]) -> Total:
        # The monitor's figures hold, since processors may differ in the last bit of a sum.
        return self.team.distribute(*records)[0]

    def add_up(self, vectors: list[Array], length: int) -> Array:
        self.team.broadcast(vectors[0])
        return vectors[0]

    def random_signs(self, draw: int) -> list[Array]:
        return [np.sign(_noise(len(self.x[0]), draw))]

    def public(self, views: list[Array]) -> Array:
        return views[0]


class OwnFrame:
    def __init__(self, sharing: Sharing, points: list[Array]) -> None:
        self.sharing, self.x, self.shares = sharing, points, [1 / holders for holders in sharing.holders]

    def view(self, i: int) -> int:
        return i

    def combine(self, vectors: Sequence[Array], rule: np.ufunc) -> list[Array]:
        return self.sharing.combine(list(vectors), rule)

    def reduce(self, records: Sequence[Total]) -> Total:
        return self.sharing.team.reduce_everywhere(stacked(Total, records))[0]

    def add_up(self, vectors: list[Array], length: int) -> Array:
        return self.sharing.team.sum_everywhere(np.reshape(vectors, (-1, length)))

    def random_signs(self, draw: int) -> list[Array]:
        own = [_noise(len(x), draw, user) for user, x in zip(self.sharing.team.own_users, self.x, strict=True)]
        return [np.sign(noise) for noise in self.combine(own, np.add)]

    def public(self, views: list[Array]) -> Array:
        return self.sharing.named(self.sharing.means(views)[0])


def inner_product(frame: Frame, left: list[Array], right: list[Array]) -> float:
    parts = zip(left, right, frame.shares, strict=True)
    return float(frame.reduce([Total(inner(a * share, b)) for a, b, share in parts]).sum)


def _noise(length: int, draw: int, user: int = 0) -> Array:
    return uniform(stream_key(0, f"ray {draw}", user), length) - 0.5
