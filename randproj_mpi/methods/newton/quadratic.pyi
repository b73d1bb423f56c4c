from randproj_mpi.kernels.arrays import Array

def minimise(
    H: Array, g: Array, x: Array, l1: Array, lower: Array, upper: Array, rank: float = ..., roughly: bool = False
) -> tuple[Array, bool]: ...
