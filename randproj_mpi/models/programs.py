"""From programs in files to users of the solver, and from its result back to the files' own terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from randproj_mpi.constraints.linear import Slabs
from randproj_mpi.constraints.polytopes import Box
from randproj_mpi.io.programs import Program
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array, Indices, Sparse
from randproj_mpi.kernels.operators import Objective, Sets
from randproj_mpi.models.dealing import Deal, deal
from randproj_mpi.objectives.quadratic import Quadratic
from randproj_mpi.objectives.separable import Linear
from randproj_mpi.problem import Coupling, Result, User
from randproj_mpi.runtime.team import Team


@dataclass(frozen=True, eq=False)
class ProgramResult(Result):
    duals: Array | None  # under admm, one for each row, signed as HiGHS does; if it is infeasible, a Farkas ray
    row_names: list[str]


@dataclass(frozen=True, eq=False)
class ProgramUser(User):
    """Its first family is the rows, and its second the bounds."""

    row_names: Sequence[str] = ()
    is_dealt: bool = False

    def _has_typed_names(self) -> bool:
        return not self.is_dealt

    def _place(self, family: int, index: int) -> dict[str, Any]:
        return {} if family else {"row": self.row_names[index]}


def as_user(program: Program, couplings: list[Coupling] | None = None, is_dealt: bool = False) -> User:
    terms: list[Objective] = [Quadratic(program.Q, program.c) if len(program.Q.data) else Linear(program.c)]
    families: list[Sets] = [Slabs(program.A, program.lower, program.upper), Box(program.floor, program.ceiling)]
    return ProgramUser(
        terms, families, variables=program.columns, couplings=couplings, row_names=program.rows, is_dealt=is_dealt
    )


def in_the_files_sense(result: Result, sense: int, constant: float) -> dict[str, Any]:
    """The fields that change."""
    changes: dict[str, Any] = {"objective": sense * result.objective + constant}
    if result.certificate and "slope" in result.certificate:
        changes["certificate"] = result.certificate | {"slope": sense * result.certificate["slope"]}
    return changes


def _submatrix(A: Any, rows: Indices, columns: Indices, are_filled: Any) -> Sparse:
    """SciPy's indexing takes longer than solving a small program."""
    part, places = arrays.take_rows(Sparse(A.data, A.indices, A.indptr, A.shape), rows), np.full(A.shape[1], -1)
    places[columns] = np.arange(len(columns))
    of_entries, places = part.entry_rows(), places[part.indices]
    kept = (places >= 0) & (are_filled[of_entries] != 0)
    return arrays.sparse_from_entries(of_entries[kept], places[kept], part.data[kept], (len(rows), len(columns)))


def part_of(program: Program, rows: Indices, columns: Indices, is_home: Any) -> Program:
    """Those rows, over those columns, with the objective's terms for the columns that are at home."""
    return program._replace(
        Q=_submatrix(program.Q, columns, columns, is_home),
        c=program.c[columns] * is_home,
        A=_submatrix(program.A, rows, columns, np.ones(len(rows))),
        lower=program.lower[rows],
        upper=program.upper[rows],
        floor=program.floor[columns],
        ceiling=program.ceiling[columns],
        rows=[program.rows[row] for row in rows.tolist()],
        columns=[program.columns[column] for column in columns.tolist()],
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
        held = self.deal.holds[user]
        return held if len(held) else np.zeros(1, np.int64)

    def user(self, index: int) -> User:
        columns = self._columns(index)
        part = part_of(self.program, self._rows(index), columns, self.deal.homes[columns] == index)
        return as_user(part, is_dealt=True)

    def _assembled(self, parts: dict[int, Array], places: Callable[[int], Indices], length: int) -> Array:
        whole, own = np.zeros(length), [[user, part.tolist()] for user, part in parts.items()]
        for user, values in self.team.announce(self.team.concatenate(own)):
            whole[places(user)] = values
        return whole

    def finish(self, result: Result) -> Result:
        program, local, (m, n) = self.program, result.local.items(), self.program.A.shape
        changes = in_the_files_sense(result, program.sense, program.constant)
        x = self._assembled({user: own.x for user, own in local}, self._columns, n)
        changes |= {"x": x, "names": program.columns, "dimension": n}
        if "certificate" in changes:
            directions = {user: own.direction for user, own in local if own.direction is not None}
            changes["certificate"]["direction"] = self._assembled(directions, self._columns, n).tolist()
        duals = None
        if result.method == "admm":
            sign = -1 if result.status == "infeasible" else -program.sense  # a ray owes nothing to the objective
            duals = sign * self._assembled({user: own.multipliers[0] for user, own in local}, self._rows, m) + 0.0
        return ProgramResult(**vars(result) | changes, duals=duals, row_names=program.rows)
