"""Minimises g . d + d . H d / 2 + sum_j l1_j |x_j + d_j| within bounds on x + d.

Coordinate descent finds which entries are at zero or a bound, and a linear solve then gives the others exactly.
"""

import numpy as np

from libc.math cimport fabs, fmax

from randproj_mpi.kernels.vectors cimport add_scaled, address, clip, doubles

from randproj_mpi.methods.newton.thinning import thin_out

# Added to a Hessian with a diagonal of ones, so that dependent columns do not make it singular.
RIDGE = 1e-13
# A pass has this many sweeps, or one for so many entries, which then cost about as much as its linear solve.
LEAST_SWEEPS, ENTRIES_A_SWEEP, MOST_PASSES = 30, 10, 300
MOST_HALVINGS = 10
# It has ended when no entry would move by the first share of the step. Descent pauses at the second, or the third.
cdef double SETTLED = 1e-9, FINE = 1e-4, ROUGH = 1e-2


def minimise(H, g, x, l1, lower, upper, rank=np.inf, roughly=False):
    """x + d, and whether that was found to be the minimiser. Zeros and bounds are exact.

    H is overwritten. Its `rank` is an estimate, on which only the speed depends.
    """
    # Powers of two, so that scaling rounds nothing.
    scales = np.exp2(np.round(np.log2(np.where(np.diag(H) > 0, np.diag(H), 1)) / 2))
    H *= 1 / scales
    H *= 1 / scales[:, None]
    H[np.diag_indices_from(H)] += RIDGE
    g, l1, x, lower, upper = g / scales, l1 / scales, x * scales, lower * scales, upper * scales
    y, has_kinks = x.copy(), np.any((l1 > 0) | (np.isfinite(lower) | np.isfinite(upper)) & (lower < upper))
    if not has_kinks:
        return solve_on_face(H, g, y, l1, lower, upper) / scales, True
    slope, pause = g.copy(), ROUGH if roughly else FINE
    for _ in range(MOST_PASSES):
        for _ in range(max(LEAST_SWEEPS, np.count_nonzero(y) // ENTRIES_A_SWEEP)):
            if has_paused := is_small(descend(H, slope, y, l1, lower, upper), pause, x, y):
                break
        free, low, high = face_of(y, l1, lower, upper)
        if len(free) > rank:
            y[free] = thin_out(block(H, free), (slope + l1 * np.sign(y))[free], y[free], low[free], high[free])
        if roughly and has_paused:
            return y / scales, False
        y = solve_on_face(H, g + H @ (y - x), y, l1, lower, upper)
        slope = g + H @ (y - x)
        if is_small(descend(H, slope.copy(), y.copy(), l1, lower, upper), SETTLED, x, y):
            return y / scales, True
    return y / scales, False


def is_small(move, share, x, y):
    """Beside the step from x to y, or y's rounding."""
    return move <= share * abs(y - x).max() + 4 * np.spacing(abs(y).max())


def face_of(y, l1, lower, upper):
    """The entries that are at no kink, and for all entries the nearest kinks below and above."""
    low = np.where((l1 > 0) & (y >= 0), np.maximum(lower, 0), lower)
    high = np.where((l1 > 0) & (y <= 0), np.minimum(upper, 0), upper)
    return np.flatnonzero((low < y) & (y < high)), low, high


def solve_on_face(H, slope, y, l1, lower, upper):
    """The minimiser with y's zeros, bounds and signs. An entry that meets a kink on the way stays there."""
    free, low, high = face_of(y, l1, lower, upper)
    slope, y = slope + l1 * np.sign(y), y.copy()
    while len(free := free[((low < y) & (y < high))[free]]):
        face = H if len(free) == len(H) else block(H, free)
        move = -np.linalg.solve(face, slope[free])
        clipped = np.clip(y[free] + move, low[free], high[free])
        if np.array_equal(clipped, y[free] + move) or not np.isfinite(move).all():
            y[free] = clipped
            break
        clipped = towards(face, slope[free], y[free], move, low[free], high[free])
        slope[free] += face @ (clipped - y[free])  # an entry that is not free never becomes so
        y[free], face = clipped, None
    return y


def towards(H, slope, y, move, low, high):
    """A lower point on the path of y + share * move, held within the walls, which the whole move would cross."""
    walls = np.where(move > 0, high, low)
    shares = np.where(move != 0, (walls - y) / np.where(move != 0, move, 1), np.inf)
    first = shares.min()
    for share in np.exp2(-np.arange(MOST_HALVINGS)):
        if share <= first:
            break
        clipped = np.clip(y + share * move, low, high)
        if (clipped - y) @ (slope + H @ (clipped - y) / 2) < 0:
            return clipped
    return np.where(shares == first, walls, y + first * move)


cdef object block(H_array, free_array):
    found = np.empty((len(free_array),) * 2)
    cdef const double* H = doubles(H_array)
    cdef const Py_ssize_t* free = <Py_ssize_t*> address(free_array)
    cdef double* out = doubles(found)
    cdef Py_ssize_t n = len(H_array), count = len(free_array), i, j
    for i in range(count):
        for j in range(count):
            out[i * count + j] = H[free[i] * n + free[j]]
    return found


cdef double descend(H_array, slope_array, y_array, l1_array, lower_array, upper_array) except -1:
    """One sweep, which updates y and its slope in place. Returns the largest move."""
    cdef const double* H = doubles(H_array)
    cdef const double* l1 = doubles(l1_array)
    cdef const double* lower = doubles(lower_array)
    cdef const double* upper = doubles(upper_array)
    cdef double* slope = doubles(slope_array)
    cdef double* y = doubles(y_array)
    cdef Py_ssize_t n = len(y_array), j
    cdef double largest = 0, target, reach
    for j in range(n):
        target, reach = y[j] - slope[j] / H[j * n + j], l1[j] / H[j * n + j]
        target = clip(target - clip(target, -reach, reach), lower[j], upper[j])
        if target != y[j]:
            add_scaled(slope, target - y[j], H + j * n, n)
            largest, y[j] = fmax(largest, fabs(target - y[j])), target
    return largest
