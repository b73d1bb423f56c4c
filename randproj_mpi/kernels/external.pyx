"""Lets compiled loops call operators that are written in Python."""

from types import FunctionType

import numpy as np

from randproj_mpi.kernels.operators cimport Objective, Operator, Sets
from randproj_mpi.kernels.vectors cimport add_scaled, copy, doubles, squared_distance

from randproj_mpi.errors import InputError

PYTHON_METHODS = ("value", "prox", "subgradient", "project")


def compiled(Operator operator not None, dimension):
    """`operator` in the form that compiled loops can call, on vectors of the given length."""
    if any(isinstance(getattr(type(operator), name, None), FunctionType) for name in PYTHON_METHODS):
        return (PythonObjective if isinstance(operator, Objective) else PythonSets)(operator, dimension)
    return operator._sized(dimension)


cdef object as_array(const double* x, Py_ssize_t d):
    # A copy, which the user's code may keep or change.
    array = np.empty(d)
    copy(doubles(array), x, d)
    return array


cdef object checked(returned, operator, str method, tuple shape):
    try:
        array = np.asarray(returned)
    except ValueError:
        array = np.asarray(None)
    if array.shape != shape or array.dtype.kind not in "iuf":
        found = f"an array of shape {array.shape}" if array.ndim else repr(returned)
        wanted = f"a vector of {shape[0]} real numbers" if shape else "one real number"
        raise InputError(f"{type(operator).__name__}.{method} returned {found}; it must return {wanted}")
    return np.require(array, np.float64, "C")


cdef class PythonObjective(Objective):
    cdef readonly object original

    def __init__(self, Operator original, dimension):
        self.original, self.d, self._parameters = original, dimension, original._parameters

    def __repr__(self):
        return repr(self.original)

    cdef double evaluate(self, const double* x) except? -1:
        return checked(self.original.value(as_array(x, self.d)), self.original, "value", ())

    cdef int apply_prox(self, double* x, double step) except -1:
        point = checked(self.original.prox(as_array(x, self.d), step), self.original, "prox", (self.d,))
        copy(x, doubles(point), self.d)
        return 0

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        slope = checked(self.original.subgradient(as_array(x, self.d)), self.original, "subgradient", (self.d,))
        add_scaled(out, scale, doubles(slope), self.d)
        return 0


cdef class PythonSets(Sets):
    cdef readonly object original

    def __init__(self, Operator original, dimension):
        self.original, self.d, self.pieces, self._parameters = original, dimension, len(original), original._parameters

    def __repr__(self):
        return repr(self.original)

    cdef bint apply_projection(self, Py_ssize_t index, double* x) except -1:
        point = checked(self.original.project(as_array(x, self.d), index), self.original, "project", (self.d,))
        cdef bint moved = squared_distance(x, doubles(point), self.d) != 0
        copy(x, doubles(point), self.d)
        return moved
