"""Minimises g . d + d . H d / 2 + sum_j l1_j |x_j + d_j| within bounds on x + d.

Coordinate descent finds which entries are at zero or a bound, and a linear solve then gives the others exactly.
"""

import numpy as np

from libc.math cimport fabs, fmax

from randproj_mpi.kernels.vectors cimport add_scaled, clip, doubles

# Added to a Hessian with a diagonal of ones, so that dependent columns do not make it singular.
RIDGE = 1e-13
SWEEPS, MOST_PASSES = 30, 300
# It has ended when no entry would move by this share of the step.
cdef double SETTLED = 1e-9


def minimise(H, g, x, l1, lower, upper):
    """x + d, and whether that was found to be the minimiser. Zeros and bounds are exact."""
    # Powers of two, so that scaling rounds nothing.
    scales = np.exp2(np.round(np.log2(np.where(np.diag(H) > 0, np.diag(H), 1)) / 2))
    H, g, l1 = H / scales / scales[:, None] + RIDGE * np.eye(len(g)), g / scales, l1 / scales
    x, lower, upper = x * scales, lower * scales, upper * scales
    y, has_kinks = x.copy(), np.any((l1 > 0) | (np.isfinite(lower) | np.isfinite(upper)) & (lower < upper))
    if not has_kinks:
        return solve_on_face(H, g, y, l1, lower, upper) / scales, True
    for _ in range(MOST_PASSES):
        descend(H, g + H @ (y - x), y, l1, lower, upper, SWEEPS)
        y = solve_on_face(H, g + H @ (y - x), y, l1, lower, upper)
        rounding = 4 * np.spacing(abs(y).max())
        if descend(H, g + H @ (y - x), y.copy(), l1, lower, upper, 1) <= SETTLED * abs(y - x).max() + rounding:
            return y / scales, True
    return y / scales, False


def solve_on_face(H, slope, y, l1, lower, upper):
    """The minimiser with y's zeros, bounds and signs. An entry that meets a kink on the way stays there."""
    is_kinked = l1 > 0
    low, high = np.where(is_kinked & (y > 0), np.maximum(lower, 0), lower), np.where(is_kinked & (y < 0), np.minimum(upper, 0), upper)
    slope, y = slope + l1 * np.sign(y), y.copy()
    while len(free := np.flatnonzero((low < y) & (y < high) & ~(is_kinked & (y == 0)))):
        face = H[np.ix_(free, free)]
        move = -np.linalg.solve(face, slope[free])
        clipped = np.clip(y[free] + move, low[free], high[free])
        if np.array_equal(clipped, y[free] + move) or not np.isfinite(move).all():
            y[free] = clipped
            break
        change = clipped - y[free]
        if not change @ (slope[free] + face @ change / 2) < 0:  # then go only as far as the first kink
            walls = np.where(move > 0, high[free], low[free])
            shares = np.where(move != 0, (walls - y[free]) / np.where(move != 0, move, 1), np.inf)
            clipped = np.where(shares == shares.min(), walls, y[free] + shares.min() * move)
        slope, y[free] = slope + H[:, free] @ (clipped - y[free]), clipped
    return y


cdef double descend(H_array, slope_array, y_array, l1_array, lower_array, upper_array, int sweeps) except -1:
    """Moves y in place, and returns the largest move of the last sweep."""
    cdef const double* H = doubles(H_array)
    cdef const double* l1 = doubles(l1_array)
    cdef const double* lower = doubles(lower_array)
    cdef const double* upper = doubles(upper_array)
    cdef double* slope = doubles(slope_array)
    cdef double* y = doubles(y_array)
    cdef Py_ssize_t n = len(y_array), j
    cdef double largest = 0, target, reach
    for _ in range(sweeps):
        largest = 0
        for j in range(n):
            target, reach = y[j] - slope[j] / H[j * n + j], l1[j] / H[j * n + j]
            target = clip(target - clip(target, -reach, reach), lower[j], upper[j])
            if target != y[j]:
                add_scaled(slope, target - y[j], H + j * n, n)
                largest, y[j] = fmax(largest, fabs(target - y[j])), target
    return largest
