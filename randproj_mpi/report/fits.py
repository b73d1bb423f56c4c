"""A fitted model's part of the page: its coefficients, as bars or a forest plot, and any cross-validation."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from randproj_mpi.models.kinds import MODELS
from randproj_mpi.models.presenting import largest_terms, written_table
from randproj_mpi.report import plots
from randproj_mpi.report.page import MOST_BARS, MOST_LISTED, Page, shown

_MOST_INTERVALS = 60


def add_fit(page: Page, number: int, result: dict[str, Any]) -> None:
    score = "; ".join(f"{name.replace('_', ' ')} {shown(value)}" for name, value in result["score"].items())
    dropped = f" ({sum(counts):,} dropped)" if any(counts := result.get("dropped_rows") or ()) else ""
    page.text(f"{result['model']}, fitted to {result['rows']:,} rows{dropped}. On those rows: {score}.")
    if result.get("stderr") is None:
        table = largest_terms(result, MOST_LISTED)
        bars, count = table[: min(MOST_BARS, np.size(result["coef"]))], np.size(result["coef"])
        part = f"The {len(bars)} largest of {count:,}" if len(bars) < count else "All"
        page.figure(f"coefficients-{number}", _bars(bars), f"{part} coefficients, by size.")
    else:
        table, ratio = result["table"], MODELS[result["model"]].ratio
        page.text(f"The deviance is {shown(result['deviance'])}, and the AIC {shown(result['aic'])}.")
        rows = [row for row in table if row["term"] != "intercept"]
        part = f" The first {_MOST_INTERVALS} of {len(rows):,} are drawn." * (len(rows) > _MOST_INTERVALS)
        caption = f"Each {ratio or 'coefficient'} with its 95% interval, for one unit of its term.{part}"
        page.figure(f"forest-{number}", _forest(rows[:_MOST_INTERVALS], ratio), caption)
    header, *lines = written_table(result["model"], table)
    page.table(header, lines)
    if cv := result.get("cv"):
        chosen = f"{cv['parameter']} = {cv['values'][cv['best']]:.4g}"
        caption = f"{cv['folds']}-fold cross-validation chose {chosen}. The band is one standard error over the folds."
        page.figure(f"cross-validation-{number}", _path(cv), caption)


def _one_line_each(rows: list[dict[str, Any]]) -> tuple[Figure, Any]:
    names = [row["term"] + (f" ({row['class']})" if "class" in row else "") for row in rows]
    figure, axes = plots.lines_named(list(map(plots.literal, names)))
    axes.set(ylabel="term")
    return figure, axes


def _bars(rows: list[dict[str, Any]]) -> Figure:
    figure, axes = _one_line_each(rows)
    axes.barh(range(len(rows)), [row["coef"] for row in rows], color=plots.COLOURS[0])
    axes.set(xlabel="coefficient, in the data's own units")
    return figure


def _forest(rows: list[dict[str, Any]], ratio: str | None) -> Figure:
    figure, axes = _one_line_each(rows)
    middle, lower, upper = (np.array([row[key] for row in rows], float) for key in ("coef", "lower", "upper"))
    if ratio:
        middle, lower, upper = (np.exp(np.clip(values, -100, 100)) for values in (middle, lower, upper))
        axes.set_xscale("log")
        span = np.nanmax(upper, initial=1) / np.nanmin(lower, initial=1)
        axes.xaxis.set_major_locator(LogLocator(subs=(1,) if span > 1e3 else (1, 2, 5) if span > 10 else range(1, 10)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.axvline(1 if ratio else 0, color="0.35", linewidth=1)
    axes.hlines(range(len(rows)), lower, upper, color=plots.COLOURS[0], linewidth=2)
    axes.plot(middle, range(len(rows)), "s", color=plots.COLOURS[0], markersize=5)
    axes.set(xlabel=ratio or "coefficient, in the data's own units")
    return figure


def _path(cv: dict[str, Any]) -> Figure:
    figure, (of_errors, of_paths) = plots.panels(1, 2, height=3.4)
    values, errors, spread = (np.array(cv[key], float) for key in ("values", "errors", "stderr"))
    of_errors.fill_between(values, errors - spread, errors + spread, color=plots.COLOURS[0], alpha=0.2, linewidth=0)
    of_errors.plot(values, errors, ".-", color=plots.COLOURS[0])
    of_errors.set(ylabel=f"held-out {cv['measure']}, for each row")
    by_size = sorted(cv["paths"].items(), key=lambda pair: -abs(pair[1][cv["best"]] or 0))
    for index, (name, path) in enumerate(by_size):
        if index < len(plots.COLOURS):
            plots.curve(of_paths, values, np.array(path, float), index, name)
        else:
            of_paths.plot(values, np.array(path, float), color="0.75", linewidth=0.8, zorder=1)
    of_paths.set(ylabel="coefficient")
    named = of_paths.lines[: len(plots.COLOURS)]
    figure.legend(named, [str(line.get_label()) for line in named], loc="outside right center", frameon=False)
    for axes in (of_errors, of_paths):
        axes.set(xscale="log", xlabel=cv["parameter"])
        axes.axvline(values[cv["best"]], color="0.35", linestyle=":")
    return figure
