from numpy.typing import ArrayLike

from randproj_mpi.kernels.arrays import Array, Sparse

class Matrix:
    array: Array | Sparse
    squared_norms: Array
    rows: int
    columns: int
    def __init__(self, array: Array | Sparse) -> None: ...
    def times(self, x: ArrayLike) -> Array: ...
