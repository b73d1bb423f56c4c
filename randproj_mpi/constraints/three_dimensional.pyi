from numpy.typing import ArrayLike

from randproj_mpi.constraints.cones import Cones

class ExponentialCones(Cones):
    def __init__(self, edges: ArrayLike) -> None: ...

class PowerCones(Cones):
    def __init__(self, edges: ArrayLike, powers: ArrayLike) -> None: ...
