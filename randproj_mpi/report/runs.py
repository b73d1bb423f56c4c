"""The page for one run, or for several side by side."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from randproj_mpi.errors import listed
from randproj_mpi.io import checkpoints, durable, runs, shapes
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.models import saved
from randproj_mpi.network.graph import from_plain
from randproj_mpi.report import fits, plots, sharing
from randproj_mpi.report.networks import network_figure
from randproj_mpi.report.page import MOST_BARS, MOST_LISTED, Page, shown

_MEASURES = {
    "objective": "objective",
    "max_violation": "largest violation",
    "disagreement": "disagreement",
    "optimality": "optimality residual",
}


@dataclass(frozen=True)
class Run:
    name: str
    description: dict[str, Any]
    result: dict[str, Any]  # for an unfinished run, what its last checkpoint tells
    history: dict[str, Array] | None

    @classmethod
    def read(cls, folder: Path) -> "Run":
        description, result = runs.read_description(folder), saved.read_result(folder)
        history = runs.read_history(folder) if result or (folder / runs.HISTORY).exists() else None
        manifest = checkpoints.read_manifest(folder) or {"iteration": 0, "messages": 0}
        # Release 1.0 left the result of an earlier stretch in place.
        if result is None or result["iterations"] < manifest["iteration"]:
            result = {
                "status": "unfinished",
                "message": f"Still running, or killed. Its last checkpoint is at round {manifest['iteration']:,}.",
                "iterations": manifest["iteration"],
                "messages": manifest["messages"],
                "bytes_sent": 8 * manifest.get("numbers", description["dimension"] * manifest["messages"]),
            }
        elif len(result["user_violations"]) != description["network"]["users"]:
            raise shapes.misshapen(folder / runs.RESULT, "user_violations must have an entry for each user")
        return cls(str(folder), description, result, history)

    @property
    def has_variables(self) -> bool:
        return self.description.get("names") is not None


def _convergence(everyone: list[Run]) -> Figure:
    histories = {run.name: run.history for run in everyone if run.history}
    figure, panels = plots.panels(2, 2, height=2.9)
    for axes, (measure, label) in zip(panels, _MEASURES.items(), strict=True):
        for index, (name, history) in enumerate(histories.items()):
            plots.curve(axes, history["iteration"], history[measure], index, name)
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.set(
            xlabel="round", ylabel=label, xlim=(0, max(1, *(h["iteration"][-1] for h in histories.values())) * 1.1)
        )
        if measure != "objective":
            plots.logarithmic(axes)
    if len(everyone) > 1:
        plots.legend(figure)
    return figure


def _variables(page: Page, run: Run) -> None:
    names, x = run.result["names"], run.result["x"]
    page.heading(f"Variables of {run.name}")
    page.table(["variable", "value"], zip(names[:MOST_LISTED], map(shown, x), strict=False))
    if len(names) > MOST_LISTED:
        page.text(f"These are the first {MOST_LISTED} of {len(names):,}. All are in result.json.")


def _network(page: Page, number: int, run: Run) -> None:
    network = from_plain(run.description["network"])
    values, meaning = run.result.get("user_violations"), "distance from x to the user's farthest set"
    if values is None and run.history:
        values, meaning = run.history["D_i"][-1], "distance from the user's estimate to its sets"
    values = None if values is None else np.array(values, float)
    caption = f"{network.name}, with a spectral gap of {run.description['diagnosis']['spectral_gap']:.3g}."
    if run.has_variables:  # nothing is averaged over the whole network, so its gap says little
        caption = f"The links that messages may cross ({network.name})."
    caption += " No user's sets are violated." if values is not None and not values.any() else ""
    page.heading(f"Network of {run.name}")
    page.figure(f"network-{number}", network_figure(network, values, meaning), caption)


def _side_by_side(page: Page, everyone: list[Run], facts: list[dict[str, Any]]) -> None:
    keys = dict.fromkeys(key for own in facts for key, value in own.items() if value is not None)
    rows = [[key, *(shown(own.get(key)) for own in facts)] for key in keys]
    page.table(["", *(run.name for run in everyone)], rows)


def _outcome(run: Run) -> dict[str, Any]:
    result = run.result
    return {
        "status": result["status"],
        "method": run.description["settings"]["method"],
        "users": run.description["network"]["users"],
        "ranks": result.get("ranks"),
        "shared variables" if run.has_variables else "dimension": run.description["dimension"],
        "rounds": result["iterations"],
        "seconds": result.get("seconds") and f"{result['seconds']:.3g}",
        **{label: (result | result.get("residuals", {})).get(measure) for measure, label in _MEASURES.items()},
        "gap": result.get("gap"),
        "messages between users": result["messages"],
        "bytes in those messages": result["bytes_sent"],
    }


def write_report(folders: list[Path], out: Path, picture_format: str) -> Path:
    """`out` is a folder, or the name of the page in one."""
    everyone = [Run.read(folder) for folder in dict.fromkeys(folders)]
    folder, name = (out.parent, out.name) if out.suffix == ".html" else (out, "index.html")
    durable.make_folder(folder)
    title = f"Run {everyone[0].name}" if len(everyone) == 1 else f"{len(everyone)} runs compared"
    page = Page(title, folder, picture_format, name)
    for run in everyone:
        tone = {"converged": "good", "completed": "plain"}.get(run.result["status"], "bad")
        page.text(f"{run.name}: " * (len(everyone) > 1) + run.result["message"], tone)
        if direction := (run.result.get("certificate") or {}).get("direction"):
            entries = listed(map(shown, direction), MOST_BARS)
            subject = "Leaving out private variables, the direction" if run.has_variables else "The direction"
            page.text(f"{subject} is ({entries}). Once it was found, the run sought only a feasible point.")
        for warning in run.result.get("warnings", ()):
            page.text(f"Warning: {warning}")
    if any(run.history for run in everyone):
        caption = "Measured at the mean of the users' estimates"
        caption += (
            ", with each user's private variables as they are." if any(r.has_variables for r in everyone) else "."
        )
        page.figure("convergence", _convergence(everyone), caption)
    _side_by_side(page, everyone, [_outcome(run) for run in everyone])
    for number, run in enumerate(everyone, 1):
        if "coef" in run.result:
            page.heading(f"Coefficients of {run.name}")
            fits.add_fit(page, number, run.result)
        if run.result.get("prices"):
            page.heading(f"Prices of {run.name}")
            sharing.add_prices(page, number, run.result["prices"], run.result["status"] == "converged")
        if run.result.get("names"):
            _variables(page, run)
        if run.has_variables:
            page.heading(f"Sharing in {run.name}")
            sharing.add_shared_entries(
                page, number, run.description["network"]["users"], run.description["shared_entries"]
            )
        if run.description["settings"]["method"] != "newton":  # whose sums cross no links
            _network(page, number, run)
    page.heading("Settings and versions")
    facts = [
        {"problem": run.description["recipe"].get("source"), **run.result.get("parameters", {})}
        | run.description["settings"]
        | run.description["versions"]
        for run in everyone
    ]
    _side_by_side(page, everyone, facts)
    page.save()
    return page.path
