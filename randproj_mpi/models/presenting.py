"""A fit's table of coefficients in words, for the terminal and the report alike."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from randproj_mpi.models.kinds import MODELS


def largest_terms(fitted: Mapping[str, Any], most: int) -> list[dict[str, Any]]:
    """Rows like those of a result's table, by size; with one output, the intercept follows."""
    coef = np.nan_to_num(np.array(fitted["coef"], float))
    rows = []
    for position in np.argsort(-abs(coef), axis=None, kind="stable")[:most].tolist():
        output, j = divmod(position, coef.shape[-1])
        name = fitted["features"][j] if fitted["features"] else str(j + fitted["layout"]["first_index"])
        of_class = {"class": fitted["classes"][output]} if coef.ndim == 2 else {}
        rows.append(of_class | {"term": name, "coef": float(coef.flat[position])})
    has_intercept = coef.ndim == 1 and MODELS[fitted["model"]].has_intercept
    return rows + [{"term": "intercept", "coef": fitted["intercept"]}] * has_intercept


def _figure(value: float | None, digits: int = 4) -> str:
    return "–" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def written_table(model: str, table: list[dict[str, Any]]) -> list[list[str]]:
    """The header, then the rows. Where there are ratios, the interval is theirs."""
    ratio, lines = MODELS[model].ratio, []
    for row in table:
        cells = {name: str(row[name]) for name in ("class", "term") if name in row} | {
            "coefficient": _figure(row["coef"], 6)
        }
        if "stderr" in row:
            p, prefix = row["p_value"], "ratio_" if ratio else ""
            cells |= {"std. error": _figure(row["stderr"]), "z" if ratio else "t": _figure(row["statistic"], 3)}
            cells["p"] = "<1e-16" if p is not None and p < 1e-16 else _figure(p, 2)
            cells |= {ratio: _figure(row["ratio"])} if ratio else {}
            cells["95% interval"] = f"{_figure(row[prefix + 'lower'])} to {_figure(row[prefix + 'upper'])}"
        lines.append(cells)
    return [list(lines[0]), *(list(cells.values()) for cells in lines)]
