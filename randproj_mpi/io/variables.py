"""What a problem file says of users' own variables, and of their parts of couplings."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from randproj_mpi.errors import InputError, counted, located
from randproj_mpi.io import files
from randproj_mpi.io.text import read_text
from randproj_mpi.kernels import arrays
from randproj_mpi.problem import Coupling

# Also near misses, which would quietly make one shared variable of what was meant to be each user's own.
_PLACEHOLDER = re.compile(r"\{\s*user[^{}]*\}", re.IGNORECASE)


class Variables(NamedTuple):
    """One [[variables]] table."""

    label: str
    names: list[str] | str  # the names, or the path of a file of them
    users: list[int] | None
    encoding: str | None


def checked_names(given: Any) -> list[str] | str:
    """All names become text, so that 7 in a list and 7 in a file are one variable."""
    if isinstance(given, str) and given:
        return given
    if not isinstance(given, list) or not given:
        found = "it has no names" if given is None else f"names is {given!r}"
        raise InputError(f'{found}; give a list such as names = ["x", "y{{user}}"], or the path of a file of names')
    for name in given:
        if type(name) not in (str, int) or not str(name).strip():
            raise InputError(f"names holds {name!r}; each name must be text that is not blank, or a whole number")
        for placeholder in _PLACEHOLDER.findall(str(name)):
            if not files.is_per_user(placeholder):
                raise InputError(f"the name {name!r} has {placeholder}; write {{user}}, or {{user:02}} to pad it")
    return [str(name).strip() for name in given]


def names_of(user: int, tables: list[Variables], problem: Path, notes: list[str]) -> list[str]:
    """The names from each table that applies to the user, in order."""
    places: dict[str, str] = {}
    for table in tables:
        if table.users is None or user in table.users:
            for name, place in _entries(user, table, problem, notes):
                if name in places:
                    raise InputError(f"{place}: {name!r} is already named in {places[name]}; give each name once")
                places[name] = place
    if not places:
        raise InputError(
            f"{problem} gives this user no variables; add it to the users of a [[variables]] table, "
            "or correct the number of users"
        )
    return list(places)


def _entries(user: int, table: Variables, problem: Path, notes: list[str]) -> Iterator[tuple[str, str]]:
    """Each name, and where it is written."""
    if isinstance(table.names, list):
        for position, name in enumerate(table.names):
            filled = _PLACEHOLDER.sub(lambda match: files.user_file(Path(), match[0], user).name, name)
            yield filled, f"{table.label}, {problem}, names[{position}]"
        return
    path = files.user_file(problem.parent, table.names, user)
    with located(f"{table.label}: names, given as a path and not as a list"):
        lines = [line.strip() for line in read_text(path, notes, table.encoding).decode().split("\n")]
    if not any(lines):
        raise InputError(f"{table.label}: {path} is empty; write one name on each line")
    for number, name in enumerate(lines, 1):
        place = f"{table.label}, {path}, line {number}"
        if _PLACEHOLDER.search(name):
            raise InputError(f"{place}: {name!r} is not filled in within a file; list that name in {problem} instead")
        if name:
            yield name, place


def coupling(name: str, equal: bool, variables: int, A: Any, b: Any = 0.0) -> Coupling:
    """Checked here, where a fault can still be traced to its file."""
    A = arrays.matrix("A", A)
    rows, columns = A.shape
    if columns != variables or not rows:
        raise arrays.refuse(
            "A",
            f"has {counted(rows, 'row')} of {counted(columns, 'number')}, but the user has "
            f"{counted(variables, 'variable')}; give it rows with a number for each variable",
        )
    return Coupling(name, A, arrays.expanded("b", arrays.numbers("b", b, 0, 1), rows, "row of A"), equal)
