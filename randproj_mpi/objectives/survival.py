"""Cox's partial likelihood of one stratum, with Efron's rule for ties."""

import zlib

import numpy as np

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.design import Design
from randproj_mpi.objectives.likelihoods import Likelihood, Taylor

_BLOCK_ROWS = 4096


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
        predictors -= predictors.max()
        risks, observed, fractions = self._counts * np.exp(predictors), self._counts * self._has_event, self._fractions
        at_risk, tied = np.cumsum(np.bincount(self._groups, risks)), np.bincount(self._groups, risks * self._has_event)
        denominators = at_risk[self._group_of_term] - fractions * tied[self._group_of_term]
        value = np.log(denominators).sum() - observed @ predictors if denominators.min() > 0 else np.inf

        def by_time(terms: Array) -> Array:
            return np.bincount(self._group_of_term, terms)

        hazards = np.cumsum(by_time(1 / denominators)[::-1])[::-1]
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
            S, T = (sums / at_risk[:, None] for sums in (np.cumsum(entering, axis=0, out=entering), leaving))
            squares = (at_risk[self._group_of_term] / denominators) ** 2
            a, b, c = (by_time(fractions**power * squares)[:, None] for power in range(3))
            cross = S.T @ (b * T)
            hessian[:width, :width] -= S.T @ (a * S) - cross - cross.T + T.T @ (c * T)
        return Taylor(self._scale * float(value), self._scale * gradient, self._scale * (hessian + hessian.T) / 2)
