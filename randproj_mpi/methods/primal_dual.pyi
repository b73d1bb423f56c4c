from randproj_mpi.methods.member import Member
from randproj_mpi.methods.method import Method
from randproj_mpi.problem import Settings

class PrimalDual(Method):
    def __init__(self, members: list[Member], dimension: int, settings: Settings, spread: float) -> None: ...
