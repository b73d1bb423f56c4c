"""Lets compiled loops call operators that are written in Python."""

from types import FunctionType

import numpy as np

from randproj_mpi.kernels.operators cimport Objective, Operator, Sets
from randproj_mpi.kernels.vectors cimport add_scaled, copy, doubles, squared_distance

from randproj_mpi.errors import InputError
from randproj_mpi.kernels.operators import is_ours

PYTHON_METHODS = ("value", "prox", "subgradient", "project")
ANSWERS = {name for base in (Objective, Sets) for name in dir(base) if name[0] == "_" != name[1]}
# Where the prox of a Python objective is checked against its value.
PROBED_STEPS = np.logspace(-3, 1, 9)
PROBED_MOVES = np.outer([1, -1], np.logspace(-5, 1, 7)).ravel()
MOST_PROBED_COORDINATES = 100
FAR_FOR_A_PROX = 1e100


def compiled(Operator operator not None, dimension):
    """`operator` in the form that compiled loops can call, on vectors of the given length."""
    if isinstance(operator, PythonObjective | PythonSets):
        return operator
    has_domain = isinstance(operator, Objective) and isinstance(operator.domain, Sets)
    hides_an_answer = not ANSWERS.isdisjoint(getattr(operator, "__dict__", ()))
    overrides = any(isinstance(getattr(type(operator), name, None), FunctionType) for name in PYTHON_METHODS)
    if has_domain or hides_an_answer or overrides:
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


def answer(sets, question, *arguments):
    """Asked of the package's own class, since a user's may have an attribute of that name."""
    ours = next(base for base in type(sets).__mro__ if is_ours(base))
    return getattr(ours, question)(sets, *arguments)


cdef bint defines(operator, base, str method):
    return bool(operator._parameters) or getattr(type(operator), method) is not getattr(base, method)


cdef class PythonObjective(Objective):
    cdef object original
    cdef Sets declared_domain

    def __init__(self, Operator original, dimension):
        self.original, self.d, self._parameters = original, dimension, original._parameters
        if isinstance(original.domain, Sets):
            if len(original.domain) != 1:
                raise InputError(
                    f"the domain of {self._type_name()} has {len(original.domain)} sets; give one, such as a Box"
                )
            self.declared_domain = compiled(original.domain, dimension)

    def __repr__(self):
        return repr(self.original)

    def _type_name(self):
        return type(self.original).__name__

    def _lacks(self):
        missing = [name for name in ("value", "prox", "subgradient") if not defines(self.original, Objective, name)]
        return {name: f"defines no {name}()" for name in missing}

    def _likelihood(self):
        """Only of the package's own classes, since a user's may have changed what its base computes."""
        has_one = is_ours(type(self.original)) and hasattr(self.original, "_likelihood")
        return self.original._likelihood() if has_one else None

    def _checksum(self, checksum):
        return Objective._checksum(self, checksum) if self._likelihood() is None else self.original._checksum(checksum)

    def _domain(self):
        return self.declared_domain

    def _recession(self, x, direction):
        # A value may leave out a bound that the prox enforces, so the prox must let a far point stay far.
        far = x + FAR_FOR_A_PROX * direction
        nearest = far.copy()
        self.apply_prox(doubles(nearest), 1)
        return Objective._recession(self, x, direction)._replace(departure=abs(nearest - far).max() / FAR_FOR_A_PROX)

    def _lower_points(self, x, slope, double step):
        # If the slope is a subgradient at x, each of these proxes is x itself. A faulty one tends to show at some step.
        if defines(self.original, Objective, "prox"):
            for length in step * PROBED_STEPS:
                point = x + length * slope
                self.apply_prox(doubles(point), length)
                yield point
        # Values alone show a prox that is consistent, but belongs to another function.
        reach = abs(x) + step * abs(slope)
        for j in range(0, self.d, 1 + self.d // MOST_PROBED_COORDINATES):
            for move in (reach[j] or reach.max() or 1) * PROBED_MOVES:
                point = x.copy()
                point[j] += move
                yield point

    cdef double evaluate(self, const double* x) except? -1:
        point = as_array(x, self.d)
        if self.declared_domain is not None:
            self.declared_domain.apply_projection(0, doubles(point))
        return checked(self.original.value(point), self.original, "value", ())

    cdef int apply_prox(self, double* x, double step) except -1:
        point = checked(self.original.prox(as_array(x, self.d), step), self.original, "prox", (self.d,))
        copy(x, doubles(point), self.d)
        return 0

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        slope = checked(self.original.subgradient(as_array(x, self.d)), self.original, "subgradient", (self.d,))
        add_scaled(out, scale, doubles(slope), self.d)
        return 0


cdef class PythonSets(Sets):
    cdef object original

    def __init__(self, Operator original, dimension):
        self.original, self.d, self.pieces, self._parameters = original, dimension, len(original), original._parameters

    def __repr__(self):
        return repr(self.original)

    def _type_name(self):
        return type(self.original).__name__

    def _lacks(self):
        if not defines(self.original, Sets, "project"):
            return {"value": "defines no project()"}
        return answer(self.original, "_lacks")

    def _known_sets(self):
        known = answer(self.original, "_known_sets")
        return [self if sets is self.original else compiled(sets, self.d) for sets in known]

    def _replay(self, draws):
        answer(self.original, "_replay", draws)

    cdef bint apply_projection(self, Py_ssize_t index, double* x) except -1:
        point = checked(self.original.project(as_array(x, self.d), index), self.original, "project", (self.d,))
        cdef bint moved = squared_distance(x, doubles(point), self.d) != 0
        copy(x, doubles(point), self.d)
        return moved
