"""What the primal-dual method changes at a major iteration.

docs/performance.md says which problems the constants were chosen on.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from randproj_mpi.kernels.arrays import Array, magnitudes, norm
from randproj_mpi.kernels.records import Max, Sum
from randproj_mpi.methods.statistics import Statistics, Suspicion

_STEP_BIAS = 1.7  # of the balanced step
_LARGEST_CHANGE = 10.0  # of the step at one restart
_SMALLEST_STEP, _LARGEST_STEP = 1e-100, 1e100
# The mean state gives up half of any steady drift. It is taken if the last squared move is this many times the mean's.
_CIRCLING = 2
# A smaller stiffness is not worth its cost in each round, and a few sweeps would not resolve a larger one.
_LEAST_STIFFNESS, _STIFFEST = 1.0, 10.0
# The error that is watched for progress counts the dual residual this many times over, beside the gap.
_SLOPE_WEIGHT = 10
# Over-relaxation stops when the error's last low is more than half the run, and this many rounds, ago.
_PATIENCE = 200
# The iterates are blowing up if the gap passes this many times its first value, after the step has grown this much.
_BLOWN_GAP, _GROWN_STEP = 3, 1e3
# The step is then cut by this factor, and its ceiling rises by the second at each later restart.
_STEP_CUT, _CEILING_RISE = 100, 3
# The prices must sum to 0, and keep the rounding of their largest values. They start again after this large a fall.
_PRICE_FALL = 1e-6
# Along a ray, the multipliers or the estimates grow by at least this factor from one major iteration to the next.
_RAY_GROWTH = 1.05
# Multipliers are settling if their squared speed falls below this share of what it was.
_SETTLING = 0.7


class Opening(NamedTuple):
    """At the mean of the starts."""

    users: Sum
    objective: Sum
    slope: Sum  # the length of a subgradient
    violation: Max


class Progress(NamedTuple):
    """Squared distances that the anchors, and the multipliers and prices, have gone."""

    primal_since_restart: Sum
    dual_since_restart: Sum
    primal_last_round: Sum
    dual_last_round: Sum
    sets_since_restart: Sum  # the sets' part of the dual distance
    set_pull: Sum  # the same in x's units and for one round, where it is about the squared violation
    set_multiplier_norm: Sum  # the sum of ||g_p|| over the sets
    price_norm: Max  # the largest entry of a price
    first_price_norm: Max  # the same, after the first change since the restart


class Pull(NamedTuple):
    """Of each user's sets: the sum of their multipliers, with each entry rounded to a power of two."""

    vector: Sum
    length: Sum
    users: Sum


class Restart(NamedTuple):
    step: float
    average: bool  # start from the mean state since the last restart
    cautious: bool  # no over-relaxation, and more sweeps
    forget_prices: bool


def first_step(opening: Opening) -> float:
    """A length over a user's share of the slope: a guess with the right units, which restarts soon correct."""
    if not opening.slope > 0:
        return 1.0
    step = max(opening.violation, abs(opening.objective) / opening.slope) * opening.users / opening.slope
    return step if 0 < step < math.inf else 1.0


def rough_pull(pulls: Array) -> Pull:
    rounded = np.copysign(magnitudes(math.sqrt(2) * pulls), pulls)
    return Pull(rounded, np.sqrt(np.einsum("ij,ij->i", rounded, rounded)), 1)


def metric(pull: Pull) -> tuple[float, Array | float]:
    """The stiffness, and the unit normal along which it acts.

    If the users' pulls lie at an angle t from their sum, a shift of load from one to another takes a flow of prices
    that is cot t times as large along the sum as across it. A stiffness of cot^2 t weighs the two alike.
    """
    length = norm(pull.vector)
    if pull.users == 1 or not 0 < length < math.inf:
        return 0.0, 0.0
    cosine = length / pull.length
    along, across = cosine**2, 1 - cosine**2
    stiffness = along / across if along < _STIFFEST * across else _STIFFEST
    return (stiffness, pull.vector / length) if stiffness >= _LEAST_STIFFNESS else (0.0, 0.0)


@dataclass
class Tuner:
    restarted_at: int = 0
    best_error: float = 1e300
    best_at: int = 0
    first_gap: float = 0.0
    last_gap: float = 0.0
    smallest_step: float = _LARGEST_STEP  # so far
    step_ceiling: float = _LARGEST_STEP
    largest_price: float = 0.0
    last_multiplier_norm: float = 0.0
    last_primal_distance: float = 0.0
    last_set_pull: float = 0.0

    def suspicion(self, statistics: Statistics, progress: Progress) -> Suspicion:
        return Suspicion(
            infeasible=self._multipliers_grow(progress)
            and not statistics.dual_objective < statistics.objective < math.inf,
            unsettled=progress.set_pull > _SETTLING * self.last_set_pull,
            dual_ray_length=math.sqrt(progress.sets_since_restart),
            unbounded=progress.primal_since_restart > _RAY_GROWTH * self.last_primal_distance > 0,
        )

    def restart(self, k: int, statistics: Statistics, progress: Progress, step: float, adapt_step: bool) -> Restart:
        rounds, self.restarted_at = k - self.restarted_at, k
        growing = self.last_multiplier_norm > 0 and self._multipliers_grow(progress)
        self.last_multiplier_norm = progress.set_multiplier_norm
        self.last_primal_distance, self.last_set_pull = progress.primal_since_restart, progress.set_pull
        blowing_up = self._is_blowing_up(statistics, step)
        self.step_ceiling = step / _STEP_CUT if blowing_up else min(_CEILING_RISE * self.step_ceiling, _LARGEST_STEP)
        # The mean state is nearer to a fixed point than the latest when the iterates go round in circles.
        mean_move = (progress.primal_since_restart + step * step * progress.dual_since_restart) / rounds**2
        last_move = progress.primal_last_round + step * step * progress.dual_last_round
        balanced = _balanced(progress, step, rounds * statistics.least_move)
        # Multipliers that are still growing have not yet stopped x at a set. They move by 1 / step, so a larger
        # step would only carry x further through it.
        balanced = min(balanced, step) if growing else balanced
        return Restart(
            step=max(min(balanced, self.step_ceiling), _SMALLEST_STEP) if adapt_step else step,
            average=_CIRCLING * mean_move < last_move,
            # Over-relaxing a prox that is far from exact can make the residuals grow.
            cautious=self._has_stalled(k, statistics) or blowing_up,
            forget_prices=self._have_prices_fallen(progress),
        )

    def _multipliers_grow(self, progress: Progress) -> bool:
        return progress.set_multiplier_norm > _RAY_GROWTH * self.last_multiplier_norm

    def _has_stalled(self, k: int, statistics: Statistics) -> bool:
        gap = abs(statistics.objective - statistics.dual_objective)
        error = max(gap / abs(statistics.objective or math.inf), _SLOPE_WEIGHT * statistics.slope_ratio)
        if error < self.best_error:
            self.best_error, self.best_at = error, k
        return k > 2 * self.best_at + _PATIENCE

    def _is_blowing_up(self, statistics: Statistics, step: float) -> bool:
        """Too large a step leaves the sweeps far short of the prox, which the balancing rule takes for progress."""
        gap, size = statistics.objective - statistics.dual_objective, abs(statistics.objective)
        self.smallest_step = min(self.smallest_step, step)
        if not math.isfinite(gap):
            return False
        self.first_gap = self.first_gap or max(gap, size)
        widening, self.last_gap = gap > max(_BLOWN_GAP * self.first_gap, self.last_gap, size / 2), gap
        return widening and step > _GROWN_STEP * self.smallest_step

    def _have_prices_fallen(self, progress: Progress) -> bool:
        self.largest_price = max(self.largest_price, progress.price_norm, progress.first_price_norm)
        fallen = progress.price_norm < _PRICE_FALL * self.largest_price
        if fallen:
            self.largest_price = 0.0
        return fallen


def _balanced(progress: Progress, step: float, least_move: float) -> float:
    """Half way, in the logarithm, to the step that weighs the two distances gone equally (as in PDLP)."""
    # A step that is lost in the rounding of x moves nothing but the multipliers, and would only get smaller.
    primal, dual = max(progress.primal_since_restart, least_move**2), progress.dual_since_restart
    if not dual > 0:
        return step * _LARGEST_CHANGE if primal > 0 else step
    change = math.sqrt(_STEP_BIAS * math.sqrt(primal / dual) / step)
    return step * min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
