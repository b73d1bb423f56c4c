"""When a run may be called converged or infeasible. docs/methods.md derives the bounds.

Every piece p of the problem lies above a tangent with slope g_p. Summed over all users, the tangents are a
linear function below the objective on the feasible set. Its value at the mean estimate is `bound`, and its
slope is the dual residual. The sets' own tangents add up to `depth` there. The forces are sums of ||g_p||.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

_FLOOR = 1e-6
_ROUNDING = 2.0**-52
_NOISE = 1e3  # roundings
_STRICTER = 100
# Infeasible means proved to have no common point within this many times the run's length scale.
_EMPTY_RADIUS = 1e6
_RUNAWAY_GROWTH = 1e20


class Evidence(NamedTuple):
    """The sums over all users of what each reports."""

    bound: float
    depth: float
    objective_force: float
    set_force: float
    # Squared distances that anchors and multipliers have gone since the last review, and in the last round.
    moved: float
    dual_moved: float
    moving: float
    dual_moving: float


class Geometry(NamedTuple):
    """The estimates in one system of coordinates."""

    length: float  # of the mean
    reach: float  # the length of the longest estimate
    disagreement: float
    violation: float  # 0 until the sets have been scanned


class Observation(NamedTuple):
    objective: float
    original: Geometry
    working: Geometry  # in the method's own coordinates
    evidence: Evidence
    dual_residual: float
    rounding_slope: float  # what a move of one whole length would add to the dual residual
    residual_change: float  # of the dual residual in the last round, times the rounds so far; NaN if unknown
    flat: bool  # whether every objective has the subgradient 0 at the mean


def _ratio(size: float, scale: float) -> float:
    if not (math.isfinite(size) and math.isfinite(scale)):
        return math.inf
    return 0.0 if size <= 0 else size / scale if scale > 0 else math.inf


@dataclass(frozen=True)
class Scales:
    """The largest sizes seen at the reviews so far."""

    reach: float = 0.0
    working_reach: float = 0.0
    force: float = 0.0
    first_objective: float = 0.0
    first_reach: float = 0.0

    def including(self, seen: Observation) -> "Scales":
        return replace(
            self,
            reach=max(self.reach, seen.original.reach),
            working_reach=max(self.working_reach, seen.working.reach),
            force=max(self.force, seen.evidence.objective_force),
            first_reach=self.first_reach or seen.working.reach,
        )


def _relative(error: float, size: float, earlier_size: float) -> float:
    """error / size. A size that tends to zero (x = 0, f = 0) passes once it is tiny too, against its past."""
    return min(_ratio(error, size), _ratio(error + size, _FLOOR * earlier_size))


def residuals(seen: Observation, scales: Scales) -> dict[str, float]:
    """The three relative measures that must all be within the tolerance."""
    scales, evidence, working = scales.including(seen), seen.evidence, seen.working
    systems = ((seen.original, scales.reach), (working, scales.working_reach))
    length = max(working.length, _FLOOR * scales.working_reach)
    force, rounding = (
        max(evidence.objective_force, _FLOOR * scales.force),
        _ROUNDING * working.reach * seen.rounding_slope,
    )
    # A step so small that it is lost in rounding must not pass for a stationary point.
    slope = seen.dual_residual + rounding
    if not math.isnan(seen.residual_change):
        # A gentle slope can run a long way, so it is held to a stricter standard. One that does not change
        # at all is carrying the estimates along, and nothing says how far.
        beyond_noise = max(seen.dual_residual - _NOISE * (rounding + _ROUNDING * (force + evidence.set_force)), 0)
        slope = force if seen.residual_change < 0.5 * beyond_noise else slope + _STRICTER * beyond_noise
    above = seen.objective - evidence.bound + seen.dual_residual * length
    below = evidence.set_force * working.violation
    earlier_objective = max(scales.first_objective, evidence.objective_force * scales.working_reach)
    optimality = max(
        _relative(max(above, below), abs(seen.objective), earlier_objective),
        _ratio(slope, force),
    )
    return {
        "feasibility": max(_relative(shape.violation, shape.length, reach) for shape, reach in systems),
        "agreement": max(_relative(shape.disagreement, shape.length, reach) for shape, reach in systems),
        "optimality": 0.0 if seen.flat else optimality,
    }


def is_infeasible(seen: Observation, scales: Scales) -> bool:
    """Feasible points lie where the sets' tangents sum to at most 0, so none is nearer than depth / slope."""
    evidence, reach = seen.evidence, scales.including(seen).working_reach
    slope = seen.dual_residual + evidence.objective_force + _NOISE * _ROUNDING * evidence.set_force
    return reach > 0 and evidence.depth > _EMPTY_RADIUS * reach * slope > 0


def is_running_away(seen: Observation, scales: Scales) -> bool:
    """On an unbounded problem the step, and with it the estimates, multiply at each review."""
    return seen.working.reach > _RUNAWAY_GROWTH * scales.first_reach > 0
