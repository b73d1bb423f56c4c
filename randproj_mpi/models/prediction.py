"""Applies the model in a run folder to a data file."""

import csv
import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.errors import InputError, counted
from randproj_mpi.io import files, runs
from randproj_mpi.io.tables import Dialect
from randproj_mpi.kernels.arrays import Sparse
from randproj_mpi.models import classes, scores
from randproj_mpi.models.samples import DataFile, Samples, Schema, with_columns


class Predictions(NamedTuple):
    columns: dict[str, list[Any]]
    score: dict[str, float] | None  # None without a target

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(self.columns)
        for row in zip(*self.columns.values(), strict=True):
            writer.writerow(files.spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row)
        return text.getvalue()

    def save(self, path: Path) -> None:
        """Earlier predictions may be replaced, but no other file."""
        try:
            if path.is_file() and path.stat().st_size:
                with files.reading(path) as stream:
                    if stream.readline(30) not in (b"prediction\n", b"prediction,probability\n"):
                        raise InputError(f"{path} already exists, and does not hold predictions; choose another --out")
            with files.replacing(path) if path.is_file() or not path.exists() else open(path, "wb") as stream:
                stream.write(self.to_csv().encode())
        except OSError as error:
            raise InputError(f"cannot write {path} ({error.strerror}); choose another --out") from None


def predict(run: Path, pattern: str, dialect: Dialect, notes: list[str]) -> Predictions:
    """With `{user}` in the pattern, the rows of all such files in turn."""
    runs.read_description(run)
    fitted = runs.read_result(run)
    if fitted is None or "coef" not in fitted or None in fitted["coef"]:
        state = "has not finished" if fitted is None else "holds no fitted model"
        raise InputError(f"{run} {state}; give the folder of a finished `fit`")
    if fitted["status"] != "converged":
        notes.append(f"the model in {run} may be inaccurate. {fitted['message']}")
    values, sums, labels = [], [], fitted["classes"]
    for user in range(max(1, files.count_user_files(Path(), pattern))):
        samples = _samples(DataFile(files.user_file(Path(), pattern, user), notes, dialect), fitted, notes)
        values.append(scores.decisions(samples.X, np.array(fitted["coef"]), fitted["intercept"]))
        if samples.y is not None:
            sums.append(scores.site_sums(classes.signs(samples, labels) if labels else samples.y, values[-1]))
    decision = np.concatenate(values)
    if not len(decision):
        raise InputError(f"{pattern} has no rows; check it")
    columns = {
        "prediction": [labels[positive] for positive in (decision > 0).tolist()] if labels else decision.tolist()
    }
    if fitted["model"] == "logistic":
        columns["probability"] = np.exp(-np.logaddexp(0, -decision)).tolist()
    return Predictions(columns, scores.combined(np.array(sums), bool(labels)) if len(sums) == len(values) else None)


def _samples(file: DataFile, fitted: dict[str, Any], notes: list[str]) -> Samples:
    layout, count, as_labels, everything = (
        fitted["layout"],
        len(fitted["coef"]),
        bool(fitted["classes"]),
        (1, range(1)),
    )
    if "columns" in layout:
        return file.read_table(Schema(**layout), as_labels, everything, False)
    if file.table is not None:
        numbered = [str(column + 1) for column in range(count + 1)]
        if layout["first_index"] or len(file.table.columns) != count or file.table.has_header:
            table = (
                "" if layout["first_index"] else f", or a table of just those {count} columns in order, with no header"
            )
            raise InputError(f"{file.path}: the model's features have numbers, not names; give a LIBSVM file{table}")
        return file.read_table(Schema(numbered, numbered[:-1], numbered[-1], False), as_labels, everything, False)
    samples, first = file.read_libsvm(as_labels, everything, False), layout["first_index"]
    assert isinstance(samples.X, Sparse) and samples.lines is not None
    indices = samples.X.indices
    if (indices < first).any():
        line = samples.lines[samples.X.entry_rows()[indices.argmin()]]
        raise InputError(f"{file.path}, line {line}: index 0, but the model's features count from 1; number them alike")
    if unseen := len(np.unique(indices[indices >= first + count])):
        notes.append(
            f"{file.path} has {counted(unseen, 'feature')} that the training data lacked; they count for nothing"
        )
    return Samples(samples.source, with_columns(samples.X, first, count), samples.y, samples.lines, "1")
