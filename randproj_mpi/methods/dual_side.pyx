"""The part of the stopping rule that follows from the sum r of the multipliers. See termination.py."""

import numpy as np

from libc.math cimport INFINITY, fabs, fmax, fmin, hypot, isfinite, sqrt

from randproj_mpi.kernels.vectors cimport doubles

from randproj_mpi.kernels import arrays

cdef double EPSILON = arrays.EPSILON, ROUNDING = arrays.ROUNDING, DATA_ROUNDING = arrays.DATA_ROUNDING
# Where no set or curvature bounds the distance to the optimum, it is taken as this many times the condition number
# times |f| / scale_j, which is how far x_j moves for its terms to change f by |f|; in the mean over the coordinates.
cdef double DISTANCE_MARGIN = 30
# However coarse the spacing of the numbers near x is, it excuses no more than this share of a slope.
cdef double COARSEST_SLOPE = 1e-2
# A coordinate that the objective leaves out borrows a scale of at most this many times the objective's weakest.
cdef double WIDEST_LOAN = 1e6


cdef inline double relative(double error, double size, double allowed) noexcept:
    if not isfinite(error - allowed + size):
        return INFINITY
    return 0 if error <= allowed else (error - allowed) / size


def with_dual_side(statistics, sums, profile, *, x, double unit, double step, conditioning, double atol):
    """The statistics with the dual residual, its cost in the gap, and the gap's rounding filled in.

    sums, profile: the `Coordinates` and the `Profile` of all users.
    unit: a length for the coordinates that tend to 0.
    step: by which the sum of all slopes moves x.
    conditioning: the `Conditioning` of all users.
    """
    cdef const double* point = doubles(x)
    cdef const double* residual = doubles(sums.residual)
    cdef const double* terms = doubles(sums.terms)
    cdef const double* slopes = doubles(profile.slopes)
    cdef const double* loss_slopes = doubles(profile.loss_slopes)
    cdef const double* curvature = doubles(profile.curvature)
    cdef const double* convexity = doubles(profile.convexity)
    cdef const double* normals = doubles(profile.normals)
    cdef const double* widths = doubles(profile.widths)
    cdef bint opaque = profile.opaque, confined = True
    cdef double size = fabs(statistics.objective), condition = conditioning.number
    cdef double height = statistics.objective - profile.least
    cdef Py_ssize_t d = len(x), uncurved = 0, j

    # The scale of a coordinate is the size of its terms. At the bottom of a parabola those vanish, and it is the
    # slope where that has risen by |f|.
    scales_array = np.maximum(sums.terms, profile.slopes)
    cdef double* scales = doubles(scales_array)
    cdef double work = 0, total_force = 0, multipliers_work = 0, largest = 0, weakest = INFINITY
    for j in range(d):
        work += scales[j] * fabs(point[j])
        total_force += scales[j]
        multipliers_work += terms[j] * fabs(point[j])
        scales[j] += sqrt(curvature[j] * size)
        largest = fmax(largest, scales[j])
        if scales[j] > 0 and slopes[j] + loss_slopes[j] + curvature[j] > 0:
            weakest = fmin(weakest, scales[j])
        uncurved += not convexity[j] > 0
        confined &= widths[j] < INFINITY or convexity[j] > 0

    cdef double gap_rounding = DATA_ROUNDING * (work + statistics.objective_size)
    cdef double zero_level = statistics.objective_noise + DATA_ROUNDING * (work + unit * total_force)
    if size <= zero_level:
        gap_rounding += zero_level
    cdef double coarseness = fmin(gap_rounding / size, COARSEST_SLOPE)

    # A valley needs two coordinates without curvature, and a direction that no user's losses see.
    cdef bint no_valley = height < INFINITY and (conditioning.spans or uncurved <= 1)
    cdef double worst = 0, worst_lost = 0, worst_share = 0, bounded = 0, on_kinks = 0, estimated = 0
    cdef double excess_length = 0, diameter = profile.diameter
    cdef double length, resolution, lost, error, rounding, borrowed, excess, share, bound
    cdef double margin = DISTANCE_MARGIN * condition * size / d
    for j in range(d):
        # A multiplier is a move over the step, so it is known no better than a rounding of x over the step.
        length = fabs(point[j]) + unit
        resolution = ROUNDING * length / step
        rounding = ROUNDING * scales[j]
        # The rounding of x shows in the slopes too, and would cover the slope of a long valley.
        if no_valley or widths[j] <= length or convexity[j] > 0 or (slopes[j] > 0 and height < INFINITY):
            rounding += (ROUNDING * length * curvature[j] + fmin(resolution, coarseness * scales[j])) / condition
        if slopes[j] > 0 or convexity[j] > 0:
            # That counts against a term that is known to have a slope: a step lost in rounding also leaves x still.
            lost = EPSILON * fabs(point[j]) / step
        elif opaque or loss_slopes[j] + curvature[j] + normals[j] > 0:
            # A multiplier that should be 0 keeps the rounding of the others, which its row passes on. Coordinates
            # may be in very different units, so none borrows more than the objective makes plausible.
            if loss_slopes[j] > 0:
                borrowed = fmin(largest, loss_slopes[j])
            else:
                borrowed = 0 if curvature[j] > 0 else fmin(largest * sqrt(normals[j]), WIDEST_LOAN * weakest)
            lost, rounding = 0, rounding + ROUNDING * borrowed + opaque * resolution
        else:
            continue  # only bounds act on it, and their multipliers can be dropped
        error = fabs(residual[j]) + lost
        worst = fmax(worst, relative(error, scales[j], atol + rounding))
        worst_lost = fmax(worst_lost, relative(lost, scales[j], rounding))
        if error <= rounding:
            continue
        excess, share = error - rounding, fmin(relative(error, scales[j], rounding), 1)
        if diameter < INFINITY:
            excess_length = hypot(excess_length, excess)
        bound = fmin(excess * widths[j], excess * excess / convexity[j])
        estimated += fmin(bound, margin * share)
        worst_share = fmax(worst_share, share)
        if no_valley and excess < terms[j]:
            bound = fmin(bound, margin * excess / terms[j])
        # Norms keep sum_j slopes_j |x_j - x*_j| within twice the height of f, so the steepest share speaks for all.
        if 2 * height * excess / slopes[j] < bound:
            on_kinks = fmax(on_kinks, 2 * height * excess / slopes[j])
        else:
            bounded += bound

    # Within a ball, Cauchy and Schwarz save up to the root of d over the sum of the coordinates' bounds.
    cdef double in_ball = diameter * excess_length if diameter < INFINITY else INFINITY

    return statistics._replace(
        least_objective=profile.least,
        objective_noise=statistics.objective_noise + EPSILON * profile.asymptotes,
        may_be_unbounded=float(profile.least == -INFINITY and not confined),
        gap_rounding=gap_rounding,
        dual_residual=worst,
        bounded_shortfall=fmin(bounded + on_kinks, in_ball),
        estimated_shortfall=estimated,
        slope_share=worst_share,
        lost_slope=worst_lost,
        slope_ratio=relative(arrays.norm(sums.residual), arrays.norm(scales_array), 0),
        norm=arrays.norm(x),
        least_move=ROUNDING * multipliers_work / (arrays.norm(sums.terms) or 1),
    )
