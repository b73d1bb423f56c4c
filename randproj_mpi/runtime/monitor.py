"""The monitor's judgement: what to record, when to stop, and what the ranks do next. It sends nothing itself."""

import math
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.io.history import History
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.methods import stopping, tuning
from randproj_mpi.methods.tuning import Advice
from randproj_mpi.problem import Record, Settings
from randproj_mpi.runtime.measuring import Look

STATUSES = (
    "running",
    "completed",
    "converged",
    "iteration_limit",
    "time_limit",
    "interrupted",
    "infeasible",
    "diverged",
)
# The ranks meet about this often, so that signals and limits take effect soon.
_MEETING_SECONDS = 0.5
_EARLY_RECORDS = (1, 3, 10, 30, 100)
_RECORDS_IN_A_DECADE = (1.5, 2, 3, 5, 7, 10)


class Verdict(NamedTuple):
    """The monitor's word to all ranks."""

    look_again: bool = False  # with a scan, before anything is decided
    status: str = "running"
    checkpoint: bool = False
    next_meeting: int = 0
    advice: Advice | None = None  # to restart with

    def to_numbers(self) -> Array:
        plan = self.look_again, STATUSES.index(self.status), self.checkpoint, self.next_meeting
        return np.array([*plan, *(self.advice or Advice(0))], np.float64)

    @classmethod
    def from_numbers(cls, numbers: Array) -> "Verdict":
        again, status, checkpoint, next_meeting, step, average, cautious = numbers.tolist()
        advice = Advice(step, bool(average), bool(cautious)) if step else None
        return cls(bool(again), STATUSES[int(status)], bool(checkpoint), int(next_meeting), advice)


def next_record(k: int, every: int | None) -> int:
    """The first recorded round after k. The default thins out, since a record costs tens of rounds."""
    if every:
        return (k // every + 1) * every
    if k < _EARLY_RECORDS[-1]:
        return next(early for early in _EARLY_RECORDS if early > k)
    decade = 10 ** (len(str(k)) - 1)
    return next(int(decade * factor) for factor in _RECORDS_IN_A_DECADE if decade * factor > k)


def is_recorded(k: int, settings: Settings) -> bool:
    return k == 0 or next_record(k - 1, settings.monitor_every) == k


def is_reviewed(k: int, settings: Settings) -> bool:
    return settings.tol is not None and k > 0 and tuning.next_review(k - 1) == k


class Monitor:
    def __init__(self, settings: Settings, callback: Callable[[Record], Any] | None) -> None:
        self.settings, self.callback = settings, callback
        self.history = History()
        self.scales = stopping.Scales()
        self.residuals: dict[str, float] = {}
        self.last: Record | None = None
        self.status = "running"
        self.tuner = tuning.Tuner()
        self.resumed_at: int | None = None
        self.earlier_seconds = 0.0
        self._stop_request: str | None = None
        self.start_clock(0)

    def start_clock(self, k: int) -> None:
        self._began = self._checkpointed = self._met = time.perf_counter()
        self._met_at, self._stride = k, 8

    @property
    def seconds(self) -> float:
        return self.earlier_seconds + time.perf_counter() - self._began

    def judge(self, k: int, look: Look | None, signalled: bool, step: float) -> Verdict:
        settings, now = self.settings, time.perf_counter()
        if signalled:
            self._stop_request = "interrupted"
        elif settings.time_limit is not None and now - self._began >= settings.time_limit:
            self._stop_request = self._stop_request or "time_limit"
        status = self._measured_status(k, look) if look else None
        if status is None and k >= (settings.iterations or 0):
            status = "completed" if settings.tol is None else "iteration_limit"
        if (status or self._stop_request) and not (look and look.scanned):
            return Verdict(look_again=True)
        if look and look.scanned:
            self._record(k, look, step, final=bool(status or self._stop_request))
        self.status = status or self._stop_request or "running"
        return Verdict(
            status=self.status,
            checkpoint=now - self._checkpointed >= (settings.checkpoint_every or math.inf),
            next_meeting=self._next_meeting(k),
            advice=self._review(k, look, step) if look and k != self.resumed_at else None,
        )

    def _measured_status(self, k: int, look: Look) -> str | None:
        seen, tol = look.seen, self.settings.tol
        if not all(map(math.isfinite, (seen.objective, *seen.original, look.F_i.sum(), look.D_i.sum()))):
            self.residuals = {}
            return "diverged"
        if k == self.resumed_at:
            # The evidence was spent before the checkpoint; what it showed still stands.
            if self.status == "infeasible":
                return self.status
            proved = self.status == "converged" and tol is not None and max(self.residuals.values()) <= tol
            return "converged" if proved else None
        if tol is None or k == 0:
            return None
        self.residuals = stopping.residuals(seen, self.scales)
        if not seen.flat:
            # A sudden drop may only be the quick part of the error dying out, so the next review must confirm it.
            self.residuals["optimality"] = max(self.residuals["optimality"], min(self.tuner.best_residual, 1) / 100)
        # Only these rounds may end a run, so that looking more often changes nothing.
        if not (is_reviewed(k, self.settings) or k == self.settings.iterations):
            return None
        if max(self.residuals.values()) <= tol:
            return "converged"
        if stopping.is_infeasible(seen, self.scales):
            return "infeasible"
        return "diverged" if stopping.is_running_away(seen, self.scales) else None

    def _record(self, k: int, look: Look, step: float, final: bool) -> None:
        seen = look.seen
        self.last = Record(
            iteration=k,
            seconds=self.seconds,
            objective=seen.objective,
            max_violation=seen.original.violation,
            disagreement=seen.original.disagreement,
            F=float(look.F_i.sum()),
            D=float(look.D_i.sum()),
            optimality=self.residuals.get("optimality", math.nan),
            step=step,
            F_i=look.F_i.copy(),
            D_i=look.D_i.copy(),
        )
        scheduled = is_recorded(k, self.settings) and k != self.resumed_at
        if scheduled:
            self.history.append(self.last)
        if (scheduled or final) and self.callback and self.callback(self.last):
            self._stop_request = self._stop_request or "interrupted"

    def _review(self, k: int, look: Look, step: float) -> Advice | None:
        seen, adaptive = look.seen, self.settings.step is None
        if k == 0:
            self.scales = replace(self.scales, first_objective=abs(seen.objective))
            first = tuning.first_step(seen.objective, look.slope, seen.working.violation, len(look.F_i))
            return Advice(first) if adaptive else None
        if not is_reviewed(k, self.settings) or self.status == "diverged":
            return None
        # Without the violations, which are known only if this round happens to be recorded.
        unscanned = seen._replace(working=seen.working._replace(violation=0))
        residual = stopping.residuals(unscanned, self.scales)["optimality"]
        self.scales = self.scales.including(seen)
        return self.tuner.advise(k, seen, residual, step, adaptive)

    def _next_meeting(self, k: int) -> int:
        settings, now = self.settings, time.perf_counter()
        if k > self._met_at:
            pause = min(_MEETING_SECONDS, settings.checkpoint_every or math.inf, (settings.time_limit or math.inf) / 4)
            self._stride = max(1, int(min(pause * (k - self._met_at) / (now - self._met), 32 * self._stride)))
        self._met, self._met_at = now, k
        review = tuning.next_review(k) if settings.tol is not None else math.inf
        return int(min(k + self._stride, next_record(k, settings.monitor_every), review, settings.iterations or 0))

    def seems_infeasible(self, look: Look) -> bool:
        """Whether the violation is large, and has never fallen by a quarter since a tenth of the way."""
        if self.last is None or self.last.iteration < 1000:
            return False
        history = self.history.columns(self.last)
        since = history["max_violation"][np.sum(history["iteration"] <= self.last.iteration / 10) - 1 :]
        return since.min() > max(0.75 * since[0], 10 * (self.settings.tol or 1e-4) * look.seen.original.length)

    def state(self) -> dict[str, Any]:
        self._checkpointed = time.perf_counter()
        return {
            "status": self.status,
            "seconds": self.seconds,
            "tuner": asdict(self.tuner),
            "scales": asdict(self.scales),
            "residuals": {name: repr(value) for name, value in self.residuals.items()},  # JSON has no infinity
        }

    def restore(self, k: int, state: dict[str, Any], history: Array) -> None:
        self.resumed_at, self.status, self.earlier_seconds = k, state["status"], state["seconds"]
        self.tuner, self.scales = tuning.Tuner(**state["tuner"]), stopping.Scales(**state["scales"])
        self.residuals = {name: float(value) for name, value in state["residuals"].items()}
        self.history.rows = list(history)
