"""Gives each user its own rows, and has all agree on the columns and the classes."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError, located
from randproj_mpi.io import files
from randproj_mpi.io.tables import Dialect
from randproj_mpi.kernels.arrays import Sparse
from randproj_mpi.models import classes
from randproj_mpi.models.samples import DataFile, Samples, Schema, from_arrays, with_columns
from randproj_mpi.runtime.team import Team

_USERS_OF_ONE_PROCESS = 4


@dataclass(frozen=True)
class Source:
    """A path, with `{user}` in it or not; a pair (X, y); a list of pairs; or a function from a user to its pair."""

    data: Any
    target: str | None = None
    drop: tuple[str, ...] = ()
    dialect: Dialect = field(default_factory=Dialect)

    @property
    def pattern(self) -> str | None:
        return os.fspath(self.data) if isinstance(self.data, str | os.PathLike) else None

    def default_users(self, workers: int) -> int:
        if self.pattern and files.is_per_user(self.pattern):
            return max(workers, files.count_user_files(Path(), self.pattern))
        return workers if workers > 1 or callable(self.data) else _USERS_OF_ONE_PROCESS


@dataclass(frozen=True)
class Sites:
    samples: dict[int, Samples]  # this rank's users', with classes as -1 and +1
    rows: int  # of all users
    features: int
    schema: Schema | None  # None unless the columns have names or come from a table
    first_index: int  # the number of the first feature, where they have no names
    classes: list[Any] | None


def load_sites(team: Team, source: Source, classifies: bool, notes: list[str]) -> Sites:
    schema, first_index = None, 0
    if source.pattern is None:
        samples, schema = _from_memory(team, source.data, classifies)
    else:
        samples, schema = _from_files(team, source, classifies, notes)
    found: list[Any] = []
    with team.checking():
        for user, own in samples.items():
            with located(f"user {user}"):
                found += classes.labels_found(own) if classifies else []
    counts_from_zero = any(isinstance(own.X, Sparse) and (own.X.indices == 0).any() for own in samples.values())
    sizes = [[user, *own.X.shape] for user, own in samples.items()]
    reports = team.collect([sizes, found, counts_from_zero])
    is_libsvm = source.pattern is not None and schema is None

    def agreed() -> list[Any]:
        sizes = [size for report in reports for size in report[0]]
        rows, first = (
            sum(size[1] for size in sizes),
            int(is_libsvm and not any(report[2] for report in reports)),
        )
        widest = max(size[2] for size in sizes)
        if not rows or widest == first:
            raise InputError(f"{source.pattern or 'the data'} has no {'features' if rows else 'rows'}; check it")
        for user, _, width in sizes:
            if width != widest and not is_libsvm:
                raise InputError(
                    f"user {user}: X has {width} columns, but another user's has {widest}; make them alike"
                )
        labels = [entry for report in reports for entry in report[1]]
        return [rows, widest - first, first, classes.two_classes(labels) if classifies else None]

    rows, features, first_index, two = team.decide(agreed)
    for user, own in samples.items():
        X = with_columns(own.X, first_index, features) if isinstance(own.X, Sparse) else own.X
        samples[user] = replace(own, X=X, y=classes.signs(own, two) if two else np.asarray(own.y, float))
    return Sites(samples, rows, features, schema, first_index, two)


def _dealt(kept: Samples, own: range) -> dict[int, Samples]:
    """From the rows that fall to this rank, those of each of its users."""
    return {user: kept.rows(slice(offset, None, len(own))) for offset, user in enumerate(own)}


def _from_files(
    team: Team, source: Source, as_labels: bool, notes: list[str]
) -> tuple[dict[int, Samples], Schema | None]:
    pattern, own, users = str(source.pattern), team.own_users, team.bounds[-1]
    per_user = files.is_per_user(pattern)
    opened, proposal, remarks = {}, None, list[str]()
    with team.checking():
        if team.is_monitor and (present := files.count_user_files(Path(), pattern)) > users:
            notes.append(f"{pattern} has files for {present} users, but there are only {users}; the rest are left out")
        for user in own if per_user else own[:1]:
            with located(f"user {user}" if per_user else ""):
                path = files.user_file(Path(), pattern, user)
                if (per_user or "*" in pattern) and not path.exists():
                    raise InputError(
                        f"{path} does not exist; {{user}} in the path stands for each user's number, here 0 to "
                        f"{users - 1}, and each needs a file that its host can see"
                    )
                opened[user] = DataFile(path, notes, source.dialect)
                proposal = proposal or opened[user].schema(source.target, source.drop, remarks)
    proposals = [offer for offer in team.collect([proposal, remarks]) if offer[0]]
    agreed = team.announce(proposals[0][0] if proposals else None)
    notes += proposals[0][1] if proposals else []
    schema = Schema(*agreed) if agreed else None
    samples: dict[int, Samples] = {}
    with team.checking():
        if schema is None and (source.target or source.drop) and any(file.has_pairs for file in opened.values()):
            raise InputError(
                f"{pattern} is in LIBSVM format, which has no named columns; leave out --target and --drop"
            )
        while opened:
            user = min(opened)
            with located(f"user {user}" if per_user else ""):
                file, share = opened.pop(user), (1, range(1)) if per_user else (users, own)
                read = (
                    file.read_table(schema, as_labels, share, True)
                    if schema
                    else file.read_libsvm(as_labels, share, True)
                )
            samples |= {user: read} if per_user else _dealt(read, own)
    return samples, schema


def _from_memory(team: Team, data: Any, as_labels: bool) -> tuple[dict[int, Samples], Schema | None]:
    own, users, samples, names = team.own_users, team.bounds[-1], {}, {}
    with team.checking():
        whole = from_arrays("the data", *_pair(data), as_labels) if isinstance(data, tuple) else None
        for user in own:
            with located(f"user {user}"):
                X, y = _pair(data if whole else data(user) if callable(data) else data[user])
                samples[user] = (
                    whole.rows(slice(user, None, users)) if whole else from_arrays("its data", X, y, as_labels)
                )
                names[user] = [str(name) for name in getattr(X, "columns", ())]
    first = team.announce(next((found[0] for found in team.collect(list(names.values())[:1]) if found), None))
    with team.checking():
        for user, own_names in names.items():
            if sorted(own_names) != sorted(first):
                raise InputError(f"user {user}: its columns are {own_names}, but user 0's are {first}; make them alike")
            if own_names != first:
                order = [own_names.index(name) for name in first]
                samples[user] = replace(samples[user], X=np.ascontiguousarray(np.asarray(samples[user].X)[:, order]))
    return samples, Schema(first, first, "y", True) if first else None


def _pair(data: Any) -> tuple[Any, Any]:
    if not isinstance(data, tuple | list) or len(data) != 2:
        raise InputError(f"the data is a {type(data).__name__}; give the features and the target, as X and y")
    return data[0], data[1]
