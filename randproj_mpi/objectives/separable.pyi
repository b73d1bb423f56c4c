from numpy.typing import ArrayLike

from randproj_mpi.kernels.operators import Objective

class L1(Objective):
    def __init__(self, weights: ArrayLike = 1.0, center: ArrayLike = 0.0) -> None: ...

class SquaredDistance(Objective):
    def __init__(self, center: ArrayLike = 0.0, weights: ArrayLike = 1.0) -> None: ...

class Linear(Objective):
    def __init__(self, c: ArrayLike) -> None: ...
