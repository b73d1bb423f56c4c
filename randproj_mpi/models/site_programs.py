"""A program for each user, which only its own rank reads."""

from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError, counted
from randproj_mpi.io.files import user_file
from randproj_mpi.io.programs import Program, read_program
from randproj_mpi.models.programs import as_user, in_the_files_sense, part_of
from randproj_mpi.problem import Coupling, Result, User
from randproj_mpi.runtime.team import Team


class SitePrograms:
    """Objectives add up, columns of one name are shared, and rows whose names match a pattern add up."""

    def __init__(self, team: Team, base: Path, path: str, patterns: list[str], relax: bool, notes: list[str]) -> None:
        with team.checking():
            for user in (user for user in team.own_users if not user_file(base, path, user).exists()):
                raise InputError(
                    f"{user_file(base, path, user)} does not exist; there are {counted(team.bounds[-1], 'user')}, "
                    "by --users or one for each rank, and each needs a file, numbered from 0"
                )
            self._programs = {user: read_program(user_file(base, path, user), relax, notes) for user in team.own_users}
        self._coupled = {user: _matching(program.rows, patterns) for user, program in self._programs.items()}
        own = [
            [program.sense, program.constant, {program.rows[row]: _kind(program, row) for row in self._coupled[user]}]
            for user, program in self._programs.items()
        ]
        everyone = team.concatenate(own)
        self._sense, self._constant = team.decide(lambda: _agreed(everyone, patterns))

    def user(self, index: int) -> User:
        program, coupled = self._programs[index], self._coupled[index]
        rows, columns = np.setdiff1d(np.arange(len(program.rows)), coupled), np.arange(len(program.columns))
        couplings = [coupling for row in coupled for coupling in _couplings(program, row)]
        return as_user(part_of(program, rows, columns, np.ones(len(columns))), couplings)

    def finish(self, result: Result) -> Result:
        return replace(result, **in_the_files_sense(result, self._sense, self._constant))


def _matching(names: list[str], patterns: list[str]) -> list[int]:
    # A name such as "limit[3]" is also a pattern that does not match itself.
    return [at for at, name in enumerate(names) if any(name == p or fnmatchcase(name, p) for p in patterns)]


def _kind(program: Program, row: int) -> str:
    lower, upper = program.lower[row], program.upper[row]
    return "=" if lower == upper else "<=" if lower == -np.inf else ">=" if upper == np.inf else "a range"


def _couplings(program: Program, row: int) -> list[Coupling]:
    """A range has two rows: its upper side, then its lower."""
    kind, sides = _kind(program, row), np.array([program.upper[row], -program.lower[row]])
    kept = np.isfinite(sides) & [True, kind != "="]
    A = np.outer([1, -1], program.A[[row]].toarray())
    return [Coupling(program.rows[row], A[kept], sides[kept], equal=kind == "=")] if kept.any() else []


def _agreed(everyone: list[Any], patterns: list[str]) -> tuple[int, float]:
    """The objective's sense and constant."""
    senses = [sense for sense, _, _ in everyone]
    if len(set(senses)) > 1:
        raise InputError(
            f"the program of user {senses.index(1)} minimises, but that of user {senses.index(-1)} maximises; "
            "negate one objective, so that they can be added up"
        )
    first: dict[str, tuple[int, str]] = {}
    for user, (_, _, kinds) in enumerate(everyone):
        for name, kind in kinds.items():
            other, its_kind = first.setdefault(name, (user, kind))
            if kind != its_kind:
                raise InputError(
                    f"the row {name!r} is {its_kind} at user {other}, but {kind} at user {user}; "
                    "give it one sense, so that it can be added up"
                )
    for pattern in patterns:
        if not _matching(list(first), [pattern]):
            raise InputError(f"--coupling {pattern!r} matches no row's name; correct it (* stands for any text)")
    return senses[0], sum(constant for _, constant, _ in everyone)
