from randproj_mpi.kernels.answers import Profile
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.methods.conditioning import Conditioning
from randproj_mpi.methods.statistics import Coordinates, Statistics

def with_dual_side(
    statistics: Statistics,
    sums: Coordinates,
    profile: Profile,
    *,
    x: Array,
    unit: float,
    step: float,
    conditioning: Conditioning,
    atol: float,
) -> Statistics: ...
