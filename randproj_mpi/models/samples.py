"""One site's rows as they are in a table, a LIBSVM file, a data frame or arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError, listed
from randproj_mpi.io import cells, columns, libsvm
from randproj_mpi.io.columns import Column
from randproj_mpi.io.delimited import head_of
from randproj_mpi.io.tables import Dialect, Table, is_text
from randproj_mpi.io.text import Content, TextFile
from randproj_mpi.io.totals import Use
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array, Indices, Sparse
from randproj_mpi.kernels.design import moments
from randproj_mpi.models.schema import Header, Schema, by_position, locate


@dataclass(frozen=True)
class RawSite:
    source: str
    rows: int
    features: dict[str, Column] | Array | Sparse  # by name; or a matrix, in which a gap is NaN
    roles: dict[str, Column]
    lines: Indices | range  # where each row is in its file, or in memory
    unit: str = "row"  # what those count
    titles: Mapping[str, str] = field(default_factory=dict)  # of the columns of features and roles, in messages
    numbers: Array | None = None  # if the features' numbers are the columns of one matrix
    summaries: Sequence[int] = ()  # the lines of totals and the like, which stay as empty rows when predicting

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """Of a matrix's columns. One pass over large data shows whether it has gaps, and serves to centre it."""
        assert not isinstance(self.features, dict)
        return moments(self.features)

    def place(self, row: int | None, name: str) -> str:
        where = "" if row is None else f"{self.unit} {self.lines[row]}, "
        return f"{self.source}, {where}{self.titles.get(name, name)}"

    def take(self, chosen: Any) -> "RawSite":
        """By a slice, which copies no dense data, or by a mask."""
        features: Any = self.features
        numbers = None if self.numbers is None else self.numbers[chosen]
        if isinstance(features, dict):
            features = {
                name: column.take(chosen, None if numbers is None else numbers[:, at])
                for at, (name, column) in enumerate(features.items())
            }
        else:
            features = arrays.take_rows(features, chosen) if isinstance(features, Sparse) else features[chosen]
        lines: Any = self.lines[chosen] if isinstance(chosen, slice) else np.asarray(self.lines, np.int64)[chosen]
        roles = {role: column.take(chosen) for role, column in self.roles.items()}
        return replace(self, rows=len(lines), features=features, roles=roles, lines=lines, numbers=numbers)


def role_key(role: str) -> str:
    """Keeps a role apart from a feature of the same name."""
    return f"\0{role}"


class DataFile:
    """A table or a LIBSVM file, told apart by content."""

    def __init__(self, path: Path, notes: list[str], dialect: Dialect) -> None:
        content = Content(path)
        self.path, self._text = path, TextFile(content, notes, dialect.encoding)
        head = head_of(self._text) if is_text(content) else None
        self.has_pairs = b":" in (head or b"")
        self.table = table = None if head is not None and libsvm.is_libsvm(head) else Table(content, notes, dialect)
        has_columns = table and table.columns
        self.header = (
            Header(
                str(path), table.names, table.columns, table.unnamed, table.has_header, elsewhere=table.origin.elsewhere
            )
            if table and has_columns
            else None
        )

    def read_table(self, schema: Schema, labels: set[str], share: tuple[int, range], for_fitting: bool) -> RawSite:
        """`labels` are the roles that hold classes. `share` is how many users deal the rows out, and whose to keep."""
        table, (users, own) = self.table, share
        if table is None or self.header is None:
            if table is None and len(libsvm.parse(self.path, self._text.whole()).lines):
                raise InputError(
                    f"{self.path} is not a table with the columns {listed(schema.columns)}; use one format"
                )
            empty = Column(np.zeros(0))
            roles = dict.fromkeys(["target", *schema.roles], empty)
            return RawSite(str(self.path), 0, dict.fromkeys(schema.features, empty), roles, range(0))
        features, places = locate(self.header, schema, for_fitting)
        if remark := by_position(self.header, schema, for_fitting):
            table.origin.note(remark)
        order = sorted(places, key=lambda role: role in labels)
        numeric, of_labels = (
            [places[role] for role in order if (role in labels) == wanted] for wanted in (False, True)
        )
        keep = None if len(own) == users else lambda rows: np.isin(rows % users, own)
        found = table.read_columns(features, numeric, of_labels, keep, Use.FIT if for_fitting else Use.PREDICTION)
        keys = [*schema.features, *map(role_key, order)]
        names = [*schema.features, *({"target": schema.target, **schema.roles}[role] for role in order)]
        titles = {
            key: f"column {column + 1}" + f" ({cells.quoted(name)})" * (name != str(column + 1))
            for key, name, column in zip(keys, names, features + numeric + of_labels, strict=True)
        }
        of_features = dict(zip(schema.features, found.features, strict=True))
        of_roles = dict(zip(order, found.others, strict=True))
        return RawSite(
            str(self.path),
            len(found.lines),
            of_features,
            of_roles,
            found.lines,
            table.origin.unit,
            titles,
            found.numbers,
            found.summaries,
        )

    def read_libsvm(self, as_labels: bool, share: tuple[int, range], for_fitting: bool) -> RawSite:
        """Column j is the file's index j, so there is an empty column 0 if it counts from 1."""
        if self.header is not None:
            raise InputError(f"{self.path} is a table, but the other data is in LIBSVM format; use one format")
        rows = libsvm.parse(self.path, self._text.whole(), share[0], share[1].start, share[1].stop)
        X = Sparse(rows.values, rows.indices, rows.indptr, (len(rows.lines), int(rows.indices.max(initial=0)) + 1))
        site = RawSite(
            str(self.path), X.shape[0], X, {}, np.array(rows.lines, np.int64), "line", {role_key("target"): "column 1"}
        )
        spellings = dict.fromkeys(rows.labels)
        if list(spellings) == [None] and not for_fitting:
            return site
        for label in spellings:
            value = cells.parse(label or "", "point")
            if label is None or "," in label or not (as_labels or (value is not None and np.isfinite(value))):
                found = "no label" if label is None else f"the label {cells.quoted(label)}"
                raise InputError(
                    f"{site.place(rows.labels.index(label), role_key('target'))}: {found}; "
                    f"each row must start with one {'class' if as_labels else 'number'}"
                )
        return replace(site, roles={"target": columns.from_values("the labels", rows.labels, as_labels)})


def frame_header(source: str, frame: Any) -> Header | None:
    found = columns.frame_columns(frame)
    return None if found is None else Header(source, [name for name, _ in found], range(len(found)), first_number=None)


def from_memory(
    source: str, X: Any, given: Mapping[str, Any], schema: Schema | None, labels: set[str], for_fitting: bool
) -> RawSite:
    """`given` has the roles that come as arrays. A schema is for a data frame."""
    header, roles, titles = (
        frame_header(source, X),
        dict(given),
        {role_key(role): "y" if role == "target" else role for role in given},
    )
    features: Any
    if schema and header:
        places, of_roles = locate(header, schema, for_fitting)
        values = [column for _, column in columns.frame_columns(X) or ()]
        titles |= {name: f"column {cells.quoted(name)}" for name in schema.features}
        titles |= {role_key(role): f"column {cells.quoted(header.names[at])}" for role, at in of_roles.items()}
        features = {
            name: columns.from_values(titles[name], values[at])._replace(
                is_categorical=columns.is_categorical(values[at])
            )
            for name, at in zip(schema.features, places, strict=True)
        }
        roles, rows = roles | {role: values[at] for role, at in of_roles.items()}, len(values[0])
    else:
        features = matrix_from(X)
        rows = features.shape[0]
    found = {role: _role_column(titles[role_key(role)], values, role in labels) for role, values in roles.items()}
    for role, column in found.items():
        if len(column.numbers) != rows:
            raise InputError(
                f"{titles[role_key(role)]} has shape {column.numbers.shape}; "
                f"it needs one entry for each of the {rows} rows of X"
            )
    return RawSite(source, rows, features, found, range(rows), "row", titles)


def _role_column(name: str, values: Any, as_labels: bool) -> Column:
    """True and False count as 1 and 0."""
    column = columns.from_values(name, values, as_labels)
    return column if as_labels else as_numbers(column)


def as_numbers(column: Column) -> Column:
    if column.codes is None or not set(column.words) <= {"True", "False"}:
        return column
    values = np.array([float(word == "True") for word in column.words])
    return Column(np.where(column.codes >= 0, values[column.codes], column.numbers))


def matrix_from(X: Any) -> Array | Sparse:
    """Dense data may have gaps, as NaN."""
    if hasattr(type(X), "tocsr") or isinstance(X, Sparse) or hasattr(X, "indptr"):
        return arrays.matrix("X", X)
    try:
        array = np.ma.filled(X.astype(float), np.nan) if np.ma.is_masked(X) else np.asarray(X)
        if array.dtype.kind in "biufO" and array.ndim == 2:
            return np.require(array, np.float64, ["C", "A"])
    except (TypeError, ValueError, OverflowError):
        pass
    return arrays.numbers("X", X, 2)  # which says what is wrong


def with_columns(X: Sparse, first: int, count: int) -> Sparse:
    """Columns `first` onwards, cut or padded to `count` of them."""
    kept = (X.indices >= first) & (X.indices < first + count)
    if kept.all():
        return Sparse(X.data, X.indices - np.int32(first), X.indptr, (X.shape[0], count))
    return arrays.sparse_from_entries(X.entry_rows()[kept], X.indices[kept] - first, X.data[kept], (X.shape[0], count))


def in_columns(site: RawSite, names: list[str]) -> RawSite:
    """With a dense matrix taken apart, into views."""
    if isinstance(site.features, dict):
        return site
    X, titles = arrays.dense(site.features), {name: f"column {name}" for name in names}
    for row, column in np.argwhere(np.isinf(X))[:1]:
        raise InputError(f"X[{site.lines[row]}, {column}] is {X[row, column]}; replace it with a finite number")
    return replace(site, features=dict(zip(names, map(Column, X.T), strict=True)), titles=titles | dict(site.titles))
