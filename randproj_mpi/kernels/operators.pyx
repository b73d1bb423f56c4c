"""The two base types. Built-ins override the compiled methods, and users' subclasses the public Python ones.

An operator also answers questions about itself, through the methods that begin with an underscore. Each has a default
that is right for any convex operator. Overriding one makes the solver faster, or lets it prove more.

The docstring of a compiled public class opens with its signature, in the form that help() and inspect read.
"""

import copyreg
import math
import zlib

import numpy as np

from libc.math cimport fabs, sqrt

from randproj_mpi.kernels.vectors cimport copy, doubles, squared_distance

from randproj_mpi.errors import InputError
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.answers import Census, HalfSpaces, Profile, Recession, Violations

# Beyond any bound that data could mean, and still far from overflow when squared.
cdef double FAR = 1e100
# A step out of a set is this many times the numbers whose rounding could turn its direction.
cdef double STEP_OUT = 16
# A half-space passes through the origin if its level is this small beside that level's terms.
cdef double THROUGH_THE_ORIGIN = 1e-6


def is_ours(kind):
    return kind.__module__.startswith("randproj_mpi.")


cdef class Operator:
    """A function or a family of sets, made of pieces that each have an easy prox."""

    _kind = None  # a built-in's name in problem files
    _axes = {}  # the number of axes of each parameter that is not a list
    _rewritable = False  # whether `_in_variables` is defined

    def __cinit__(self):
        self.pieces = 1
        self._parameters = {}
        self.buffers = []

    cdef int define(self, dict parameters, tuple per_coordinate) except -1:
        """Record the checked parameters. The first of `per_coordinate` that is an array fixes the dimension."""
        self._parameters = parameters
        for name in per_coordinate:
            if parameters[name].shape:
                self.d = parameters[name].shape[-1]
                if self.d == 0:
                    raise arrays.refuse(name, "is empty; it needs a number for each coordinate")
                return self.prepare()
        return 0

    cdef int prepare(self) except -1:
        """Set the pointers that the compiled methods read, now that the dimension is known."""
        return 0

    cdef double* keep(self, object array) except? NULL:
        self.buffers.append(array)
        return doubles(array)

    cdef double* coordinates(self, str name) except? NULL:
        return self.keep(self.vector(name))

    cdef object vector(self, str name):
        return arrays.expanded(name, self._parameters[name], self.d)

    @property
    def _dimension(self):
        return self.d or None

    def _sized(self, Py_ssize_t dimension):
        """This operator on vectors of the given length."""
        cdef Operator sized
        # Every base is asked, since a user's class may have a `_kind` of its own.
        if not self._parameters and any(vars(base).get("_kind") for base in type(self).__mro__ if is_ours(base)):
            raise InputError(f"{type(self).__name__} has no data; call super().__init__(...) in its __init__")
        if self.d == 0:
            sized = type(self).__new__(type(self))
            sized._parameters, sized.d = self._parameters, dimension
            sized.prepare()
            return sized
        if self.d != dimension:
            name = next((name for name, value in self._parameters.items() if self.d in value.shape[-1:]), "it")
            raise arrays.refuse(
                name, f"has {self.d} coordinates, but the dimension is {dimension}; make the two agree"
            )
        return self

    def __repr__(self):
        shown = (
            f"{name}=<{' x '.join(map(str, value.shape))}>" if value.shape else f"{name}={value:g}"
            for name, value in self._parameters.items()
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __reduce_ex__(self, protocol):
        return copyreg.__newobj__, (type(self),), self.__getstate__()

    def __getstate__(self):
        return self._parameters, getattr(self, "__dict__", {})

    def __setstate__(self, state):
        parameters, attributes = state
        if parameters:
            built_in = next(base for base in type(self).__mro__ if vars(base).get("_kind"))
            built_in.__init__(self, **parameters)
        if attributes:
            vars(self).update(attributes)

    def _type_name(self):
        return type(self).__name__

    def _checksum(self, checksum):
        """Continue a CRC with this operator's name and data."""
        checksum = zlib.crc32(self._type_name().encode(), checksum)
        for value in self._parameters.values():
            for array in value[:3] if isinstance(value, arrays.Sparse) else [value]:
                checksum = zlib.crc32(np.ascontiguousarray(array).reshape(-1).data, checksum)
        return checksum

    def _lacks(self):
        """Those of a method's possible needs that this operator cannot meet, each with the words that say why."""
        return {}

    def _rows(self):
        """The Matrix whose rows its pieces act through, if there is one."""
        return self.matrix

    def _split(self):
        """Its Split; or None, if each piece is known only by its prox."""
        return None

    @property
    def _pieces(self):
        return self.pieces

    def _census(self):
        return Census()

    def _gram(self, bint of_losses, bint full):
        """Its share of the sum of A^T A, or of that sum's diagonal, over the losses or else over the sets."""
        return 0.0

    def _in_variables(self, T):
        """The same operator, with the same pieces, on z where x = T z. A vector T stands for a diagonal matrix."""
        raise NotImplementedError


cdef object as_point(x):
    point = arrays.numbers("x", x, 1).copy()
    if not len(point):
        raise arrays.refuse("x", "is empty; it needs a number for each coordinate")
    return point


cdef object undefined(operator, str method, str remedy):
    return InputError(f"{type(operator).__name__} does not define {method}; add it{remedy}")


cdef class Objective(Operator):
    """Objective()\n--\n
    A convex function f of a vector x. Objectives add up with `+`.

    To write your own, subclass this and define `value`, with `prox` for the proximal and primal-dual
    methods and `subgradient` for the subgradient method. Outside its domain, `value` returns infinity.
    If the minimiser can lie on the domain's edge, also set `domain` to one set, such as `Box(lower=0)`.
    f is then evaluated at the nearest point of that set, and the distance counts as a violation.

    >>> class Overshoot(rp.Objective):
    ...     def value(self, x):
    ...         return np.maximum(x, 0).sum()
    ...
    ...     def prox(self, x, step):
    ...         return x - np.clip(x, 0, step)
    >>> rp.solve(rp.User(Overshoot() + rp.SquaredDistance([4, -2]))).x.round(2)
    array([ 3., -2.])
    """

    domain = None

    cdef double evaluate(self, const double* x) except? -1:
        raise undefined(self, "value(x)", "")

    cdef int apply_prox(self, double* x, double step) except -1:
        raise undefined(self, "prox(x, step)", ", or use the subgradient method")

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        raise undefined(self, "subgradient(x)", ", or use the proximal or primal-dual method")

    def value(self, x):
        """f(x), for x of shape (d,)."""
        point = as_point(x)
        cdef Objective sized = self._sized(len(point))
        return sized.evaluate(doubles(point))

    def prox(self, x, step=1.0):
        """The y that minimises step * f(y) + ||y - x||^2 / 2, for x of shape (d,) and a step above 0."""
        point = as_point(x)
        cdef Objective sized = self._sized(len(point))
        sized.apply_prox(doubles(point), arrays.positive("step", step))
        return point

    def subgradient(self, x):
        """A vector g with f(y) >= f(x) + g . (y - x) for every y."""
        point = as_point(x)
        slope = np.zeros_like(point)
        cdef Objective sized = self._sized(len(point))
        sized.add_subgradient(doubles(point), 1, doubles(slope))
        return slope

    def __add__(self, other):
        from randproj_mpi.kernels.composite import Sum

        return Sum([self, other]) if isinstance(other, Objective) else NotImplemented

    def __radd__(self, other):
        # The built-in `sum` starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def _domain(self):
        """The Sets in which x must lie for f to be finite, if that is declared."""
        return None

    def _profile(self):
        return Profile(least=-math.inf, opaque=1)

    def _recession(self, x, direction):
        reach = FAR / abs(direction).max()
        values = []
        for point in (x, x + reach * direction, x + 2 * reach * direction):
            values.append(self.evaluate(doubles(point)))
        here, far, farther = values
        return Recession(slope=(farther - far) / reach, size=abs(far - here) / reach)

    def _lower_points(self, x, slope, double step):
        """Points at which f is likeliest to lie below a tangent near x, if a faulty or rounded prox gave its slope."""
        return ()


cdef class Sets(Operator):
    """Sets()\n--\n
    A family of closed convex sets, all of which the solution must lie in.

    To write your own, subclass this and define `project`, and `__len__` if there is more than one set.

    >>> class Level(rp.Sets):
    ...     def project(self, x, index):
    ...         return np.full_like(x, x.mean())
    >>> rp.solve(rp.User(rp.SquaredDistance([2, 6]), Level())).x.round(2)
    array([4., 4.])
    """

    cdef bint apply_projection(self, Py_ssize_t index, double* x) except -1:
        """Project x in place, and say whether it was outside."""
        raise undefined(self, "project(x, index)", "")

    cdef double measure_distance(self, Py_ssize_t index, const double* x) except? -1:
        if self.spare == NULL:
            self.spare = self.keep(np.empty(self.d))
        copy(self.spare, x, self.d)
        self.apply_projection(index, self.spare)
        return sqrt(squared_distance(self.spare, x, self.d))

    cdef void prefetch_set(self, Py_ssize_t index) noexcept:
        pass

    def __len__(self):
        return self.pieces

    def project(self, x, index=0):
        """The point of set number `index` that is nearest to x, for x of shape (d,)."""
        point = as_point(x)
        cdef Sets sized = self._sized(len(point))
        sized.apply_projection(range(sized.pieces)[index], doubles(point))
        return point

    def distance(self, x, index=0):
        """The distance from x to set number `index`."""
        point = as_point(x)
        return float(np.linalg.norm(self.project(point.copy(), index) - point))

    def _known_sets(self):
        """The families to measure against. Measuring must not draw from a stream."""
        return [self]

    def _replay(self, draws):
        """Go to the state in which it was after `draws()` projections."""

    def _bounds(self):
        """Lower and upper bounds on the coordinates of any point that lies in all of its sets."""
        return -math.inf, math.inf

    def _profile(self):
        lower, upper = self._bounds()
        widths = np.maximum(upper - lower, 0)
        return Profile(normals=1.0, widths=widths)

    def _violations(self, x, weights):
        """`weights` has a vector in each row."""
        cdef Py_ssize_t index, j, k, d = self.d, count = len(weights)
        nearest_array = np.empty(d)
        cdef double* nearest = doubles(nearest_array)
        cdef const double* point = doubles(x)
        cdef const double* weight = doubles(weights)
        cdef double distance, level, terms, total
        found = []
        for index in range(self.pieces):
            distance = self.measure_distance(index, point)
            if distance == 0:
                continue
            copy(nearest, point, d)
            self.apply_projection(index, nearest)
            # A distance below the spacing of the numbers leaves x where it is, and has no direction.
            distance = sqrt(squared_distance(point, nearest, d))
            if distance == 0:
                continue
            level = terms = 0
            for j in range(d):
                level += (point[j] - nearest[j]) * nearest[j]
                terms += fabs((point[j] - nearest[j]) * nearest[j])
            found += distance, 0 if fabs(level) <= THROUGH_THE_ORIGIN * terms else fabs(level) / distance
            for k in range(count):
                total = 0
                for j in range(d):
                    total += fabs(point[j] - nearest[j]) * weight[k * d + j]
                found.append(total / distance)
        table = np.array(found, float).reshape(-1, 2 + count)
        return Violations(table[:, 0], table[:, 1], table[:, 2:])

    def _half_spaces(self, x, pieces, multipliers):
        """Half-spaces that hold those sets, with normals near the multipliers.

        A projection's normal is always valid, so each multiplier only says in which direction to step out.
        """
        normals, values, sizes = np.zeros((len(pieces), self.d)), np.zeros(len(pieces)), np.zeros(len(pieces))
        for row, (index, multiplier) in enumerate(zip(pieces, multipliers)):
            edge, length = x.copy(), arrays.norm(multiplier)
            self.apply_projection(index, doubles(edge))
            reach = STEP_OUT * (arrays.inner(abs(multiplier), abs(edge)) / length + arrays.norm(x - edge)) or 1
            outside = edge + reach / length * multiplier
            nearest = outside.copy()
            self.apply_projection(index, doubles(nearest))
            away = outside - nearest
            normals[row] = np.where(abs(away) > arrays.ROUNDING * reach, away, 0) * (length / reach)
            values[row] = arrays.inner(normals[row], x - nearest)
            sizes[row] = arrays.inner(abs(normals[row]), abs(x)) + length * reach
        normals = arrays.sparse(normals)
        rows = normals.entry_rows()
        columns = np.asarray(pieces, np.int64)[rows] * self.d + normals.indices
        of_rows = arrays.sparse_from_entries(rows, columns, normals.data, (len(pieces), self.pieces * self.d))
        return HalfSpaces(normals, values, sizes, pieces, of_rows)

    def _recession(self, x, direction):
        far = x + FAR / arrays.norm(direction) * direction
        cdef Py_ssize_t index
        distances = [0.0]
        for index in range(self.pieces):
            distances.append(self.measure_distance(index, doubles(far)))
        return Recession(departure=np.max(distances) / FAR)
