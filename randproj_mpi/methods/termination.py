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
from randproj_mpi.kernels.arrays import EPSILON, ROUNDING, Array, inner, norm
from randproj_mpi.methods.statistics import Coordinates, Statistics

# Where no set or curvature bounds D_j, it is taken as this many times the condition number times |f| / sum_p |g_pj|.
# That is the mean over the coordinates, and |f| / sum_p |g_pj| is how far x_j moves for its terms to change f by |f|.
_DISTANCE_MARGIN = 30
# A dual residual that would change by less than this share in a second run of the same length stands still.
_STANDSTILL = 0.5
# However coarse the spacing of the numbers near x is, it excuses no more than this share of a slope.
_COARSEST_SLOPE = 1e-2
# A coordinate that the objective leaves out borrows a scale of at most this many times the objective's weakest.
_WIDEST_LOAN = 1e6
# The rounding of x itself. It is all the accuracy that there is when x is far from 0, so it has less slack than a sum's.
DATA_ROUNDING = 4 * EPSILON
# A ray's rows must cancel to this share of their terms, and its value must stand this far above its terms' rounding.
RAY_TOLERANCE = 1e-12
_CLEAR_OF_ROUNDING = 4 * ROUNDING
_CLEAR_SLOPE = 1e3 * RAY_TOLERANCE


class Criteria(NamedTuple):
    tol: float
    atol: float = 0.0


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
        return max(float(residual(self.gap, abs(objective), atol + self.rounding)), self.residual)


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


# The residuals, from each row and each coordinate.


class Iterate(NamedTuple):
    """The mean estimate, and how it was reached."""

    x: Array
    unit: float  # a length for the coordinates and rows that have none of their own, because they tend to 0
    step: float  # by which the sum of all slopes moves x
    rounds: int


def unit_length(x: Array, terms: Array, step: float, largest_start: float) -> float:
    """1, or less if nothing in the problem is that long. The cap can only make a test stricter."""
    return min(1.0, max(float(abs(x).max()), step * float(terms.max()), largest_start))


def with_dual_side(
    atol: float, statistics: Statistics, at: Iterate, sums: Coordinates, profile: Profile, condition: float
) -> Statistics:
    """Fill in all that follows from the sum of the multipliers."""
    size, lengths = abs(statistics.objective), abs(at.x) + at.unit
    forces = np.maximum(sums.terms, profile.slopes)
    gap_rounding = DATA_ROUNDING * (inner(forces, abs(at.x)) + statistics.objective_size)
    zero_level = statistics.objective_noise + DATA_ROUNDING * inner(forces, lengths)
    if size <= zero_level:
        gap_rounding += zero_level

    # At the bottom of a parabola the terms vanish. Their size is then the slope where it has risen by |f|.
    scales = forces + np.sqrt(profile.curvature * size)
    # A multiplier is a move over the step, so it is known no better than this. Where a term is known to have a
    # slope, that counts against the residual, since a step that is lost in rounding also leaves x where it is.
    resolution = EPSILON * lengths / at.step
    sloped = (profile.slopes > 0) | (profile.convexity > 0)
    lost = sloped * (EPSILON * abs(at.x) / at.step)
    # Where only bounds act on a coordinate, their multipliers can be dropped.
    matters = profile.slopes + profile.loss_slopes + profile.curvature + profile.normals + profile.opaque > 0
    errors = matters * abs(sums.residual) + lost

    coarseness = min(gap_rounding / size, _COARSEST_SLOPE) if size else _COARSEST_SLOPE
    from_x = ROUNDING * lengths * profile.curvature + np.minimum(ROUNDING / EPSILON * resolution, coarseness * scales)
    from_other_coordinates = ROUNDING * _borrowed_scales(scales, profile)
    from_python = profile.opaque * ROUNDING / EPSILON * resolution
    rounding = ROUNDING * scales + from_x / condition + ~sloped * (from_other_coordinates + from_python)

    excess, shares = np.maximum(errors - rounding, 0), residual(errors, scales, rounding)
    estimated = _DISTANCE_MARGIN * condition * size * np.minimum(shares, 1) / len(shares)
    proved = np.fmin(excess * profile.widths, excess * excess / profile.convexity)
    unproved = (excess > 0) & ~(proved <= estimated)
    change = at.rounds * norm(sums.change[unproved] / scales[unproved])
    return statistics._replace(
        least_objective=profile.least,
        gap_rounding=gap_rounding,
        dual_residual=float(residual(errors, scales, atol + rounding).max()),
        dual_shortfall=float(np.where(excess > 0, np.fmin(proved, estimated), 0).sum()),
        drifting=float(change < _STANDSTILL * norm(shares[unproved])),
        lost_slope=float(residual(lost, scales, rounding).max()),
        slope_ratio=float(residual(norm(sums.residual), norm(scales), 0)),
        norm=norm(at.x),
        least_move=ROUNDING * inner(sums.terms, abs(at.x)) / (norm(sums.terms) or 1),
    )


def _borrowed_scales(scales: Array, profile: Profile) -> Array:
    """A multiplier that should be 0 keeps the rounding of the others, which its row passes on to every coordinate.

    Coordinates may be in very different units, so each borrows no more than the objective makes plausible.
    """
    involved = scales[(profile.slopes + profile.loss_slopes + profile.curvature > 0) & (scales > 0)]
    plausible = np.where(profile.loss_slopes > 0, profile.loss_slopes, _WIDEST_LOAN * involved.min(initial=math.inf))
    return np.minimum(scales.max() * np.sqrt(profile.normals), plausible)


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


def farkas_margin(ray: Farkas, x: Array, room_below: Array, room_above: Array) -> float:
    """By how much the half-space misses every point that could be feasible. Above 0, that proves that none is.

    Each entry of its normal must either cancel, or act on a coordinate that can go only so far from x.
    """
    cancelled = abs(ray.normal) <= RAY_TOLERANCE * ray.terms
    room = np.where(ray.normal > 0, room_below, room_above)
    room = np.where(cancelled, np.minimum(room, abs(x)), room)
    return float(ray.value - inner(abs(ray.normal), room) - _CLEAR_OF_ROUNDING * ray.size)


def farkas_residual(ray: Farkas) -> float:
    """The largest entry of the normal that was taken to cancel, relative to its terms."""
    shares = residual(abs(ray.normal), ray.terms, 0)
    return float(shares[shares <= RAY_TOLERANCE].max(initial=0))


def is_descent_ray(ray: Recession) -> bool:
    """Whether the objective falls without end along a direction that no set obstructs."""
    return bool(ray.departure <= RAY_TOLERANCE and ray.slope < -_CLEAR_SLOPE * ray.size)
