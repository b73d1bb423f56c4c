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
"""

import math
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.kernels.answers import Farkas, Profile, Recession, Violations
from randproj_mpi.kernels.arrays import ROUNDING, Array, inner
from randproj_mpi.methods.statistics import Statistics

_GENEROUS = 1e3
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


class _Dual(NamedTuple):
    gap: float
    rounding: float  # of the gap
    residual: float
    drifting: bool

    def optimality(self, atol: float, objective: float) -> float:
        return max(_relative(self.gap, abs(objective), atol + self.rounding), self.residual)


def _duals(statistics: Statistics) -> list[_Dual]:
    """The method's multipliers; and all of them zero, which is dual feasible if f has a known floor."""
    distance = abs(statistics.objective - statistics.dual_objective) + statistics.dual_shortfall + statistics.prox_error
    return [
        _Dual(distance, statistics.gap_rounding, statistics.dual_residual, bool(statistics.drifting)),
        _Dual(statistics.objective - statistics.least_objective, statistics.objective_noise, 0.0, False),
    ]


def gap(statistics: Statistics) -> float:
    """The distance from the primal objective to the better of the two dual objectives."""
    return min(math.inf, *(dual.gap for dual in _duals(statistics)))


def residuals(criteria: Criteria, statistics: Statistics) -> dict[str, float]:
    """The residuals that have been measured, under the names that results give them."""
    found = {
        "feasibility": statistics.primal_residual,
        "agreement": statistics.consensus_residual,
        "optimality": min(dual.optimality(criteria.atol, statistics.objective) for dual in _duals(statistics)),
    }
    return {name: value for name, value in found.items() if not math.isnan(value)}


def is_optimal(criteria: Criteria, statistics: Statistics) -> bool:
    """Whether the dual residual and the gap pass."""
    settled = [dual for dual in _duals(statistics) if not dual.drifting]
    return any(dual.optimality(criteria.atol, statistics.objective) <= criteria.tol for dual in settled)


def status(criteria: Criteria, statistics: Statistics) -> str | None:
    """`converged`, `diverged` or None. An infinite objective only means that x is outside its domain for now."""
    if not math.isfinite(statistics.norm) or math.isnan(statistics.dual_objective):
        return "diverged"
    feasible = statistics.primal_residual <= criteria.tol and statistics.consensus_residual <= criteria.tol
    return "converged" if feasible and is_optimal(criteria, statistics) else None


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


def primal_residual(atol: float, statistics: Statistics, violations: Violations) -> float:
    """The worst of the sets that x is outside. The sums are over the vectors of `Yardsticks`."""
    sums = Yardsticks(*violations.sums.T)
    beyond_rounding = violations.distances - ROUNDING * sums.spacings
    own = residual(beyond_rounding, sums.sizes + violations.homogeneous * sums.units, atol)
    size = abs(statistics.objective)
    allowed = (atol + statistics.gap_rounding) / size if 0 < size < math.inf else atol
    worth = residual(beyond_rounding * sums.prices, 1.0, allowed)
    return float(np.maximum(own, worth).max(initial=0))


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
