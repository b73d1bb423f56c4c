from typing import Any

from numpy.typing import ArrayLike

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.operators import Objective

class Quadratic(Objective):
    def __init__(self, Q: Any, c: ArrayLike = 0.0) -> None: ...

class Shifted(Objective):
    def __init__(self, function: Objective, center: Array) -> None: ...
