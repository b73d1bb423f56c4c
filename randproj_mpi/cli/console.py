"""What a person sees: progress and warnings on standard error, and the summary on standard output."""

import math
import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from randproj_mpi.cli.fits import coefficients, facts, printable
from randproj_mpi.errors import counted
from randproj_mpi.io.runs import LOCAL
from randproj_mpi.problem import Record, Result
from randproj_mpi.runtime.job import FROM_SHARING, Job, Observer
from randproj_mpi.runtime.team import Team

_BAR_WIDTH = 24
_SHOWN_ENTRIES = 6


class Console(Observer):
    """Silent on every rank but the monitor's."""

    def __init__(self, team: Team, given: dict[str, Any]) -> None:
        self.team = team
        self.chatty = team.is_monitor and not given.get("quiet")
        self._terminal = sys.stderr.isatty()
        self._shown_at = time.monotonic()
        self._bar_drawn = False

    def tell(self, message: str) -> None:
        """Even under --quiet."""
        if self.team.is_monitor:
            self.clear_bar()
            print(message, file=sys.stderr, flush=True)

    def say(self, message: str) -> None:
        if self.chatty:
            self.tell(message)

    def warn(self, message: str) -> None:
        self.tell(f"warning: {message}")

    def clear_bar(self) -> None:
        if self._bar_drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._bar_drawn = False

    def show(self, fraction: float, text: str, force: bool = False) -> None:
        """A bar on a terminal; otherwise whole lines, since launchers hold back partial ones."""
        if not self.chatty or (not force and time.monotonic() - self._shown_at < (0.1 if self._terminal else 2)):
            return
        self._shown_at = time.monotonic()
        if not self._terminal:
            return self.tell(text)
        filled = round(_BAR_WIDTH * fraction)
        bar = f"[{'#' * filled}{'.' * (_BAR_WIDTH - filled)}] {fraction:4.0%} {text}"
        columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        print(f"\r{bar[: columns - 1]}\x1b[K", end="", file=sys.stderr, flush=True)
        self._bar_drawn = True

    def begin(self, job: Job) -> None:
        self._settings, self._fraction, self._started = job.settings, 0.0, False
        self._starts_unmeasured = bool(job.settings.tol) and (job.has_variables or job.settings.method == "newton")
        self.say(f"{job.settings.method}: {describe_job(job, self.team)}")
        for message in job.warnings:
            self.warn(message)

    def progress(self, k: int, latest: Record, residuals: dict[str, float]) -> None:
        if not self.chatty:
            return
        settings, worst = self._settings, max(residuals.values(), default=math.inf)
        # With a tolerance, progress is the share of its digits that have been reached.
        digits = math.log(max(worst, settings.tol)) / math.log(settings.tol) if settings.tol else 0
        self._fraction = max(self._fraction, digits, k / (settings.iterations or 1))
        measures = f"residual {worst:.1e}" if residuals else f"F {latest.F:.6g}  D {latest.D:.3g}"
        if residuals or not self._starts_unmeasured:
            self.show(self._fraction, f"round {k:,}  objective {latest.objective:.6g}  {measures}", not self._started)
        self._started = True


def describe_job(job: Job, team: Team) -> str:
    place = f"on {team.size} ranks" if team.size > 1 else "in one process"
    network = f"{job.network.name} network (spectral gap {job.diagnosis.spectral_gap:.3g})"
    variables = counted(job.dimension, "shared variable" if job.has_variables else "variable")
    if job.settings.method == "newton":
        network = "sums to the monitor"
    elif job.network.name == FROM_SHARING:
        network = counted(len(job.network.senders) // 2, "link")
    details = "" if job.has_variables and job.network.users == 1 else f", {variables}, {network}"
    return f"{counted(job.network.users, 'user')} {place}{details}"


def aligned(rows: list[tuple[str, str]]) -> str:
    rows = [(printable(name), value) for name, value in rows]
    width = max(len(name) for name, _ in rows)
    return "\n".join(f"  {name:{width}}  {value}" for name, value in rows)


def summary(result: Result, folder: Path | None) -> str:
    fitted: Any = result if hasattr(result, "coef") else None
    rows = _certificate(result) if result.certificate and result.names is not None else _figures(result, fitted)
    rows.append(("time", f"{result.seconds:.3g} s"))
    if folder:
        rows.append(("saved in", str(folder)))
        has_private = result.names is not None and not hasattr(result, "duals")
        rows += [("each user's part", str(folder / LOCAL))] if has_private else []
    return "\n".join([result.message, aligned(rows), *([coefficients(fitted)] if fitted else [])])


def _figures(result: Result, fitted: Any) -> list[tuple[str, str]]:
    rows = [
        ("objective", f"{result.objective:.8g}"),
        ("largest violation", f"{result.max_violation:.3g}"),
        ("disagreement", f"{result.disagreement:.3g}"),
    ]
    if result.gap is not None:
        rows.insert(1, ("gap", f"{result.gap:.3g}"))
    if fitted:
        rows = [row for row in rows if row[0] == "objective" or result.method != "newton"] + facts(fitted)
    else:
        rows += [("F, D", f"{result.F:.8g}, {result.D:.3g}")] if result.names is None else []
        rows += [("x", _first_entries(result.x, result.names))] if len(result.x) else []
        prices = list(result.prices.items())[:_SHOWN_ENTRIES]
        rows += [(f"price of {name}", _first_entries(price)) for name, price in prices]
    if direction := (result.certificate or {}).get("direction"):
        rows.append(("direction", _first_entries(direction)))
    return rows


def _certificate(result: Result) -> list[tuple[str, str]]:
    """There is no answer, so nothing is shown that could be taken for one."""
    assert result.certificate
    if result.status == "infeasible":
        return [
            ("Farkas ray", "in the result's duals" if hasattr(result, "duals") else "in the multipliers and prices")
        ]
    direction = np.array(result.certificate["direction"])
    steepest = [j for j in np.argsort(-abs(direction), kind="stable") if direction[j]]
    shown = _first_entries(direction[steepest], [(result.names or [])[j] for j in steepest])
    return [("direction", shown or "in private variables only")]


def _first_entries(vector: Any, names: Any = None) -> str:
    entries = [f"{value:.6g}" for value in vector[:_SHOWN_ENTRIES]]
    if names is not None:
        entries = [f"{printable(str(name))} = {entry}" for name, entry in zip(names, entries, strict=False)]
    return (" " if names is None else ", ").join(entries) + " ..." * (len(vector) > _SHOWN_ENTRIES)
