"""The monitor's own work: the history, the clock, and what the ranks do next. It sends nothing itself."""

import math
import time
from bisect import bisect_right
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from randproj_mpi.io.history import History
from randproj_mpi.kernels.records import Max
from randproj_mpi.methods import method_named
from randproj_mpi.problem import Record, Settings
from randproj_mpi.runtime.snapshots import Snapshot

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
# The ranks synchronise about this often, so that signals and limits take effect soon.
_SYNCHRONISATION_SECONDS = 0.5
# Until the rounds have been timed, the stride between synchronisations starts at this and grows by the second.
_FIRST_STRIDE, _STRIDE_GROWTH = 8, 32
_EARLY_RECORDS = (1, 3, 10, 30, 100)
_RECORDS_IN_A_DECADE = (1.5, 2, 3, 5, 7, 10)


class Control(NamedTuple):
    """The monitor's word to all ranks."""

    status: Max = 0  # a position in STATUSES
    checkpoint: Max = False
    next_synchronisation: Max = 0


@cache
def _majors(method: str | None) -> list[int]:
    """The schedule so far, which `next_major` extends."""
    return [0]


def next_major(k: int, method: str | None) -> int:
    """The first major iteration after round k. The schedule depends on nothing else, so neither does the answer."""
    majors = _majors(method)
    while majors[-1] <= k:
        majors.append(majors[-1] + method_named(method).period(majors[-1]))
    return majors[bisect_right(majors, k)]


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


def is_major(k: int, settings: Settings) -> bool:
    return settings.tol is not None and k > 0 and next_major(k - 1, settings.method) == k


class Monitor:
    def __init__(self, settings: Settings, callback: Callable[[Record], Any] | None) -> None:
        self.settings, self.callback = settings, callback
        self.history = History()
        self.last: Record | None = None
        self.earlier_seconds = 0.0
        self._overflowed = self._callback_said_stop = False
        self.start_clock(0)

    def start_clock(self, k: int) -> None:
        self._began = self.checkpointed = self._synchronised = time.perf_counter()
        self._synchronised_at, self._stride = k, _FIRST_STRIDE

    @property
    def seconds(self) -> float:
        return self.earlier_seconds + time.perf_counter() - self._began

    def record(self, k: int, snapshot: Snapshot, optimality: float, step: float) -> None:
        self.last = Record(
            iteration=k,
            seconds=self.seconds,
            objective=float(snapshot.objectives.sum()),
            max_violation=float(snapshot.violations.max()),
            disagreement=snapshot.disagreement,
            F=float(snapshot.F_i.sum()),
            D=float(snapshot.D_i.sum()),
            optimality=optimality,
            step=step,
            F_i=snapshot.F_i.copy(),
            D_i=snapshot.D_i.copy(),
        )
        if is_recorded(k, self.settings) and not self.history.has(k):
            self.history.append(self.last)
            self._tell_callback()
        self._overflowed = snapshot.has_overflowed()

    def end(self) -> None:
        """The last record goes to the callback even if its round was not one of those scheduled."""
        if self.last and not self.history.has(self.last.iteration):
            self._tell_callback()

    def _tell_callback(self) -> None:
        if self.callback and self.last and self.callback(self.last):
            self._callback_said_stop = True

    def control(self, k: int, measured_status: str | None, signalled: bool) -> Control:
        settings, now = self.settings, time.perf_counter()
        if measured_status or self._overflowed:
            status = measured_status or "diverged"
        elif k >= (settings.iterations or 0):
            status = "completed" if settings.tol is None else "iteration_limit"
        elif signalled or self._callback_said_stop:
            status = "interrupted"
        else:
            status = "time_limit" if now - self._began >= (settings.time_limit or math.inf) else "running"
        checkpoint = now - self.checkpointed >= (settings.checkpoint_every or math.inf)
        return Control(STATUSES.index(status), checkpoint, self._next_synchronisation(k))

    def _next_synchronisation(self, k: int) -> int:
        settings, now = self.settings, time.perf_counter()
        if k > self._synchronised_at:
            limits = settings.checkpoint_every or math.inf, (settings.time_limit or math.inf) / 4
            rounds_a_second = (k - self._synchronised_at) / (now - self._synchronised)
            stride = min(_SYNCHRONISATION_SECONDS, *limits) * rounds_a_second
            self._stride = max(1, int(min(stride, _STRIDE_GROWTH * self._stride)))
        self._synchronised, self._synchronised_at = now, k
        major = next_major(k, settings.method) if settings.tol is not None else math.inf
        return int(min(k + self._stride, next_record(k, settings.monitor_every), major, settings.iterations or 0))
