from numpy.typing import ArrayLike

from randproj_mpi.kernels.operators import Sets

class Box(Sets):
    def __init__(self, lower: ArrayLike = ..., upper: ArrayLike = ...) -> None: ...

class Simplex(Sets):
    def __init__(self, total: float = 1.0) -> None: ...

class L1Ball(Sets):
    def __init__(self, radius: float = 1.0, center: ArrayLike = 0.0) -> None: ...
