"""A constant. The tolerance is relative to the objective, so a model's constant must be part of it."""

from randproj_mpi.kernels.operators cimport Objective

from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.answers import Profile, Recession, Split


cdef class Constant(Objective):
    _kind = "constant"

    cdef double level

    def __init__(self, level):
        self.define({"level": arrays.numbers("the objective's constant", level, 0)}, ())

    cdef int prepare(self) except -1:
        self.level = self._parameters["level"]
        return 0

    cdef double evaluate(self, const double* x) except? -1:
        return self.level

    cdef int apply_prox(self, double* x, double step) except -1:
        return 0

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        return 0

    def _split(self):
        return Split(least=self.level)

    def _profile(self):
        return Profile(least=self.level)

    def _recession(self, x, direction):
        return Recession()
