"""The stopping rule, as pure functions. docs/methods.md explains it.

Every test has the form

    error <= atol + rounding + tol * size

where the size is that of the error's own terms. Its *residual* is (error - atol - rounding) / size, or 0.

    test        error                                  size
    primal      the distance from x to one set         sum_j |n_j x_j|, for that set's unit normal n
                and what that distance is worth        |f(x)|
    consensus   |x_ij - x_j|                           |x_j|, or more where that tends to 0
    dual        |r_j|, where r = sum_p g_p             sum_p |g_pj|
    gap         |f(x) - l(x)| + sum_j |r_j| D_j        |f(x)|

The tangents add up to a linear function l, of slope r, that lies below f on the feasible set. So the gap bounds
f(x) - f* if each D_j is at least |x_j - x*_j|.

Two kinds of pass are only provisional: a gap whose D_j are estimates, and a distance above tol that is small only
beside a large x. What is left of either may be a gentle slope or a real conflict, under an error that has yet to die
out. So the run goes on for twice as long, the objective must stand, and the figure must still be falling.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.kernels.answers import Farkas, Profile, Recession, Violations
from randproj_mpi.kernels.arrays import ROUNDING, Array, inner
from randproj_mpi.methods.statistics import Statistics

# A provisional pass counts after this many times the rounds, plus the second number, if its figure has fallen to
# this share of its earlier low.
_WAIT, _LEAST_WAIT, _STILL_FALLING = 2, 24, 0.8
# A dual residual that has been down to this share of its terms stands only on the iteration's own noise.
_NOISY_SLOPE = 1e-12
_GENEROUS = 1e3
# A bound this small beside its row's units is 0, but for the rounding of whatever computed it.
_RESIDUE = 1e-11
# A ray's rows must cancel to this share of their terms, and its value must stand this far above its terms' rounding.
RAY_TOLERANCE = 1e-12
CLEAR_OF_ROUNDING = 4 * ROUNDING
_CLEAR_SLOPE = 1e3 * RAY_TOLERANCE


class Criteria(NamedTuple):
    tol: float
    atol: float = 0.0


def _relative(error: float, size: float, allowed: float) -> float:
    """`residual`, for single numbers."""
    if not math.isfinite(error - allowed + size):
        return math.inf
    return 0.0 if error <= allowed else (error - allowed) / size if size else math.inf


def residual(error: Any, size: Any, allowed: Any) -> Array:
    """The least tol for which error <= allowed + tol * size. It is infinite where a figure is not finite."""
    with np.errstate(all="ignore"):
        excess = np.asarray(error - allowed)
        ratio = np.where(excess <= 0, 0.0, excess / size)
        return np.where(np.isfinite(excess + size), ratio, math.inf)


# The verdict.


class Mark(NamedTuple):
    """What is kept of a major iteration."""

    round: int
    objective: float
    optimality: float
    slope_share: float
    violation: float  # infinite if it was not measured


def mark(k: int, criteria: Criteria, statistics: Statistics) -> Mark:
    violation = math.inf if math.isnan(statistics.violation) else statistics.violation
    optimality = _optimality(criteria, statistics, statistics.estimated_shortfall)
    return Mark(k, statistics.objective, optimality, statistics.slope_share, violation)


def _duals(statistics: Statistics, shortfall: float) -> list[tuple[float, float, float]]:
    """The gap, its rounding and the dual residual: of the method's multipliers, and of all of them zero.

    Zero is dual feasible if f has a known floor.
    """
    distance = abs(statistics.objective - statistics.dual_objective) + shortfall + statistics.prox_error
    return [
        (distance, statistics.gap_rounding, statistics.dual_residual),
        (statistics.objective - statistics.least_objective, statistics.objective_noise, 0.0),
    ]


def _optimality(criteria: Criteria, statistics: Statistics, shortfall: float) -> float:
    size = abs(statistics.objective)
    return min(
        max(_relative(distance, size, criteria.atol + rounding), slope)
        for distance, rounding, slope in _duals(statistics, shortfall)
    )


def _least_shortfall(statistics: Statistics) -> float:
    return min(statistics.estimated_shortfall, statistics.bounded_shortfall)


def gap(statistics: Statistics) -> float:
    """The distance from the primal objective to the better of the two dual objectives."""
    return min(math.inf, *(distance for distance, _, _ in _duals(statistics, _least_shortfall(statistics))))


def residuals(criteria: Criteria, statistics: Statistics) -> dict[str, float]:
    """The residuals that have been measured, under the names that results give them."""
    found = {
        "feasibility": statistics.primal_residual,
        "agreement": statistics.consensus_residual,
        "optimality": _optimality(criteria, statistics, _least_shortfall(statistics)),
    }
    return {name: value for name, value in found.items() if not math.isnan(value)}


def _passes(criteria: Criteria, statistics: Statistics, marks: Sequence[Mark]) -> list[Mark]:
    """The marks that passed, at an objective that has stood since."""
    allowed = 2 * (criteria.tol * abs(statistics.objective) + criteria.atol + statistics.gap_rounding)
    return [
        old for old in marks if old.optimality <= criteria.tol and abs(old.objective - statistics.objective) <= allowed
    ]


def _has_waited(k: int, passes: list[Mark]) -> bool:
    return any(_WAIT * old.round + _LEAST_WAIT <= k for old in passes)


def is_optimal(criteria: Criteria, statistics: Statistics, k: int, marks: Sequence[Mark]) -> bool:
    """Whether the dual residual and the gap pass after round k. `marks` are those of the earlier major iterations."""
    if _optimality(criteria, statistics, statistics.bounded_shortfall) <= criteria.tol:
        return True
    passes, earlier_low = _passes(criteria, statistics, marks), min((old.slope_share for old in marks[:-1]), default=0)
    has_vanished = min([statistics.slope_share, *(old.slope_share for old in passes)]) <= _NOISY_SLOPE
    is_falling = statistics.slope_share <= _STILL_FALLING * earlier_low
    confirmed = _has_waited(k, passes) and (is_falling or has_vanished)
    return confirmed and _optimality(criteria, statistics, statistics.estimated_shortfall) <= criteria.tol


def is_feasible(criteria: Criteria, statistics: Statistics, k: int, marks: Sequence[Mark]) -> bool:
    if not (statistics.primal_residual <= criteria.tol and statistics.consensus_residual <= criteria.tol):
        return False
    if statistics.violation <= criteria.atol + criteria.tol:
        return True
    has_waited = _has_waited(k, _passes(criteria, statistics, marks))
    return has_waited and statistics.violation <= _STILL_FALLING * marks[-1].violation < math.inf


def status(criteria: Criteria, statistics: Statistics, k: int, marks: Sequence[Mark] = ()) -> str | None:
    """`converged`, `diverged` or None. An infinite objective only means that x is outside its domain for now."""
    if not math.isfinite(statistics.norm) or math.isnan(statistics.dual_objective):
        return "diverged"
    passed = is_feasible(criteria, statistics, k, marks) and is_optimal(criteria, statistics, k, marks)
    return "converged" if passed else None


# The primal side, from each row. dual_side.pyx has the other, from each coordinate.


def unit_length(x: Array, terms: Array, step: float, largest_start: float) -> float:
    """1, or less if nothing in the problem is that long. The cap can only make a test stricter."""
    return min(1.0, max(float(abs(x).max()), step * float(terms.max()), largest_start))


def near_zero(lengths: Array, profile: Profile) -> float:
    """A generous bound on how much f can change when x, of those lengths, is rounded."""
    moves = _GENEROUS * ROUNDING * lengths
    return (
        math.inf if profile.opaque else inner(moves, profile.slopes + profile.loss_slopes + moves * profile.curvature)
    )


class Yardsticks(NamedTuple):
    """For each coordinate, what a violation along it is compared with."""

    sizes: Array  # |x_j|
    units: Array  # added to the sizes for a set whose bound is 0
    spacings: Array  # the numbers whose rounding x_j inherits
    prices: Array  # what a move of x_j by 1 can be worth, as a share of |f|


def prices(statistics: Statistics, terms: Array) -> Array:
    """|x_j| says nothing once x is shifted, and these do. Without a force or an objective, the price is 1."""
    size = abs(statistics.objective)
    return np.where(terms > 0, terms / size, 1.0) if 0 < size < math.inf else np.ones(len(terms))


def primal_residual(atol: float, statistics: Statistics, violations: Violations) -> tuple[float, float]:
    """The worst residual and distance of the sets that x is outside. The sums are over the vectors of `Yardsticks`."""
    sums = Yardsticks(*violations.sums.T)
    beyond_rounding = violations.distances - ROUNDING * sums.spacings
    has_no_scale = violations.levels <= _RESIDUE * sums.units
    own = residual(beyond_rounding, sums.sizes + has_no_scale * sums.units, atol)
    size = abs(statistics.objective)
    allowed = (atol + statistics.gap_rounding) / size if 0 < size < math.inf else atol
    worth = residual(beyond_rounding * sums.prices, 1.0, allowed)
    return float(np.maximum(own, worth).max(initial=0)), float(beyond_rounding.max(initial=0))


def consensus_residuals(atol: float, estimates: Array, x: Array, yardsticks: Yardsticks) -> Array:
    """For each user. A coordinate near 0 borrows the length at which it would matter, up to the largest |x_j|."""
    borrowed = np.maximum(yardsticks.units, np.minimum(1 / yardsticks.prices, yardsticks.sizes.max()))
    allowed = atol + ROUNDING * yardsticks.spacings
    return residual(abs(estimates - x), yardsticks.sizes + borrowed, allowed).max(axis=1, initial=0)


# The rays.


def cancelled(ray: Farkas) -> Any:
    return abs(ray.normal) <= RAY_TOLERANCE * ray.terms


def farkas_margin(ray: Farkas, x: Array, room_below: Array, room_above: Array) -> float:
    """By how much the half-space misses every point that could be feasible. Above 0, that proves that none is.

    Each entry of its normal must either cancel, or act on a coordinate that can go only so far from x.
    """
    room = np.where(ray.normal > 0, room_below, room_above)
    room = np.where(cancelled(ray), np.minimum(room, abs(x)), room)
    return float(ray.value - inner(abs(ray.normal), room) - CLEAR_OF_ROUNDING * ray.size)


def farkas_residual(ray: Farkas) -> float:
    """The largest entry of the normal that was taken to cancel, relative to its terms."""
    shares = residual(abs(ray.normal), ray.terms, 0)
    return float(shares[cancelled(ray)].max(initial=0))


def is_descent_ray(ray: Recession) -> bool:
    """Whether the objective falls without end along a direction that no set obstructs."""
    return bool(ray.departure <= RAY_TOLERANCE and ray.slope < -_CLEAR_SLOPE * ray.size)
