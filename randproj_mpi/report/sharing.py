"""The parts of a page for users with variables of their own: prices, and who shares with whom."""

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from randproj_mpi.errors import counted
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.report import plots
from randproj_mpi.report.page import MOST_BARS, MOST_LISTED, Page, shown

# A coupling with more rows than this is likely one over time, and gets a panel of its own.
_MOST_ROWS_AS_BARS, _MOST_PANELS = 6, 6
# The counts fit in their cells up to this many users, and this many digits in a row of cells.
_MOST_USERS_WITH_COUNTS, _MOST_DIGITS_ACROSS = 16, 48
_CELL = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])


def add_prices(page: Page, number: int, saved: dict[str, list[float | None]], converged: bool) -> None:
    prices = {name: np.array(values, float) for name, values in saved.items()}
    if converged:
        page.text(
            "An inequality's price is what the objective gains as that row is loosened by 1; "
            "an equation's, as its right side grows by 1."
        )
    else:
        page.text("The run did not converge, so these are only its last multipliers. Do not rely on them.", "bad")
    short = {name: values for name, values in prices.items() if len(values) <= _MOST_ROWS_AS_BARS}
    long = [(name, values) for name, values in prices.items() if name not in short]
    if short:
        bars, count = _largest(short, MOST_BARS), sum(map(len, short.values()))
        caption = f"The {len(bars)} largest of {count:,} prices" if len(bars) < count else "The prices"
        caption += f" of couplings with up to {_MOST_ROWS_AS_BARS} rows." if long else "."
        page.figure(f"prices-{number}", _bars(bars), caption)
    if long:
        part = f"the first {_MOST_PANELS} of {len(long):,}" if len(long) > _MOST_PANELS else "the"
        caption = f"Prices row by row, for {part} couplings with over {_MOST_ROWS_AS_BARS} rows."
        page.figure(f"prices-by-row-{number}", _by_row(long[:_MOST_PANELS]), caption)
    listed, count = _largest(prices, MOST_LISTED), sum(map(len, prices.values()))
    page.table(["coupling", "price"], [(name + row, shown(None if np.isnan(p) else p)) for name, row, p in listed])
    if len(listed) < count:
        page.text(f"These are the {len(listed)} largest of {count:,}. All are in result.json.")


def _largest(prices: dict[str, Array], most: int) -> list[tuple[str, str, float]]:
    """The coupling, the row's label and the price of each, in their own order."""
    entries = [
        (name, f", row {row}" if len(values) > 1 else "", price)
        for name, values in prices.items()
        for row, price in enumerate(values.tolist())
    ]
    by_size = np.argsort([-abs(price) for _, _, price in entries], kind="stable")
    return [entries[at] for at in np.sort(by_size[:most])]


def _bars(entries: list[tuple[str, str, float]]) -> Figure:
    places = range(len(entries))
    figure, axes = plots.lines_named([plots.literal(name) + row for name, row, _ in entries])
    axes.barh(places, [price if abs(price) < 1e300 else 0 for _, _, price in entries], color=plots.COLOURS[0])
    axes.set(xlabel="price")
    return figure


def _by_row(couplings: list[tuple[str, Array]]) -> Figure:
    figure, panels = plots.panels(len(couplings), 1, height=1.8)
    for axes, (name, values) in zip(panels, couplings, strict=True):
        plots.curve(axes, np.arange(len(values)), values, 0, name)
        axes.lines[0].set_drawstyle("steps-mid")
        axes.axhline(0, color="0.6", linewidth=0.8, zorder=1)  # so that noise in a flat price is not magnified
        axes.set_title(plots.literal(name, 80), loc="left", fontsize="medium")
        axes.set(xlabel="row", ylabel="price")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def add_shared_entries(page: Page, number: int, users: int, pairs: list[list[int]]) -> None:
    if not pairs:
        page.text("No two users share anything, so each solves its own problem.")
        return
    caption = (
        "How many entries each two users keep in agreement: one for each variable that they share or relay, "
        "and one for each row of a coupling. Where many users share an entry, only some pairs exchange it."
    )
    page.figure(f"sharing-{number}", _matrix(users, np.array(pairs)), caption)
    largest = sorted(pairs, key=lambda pair: -pair[2])[:MOST_LISTED]
    page.table(["user", "with user", "entries"], [(first, second, shown(count)) for first, second, count in largest])
    if len(largest) < len(pairs):
        page.text(f"These are the {len(largest)} largest of {counted(len(pairs), 'pair')}. All are in run.json.")


def _matrix(users: int, pairs: Array) -> Figure:
    """Only the cells in use are drawn, so thousands of users need no square array."""
    cells = np.concatenate([pairs, pairs[:, [1, 0, 2]]])
    places, counts = cells[:, :2], cells[:, 2]
    side, top = 3.6 if users <= 8 else 6.4, counts.max()
    figure = Figure(figsize=(1.25 * side, side), layout="constrained")
    axes, few = figure.subplots(), users <= _MOST_USERS_WITH_COUNTS
    # Among many users, an edge keeps a cell from shrinking out of sight.
    squares = PolyCollection(
        list(places[:, None] + _CELL), array=counts, cmap="viridis_r", edgecolors="white" if few else "face"
    )
    squares.set_clim(0, top)
    axes.add_collection(squares)
    if few and users * len(str(top)) <= _MOST_DIGITS_ACROSS * side / 6.4:
        for x, y, count in cells.tolist():
            ink = "white" if count > 0.4 * top else "black"
            axes.text(x, y, str(count), ha="center", va="center_baseline", fontsize=8, color=ink)
    axes.set(xlim=(-0.5, users - 0.5), ylim=(users - 0.5, -0.5), xlabel="user", ylabel="user", aspect="equal")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(users + 1 if few else 10, steps=[1, 2, 5, 10], integer=True))
    figure.colorbar(squares, ax=axes, label="shared entries", shrink=0.8, ticks=MaxNLocator(6, integer=True))
    return figure
