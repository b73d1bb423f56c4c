from enum import IntEnum

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.design import Design

class Family(IntEnum):
    GAUSSIAN = 0
    BERNOULLI = 1
    POISSON = 2

class Sweep:
    x: Array
    curved: bool
    value: float
    gradient: Array
    hessian: Array
    diagonal: Array
    products: Array
    curvatures: Array
    def __init__(
        self, family: Family, A: Design, x: Array, y: Array, weights: Array, offsets: Array | None, curved: bool
    ) -> None: ...

def complete(sweeps: list[Sweep]) -> None: ...
