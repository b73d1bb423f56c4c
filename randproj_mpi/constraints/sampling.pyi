from numpy.typing import ArrayLike

from randproj_mpi.kernels.arrays import Array, Indices

class Sampler:
    def draws(self, rounds: int) -> Indices: ...

class WeightedSampling:
    weights: Array
    def __init__(self, weights: ArrayLike) -> None: ...

class MarkovSampling:
    transitions: Array
    def __init__(self, transitions: ArrayLike) -> None: ...

NAMED: dict[str, type[Sampler]]

def sampler_for(sampling: str | WeightedSampling | MarkovSampling, key: int, count: int) -> Sampler: ...
