"""Applies the model in a run folder to a data file."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.errors import InputError, counted, listed
from randproj_mpi.io import durable, files, runs
from randproj_mpi.io.tables import Dialect
from randproj_mpi.kernels.arrays import Array, Sparse
from randproj_mpi.models import saved, scores
from randproj_mpi.models.encoding import Encoding
from randproj_mpi.models.predictor import Predictor
from randproj_mpi.models.samples import DataFile, RawSite, in_columns, role_key, with_columns
from randproj_mpi.models.schema import Schema


class Predictions(NamedTuple):
    columns: dict[str, list[Any]]
    score: dict[str, float] | None  # None without a target

    def to_csv(self) -> str:
        return files.to_csv([list(self.columns), *zip(*self.columns.values(), strict=True)])

    def save(self, path: Path) -> None:
        """Earlier predictions may be replaced, but no other file."""
        try:
            if path.is_file() and path.stat().st_size:
                with files.reading(path) as stream:
                    if not re.match(rb'prediction(\n|,probability\n|,"?probability of )', stream.readline(30)):
                        raise InputError(f"{path} already exists, and does not hold predictions; choose another --out")
            if path.exists() and not os.access(path, os.W_OK):
                raise InputError(f"{path} is read-only; choose another --out")
            content, has_other_names = self.to_csv().encode(), path.is_file() and path.stat().st_nlink > 1
            with (durable.overwriting if has_other_names else durable.replacing)(path) as stream:
                stream.write(content)
        except OSError as error:
            raise InputError(f"cannot write {path} ({durable.cause(error)}); choose another --out") from None


def predict(run: Path, pattern: str, dialect: Dialect, notes: list[str]) -> Predictions:
    """With `{user}` in the pattern, the rows of all such files in turn."""
    runs.read_description(run)
    fitted = saved.read_result(run)
    if fitted is None:
        raise InputError(f"{run} has not finished; wait for it, or resume it if it was stopped")
    if "coef" not in fitted or not all(
        np.isfinite(np.array(fitted[key], float)).all() for key in ("coef", "intercept")
    ):
        raise InputError(f"{run} holds no fitted model; give the folder of a finished `fit`")
    if fitted["status"] != "converged":
        notes.append(f"the model in {run} may be inaccurate. {fitted['message']}")
    predictor, parts, sums = Predictor(fitted), [], []
    for user in range(max(1, files.count_user_files(Path(), pattern))):
        site = _rows(DataFile(files.user_file(Path(), pattern, user), notes, dialect), predictor, notes)
        samples, is_complete = predictor.samples(site, notes)
        parts.append(predictor.decisions(samples, is_complete, user if files.is_per_user(pattern) else None, notes))
        sums.append(_sums(site.take(is_complete), samples, parts[-1][is_complete], predictor, notes))
    decisions, model = np.concatenate(parts), predictor.model
    if not len(decisions):
        raise InputError(f"{pattern} has no rows; check it")
    columns = {"prediction": predictor.predictions(decisions).tolist()}
    if model.classifies and model.is_smooth:
        chances = predictor.class_probabilities(decisions).T.tolist()
        names = [f"probability of {label}" for label in predictor.classes]
        columns |= dict(zip(names, chances, strict=True)) if model.outputs > 1 else {"probability": chances[1]}
    has_score = None not in sums and any(own and own[0] for own in sums)
    return Predictions(files.plain(columns), scores.combined(np.array(sums), model.classifies) if has_score else None)


def _sums(
    site: RawSite, samples: scores.Samples, decisions: Array, predictor: Predictor, notes: list[str]
) -> list[float] | None:
    """For the score, over the rows that have a target."""
    if samples.y is None or not predictor.model.has_intercept:
        return None
    column, weights = site.roles["target"], np.nan_to_num(samples.frequencies)
    is_known = ~column.is_missing()
    for row in np.flatnonzero(is_known & (samples.y < 0))[:1].tolist() if predictor.classes else ():
        assert column.codes is not None
        label, known = column.words[column.codes[row]], listed(map(repr, predictor.classes))
        notes.append(
            f"{site.place(row, role_key('target'))}: {label!r} is none of the classes, {known}, so there is no score"
        )
        return None
    return scores.site_sums(samples.y[is_known], predictor.model.predictions(decisions[is_known]), weights[is_known])


def _rows(file: DataFile, predictor: Predictor, notes: list[str]) -> RawSite:
    labels, everything = predictor.model.label_roles, (1, range(1))
    if predictor.schema:
        return file.read_table(predictor.schema, labels, everything, False)
    count, first = (
        len(predictor.encoding.columns) if predictor.encoding else predictor.coef.shape[-1],
        predictor.layout["first_index"],
    )
    if file.table is not None:
        if first or len(file.table.columns) != count or file.table.has_header:
            table = "" if first else f", or a table of just those {count} columns in order, with no header"
            raise InputError(f"{file.path}: the model's features have numbers, not names; give a LIBSVM file{table}")
        predictor.encoding = predictor.encoding or Encoding(list(map(str, range(count))))
        return file.read_table(Schema(names := predictor.encoding.columns, names, "", False), labels, everything, False)
    site = file.read_libsvm("target" in labels, everything, False)
    assert isinstance(site.features, Sparse)
    indices = site.features.indices
    if (indices < first).any():
        line = site.lines[site.features.entry_rows()[indices.argmin()]]
        raise InputError(f"{file.path}, line {line}: index 0, but the model's features count from 1; number them alike")
    if unseen := len(np.unique(indices[indices >= first + count])):
        notes.append(
            f"{file.path} has {counted(unseen, 'feature')} that the training data lacked; they count for nothing"
        )
    site = replace(site, features=with_columns(site.features, first, count))
    return in_columns(site, predictor.encoding.columns) if predictor.encoding and predictor.encoding.levels else site
