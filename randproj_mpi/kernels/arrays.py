"""Turns what users pass into checked arrays, without copying those that are already right."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from randproj_mpi.errors import InputError

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]

EPSILON = 2.0**-52
# What rounding can do to a computed sum, relative to the sum of the sizes of its terms.
ROUNDING = 32 * EPSILON
# The rounding of x itself. It is all the accuracy that there is when x is far from 0, so it has less slack.
DATA_ROUNDING = 4 * EPSILON
MAX_DIMENSION = 50_000_000
_SHAPE_NAMES = ("a single number", "a list of numbers", "a matrix")
_CHECK_BLOCK = 1 << 20


class Sparse(NamedTuple):
    """A matrix in compressed sparse rows, with SciPy's field names."""

    data: Array
    indices: NDArray[np.int32]
    indptr: Indices
    shape: tuple[int, int]

    def entry_rows(self) -> Indices:
        return np.repeat(np.arange(self.shape[0]), np.diff(self.indptr))

    def scaled_rows(self, factors: Array) -> "Sparse":
        return self._replace(data=self.data * factors[self.entry_rows()])

    def row_sums(self, entries: Array) -> Array:
        """Of a matrix with this one's pattern and those entries."""
        return np.asarray(np.bincount(self.entry_rows(), entries, self.shape[0]), np.float64)

    def column_sums(self, entries: Array) -> Array:
        """Of a matrix with this one's pattern and those entries."""
        return np.asarray(np.bincount(self.indices, entries, self.shape[1]), np.float64)

    def diagonal(self) -> Array:
        return self.row_sums(self.data * (self.entry_rows() == self.indices))

    def toarray(self) -> Array:
        dense = np.zeros(self.shape)
        dense[self.entry_rows(), self.indices] = self.data
        return dense


def sparse_from_entries(rows: Any, columns: Any, values: Any, shape: tuple[int, int]) -> Sparse:
    """The matrix with these entries, in any order; repeated ones add up."""
    cells = np.asarray(rows, np.int64) * shape[1] + np.asarray(columns, np.int64)
    if np.any(cells[1:] <= cells[:-1]):
        cells, slots = np.unique(cells, return_inverse=True)
        values = np.bincount(slots, values, len(cells))
    indptr = np.searchsorted(cells, np.arange(shape[0] + 1) * shape[1])
    return Sparse(np.ascontiguousarray(values, np.float64), (cells % shape[1]).astype(np.int32), indptr, shape)


def diagonal(entries: Array) -> Sparse:
    length = len(entries)
    return Sparse(entries, np.arange(length, dtype=np.int32), np.arange(length + 1), (length, length))


def sparse(A: Array | Sparse) -> Sparse:
    if isinstance(A, Sparse):
        return A
    rows, columns = A.nonzero()
    return sparse_from_entries(rows, columns, A[rows, columns], (A.shape[0], A.shape[1]))


def take_rows(A: Array | Sparse, rows: Any) -> Any:
    """A[rows], for a slice or an array of row numbers."""
    if not isinstance(A, Sparse):
        return np.ascontiguousarray(A[rows])
    starts, lengths = A.indptr[:-1][rows], np.diff(A.indptr)[rows]
    indptr = np.append(0, np.cumsum(lengths))
    entries = np.repeat(starts - indptr[:-1], lengths) + np.arange(indptr[-1])
    return Sparse(A.data[entries], A.indices[entries], indptr, (len(starts), A.shape[1]))


def dense(A: Array | Sparse) -> Array:
    return A.toarray() if isinstance(A, Sparse) else A


def times(A: Array | Sparse, T: Array) -> Any:
    """A T, where a vector T stands for a diagonal matrix."""
    if T.ndim == 2:
        return dense(A) @ T
    return A._replace(data=A.data * T[A.indices]) if isinstance(A, Sparse) else A * T


def inner(x: Array, y: Array) -> float:
    # Not BLAS, whose sums depend on its threads.
    return float(np.einsum("j,j", x, y))


def norm(x: Array) -> float:
    return math.sqrt(inner(x, x))


def magnitudes(sizes: Any) -> Array:
    """Each size rounded down to a power of two: what a user tells of numbers that are its own."""
    return (np.asarray(sizes, np.float64).view(np.int64) & 0x7FF << 52).view(np.float64)


def checked_dimension(dimension: Any) -> int:
    if dimension is None:
        raise InputError("no user's data shows how many variables there are; give the dimension")
    whole = isinstance(dimension, int | np.integer) and not isinstance(dimension, bool)
    if not (whole and 1 <= dimension <= MAX_DIMENSION):
        raise InputError(f"dimension is {dimension!r}; it must be a whole number from 1 to {MAX_DIMENSION:,}")
    return int(dimension)


def aligned_zeros(*shape: int) -> Array:
    """Starting on a cache line, so that vector loads do not straddle two."""
    padded = np.zeros(math.prod(shape) + 7)
    first = -padded.__array_interface__["data"][0] % 64 // 8
    return padded[first : first + len(padded) - 7].reshape(shape)


def refuse(name: str, cause: str) -> InputError:
    return InputError(f"{name} {cause}", parameter=name)


def require(name: str, array: Any, holds: Any, remedy: str) -> None:
    """Name the first entry of `array` at which `holds` is false."""
    if not np.all(holds):
        _refuse_entry(name, np.broadcast_to(array, np.shape(holds)), int(np.argmin(holds)), remedy)


def _refuse_entry(name: str, array: Any, flat_index: int, remedy: str) -> None:
    index = np.unravel_index(flat_index, array.shape)
    entry = f"{name}[{', '.join(map(str, index))}]" if index else name
    raise InputError(f"{entry} is {array[index]:g}; {remedy}", parameter=name)


def numbers(name: str, value: Any, *ndims: int, infinite: bool = False) -> Array:
    """`value` as a contiguous float array with one of the given numbers of axes."""
    wanted = " or ".join(_SHAPE_NAMES[ndim] for ndim in ndims)
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO" or value is None or np.any(getattr(value, "_mask", False)):
            raise TypeError
        array = np.require(array, np.float64, ["C", "A"])
    except (TypeError, ValueError, OverflowError):
        raise refuse(name, f"must be {wanted}: real numbers only, none missing, rows of one length") from None
    if array.ndim not in ndims:
        raise refuse(name, f"has shape {array.shape}; it must be {wanted}")
    flat = array.reshape(-1)
    # In blocks, so that checking a memory-mapped array needs no second one.
    for start in range(0, flat.size, _CHECK_BLOCK):
        block = flat[start : start + _CHECK_BLOCK]
        good = ~np.isnan(block) if infinite else np.isfinite(block)
        if not good.all():
            _refuse_entry(name, array, start + int(good.argmin()), "replace it with a finite number")
    return array


def nonnegative(name: str, value: Any, *ndims: int) -> Array:
    array = numbers(name, value, *ndims)
    require(name, array, array >= 0, "it must be zero or more")
    return array


def positive(name: str, value: Any) -> Array:
    array = numbers(name, value, 0)
    require(name, array, array > 0, "it must be more than zero")
    return array


def expanded(name: str, array: Array, length: int, per: str = "coordinate") -> Array:
    """One number for each of `length` things, from a single number or a list of that length."""
    if array.ndim == 0:
        return np.full(length, array)
    if len(array) != length:
        raise refuse(name, f"has length {len(array)}; give one number, or {length} (one for each {per})")
    return array


def bounds(lower: Any, upper: Any) -> tuple[Array, Array]:
    """Lower and upper bounds that leave room between them; either may be infinite."""
    low, high = numbers("lower", lower, 0, 1, infinite=True), numbers("upper", upper, 0, 1, infinite=True)
    if low.ndim:
        high = expanded("upper", high, len(low), "lower bound")
    require("lower", low, (low <= high) & (low < np.inf), "it must be below infinity and at most upper")
    require("upper", high, high > -np.inf, "it must be above minus infinity")
    return low, high


def matrix(name: str, value: Any) -> Array | Sparse:
    """A dense or sparse matrix. One list of numbers is a matrix of one row."""
    if hasattr(value, "tocsr"):
        value = value.tocsr()
    checked = _sparse(name, value) if hasattr(value, "indptr") else np.atleast_2d(numbers(name, value, 1, 2))
    if checked.shape[1] == 0:
        raise refuse(name, "has no columns; it needs one for each coordinate")
    return checked


def _sparse(name: str, value: Any) -> Sparse:
    data = numbers(name, value.data, 1)
    indices, indptr, shape = np.asarray(value.indices), np.asarray(value.indptr), np.asarray(value.shape)
    well_formed = (
        all(part.dtype.kind in "iu" and part.ndim == 1 for part in (indices, indptr, shape))
        and len(shape) == 2
        and len(indptr) == shape[0] + 1 > 0
        and indptr[0] == 0
        and indptr[-1] == len(indices) == len(data)
        and np.all(indptr[1:] >= indptr[:-1])
        and np.all((indices >= 0) & (indices < shape[1]))
    )
    if not well_formed:
        raise refuse(name, "is not a valid CSR matrix: its data, indices, indptr and shape do not agree")
    if not 0 < shape[1] <= MAX_DIMENSION:
        raise refuse(name, f"has {shape[1]:,} columns; it must have from 1 to {MAX_DIMENSION:,}")
    given = Sparse(data, indices.astype(np.int32), indptr.astype(np.int64), (int(shape[0]), int(shape[1])))
    is_in_order = np.ones(len(data) + 1, bool)
    is_in_order[1:-1] = indices[1:] > indices[:-1]
    is_in_order[given.indptr] = True
    return given if is_in_order.all() else sparse_from_entries(given.entry_rows(), indices, data, given.shape)
