from randproj_mpi.methods.method import Method
from randproj_mpi.network.sharing import Share
from randproj_mpi.runtime.team import Team

class TieExchange:
    delivered: int
    delivered_numbers: int
    def __init__(self, team: Team, shares: list[Share], method: Method) -> None: ...
    def advance(self, k: int, end: int) -> None: ...
    def close(self) -> None: ...
