from numpy.typing import ArrayLike

from randproj_mpi.constraints.cones import Cones

class SemidefiniteCones(Cones):
    def __init__(self, edges: ArrayLike) -> None: ...
