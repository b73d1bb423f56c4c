from numpy.typing import ArrayLike

from randproj_mpi.kernels.operators import Objective

class LogUtility(Objective):
    def __init__(self, weights: ArrayLike = 1.0) -> None: ...
