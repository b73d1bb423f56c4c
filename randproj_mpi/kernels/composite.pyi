from collections.abc import Iterable

from randproj_mpi.kernels.arrays import Array, Sparse
from randproj_mpi.kernels.operators import Objective
from randproj_mpi.kernels.penalties import Penalty

class RowLoss(Objective):
    def __init__(self, A: Array | Sparse, penalty: Penalty, **parameters: Array) -> None: ...

class Sum(Objective):
    def __init__(self, terms: Iterable[Objective]) -> None: ...

def terms_of(objective: Objective) -> list[Objective]: ...
