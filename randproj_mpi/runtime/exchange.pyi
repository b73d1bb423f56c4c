from randproj_mpi.methods.method import Method
from randproj_mpi.network.graph import Network
from randproj_mpi.runtime.team import Team

class Exchange:
    delivered: int
    delivered_numbers: int
    def __init__(self, team: Team, network: Network, seed: int, method: Method) -> None: ...
    def advance(self, k: int, end: int) -> None: ...
    def close(self) -> None: ...
