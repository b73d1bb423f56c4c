"""A fitted model, as the terminal shows it."""

from typing import Any

import numpy as np

from randproj_mpi.errors import counted, listed

# Of a penalised model with more coefficients than the first number, only the largest are shown.
_MOST_COEFFICIENTS, _LARGEST = 60, 15


def printable(name: str) -> str:
    """Users' own names may hold control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in name)


def describe_score(score: dict[str, float]) -> str:
    names = {"r2": "R^2", "max_error": "largest error"}
    shown = {name: f"{value:,.0f}" if name == "events" else f"{value:.4g}" for name, value in score.items()}
    return ", ".join(f"{names.get(name, name.replace('_', ' '))} {value}" for name, value in shown.items())


def facts(fitted: Any) -> list[tuple[str, str]]:
    dropped = f" ({sum(fitted.dropped_rows):,} dropped)" if any(fitted.dropped_rows) else ""
    rows = [("training score", f"{describe_score(fitted.score)}, on {counted(fitted.rows, 'row')}{dropped}")]
    if fitted.classes:
        two = len(fitted.classes) == 2 and "{!r} (-1) and {!r} (+1)".format(*fitted.classes)
        reference = f"; {fitted.classes[0]!r} is the reference" * (fitted.stderr is not None)
        rows.append(("classes", two or listed(map(repr, fitted.classes)) + reference))
    if levels := fitted.layout.get("levels"):
        rows.append(("references", printable(listed(f"{name}={own[0]}" for name, own in levels.items() if own))))
    if fitted.model == "cox":
        rows.append(("strata", "one for each site that has rows"))
    if fitted.deviance is not None:
        rows.append(("deviance, AIC", f"{fitted.deviance:.8g}, {fitted.aic:.8g}"))
    elif fitted.penalty != "none" and fitted.parameters.get("alpha") != 0:
        strength = ", ".join(f"{name} {value:.4g}" for name, value in fitted.parameters.items() if name != "quantile")
        chosen = f", chosen by {fitted.cv['folds']}-fold cross-validation" if fitted.cv else ""
        hint = "; --penalty none gives standard errors" * (fitted.model == "logistic" and not fitted.cv)
        rows.append(("penalty", f"{fitted.penalty}, with {strength}{chosen}{hint}"))
    return rows


def coefficients(fitted: Any) -> str:
    from randproj_mpi.models.presenting import largest_terms, written_table

    table, title = fitted.table, "Coefficients"
    if table is None or (len(table) > _MOST_COEFFICIENTS and fitted.stderr is None):
        table = largest_terms(vars(fitted), _LARGEST)
        title = f"The {_LARGEST} largest of {np.size(fitted.coef):,} coefficients (result.json has all)"
    lines = [list(map(printable, line)) for line in written_table(fitted.model, table)]
    names, widths = 1 + ("class" in table[0]), [max(map(len, column)) for column in zip(*lines, strict=True)]
    cells = [
        [
            cell.ljust(width) if at < names else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(line, widths, strict=True))
        ]
        for line in lines
    ]
    return "\n".join([f"{title}:", *(f"  {'  '.join(line)}" for line in cells)])
