"""Objectives made of many pieces: sums of terms, and losses over the rows of a matrix."""

import numpy as np

from libc.math cimport INFINITY, fabs

from randproj_mpi.kernels.dykstra cimport Multipliers, Sweep, multipliers_for, settle
from randproj_mpi.kernels.matrix cimport Matrix, add_row, row_dot
from randproj_mpi.kernels.operators cimport Objective
from randproj_mpi.kernels.penalties cimport Penalty
from randproj_mpi.kernels.vectors cimport doubles, sign

from randproj_mpi.errors import InputError
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.answers import Census, Profile, Recession, Split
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

    _axes = {"A": 2}
    _rewritable = True

    def __init__(self, A, Penalty penalty, **parameters):
        self.matrix, self.penalty, self.pieces = Matrix(A), penalty, A.shape[0]
        self.define({"A": A, **parameters}, ("A",))

    cdef double evaluate(self, const double* x) except? -1:
        cdef double total = 0
        cdef Py_ssize_t row
        for row in range(self.pieces):
            total += self.penalty.value(row, row_dot(self.matrix, row, x))
        return total

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        cdef Py_ssize_t row
        for row in range(self.pieces):
            add_row(self.matrix, row, scale * self.penalty.slope(row, row_dot(self.matrix, row, x)), out)
        return 0

    def _split(self):
        return Split(rows=self.matrix.array, penalty=self.penalty)

    def _census(self):
        return Census(loss_rows=self.pieces, loss_entries=self.matrix.entries)

    def _gram(self, bint of_losses, bint full):
        return (self.matrix.gram if full else self.matrix.column_squares)(self.penalty.weights)

    def _in_variables(self, T):
        return RowLoss(arrays.times(self.matrix.array, T), self.penalty)

    def _profile(self):
        normals = self.matrix.normal_squares()
        if self.penalty.quadratic:
            return Profile(curvature=self.matrix.column_squares(self.penalty.weights), normals=normals)
        slopes = np.sqrt(self.matrix.column_squares(self.penalty.weights**2))
        asymptotes = float(arrays.magnitudes(self.penalty.asymptotic * self.penalty.weights.sum()))
        return Profile(loss_slopes=slopes, normals=normals, asymptotes=asymptotes)

    def _recession(self, x, direction):
        return row_recession(self.matrix, self.penalty, direction)


def row_recession(Matrix matrix, Penalty penalty, direction):
    rates, terms = matrix.times(direction), matrix.terms(direction)
    cdef const double* rate = doubles(rates)
    cdef const double* size = doubles(terms)
    cdef double slope = 0, slope_size = 0, departure = 0, limit
    cdef Py_ssize_t row
    for row in range(matrix.rows):
        if rate[row] != 0:
            limit = penalty.slope_at_infinity(row, sign(rate[row]))
            if fabs(limit) == INFINITY:
                departure = max(departure, fabs(rate[row]) / size[row])
            else:
                slope += limit * rate[row]
                slope_size += fabs(limit) * size[row]
    return Recession(slope, slope_size, departure)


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

    def __reduce_ex__(self, protocol):
        return Sum, (self.terms,)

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
