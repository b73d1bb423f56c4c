"""The plan of who shares what, as all ranks use it together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.network import sharing as planning
from randproj_mpi.network.graph import Network
from randproj_mpi.network.sharing import Declaration, Name, Share
from randproj_mpi.runtime.team import Team

_NEUTRAL: dict[np.ufunc, float] = {np.add: 0.0, np.maximum: -np.inf, np.minimum: np.inf}


class Sharing:
    """Each rank has its own users' shares. Only the monitor knows which entries are copies of which."""

    def __init__(self, team: Team, shares: list[Share], names: list[Name] | None, numbers: Sequence[Any]) -> None:
        self.team, self.shares, self.names = team, shares, names
        counts = team.announce([len(own) for own in numbers])
        self._starts = np.cumsum([0, *counts])
        self._numbers = np.concatenate([np.zeros(0), *numbers]).astype(np.int64)
        self.holders = self.combine([np.ones(share.size) for share in shares], np.add)

    @classmethod
    def of_everything(cls, team: Team, network: Network, dimension: int) -> "Sharing":
        """Every user holds every variable, and ties it over every link."""
        neighbours = (network.senders[network.receivers == user].tolist() for user in team.own_users)
        shares = [Share.of_everything(dimension, own) for own in neighbours]
        return cls(team, shares, None, [np.arange(dimension)] * network.users * team.is_monitor)

    @classmethod
    def planned(cls, team: Team, everyone: list[Declaration], network: Network | None) -> "Sharing":
        """From all users' declarations, which the monitor has."""
        plan = planning.Plan([], [], [])
        with team.checking():
            if team.is_monitor:
                plan = planning.plan(everyone, network)
        shares = [Share.from_plain(plain) for plain in team.deal(plan.shares)]
        return cls(team, shares, team.announce(plan.names), plan.numbers)

    def gather(self, vectors: list[Array], rule: np.ufunc) -> Array:
        """On the monitor, each numbered entry combined over its holders, in user order. No other entry travels."""
        own = np.concatenate(
            [np.zeros(0), *(v[share.positions] for v, share in zip(vectors, self.shares, strict=True))]
        )
        entries = self.team.gather(own, self._starts)
        if not self.team.is_monitor:
            return np.zeros(0)
        totals = np.full(self._numbers.max(initial=-1) + 1, _NEUTRAL[rule])
        rule.at(totals, self._numbers, entries)
        return totals

    def scatter(self, totals: Array, vectors: list[Array]) -> list[Array]:
        """Copies of the vectors, with the monitor's totals in their numbered entries."""
        entries, first, copies = self.team.scatter(totals[self._numbers], self._starts), 0, []
        for vector, share in zip(vectors, self.shares, strict=True):
            copies.append(vector.copy())
            copies[-1][share.positions] = entries[first : (first := first + len(share.positions))]
        return copies

    def combine(self, vectors: list[Array], rule: np.ufunc) -> list[Array]:
        return self.scatter(self.gather(vectors, rule), vectors)

    def means(self, vectors: list[Array]) -> tuple[Array, list[Array]]:
        """On the monitor, the mean of each numbered entry; and each user's vector with those means in it."""
        means = self.gather(vectors, np.add) / np.bincount(self._numbers)
        return means, self.scatter(means, vectors)

    def named(self, totals: Array) -> Array:
        """On every rank, those of the monitor's numbered entries that are variables."""
        found = self.team.share(totals[: None if self.names is None else len(self.names)])
        assert found is not None
        return found

    def pairs(self) -> list[list[int]]:
        """On the monitor, each two users that are tied, and by how many entries."""
        own = [
            [user, other, len(entries)]
            for user, share in zip(self.team.own_users, self.shares, strict=True)
            for other, entries in share.links.items()
            if user < other
        ]
        return self.team.concatenate(own)
