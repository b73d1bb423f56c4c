from typing import Any

from numpy.typing import ArrayLike

from randproj_mpi.kernels.arrays import Array, Sparse
from randproj_mpi.kernels.operators import Sets

class RowSets(Sets):
    def __init__(self, A: Array | Sparse, lower: Array, upper: Array, /, **parameters: Array) -> None: ...

class Halfspaces(RowSets):
    def __init__(self, A: Any, b: ArrayLike) -> None: ...

class Hyperplanes(RowSets):
    def __init__(self, A: Any, b: ArrayLike) -> None: ...

class Slabs(RowSets):
    def __init__(self, A: Any, lower: ArrayLike = ..., upper: ArrayLike = ...) -> None: ...

class AffineSubspace(Sets):
    def __init__(self, A: Any, b: ArrayLike) -> None: ...
