"""What an operator says about itself, for the stopping rule and the rays. Vectors have an entry for each coordinate."""

import math
from typing import NamedTuple

from randproj_mpi.kernels.arrays import Array, Indices, Sparse
from randproj_mpi.kernels.penalties import Penalty
from randproj_mpi.kernels.records import Max, Min, Sum


class Profile(NamedTuple):
    """The scale of each coordinate. It does not depend on x."""

    slopes: Sum = 0.0  # the size of the slope that a term can have anywhere, such as an L1 weight
    loss_slopes: Sum = 0.0  # about the largest slope that rows, as those of a loss, can have
    curvature: Sum = 0.0  # the diagonal of a constant Hessian
    convexity: Sum = 0.0  # a diagonal matrix that lies below that Hessian
    normals: Sum = 0.0  # the sum of squares of its entries in the unit normals that tie it to other coordinates
    widths: Min = math.inf  # of a box that holds all feasible points
    least: Sum = 0.0  # a lower bound on the objective
    asymptotes: Sum = 0.0  # the weight of the losses that tend to that bound and never reach it
    opaque: Max = 0.0  # 1 if a term is written in Python, so that its slopes and curvature are unknown
    diameter: Min = math.inf  # of a ball that holds all feasible points


PROFILE_VECTORS = ("slopes", "loss_slopes", "curvature", "convexity", "normals", "widths")


class Violations(NamedTuple):
    """An entry for each set that x lies outside, which is seen as the half-space n . y <= b that is nearest to x."""

    distances: Array
    levels: Array  # |b|, with ||n|| = 1
    sums: Array  # a column for each vector w that was given: sum_j |n_j| w_j, with ||n|| = 1


class HalfSpaces(NamedTuple):
    """Half-spaces that each hold one of the sets: all of its points y have normals[r] . (y - x) <= -values[r]."""

    normals: Sparse
    values: Array
    sizes: Array  # the sum of the sizes of the terms of each value
    pieces: Indices  # the set that each belongs to
    multipliers: (
        Sparse  # how much of each row of the sets' Split goes into each; without one, of each set's coordinates
    )

    def reweighted(self, weights: Array) -> "HalfSpaces":
        return self._replace(
            normals=self.normals.scaled_rows(weights),
            values=weights * self.values,
            sizes=weights * self.sizes,
            multipliers=self.multipliers.scaled_rows(weights),
        )


class Farkas(NamedTuple):
    """A sum of such half-spaces, with weights of 0 or more: all feasible y have normal . (y - x) <= -value."""

    normal: Sum
    terms: Sum  # the sum of the sizes of the terms of `normal`
    value: Sum
    size: Sum  # the sum of the sizes of the terms of `value`


class Recession(NamedTuple):
    """What happens far along x + t d."""

    slope: Sum = 0.0  # of the objective
    size: Sum = 0.0  # the sum of the sizes of the terms of `slope`
    departure: Max = 0.0  # how fast the ray leaves a set or climbs a parabola, relative to that row's terms


class Split(NamedTuple):
    """An operator as x . Q x / 2 + c . x plus a constant; or else as a penalty on each of some rows."""

    c: Array | float = 0.0
    Q: Array | Sparse | None = None
    least: float = -math.inf  # a floor of that sum, where one is known at no cost
    rows: Array | Sparse | None = None
    penalty: Penalty | None = None
    # Where that penalty is the indicator of an interval:
    lower: Array | float = math.nan
    upper: Array | float = math.nan
    # In place of a penalty: the rows are the coordinates from the first of these, and set r holds those up to the next.
    edges: Indices | None = None
    factors: Indices | None = None  # for each of those rows, two of whose weights its own must be the geometric mean


class Census(NamedTuple):
    """The rows from which a change of variables can be worked out."""

    loss_rows: Sum = 0
    set_rows: Sum = 0
    loss_entries: Sum = 0
    set_entries: Sum = 0
    natural: Sum = 0  # terms, such as a squared distance, that say what the natural coordinates are
