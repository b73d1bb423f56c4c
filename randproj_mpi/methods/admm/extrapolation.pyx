"""Reduced-rank extrapolation (Eddy, 1979; Mesina, 1977) of the iterates since the last restart.

Once the active rows are known, a round is an affine map, and its step at a mean of iterates is that mean of their
steps. So the mean with the shortest step, whose weights may be negative, is rid of the few slowest modes.
"""

import math

import numpy as np

from libc.math cimport INFINITY

from randproj_mpi.kernels.vectors cimport dot, doubles

cdef enum:
    LIMIT = 12

MOST_SAMPLES = LIMIT
# Times the latest squared step. It keeps the weights finite where the steps are all alike.
cdef double RIDGE = 1e-8


class Samples:
    """One user's iterates and steps, at the major iterations since the last restart."""

    def __init__(self):
        self.points, self.steps = [], []

    def overlaps(self, step, products):
        """Fill in the inner products of their steps with this one."""
        cdef double* out = doubles(products)
        cdef const double* latest = doubles(step)
        cdef Py_ssize_t i
        for i in range(len(self.steps)):
            out[i] = dot(doubles(self.steps[i]), latest, len(step))

    def add(self, point, step):
        self.points.append(point)
        self.steps.append(step.copy())

    def mean(self, weights):
        """Entry by entry, so that the two ends of a tie agree to the last bit."""
        shift = np.zeros(len(self.points[-1]))
        cdef double* total = doubles(shift)
        cdef const double* latest = doubles(self.points[-1])
        cdef const double* other
        cdef double weight
        cdef Py_ssize_t j
        for weight, point in zip(weights, self.points, strict=True):
            other = doubles(point)
            for j in range(len(shift)):
                total[j] += weight * (other[j] - latest[j])
        return self.points[-1] + shift

    def state(self):
        return {"sampled_points": np.ravel(self.points), "sampled_steps": np.ravel(self.steps)}

    def restore(self, saved, count):
        self.points, self.steps = [np.split(saved[name], count) if count else [] for name in self.state()]


def best_mean(list gram):
    """From the steps' inner products (a lower triangle), the weights of sum 1 with the shortest step, and its length.

    This is Gauss-Jordan elimination, since every rank must get the same bits and LAPACK's may differ.
    """
    cdef double rows[LIMIT + 1][LIMIT + 2]
    cdef Py_ssize_t count = len(gram), i, j, k
    cdef double pivot, scale, ridge = RIDGE * gram[-1][-1]
    assert count <= LIMIT + 1
    for i in range(count):
        for j in range(i + 1):
            rows[i][j] = rows[j][i] = gram[i][j]
        rows[i][i] += ridge
        rows[i][count] = 1
    for i in range(count):
        pivot = rows[i][i]
        if not 0 < pivot < INFINITY:
            return [], math.inf
        for j in range(count + 1):
            rows[i][j] /= pivot
        for k in range(count):
            if k == i:
                continue
            scale = rows[k][i]
            for j in range(count + 1):
                rows[k][j] -= scale * rows[i][j]
    solution = [rows[i][count] for i in range(count)]
    total = math.fsum(solution)
    return ([entry / total for entry in solution], 1 / math.sqrt(total)) if 0 < total < math.inf else ([], math.inf)
