from numpy.typing import ArrayLike

from randproj_mpi.kernels.operators import Objective

class L2Norm(Objective):
    def __init__(self, weight: float = 1.0, center: ArrayLike = 0.0) -> None: ...

class TotalVariation(Objective):
    def __init__(self, weight: float = 1.0) -> None: ...
