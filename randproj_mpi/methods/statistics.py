"""What is measured of an iterate. Each field says how the users' values combine; see kernels/records.py."""

import math
from typing import NamedTuple

from randproj_mpi.kernels.records import Max, Sum


class Coordinates(NamedTuple):
    """Vectors with an entry for each coordinate, from which the monitor works out the dual residual.

    Each piece p of the problem has a multiplier g_p, which is the slope of a tangent below it.
    """

    estimate: Sum
    residual: Sum  # the sum of g_p, which is 0 at an optimum. No user's part is its own sum of g_p
    terms: Sum  # the sum of |g_p|, of which each user gives only the nearest power of two


class Statistics(NamedTuple):
    """The iteration statistics, at the mean x of the estimates. termination.py defines the residuals."""

    objective: Sum = 0.0
    objective_size: Sum = 0.0  # the sum of |f_i(x)|
    objective_noise: Sum = 0.0  # how much f changes when x is moved by its rounding
    dual_objective: Sum = 0.0  # the sum of all tangents at x
    least_objective: Sum = 0.0  # a lower bound that needs no multipliers
    may_be_unbounded: Max = 0.0  # 0 if there is such a bound, or if sets and curvature confine every coordinate
    gap_rounding: Sum = 0.0
    dual_residual: Max = 0.0
    # How far the tangents' sum can fall between x and an optimum: from bounds on that distance, or from an estimate.
    bounded_shortfall: Sum = 0.0
    estimated_shortfall: Sum = 0.0
    slope_share: Max = 0.0  # the dual residual without atol
    lost_slope: Max = 0.0  # the largest share of a slope that the step is too small to resolve
    slope_ratio: Max = 0.0  # the length of the dual residual over that of its terms
    norm: Max = 0.0  # of x
    least_move: Max = 0.0  # the rounding of x, in the coordinates that the multipliers act on
    rough_residual: Max = 0.0  # a cheap estimate of the primal and consensus residuals, if the method has one
    # These visit every set, so they are measured only when the other tests pass, and at the end.
    primal_residual: Max = math.nan
    violation: Max = math.nan  # the largest distance to a set, beyond rounding
    consensus_residual: Max = math.nan
    prox_error: Sum = 0.0  # by how much tangents were found to lie above their functions


class Measures(NamedTuple):
    """What a user with a vector of its own finds there."""

    tangents: Sum
    violation: Max  # of a row or a tie, roughly
    largest_term: Max  # of the dual residual, in scaled units
    work: Sum  # the sum of the sizes of the terms of (the objective's slope) . z
    force: Sum  # the same, with each entry of z at its unit
    start: Max  # the magnitude of the largest entry that it began with


class DualSide(NamedTuple):
    """What such a user finds of its dual residual r."""

    residual: Max  # the largest |r_j|, as a share of its terms
    clear_residual: Max  # the same, where r_j is above the iteration's own noise
    worth: Sum  # r . z
    on_loan: Sum  # of |r_j z_j|, where r_j passes only by a borrowed scale
    bounded: Sum  # of |r_j| times the width of the bounds on z_j, where it has any
    unbounded_residual: Max  # the largest share where it has none


class Suspicion(NamedTuple):
    """Which rays are worth checking."""

    infeasible: bool = False  # the sets' multipliers are growing, and have lifted the dual objective above f
    unsettled: bool = False  # they are moving as fast as before
    dual_ray_length: float = 0.0  # how far they have moved since the last restart
    unbounded: bool = False  # the estimates are speeding up
    polish_within: float = math.inf  # the dual ray is worth polishing only if it cancels to this share already
    polishing_steps: int = 800  # it is not begun again after this many
