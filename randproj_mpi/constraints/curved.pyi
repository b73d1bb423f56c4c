from numpy.typing import ArrayLike

from randproj_mpi.kernels.operators import Sets

class Balls(Sets):
    _uses: int
    def __init__(self, centers: ArrayLike, radii: ArrayLike) -> None: ...

class SecondOrderCone(Sets):
    def __init__(self, slope: float = 1.0, apex: ArrayLike = 0.0) -> None: ...
