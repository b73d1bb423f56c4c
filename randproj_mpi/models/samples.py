"""Rows of features with their targets, from a table, a LIBSVM file or arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.errors import InputError, listed, unknown
from randproj_mpi.io import cells, libsvm
from randproj_mpi.io.tables import Dialect, Table, find_name
from randproj_mpi.io.text import read_text
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.arrays import Array, Indices, Sparse


@dataclass(frozen=True)
class Samples:
    source: str
    X: Array | Sparse
    y: Any  # numbers, or an object array of class labels; None without a target
    lines: Indices | None = None  # where each row is in its file
    target_column: str = ""

    def place(self, row: int) -> str:
        if self.lines is None:
            return f"{self.source}, y[{row}]"
        return f"{self.source}, line {self.lines[row]}, column {self.target_column}"

    def rows(self, chosen: slice) -> "Samples":
        y, lines = (None if part is None else part[chosen] for part in (self.y, self.lines))
        return replace(self, X=arrays.take_rows(self.X, chosen), y=y, lines=lines)


class Schema(NamedTuple):
    """The columns that all sites agree on."""

    columns: list[str]  # of the first site's table, in its order
    features: list[str]
    target: str
    has_header: bool


class DataFile:
    """A table or a LIBSVM file, told apart by content."""

    def __init__(self, path: Path, notes: list[str], dialect: Dialect) -> None:
        self.path, self._text = path, read_text(path, notes, dialect.encoding)
        self.has_pairs = b":" in self._text
        self.table = None if libsvm.is_libsvm(self._text) else Table(path, notes, dialect, self._text)

    def schema(self, target: str | None, drop: Sequence[str], notes: list[str]) -> Schema | None:
        if (table := self.table) is None or not table.columns:
            return None
        names = [table.names[column] for column in table.columns]
        dropped = [self._column(name, "column to drop") for name in drop]
        kept = [column for column in table.columns if column not in dropped]
        if target is None and kept:
            target = table.names[kept[-1]]
            notes.append(f"the target is the last column, {cells.quoted(target)}; choose another with --target")
        goal = self._column(target or "", "target column")
        features = [column for column in kept if column != goal]
        if not features:
            raise InputError(f"{self.path} has no column left to predict from; its columns are {listed(names)}")
        for column in features:
            if column in table.unnamed:
                raise InputError(
                    f"{self.path}, column {column + 1}: it has no name, like a column of row numbers; "
                    f"leave it out with --drop {column + 1}, or name it"
                )
        return Schema(names, [table.names[column] for column in features], table.names[goal], table.has_header)

    def _column(self, name: str, role: str) -> int:
        assert self.table
        column = find_name(self.table.names, name)
        if column is None and name.isascii() and name.isdigit() and 1 <= int(name) <= self.table.width:
            return int(name) - 1
        if column is None:
            hint = "" if self.table.has_header else " (it has no header, so its columns are numbered)"
            raise InputError(f"{self.path}{hint}: {unknown(role, name, self.table.names)}")
        return column

    def read_table(self, schema: Schema, as_labels: bool, share: tuple[int, range], for_fitting: bool) -> Samples:
        """The schema's columns, found by name. Only when predicting may the target be absent, or others present."""
        table, (users, own) = self.table, share
        if table is None or not table.columns:
            if self.table is None and len(libsvm.parse(self.path, self._text).lines):
                raise InputError(
                    f"{self.path} is not a table with the columns {listed(schema.columns)}; use one format"
                )
            return Samples(str(self.path), np.zeros((0, len(schema.features))), np.zeros(0), np.zeros(0, int))
        names = self._names(schema, for_fitting)
        position = {name: column for column, name in enumerate(names)}
        found = {name: position.get(name, -1) for name in (*schema.features, schema.target)}
        found |= {name: find_name(names, name) for name, column in found.items() if column < 0}  # type: ignore[misc]
        for name, column in found.items():
            if column is None and (for_fitting or name != schema.target):
                raise InputError(f"{self.path} has no column {name!r}, only {listed(names)}; all files need it")
            if column is not None and len(position) < len(names) and names.count(names[column]) > 1:
                raise InputError(f"{self.path} has two columns named {name!r}; rename or remove one")
        for column in set(table.columns) - set(found.values()) if for_fitting else ():
            if find_name(schema.columns, names[column]) is None:
                raise InputError(f"{self.path} has a column {names[column]!r} that the first site lacks; remove it")
        goal = found[schema.target]
        numeric = [found[name] for name in schema.features] + ([] if as_labels or goal is None else [goal])
        read = table.read(
            numeric,
            goal if as_labels else None,
            None if len(own) == users else lambda row: row % users in own,
            text_remedy="correct it, or leave the column out with --drop" if for_fitting else "correct it",
        )
        y = None if goal is None else np.array(read.texts, object) if as_labels else read.numbers[:, -1]
        column_name = "" if goal is None else f"{goal + 1} ({cells.quoted(schema.target)})"
        X = np.ascontiguousarray(read.numbers[:, : len(schema.features)])
        return Samples(str(self.path), X, y, np.array(read.lines, int), column_name)

    def _names(self, schema: Schema, for_fitting: bool) -> list[str]:
        """Where either side has no header, columns go by position."""
        assert self.table
        table = self.table
        if table.has_header and schema.has_header:
            return table.names
        layouts = [schema.columns]
        if not for_fitting:
            layouts += [[name for name in schema.columns if name != schema.target], schema.features]
        for layout in layouts:
            if len(layout) == len(table.columns) and (table.has_header == schema.has_header or not for_fitting):
                named = dict(zip(table.columns, layout, strict=True))
                return [named.get(column, f"\0{column}") for column in range(table.width)]
        raise InputError(
            f"{self.path} has {len(table.columns)} columns and {'a' if table.has_header else 'no'} header, but the "
            f"first data has {len(schema.columns)} and {'a' if schema.has_header else 'no'} header; make them alike"
        )

    def read_libsvm(self, as_labels: bool, share: tuple[int, range], for_fitting: bool) -> Samples:
        """Column j is the file's index j, so there is an empty column 0 if it counts from 1."""
        if self.table is not None and self.table.columns:
            raise InputError(f"{self.path} is a table, but the other data is in LIBSVM format; use one format")
        rows = libsvm.parse(self.path, self._text, share[0], share[1].start, share[1].stop)
        X = Sparse(rows.values, rows.indices, rows.indptr, (len(rows.lines), int(rows.indices.max(initial=0)) + 1))
        samples = Samples(str(self.path), X, None, np.array(rows.lines, int), "1")
        spellings = set(rows.labels)
        if spellings == {None} and not for_fitting:
            return samples
        values = {label: cells.parse(label or "", "point") for label in spellings}
        for row, label in enumerate(rows.labels):
            if (
                label is None
                or "," in label
                or not (as_labels or (np.isfinite(values[label] or 0) and values[label] is not None))
            ):
                found = "no label" if label is None else f"the label {cells.quoted(label)}"
                raise InputError(
                    f"{samples.place(row)}: {found}; each row must start with one {'class' if as_labels else 'number'}"
                )
        y = np.array(rows.labels, object) if as_labels else np.array([values[label] for label in rows.labels], float)
        return replace(samples, y=y)


def from_arrays(source: str, X: Any, y: Any, as_labels: bool) -> Samples:
    X = arrays.matrix("X", X if hasattr(X, "tocsr") or hasattr(X, "indptr") else arrays.numbers("X", X, 2))
    y = np.asarray(y, object) if as_labels else arrays.numbers("y", y, 1)
    if y.shape != (X.shape[0],):
        raise InputError(f"y has shape {y.shape}; it needs one entry for each of the {X.shape[0]} rows of X")
    return Samples(source, X, y)


def with_columns(X: Sparse, first: int, count: int) -> Sparse:
    """Columns `first` onwards, cut or padded to `count` of them."""
    kept = (X.indices >= first) & (X.indices < first + count)
    if kept.all():
        return Sparse(X.data, X.indices - np.int32(first), X.indptr, (X.shape[0], count))
    return arrays.sparse_from_entries(X.entry_rows()[kept], X.indices[kept] - first, X.data[kept], (X.shape[0], count))
