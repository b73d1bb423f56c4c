"""Reads a run's result.json, and makes sure that any fitted model in it can be used."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from randproj_mpi.io import runs, shapes
from randproj_mpi.models.encoding import Encoding
from randproj_mpi.models.kinds import MODELS

_LABEL = (str, float, bool)
_ARRAY = (float, [(float, [float])])
_FIT = {
    "model": str,
    "parameters": {str: float},
    "coef": [(float, [float])],
    "intercept": (float, [float]),
    "score": {str: float},
    "rows": int,
    "classes": (None, [_LABEL]),
    "features": (None, [str]),
    "layout": {},
}
_CV = {"folds": int, "parameter": str, "measure": str, "best": int, "paths": {str: [float]}}
_CV_CURVES = ("values", "errors", "stderr")
# Release 1.0 wrote none of these, and later ones write all.
_LATER = {
    "penalty": str,
    "dropped_rows": [int],
    "site_intercepts": (None, [(float, [float])]),
    "stderr": _ARRAY,
    "deviance": float,
    "aic": float,
    "table": (None, [{"term": str, "coef": float, "class?": _LABEL}]),
    "cv": (None, _CV | {name: [float] for name in _CV_CURVES}),
}
_TESTS = ("stderr", "statistic", "p_value", "lower", "upper")
_RATIOS = ("ratio", "ratio_lower", "ratio_upper")
_COLUMNS = {"columns": [str], "features": [str], "target": str, "has_header": bool}
_LATER_COLUMNS = {"roles": {str: str}, "categorical": [str], "is_renamed": bool, "ignores_others": bool}
_ENCODING = {"features": [str], "levels": {str: [str]}, "means": {str: float}}


def read_result(folder: Path) -> dict[str, Any] | None:
    """None for a run that is still going, or was killed."""
    result, path = runs.read_result(folder), folder / runs.RESULT
    if result is None or not result.keys() & _FIT.keys():
        return result
    is_later = bool(result.keys() & _LATER.keys())
    shapes.require(path, result, _FIT | (_LATER if is_later else {}))
    if result["model"] not in MODELS:
        raise shapes.misshapen(path, f"there is no model {result['model']!r}")
    shapes.require(path, result, {"layout": _layout(result["layout"], is_later)})
    if result.get("stderr") is not None:
        figures = _TESTS + (_RATIOS if MODELS[result["model"]].ratio else ())
        shapes.require(path, result, {"table": [dict.fromkeys(figures, float)]})
    for key in _misfits(result):
        raise shapes.misshapen(path, f"{key} does not agree with the rest")
    return result


def _layout(layout: dict[str, Any], is_later: bool) -> dict[str, Any]:
    """Its keys come in groups, by how the features were given."""
    shape: dict[str, Any] = {"positive": [_LABEL]} if is_later else {}
    if layout.keys() & {"columns", "target"}:
        return shape | _COLUMNS | (_LATER_COLUMNS | _ENCODING if is_later else {})
    return shape | {"first_index": int} | (_ENCODING if layout.keys() & _ENCODING.keys() else {})


def _extent(values: Any) -> tuple[int, ...]:
    try:
        return np.array(values, float).shape
    except ValueError:  # rows of unlike lengths
        return (-1,)


def _misfits(fitted: dict[str, Any]) -> Iterator[str]:
    """The keys whose sizes or values contradict others."""
    layout, classes, extent = fitted["layout"], fitted["classes"] or (), _extent(fitted["coef"])
    model = MODELS[fitted["model"]]({}, "", len(classes))
    outputs = (model.outputs,) if model.outputs > 1 else ()
    if not (len(classes) >= 2 if model.classifies else fitted["classes"] is None):
        yield "classes"
    if None in (*classes, *layout.get("positive", ())):
        yield "a label of null"
    if extent[:-1] != outputs or extent[-1] < 1:
        yield "coef"
    if _extent(fitted["intercept"]) != outputs:
        yield "intercept"
    if (intercepts := fitted.get("site_intercepts")) is not None and _extent(intercepts) != (len(intercepts), *outputs):
        yield "site_intercepts"
    if "first_index" not in layout if fitted["features"] is None else len(fitted["features"]) != extent[-1]:
        yield "features"
    if "features" in layout and len(Encoding(layout["features"], layout.get("levels", {})).features) != extent[-1]:
        yield "layout"
    if layout.get("first_index", 0) not in (0, 1):
        yield "layout.first_index"
    if fitted.get("stderr") is not None and len({frozenset(row) for row in fitted["table"]}) != 1:
        yield "table"
    if cv := fitted.get("cv"):
        lengths = {len(curve) for curve in (*(cv[name] for name in _CV_CURVES), *cv["paths"].values())}
        if len(lengths) > 1 or not 0 <= cv["best"] < min(lengths) or not all(v and v > 0 for v in cv["values"]):
            yield "cv"
