from numpy.typing import ArrayLike

from randproj_mpi.kernels.operators import Sets

class Cones(Sets): ...

class SecondOrderCones(Cones):
    def __init__(self, edges: ArrayLike, rotated: ArrayLike) -> None: ...
