from randproj_mpi.kernels.operators import Objective

class Constant(Objective):
    def __init__(self, level: float) -> None: ...
