"""A fitted model at work on new rows, from a result's fields or from those of result.json."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError, counted
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.models import scores
from randproj_mpi.models.encoding import Encoding
from randproj_mpi.models.kinds import MODELS
from randproj_mpi.models.samples import RawSite, frame_header, from_memory, in_columns
from randproj_mpi.models.schema import Schema
from randproj_mpi.models.sites import Labels, samples_of


class Predictor:
    def __init__(self, fitted: Mapping[str, Any]) -> None:
        self.layout, self.classes = layout, classes = fitted["layout"], fitted["classes"]
        self.model = MODELS[fitted["model"]](fitted["parameters"], fitted.get("penalty") or "", len(classes or ()))
        self.coef, self._intercept = np.array(fitted["coef"], float), np.array(fitted["intercept"], float)
        self._site_intercepts = fitted.get("site_intercepts")
        self.schema = (
            Schema(**{key: layout[key] for key in Schema._fields if key in layout}) if "columns" in layout else None
        )
        self.encoding = (
            Encoding(layout["features"], layout.get("levels", {}), layout.get("means", {}))
            if "features" in layout
            else None
        )
        self.labels = Labels(classes, layout.get("positive", []))

    def samples(self, site: RawSite, notes: list[str]) -> tuple[scores.Samples, Any]:
        """Of the rows that can be predicted, and which those are."""
        encoding, is_complete = self.encoding if isinstance(site.features, dict) else None, np.ones(site.rows, bool)
        for role in {"offset", "exposure"} & set(self.schema.roles if self.schema else ()):
            if role in site.roles:
                is_complete &= ~site.roles[role].is_missing()
            else:
                notes.append(f"{site.source} has no column for the {role}, so the predictions are without it")
        is_complete &= ~encoding.has_gaps(site) if encoding else True
        is_summary = np.isin(site.lines, site.summaries) if site.summaries else np.zeros(site.rows, bool)
        if with_gaps := int(np.sum(~is_complete & ~is_summary)):
            notes.append(f"{site.source}: {counted(with_gaps, 'row')} with a missing value got no prediction")
        is_complete &= ~is_summary
        if not is_complete.all():
            site = site.take(is_complete)
        return samples_of(site, encoding, self.model, self.labels), is_complete

    def decisions(self, samples: scores.Samples, is_complete: Any, site: int | None, notes: list[str]) -> Array:
        """NaN for the other rows."""
        intercept = self._intercept
        if self._site_intercepts is not None and site is None:
            notes.append("the model has an intercept for each site, and these predictions use the first's")
        elif self._site_intercepts is not None and site is not None:
            intercept = np.array(
                self._site_intercepts[site] if 0 <= site < len(self._site_intercepts) else np.nan, float
            )
            if np.isnan(intercept).any():
                raise InputError(
                    f"the model has no intercept for site {site}, which had no training rows; choose another"
                )
        found = np.full((len(is_complete), *intercept.shape), np.nan)
        found[is_complete] = scores.decisions(samples.X, self.coef, intercept, samples.offsets)
        return found

    def decisions_in_memory(self, X: Any, site: int | None) -> Array:
        """A data frame goes by name. A matrix has the columns that the model was given, or else its features."""
        notes: list[str] = []
        if self.schema and frame_header("X", X):
            needed = {role: name for role, name in self.schema.roles.items() if role in ("offset", "exposure")}
            rows = from_memory("X", X, {}, self.schema._replace(target="", roles=needed, has_header=True), set(), False)
        else:
            rows = self._from_matrix(X)
        found = self.decisions(*self.samples(rows, notes), site, notes)
        for note in notes:
            warnings.warn(note, RuntimeWarning, stacklevel=3)
        return found

    def _from_matrix(self, X: Any) -> RawSite:
        is_one_row = not hasattr(X, "tocsr") and not frame_header("X", X) and len(X) and np.isscalar(next(iter(X)))
        rows = from_memory("X", [X] if is_one_row else X, {}, None, set(), False)
        features: Any = rows.features
        if (
            self.encoding
            and features.shape[1] == len(self.encoding.columns)
            and not (self.schema and self.encoding.levels)
        ):
            return in_columns(rows, self.encoding.columns)
        if features.shape[1] != self.coef.shape[-1]:
            raise InputError(f"X has {features.shape[1]} columns; the model needs {self.coef.shape[-1]}")
        return rows

    def predictions(self, decisions: Array) -> Any:
        """A row without a prediction has NaN, or None for a class."""
        values = self.model.predictions(decisions)
        if self.classes is None:
            return values
        is_missing = (
            np.isnan(decisions.reshape(len(decisions), -1)).any(axis=1) if len(decisions) else np.zeros(0, bool)
        )
        labels = np.array(self.classes, object if is_missing.any() or len(set(map(type, self.classes))) > 1 else None)[
            values
        ]
        return np.where(is_missing, np.array(None), labels) if is_missing.any() else labels

    def class_probabilities(self, decisions: Array) -> Array:
        with np.errstate(invalid="ignore"):
            found, rest = self.model.probabilities(decisions), self.model.probabilities(-decisions)
        if found is None or rest is None:
            raise InputError(f"{self.model.name} gives no probabilities; fit logistic for those")
        return found if found.ndim == 2 else np.column_stack([rest, found])
