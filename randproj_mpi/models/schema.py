"""Which columns of a table are features, and which play another role."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from randproj_mpi.errors import InputError, counted, listed, unknown
from randproj_mpi.io import cells
from randproj_mpi.io.cells import find_name

MISSING = ("drop", "mean", "refuse")


@dataclass(frozen=True)
class Selection:
    """What the user asked for. A role is target, event, weights, exposure or offset; it has a name or an array."""

    roles: Mapping[str, Any] = field(default_factory=dict)
    drop: Sequence[str] = ()
    columns: Sequence[str] = ()
    names: Sequence[str] = ()
    categorical: Sequence[str] = ()
    missing: str = "drop"
    positive: Sequence[Any] = ()
    min_rows: int = 0
    reference: Sequence[str] = ()  # each as column=level

    @property
    def named_roles(self) -> dict[str, str]:
        return {role: given for role, given in self.roles.items() if isinstance(given, str)}


class Schema(NamedTuple):
    """The columns that all sites agree on."""

    columns: list[str]  # of the first site's table, in its order
    features: list[str]  # before levels are spread out
    target: str
    has_header: bool
    roles: Mapping[str, str] = {}  # the others' columns
    categorical: Sequence[str] = ()
    is_renamed: bool = False  # whether the names were given, for a file that has none
    ignores_others: bool = False  # whether the features were given, so that other columns do not matter


class Header(NamedTuple):
    """One table's."""

    source: str
    names: list[str]
    usable: Sequence[int]  # the columns that are not an empty margin
    unnamed: Sequence[int] = ()
    is_written: bool = True
    first_number: int | None = 1  # if columns may be given by number
    elsewhere: str = ""  # ends a complaint about a column that is not there

    def find(self, name: str, role: str) -> list[int]:
        """One column, or else those of a list with commas."""
        column, first = find_name(self.names, name), self.first_number
        if (
            column is None
            and first is not None
            and name.isascii()
            and name.isdigit()
            and 0 <= int(name) - first < len(self.names)
        ):
            column = int(name) - first
        if column is not None:
            return [column]
        if "," in name:
            return [found for part in name.split(",") if part.strip() for found in self.find(part.strip(), role)]
        hint = "" if self.is_written else " (it has no header, so its columns are numbered)"
        raise InputError(f"{self.source}{hint}: {unknown(role, name, self.names)}{self.elsewhere}")

    def find_all(self, names: Sequence[str], role: str) -> list[int]:
        return list(dict.fromkeys(column for name in names for column in self.find(name, role)))

    def renamed(self, names: Sequence[str]) -> "Header":
        if len(names) != len(self.usable):
            raise InputError(
                f"{self.source} has {counted(len(self.usable), 'column')}, but --names gives {len(names)}; "
                "give one for each"
            )
        if len(set(names)) < len(names):
            raise InputError(f"--names gives {Counter(names).most_common(1)[0][0]!r} twice; give each column its own")
        named = dict(zip(self.usable, names, strict=True))
        return self._replace(
            names=[named.get(column, "") for column in range(len(self.names))], unnamed=(), is_written=True
        )


def choose_columns(header: Header, selection: Selection, has_target: bool, notes: list[str]) -> Schema:
    """Unless it `has_target` already, that is one of the columns."""
    has_header, header = header.is_written, header.renamed(selection.names) if selection.names else header
    names, dropped = header.names, header.find_all(selection.drop, "column to drop")
    roles: dict[str, int] = {}
    for role, name in selection.named_roles.items():
        roles[role], *more = header.find(name, f"{role} column") or header.find("", f"{role} column")
        if more or list(roles.values()).count(roles[role]) > 1:
            raise InputError(f"the {role} is {name!r}; give one column, which has no other role")
    wanted = header.find_all(selection.columns, "column")
    kept = [column for column in header.usable if column not in dropped and column not in roles.values()]
    if not has_target and "target" not in roles and kept:
        roles["target"] = kept.pop()
        notes.append(
            f"the target is the last column, {cells.quoted(names[roles['target']])}; choose another with --target"
        )
    features = [column for column in wanted if column in kept] if wanted else kept
    if not features:
        raise InputError(
            f"{header.source} has no column left to predict from; its columns are {listed(names)}{header.elsewhere}"
        )
    for column in features:
        if column in header.unnamed:
            raise InputError(
                f"{header.source}, column {column + 1}: it has no name, like a column of row numbers; "
                f"leave it out with --drop {column + 1}, or name it"
            )
    return Schema(
        [names[column] for column in header.usable],
        [names[column] for column in features],
        names[roles.pop("target")] if "target" in roles else "",
        has_header,
        {role: names[column] for role, column in roles.items()},
        [names[column] for column in header.find_all(selection.categorical, "categorical column")],
        bool(selection.names),
        bool(wanted),
    )


def locate(header: Header, schema: Schema, for_fitting: bool) -> tuple[list[int], dict[str, int]]:
    """The features' and roles' columns, by name. Only when predicting may roles be absent, or others present."""
    names, source = _names(header, schema, for_fitting), header.source
    position = {name: column for column, name in enumerate(names)}
    roles = ({"target": schema.target} if schema.target else {}) | dict(schema.roles)
    found = {
        name: position[name] if name in position else find_name(names, name)
        for name in (*schema.features, *roles.values())
    }
    for name, column in found.items():
        if column is None and (for_fitting or name in schema.features):
            raise InputError(
                f"{source} has no column {name!r}, only {listed(names)}; add or rename one{header.elsewhere}"
            )
        if column is not None and len(position) < len(names) and names.count(names[column]) > 1:
            raise InputError(f"{source} has two columns named {name!r}; rename or remove one")
    for column in set(header.usable) - set(found.values()) if for_fitting and not schema.ignores_others else ():
        if find_name(schema.columns, names[column]) is None:
            raise InputError(
                f"{source} has a column {names[column]!r} that the first site lacks; remove it, or give --columns"
            )
    located = {name: column for name, column in found.items() if column is not None}
    return [located[name] for name in schema.features], {
        role: located[name] for role, name in roles.items() if name in located
    }


def _goes_by_name(header: Header, schema: Schema, for_fitting: bool) -> bool:
    return header.is_written and (not for_fitting if schema.is_renamed else schema.has_header)


def by_position(header: Header, schema: Schema, for_fitting: bool) -> str | None:
    """A caution, if the columns have names on one side and are matched by their order all the same."""
    if _goes_by_name(header, schema, for_fitting):
        return None
    taken = [name for name in _names(header, schema, for_fitting) if name[0] != "\0"]
    if header.is_written:
        is_alike = taken == [header.names[column] for column in header.usable]
        return None if is_alike else f"its header was passed over, and its columns taken in order as {listed(taken)}"
    return f"it has no header, so its columns were taken in order as {listed(taken)}" if schema.has_header else None


def _names(header: Header, schema: Schema, for_fitting: bool) -> list[str]:
    """Where either side has no header, columns go by position."""
    if _goes_by_name(header, schema, for_fitting):
        return header.names
    layouts = [schema.columns]
    if not for_fitting:
        layouts += [[name for name in schema.columns if name != schema.target], schema.features]
    for layout in layouts:
        if len(layout) == len(header.usable) and (header.is_written == schema.has_header or not for_fitting):
            named = dict(zip(header.usable, layout, strict=True))
            return [named.get(column, f"\0{column}") for column in range(len(header.names))]
    raise InputError(
        f"{header.source} has {len(header.usable)} columns and {'a' if header.is_written else 'no'} header, but the "
        f"first data has {len(schema.columns)} and {'a' if schema.has_header else 'no'} header; make them alike"
    )
