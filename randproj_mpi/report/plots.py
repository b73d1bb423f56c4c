"""One look for every plot."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes differ too.
COLOURS = ("#0072B2", "#D55E00", "#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#000000")
_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5)), (0, (3, 1, 1, 1, 1, 1)))
_MOST_DECADES, _MOST_TICKS = 18, 7


def panels(rows: int, columns: int, share_y: bool = False, height: float = 3.1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, height * rows + 0.4), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, sharey="row" if share_y else "none").ravel())
    for axes in grid:
        axes.grid(color="0.9")
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def lines_named(labels: list[str]) -> tuple[Figure, Axes]:
    """One panel with a line for each label, the first at the top. The labels must be `literal` already."""
    figure, (axes,) = panels(1, 1, height=0.6 + 0.22 * len(labels))
    axes.set_yticks(range(len(labels)), labels)
    axes.set(ylim=(len(labels) - 0.4, -0.6))
    return figure, axes


def literal(text: str, longest: int = 40) -> str:
    """Users' text, kept from being read as a formula, and cut to fit."""
    text = "".join(character if character.isprintable() else " " for character in text)
    short = text if len(text) <= longest else f"{text[: longest // 2 - 1]}…{text[-longest // 2 :]}"
    return short.replace("$", r"\$")


def curve(axes: Axes, x: Any, y: Any, index: int, label: str) -> None:
    drawable = np.where(abs(np.asarray(y)) < 1e300, y, np.nan)
    style: dict[str, Any] = {
        "color": COLOURS[index % len(COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "linewidth": 1.8,
    }
    axes.plot(x, drawable, label=literal(label), marker="o" if len(x) == 1 else None, **style)


def legend(figure: Figure) -> None:
    lines = figure.axes[0].lines
    figure.legend(
        lines,
        [str(line.get_label()) for line in lines],
        loc="outside upper center",
        ncols=min(len(lines), 4),
        frameon=False,
    )


def logarithmic(*shared: Axes) -> None:
    """A log scale for values of zero or more. Zeros get a level of their own, below the smallest decade."""
    values = np.concatenate(
        [np.asarray(line.get_ydata(), float) for axes in shared for line in axes.lines] or [np.zeros(0)]
    )
    positive = values[values > 0]
    for axes in shared:
        if not len(positive):
            axes.set(ylim=(-0.05, 1), yticks=[0])
            axes.text(
                0.5,
                0.5,
                "zero throughout" if np.any(values == 0) else "not measured",
                ha="center",
                color="0.35",
                transform=axes.transAxes,
            )
            continue
        top = math.floor(math.log10(positive.max())) + 1
        bottom = math.floor(math.log10(positive.min()))
        if np.any(values == 0):
            bottom = max(bottom, top - _MOST_DECADES)
        stride = math.ceil((top - bottom + 1) / _MOST_TICKS)
        ticks = [10.0**power for power in range(top, bottom - 1, -stride)]
        if np.any(values == 0):
            axes.set_yscale("symlog", linthresh=10.0**bottom, linscale=stride)
            axes.set(ylim=(-0.15 * 10.0**bottom, 10.0**top), yticks=[0, *ticks])
        else:
            axes.set(yscale="log", ylim=(10.0**bottom, 10.0**top), yticks=ticks)
        axes.set_yticks([], minor=True)
