from numpy.typing import ArrayLike

from randproj_mpi.kernels.arrays import Array

class Penalty: ...

class Interval(Penalty):
    def __init__(self, lower: Array, upper: Array) -> None: ...

class LinearQuadratic(Penalty):
    def __init__(self, weights: Array, target: Array, low: ArrayLike, high: ArrayLike, softness: float) -> None: ...

class Logistic(Penalty):
    def __init__(self, weights: Array, labels: Array) -> None: ...
