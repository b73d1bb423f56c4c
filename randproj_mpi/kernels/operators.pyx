"""The two base types. Built-ins override the compiled methods, and users' subclasses the Python ones."""

import numpy as np

from libc.math cimport sqrt

from randproj_mpi.kernels.vectors cimport copy, doubles, squared_distance

from randproj_mpi.errors import InputError
from randproj_mpi.kernels import arrays


cdef class Operator:
    """A function or a family of sets, made of pieces that each have an easy prox."""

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
        return self.keep(arrays.spread(name, self._parameters[name], self.d))

    @property
    def _dimension(self):
        return self.d or None

    def _sized(self, Py_ssize_t dimension):
        """This operator on vectors of the given length."""
        cdef Operator sized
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


cdef object as_point(x):
    point = arrays.numbers("x", x, 1).copy()
    if not len(point):
        raise arrays.refuse("x", "is empty; it needs a number for each coordinate")
    return point


cdef object undefined(operator, str method, str remedy):
    return InputError(f"{type(operator).__name__} does not define {method}; add it{remedy}")


cdef class Objective(Operator):
    """A convex function. Objectives add up with `+`.

    To write your own, subclass this and define `value`, with `prox` for the proximal and primal-dual
    methods and `subgradient` for the subgradient method.
    """

    cdef double evaluate(self, const double* x) except? -1:
        raise undefined(self, "value(x)", "")

    cdef int apply_prox(self, double* x, double step) except -1:
        raise undefined(self, "prox(x, step)", ", or use the subgradient method")

    cdef int add_subgradient(self, const double* x, double scale, double* out) except -1:
        raise undefined(self, "subgradient(x)", ", or use the proximal or primal-dual method")

    def value(self, x):
        """f(x)."""
        point = as_point(x)
        cdef Objective sized = self._sized(len(point))
        return sized.evaluate(doubles(point))

    def prox(self, x, step=1.0):
        """The y that minimises step * f(y) + ||y - x||^2 / 2."""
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


cdef class Sets(Operator):
    """A family of closed convex sets, all of which the solution must lie in.

    To write your own, subclass this and define `project`, and `__len__` if there is more than one set.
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
        """The point of set number `index` that is nearest to x."""
        point = as_point(x)
        cdef Sets sized = self._sized(len(point))
        sized.apply_projection(range(sized.pieces)[index], doubles(point))
        return point

    def distance(self, x, index=0):
        """The distance from x to set number `index`."""
        point = as_point(x)
        return float(np.linalg.norm(self.project(point.copy(), index) - point))
