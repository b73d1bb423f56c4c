"""Objectives made of many pieces: sums of terms, and losses over the rows of a matrix."""

from randproj_mpi.kernels.dykstra cimport Multipliers, Sweep, multipliers_for, settle
from randproj_mpi.kernels.matrix cimport Matrix, add_row, row_dot
from randproj_mpi.kernels.operators cimport Objective
from randproj_mpi.kernels.penalties cimport Penalty

from randproj_mpi.errors import InputError
from randproj_mpi.kernels.external import compiled

cdef double PROX_TOLERANCE = 1e-13


cdef class Composite(Objective):
    """Its prox has no closed form. Dykstra's method runs until a sweep over every piece moves nothing."""

    cdef list multipliers

    cdef int apply_prox(self, double* x, double step) except -1:
        cdef Multipliers term
        cdef Sweep sweep = Sweep(x, step, 0, 0, False, 0)
        if self.multipliers is None:
            self.multipliers = [multipliers_for(part, 0) for part in terms_of(self)]
        # Starting afresh makes the result a function of x and step alone.
        for term in self.multipliers:
            term.forget()
        if settle(self.multipliers, &sweep, PROX_TOLERANCE):
            return 0
        raise InputError(
            f"the prox of {self!r} has no closed form, and iterating did not settle it at step {step:g}; "
            "use the primal-dual method, which needs no such prox, or the subgradient method, or a smaller step"
        )


cdef class RowLoss(Composite):
    """sum_r phi_r(a_r . x), with the rows a_r of a matrix and a penalty phi."""

    def __init__(self, A, Penalty penalty, **parameters):
        self._matrix, self._penalty, self.pieces = Matrix(A), penalty, A.shape[0]
        self.define({"A": A, **parameters}, ("A",))

    cdef double evaluate(self, const double* x) except? -1:
        cdef double total = 0
        cdef Py_ssize_t row
        for row in range(self.pieces):
            total += self._penalty.value(row, row_dot(self._matrix, row, x))
        return total

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        cdef Py_ssize_t row
        for row in range(self.pieces):
            add_row(self._matrix, row, scale * self._penalty.slope(row, row_dot(self._matrix, row, x)), out)
        return 0


cdef class Sum(Composite):
    """The sum of some objectives; of none, it is zero."""

    cdef readonly list terms

    def __init__(self, terms):
        self.terms = [part for term in terms for part in terms_of(term)]

    def _sized(self, dimension):
        if self.d == dimension:
            return self
        cdef Sum sized = Sum([compiled(term, dimension) for term in self.terms])
        sized.d = dimension
        return sized

    def __repr__(self):
        return " + ".join(map(repr, self.terms)) or "0"

    cdef double evaluate(self, const double* x) except? -1:
        cdef double total = 0
        for term in self.terms:
            total += (<Objective> term).evaluate(x)
        return total

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        for term in self.terms:
            (<Objective> term).add_subgradient(x, scale, out)
        return 0


def terms_of(objective):
    return objective.terms if isinstance(objective, Sum) else [objective]
