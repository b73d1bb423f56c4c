"""The projection onto a whole intersection, which the centralised baselines need in every iteration."""

import numpy as np

from randproj_mpi.kernels.dykstra cimport Multipliers, Sweep, multipliers_for, settle
from randproj_mpi.kernels.vectors cimport doubles

cdef double TOLERANCE = 1e-7


cdef class Intersection:
    """Dykstra's method, started from the multipliers of the projection before."""

    cdef Multipliers multipliers

    def __init__(self, sets):
        self.multipliers = multipliers_for(sets, 0)

    def project(self, point):
        x = np.zeros(self.multipliers.d)
        self.multipliers.restart(0)
        self.multipliers.add_to(doubles(x))
        x[:] = point - x
        cdef Sweep sweep = Sweep(doubles(x), 1, 0, 0, False, 0)
        if not settle([self.multipliers], &sweep, TOLERANCE):
            raise RuntimeError("the projection onto the intersection did not settle")
        return x
