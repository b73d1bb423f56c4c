"""Gives each user its own rows, from files or from memory, with columns that all agree on."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from randproj_mpi.errors import InputError, located
from randproj_mpi.io import files
from randproj_mpi.io.tables import Dialect
from randproj_mpi.models.samples import DataFile, RawSite, frame_header, from_memory
from randproj_mpi.models.schema import Schema, Selection, choose_columns
from randproj_mpi.runtime.team import Team

_USERS_OF_ONE_PROCESS = 4
_THE_DATA = "the data"


@dataclass(frozen=True)
class Source:
    """A path, with `{user}` in it or not; a data frame or a pair (X, y); a list of those; or a function to one."""

    data: Any
    selection: Selection = field(default_factory=Selection)
    dialect: Dialect = field(default_factory=Dialect)
    is_one_site: bool = False  # whether a single table stays with user 0, and is not dealt out

    @property
    def pattern(self) -> str | None:
        return os.fspath(self.data) if isinstance(self.data, str | os.PathLike) else None

    @property
    def has_sites(self) -> bool:
        """Whether each user has data of its own, and not just a part of one table."""
        return files.is_per_user(self.pattern) if self.pattern else isinstance(self.data, list) or callable(self.data)

    def default_users(self, workers: int) -> int:
        if self.pattern and self.has_sites:
            return max(workers, files.count_user_files(Path(), self.pattern))
        return workers if workers > 1 or callable(self.data) else _USERS_OF_ONE_PROCESS


def read_sites(
    team: Team, source: Source, labels: set[str], notes: list[str]
) -> tuple[dict[int, RawSite], Schema | None]:
    """This rank's users' rows. There is a schema if the columns have names or come from a table."""
    return (_from_memory if source.pattern is None else _from_files)(team, source, labels, notes)


def _agreed(team: Team, proposal: Schema | None, remarks: list[str], notes: list[str]) -> Schema | None:
    agreed, its_remarks = team.first([proposal and [proposal, remarks]]) or (None, [])
    notes += its_remarks
    return agreed and Schema(*agreed)


def _dealt(kept: RawSite, source: Source, own: range, first: int, stride: int) -> dict[int, RawSite]:
    """From rows in which the first of this rank's users has row `first`, and each user's come every `stride`."""
    if source.is_one_site:
        return {user: kept.take(slice(0 if user else None)) for user in own}
    return {user: kept.take(slice(first + offset, None, stride)) for offset, user in enumerate(own)}


def _from_files(
    team: Team, source: Source, labels: set[str], notes: list[str]
) -> tuple[dict[int, RawSite], Schema | None]:
    pattern, own, users, selection = str(source.pattern), team.own_users, team.bounds[-1], source.selection
    per_user, opened, proposal, remarks = source.has_sites, {}, None, list[str]()
    with team.checking():
        if len(selection.named_roles) < len(selection.roles):
            raise InputError(f"{pattern} is a file, so give the target, weights and the like by their columns' names")
        if team.is_monitor and (present := files.count_user_files(Path(), pattern)) > users:
            notes.append(f"{pattern} has files for {present} users, but there are only {users}; the rest are left out")
        for user in own if per_user else own[:1]:
            with located(f"user {user}" if per_user else ""):
                path = files.user_file(Path(), pattern, user)
                if (per_user or "*" in pattern) and not path.exists():
                    raise InputError(
                        f"{path} does not exist; {{user}} in the path stands for each user's number, and each "
                        "needs a file that its host can see; number the files from 0, with none left out"
                    )
                opened[user] = DataFile(path, notes, source.dialect)
                if not proposal and (header := opened[user].header):
                    proposal = choose_columns(header, selection, False, remarks)
    schema, sites = _agreed(team, proposal, remarks, notes), dict[int, RawSite]()
    with team.checking():
        if schema is None and any(file.has_pairs for file in opened.values()):
            _require_no_names(selection, f"{pattern} is in LIBSVM format")
        while opened:
            user = min(opened)
            with located(f"user {user}" if per_user else ""):
                file, share = opened.pop(user), (1, range(1)) if per_user or source.is_one_site else (users, own)
                read = (
                    file.read_table(schema, labels, share, True)
                    if schema
                    else file.read_libsvm("target" in labels, share, True)
                )
            sites |= {user: read} if per_user else _dealt(read, source, own, 0, len(own))
    return sites, schema


def _require_no_names(selection: Selection, reason: str) -> None:
    given = {
        **selection.named_roles,
        **{name: getattr(selection, name) for name in ("drop", "columns", "names", "categorical")},
    }
    for option in (name for name, value in given.items() if value):
        raise InputError(f"{reason}, which has no named columns; leave out --{option}")


def _from_memory(
    team: Team, source: Source, labels: set[str], notes: list[str]
) -> tuple[dict[int, RawSite], Schema | None]:
    own, data, selection, proposal, remarks = team.own_users, source.data, source.selection, None, list[str]()
    given: dict[int, tuple[Any, dict[str, Any]]] = {}
    with team.checking():
        for user in own if source.has_sites else own[:1]:
            with located(f"user {user}" if source.has_sites else ""):
                part = data if not source.has_sites else data(user) if callable(data) else data[user]
                given[user] = X, roles = _features_and_roles(part, selection.roles, user if source.has_sites else None)
                if not proposal and (header := frame_header(_THE_DATA, X)):
                    proposal = choose_columns(header, selection, "target" in roles, remarks)
    schema, sites = _agreed(team, proposal, remarks, notes), dict[int, RawSite]()
    with team.checking():
        for user, (X, roles) in given.items():
            with located(f"user {user}" if source.has_sites else ""):
                if schema and not frame_header(_THE_DATA, X):
                    raise InputError("its data has no names, but another user's is a data frame; make them alike")
                if not schema:
                    _require_no_names(replace(selection, categorical=()), "X is a matrix")
                site = from_memory("its data" if source.has_sites else _THE_DATA, X, roles, schema, labels, True)
            sites |= {user: site} if source.has_sites else _dealt(site, source, own, own.start, team.bounds[-1])
    return sites, schema


def _features_and_roles(part: Any, roles: Mapping[str, Any], user: int | None) -> tuple[Any, dict[str, Any]]:
    """The roles that are given as arrays. For sites, each such role is a list of arrays or a function to one."""
    arrays = {role: given for role, given in roles.items() if not isinstance(given, str)}
    for role, given in arrays.items():
        if user is None:
            break
        if not callable(given) and not (isinstance(given, list | tuple) and user < len(given)):
            raise InputError(
                f"{role} has nothing for this user; give a column's name, or a list with an array for each user"
            )
        arrays[role] = given(user) if callable(given) else given[user]
    if frame_header(_THE_DATA, part):
        return part, arrays
    if not isinstance(part, tuple | list) or len(part) != 2:
        raise InputError(
            f"the data is a {type(part).__name__}; give a data frame, or the features and the target as X and y"
        )
    if "target" in roles:
        raise InputError("the target is given twice, as y and as an option; leave one out")
    return part[0], arrays | {"target": part[1]}
