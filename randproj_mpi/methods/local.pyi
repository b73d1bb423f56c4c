from typing import Any

from randproj_mpi.kernels.answers import Census, Profile
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.operators import Objective, Operator, Sets
from randproj_mpi.network.sharing import Share
from randproj_mpi.problem import User

class LocalProblem:
    index: int
    dimension: int
    set_count: int
    terms: list[Objective]
    families: list[Sets]
    domains: list[Sets]
    operators: list[Operator]
    objective: Objective
    couplings: list[Sets]
    share: Share
    names: list[str | int] | None
    user: User
    start: Array
    sampling: Any
    def __init__(
        self, index: int, terms: list[Objective], families: list[Sets], start: Array, sampling: Any
    ) -> None: ...
    @property
    def constraints(self) -> list[Sets]: ...
    def known_sets(self) -> list[Sets]: ...
    def without_objective(self) -> LocalProblem: ...
    def in_variables(self, T: Array) -> LocalProblem: ...
    def profile(self) -> Profile: ...
    def census(self) -> Census: ...
    def checksum(self) -> str: ...

def distances(family: Sets, point: Array) -> Array: ...
def objective_values(problems: list[LocalProblem], points: Array) -> Array: ...
def scan_sets(problems: list[LocalProblem], estimates: Array, mean: Array) -> tuple[Array, Array]: ...
