from typing import Any

from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.operators import Objective, Sets

class Member:
    index: int
    dimension: int
    set_count: int
    terms: list[Objective]
    families: list[Sets]
    objective: Objective
    start: Array
    sampling: Any
    def __init__(
        self, index: int, terms: list[Objective], families: list[Sets], start: Array, sampling: Any
    ) -> None: ...
    def distances(self, position: int, point: Array) -> Array: ...

def objective_values(members: list[Member], points: Array) -> Array: ...
def scan_sets(members: list[Member], estimates: Array, mean: Array) -> Array: ...
