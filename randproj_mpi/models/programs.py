"""From programs in files to users of the solver, and from its result back to the files' own terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from randproj_mpi.constraints.linear import Slabs
from randproj_mpi.constraints.polytopes import Box
from randproj_mpi.errors import listed
from randproj_mpi.io.programs import Program
from randproj_mpi.kernels.arrays import Array, Indices
from randproj_mpi.kernels.operators import Objective, Sets
from randproj_mpi.models.dealing import Deal, deal
from randproj_mpi.objectives.quadratic import Quadratic
from randproj_mpi.objectives.separable import Linear
from randproj_mpi.problem import Coupling, Result, User
from randproj_mpi.runtime.team import Team


@dataclass(frozen=True, eq=False)
class ProgramResult(Result):
    duals: Array  # one for each row, signed as HiGHS does; of an infeasible program, its Farkas ray
    row_names: list[str]


def as_user(program: Program, couplings: list[Coupling] | None = None) -> User:
    """Its first family is the rows, and its second the bounds."""
    terms: list[Objective] = [Quadratic(program.Q, program.c) if program.Q.nnz else Linear(program.c)]
    families: list[Sets] = [Slabs(program.A, program.lower, program.upper), Box(program.floor, program.ceiling)]
    return User(terms, families, variables=program.columns, couplings=couplings)


def part_of(program: Program, rows: Indices, columns: Indices, is_home: Any) -> Program:
    """Those rows, over those columns, with the objective's terms for the columns that are at home."""
    return program._replace(
        Q=program.Q[columns][:, columns].multiply(is_home[:, None]).tocsr(),
        c=program.c[columns] * is_home,
        A=program.A[rows][:, columns],
        lower=program.lower[rows],
        upper=program.upper[rows],
        floor=program.floor[columns],
        ceiling=program.ceiling[columns],
        rows=[program.rows[row] for row in rows],
        columns=[program.columns[column] for column in columns],
    )


class DealtProgram:
    """One program, which every rank reads. The team's users must be placed already."""

    def __init__(self, team: Team, program: Program) -> None:
        self.team, self.program = team, program
        with team.checking():
            self.deal: Deal = deal(program, team.bounds[-1])

    def _rows(self, user: int) -> Indices:
        return np.flatnonzero(self.deal.row_owners == user)

    def _columns(self, user: int) -> Indices:
        # A user that got nothing keeps the first variable company.
        held = self.deal.holds[[user]].indices
        return np.sort(held) if len(held) else np.zeros(1, np.int64)

    def user(self, index: int) -> User:
        columns = self._columns(index)
        return as_user(part_of(self.program, self._rows(index), columns, self.deal.homes[columns] == index))

    def finish(self, result: Result) -> Result:
        program, x, duals = self.program, np.zeros(len(self.program.c)), np.zeros(len(self.program.lower))
        own = [[user, local.x.tolist(), local.multipliers[0].tolist()] for user, local in result.local.items()]
        for user, values, multipliers in self.team.announce(
            [entry for part in self.team.collect(own) for entry in part]
        ):
            x[self._columns(user)], duals[self._rows(user)] = values, multipliers
        conflicts = [
            conflict | {"row": program.rows[self._rows(conflict["user"])[conflict["set"]]]}
            if conflict["family"] == 0
            else conflict
            for conflict in result.conflicts
        ]
        changes: dict[str, Any] = {"x": x, "names": program.columns, "dimension": len(x), "conflicts": conflicts}
        if result.status == "infeasible" and (rows := [repr(own["row"]) for own in conflicts if "row" in own]):
            changes["message"] = f"{result.message} In the file, those rows are {listed(rows)}."
        if result.status == "diverged" and result.certificate:
            changes["certificate"] = result.certificate | {"names": result.names}
        changes["objective"] = program.sense * result.objective + program.constant
        sign = -1 if result.status == "infeasible" else -program.sense  # a ray owes nothing to the objective
        return ProgramResult(**vars(result) | changes, duals=sign * duals + 0.0, row_names=program.rows)
