"""Cox's partial likelihood of one stratum, with Efron's rule for ties."""

import zlib
from itertools import pairwise
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.design import Design
from randproj_mpi.objectives.likelihoods import Likelihood, Taylor

_BLOCK_ROWS = 4096
_WIDEST_SPAN = 100  # of the logarithms of risks that share one unit
_MOST_EVENTS = 50_000_000  # at a site, with their frequencies; each is a term


def _stepped(rising: Array) -> Array:
    """Each entry raised to the last of those that are near it."""
    steps = np.floor((rising - rising[0]) / _WIDEST_SPAN)
    return rising[np.minimum(np.searchsorted(steps, steps, "right"), len(rising)) - 1]


def _running_sums(terms: Any, shifts: Array) -> Array:
    """In place. Term g stands for exp(shifts[g]) times itself, and so does sum g. The shifts never fall."""
    for first, end in pairwise([0, *(np.flatnonzero(np.diff(shifts)) + 1), len(terms)]):
        if first:
            terms[first] += terms[first - 1] * np.exp(shifts[first - 1] - shifts[first])
        np.cumsum(terms[first:end], axis=0, out=terms[first:end])
    return terms


class Cox(Likelihood):
    """Its negative logarithm. y is each row's time, and it counts `frequencies` times. An intercept has no effect."""

    def __init__(
        self, design: Design, y: Array, events: Array, frequencies: Array, scale: float, offsets: Array | None
    ) -> None:
        super().__init__(design, y, frequencies, offsets)
        self._events, self._scale = events, scale
        # The times of events, latest first. A row is at risk at its group's time, and at the earlier ones.
        times = np.unique(-y[(events > 0) & (frequencies > 0)])
        groups = np.searchsorted(times, -y)
        at_risk = np.flatnonzero((groups < len(times)) & (frequencies > 0))
        self._order = at_risk[np.argsort(groups[at_risk], kind="stable")]
        self._groups, self._counts = groups[self._order], frequencies[self._order]
        self._has_event = events[self._order] > 0
        if (count := self._counts @ self._has_event) > _MOST_EVENTS:
            raise InputError(
                f"with their weights there are {count:.3g} events, over the {_MOST_EVENTS:,} that cox takes; "
                "scale the weights down"
            )
        # The l-th of d tied events sees the risk set less l / d of those d.
        ties = np.rint(np.bincount(self._groups, self._counts * self._has_event, len(times))).astype(np.int64)
        self._group_of_term = np.repeat(np.arange(len(ties)), ties)
        self._fractions = (np.arange(ties.sum()) - np.repeat(np.cumsum(ties) - ties, ties)) / np.repeat(ties, ties)
        self._times = len(times)

    def _checksum(self, checksum: int) -> int:
        return super()._checksum(zlib.crc32(np.ascontiguousarray(self._events).data, checksum))

    def _centred(self, rows: slice) -> Array:
        """Less one of the stratum's rows. That changes nothing, and makes a constant column exactly 0."""
        X, origin = (arrays.dense(arrays.take_rows(self.design.X, self._order[at])) for at in (rows, slice(1)))
        return np.asarray(X - origin, float)

    def _expansion(self, x: Array, curved: bool) -> Taylor:
        gradient, hessian, width = np.zeros(self.size), np.zeros((self.size * curved,) * 2), self.design.X.shape[1]
        if not self._times:
            return Taylor(0.0, gradient, hessian)
        blocks = [slice(first, first + _BLOCK_ROWS) for first in range(0, len(self._order), _BLOCK_ROWS)]
        predictors = np.concatenate([self._centred(rows) @ x[:width] for rows in blocks])
        predictors += 0 if self.offsets is None else self.offsets[self._order]
        # Each risk set has units of its own, so that none underflows beside a later one.
        shifts = _stepped(
            np.maximum.accumulate(predictors)[np.searchsorted(self._groups, range(self._times), "right") - 1]
        )
        predictors -= shifts[self._groups]
        risks, observed, fractions = self._counts * np.exp(predictors), self._counts * self._has_event, self._fractions
        at_risk = _running_sums(np.bincount(self._groups, risks), shifts)
        tied = np.bincount(self._groups, risks * self._has_event)
        denominators = at_risk[self._group_of_term] - fractions * tied[self._group_of_term]
        value = np.log(denominators).sum() - observed @ predictors if denominators.min() > 0 else np.inf

        def by_time(terms: Array) -> Any:
            return np.bincount(self._group_of_term, terms)

        hazards = _running_sums(by_time(1 / denominators)[::-1], -shifts[::-1])[::-1]
        expected = risks * (hazards[self._groups] - self._has_event * by_time(fractions / denominators)[self._groups])
        entering, leaving = np.zeros((2, self._times * curved, width))
        for rows in blocks:
            X = self._centred(rows)
            gradient[:width] += (expected - observed)[rows] @ X
            if curved:
                hessian[:width, :width] += X.T @ (expected[rows, None] * X)
                groups, starts = np.unique(self._groups[rows], return_index=True)
                entering[groups] += np.add.reduceat(risks[rows, None] * X, starts)
                leaving[groups] += np.add.reduceat((risks * self._has_event)[rows, None] * X, starts)
        if curved:
            # Less the square of each term's mean row, (S - fraction T) / denominator.
            S, T = (sums / at_risk[:, None] for sums in (_running_sums(entering, shifts), leaving))
            squares = (at_risk[self._group_of_term] / denominators) ** 2
            a, b, c = (by_time(fractions**power * squares)[:, None] for power in range(3))
            cross = S.T @ (b * T)
            hessian[:width, :width] -= S.T @ (a * S) - cross - cross.T + T.T @ (c * T)
        return Taylor(self._scale * float(value), self._scale * gradient, self._scale * (hessian + hessian.T) / 2)
