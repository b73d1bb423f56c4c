"""Ends a job in which a rank has stopped answering."""

import sys
import threading
import time
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NoReturn

from randproj_mpi.errors import listed
from randproj_mpi.problem import Settings
from randproj_mpi.runtime.ending import abort

_TICK_SECONDS = 0.25
_ROLL_CALL_SECONDS = 3.0


class Tag(IntEnum):
    TO_MONITOR = 1
    FROM_MONITOR = 2
    ROLL_CALL = 3
    PRESENT = 4
    FAILURE = 5
    ESTIMATES = 10  # and upwards


class Watchdog(threading.Thread):
    """Watches from a thread, so that the rank itself can use MPI's blocking wait, which is the fastest."""

    def __init__(self, comm: Any, describe: Callable[[int], str], wait_all: Callable[[list[Any]], Any] | None) -> None:
        super().__init__(name="randproj-mpi watchdog", daemon=True)
        self.comm, self.describe, self.timeout = comm, describe, Settings.stall_timeout
        # Set by the rank for the length of each wait: a new list each time, of the ranks that it waits for.
        self.awaited: list[int] | None = None
        self.wait_all: Any = wait_all or (comm and sys.modules["mpi4py.MPI"].Request.Waitall)
        self._done = threading.Event()

    def stop(self) -> None:
        self._done.set()
        self.join()

    def run(self) -> None:
        self._mpi = sys.modules["mpi4py.MPI"]
        self._may_talk = self._mpi.Query_thread() == self._mpi.THREAD_MULTIPLE
        watched, ticks_left = None, 0.0
        # Counting ticks, not reading a clock, forgives a job that was suspended as a whole.
        while not self._done.wait(_TICK_SECONDS):
            if (awaited := self.awaited) is None or awaited is not watched:
                watched, ticks_left = awaited, self.timeout / _TICK_SECONDS
            elif self._may_talk and self._answer_roll_calls():
                ticks_left = max(ticks_left, 4 * _ROLL_CALL_SECONDS / _TICK_SECONDS)
            elif (ticks_left := ticks_left - 1) <= 0:
                silent = self._call_the_roll() if self._may_talk else []
                self._report(silent or sorted(set(awaited)))

    def _answer_roll_calls(self) -> bool:
        status, called = self._mpi.Status(), False
        while self.comm.Iprobe(self._mpi.ANY_SOURCE, Tag.ROLL_CALL, status):
            self.comm.Recv(bytearray(), status.source, Tag.ROLL_CALL)
            self.comm.Isend(b"", status.source, Tag.PRESENT).Free()
            called = True
        return called

    def _call_the_roll(self) -> list[int]:
        """The rank that is awaited may itself be waiting. Those that are not waiting do not answer."""
        others = [rank for rank in range(self.comm.size) if rank != self.comm.rank]
        answers = {rank: self.comm.Irecv(bytearray(), rank, Tag.PRESENT) for rank in others}
        for rank in others:
            self.comm.Isend(b"", rank, Tag.ROLL_CALL).Free()
        # A rank that is itself cut off hears from nobody. It waits longer, so that the majority speaks first.
        began = time.monotonic()
        while time.monotonic() - began < _ROLL_CALL_SECONDS * (2 if 2 * len(answers) > self.comm.size else 1):
            self._answer_roll_calls()
            answers = {rank: answer for rank, answer in answers.items() if not answer.Test()}
            time.sleep(0.02)
        return list(answers)

    def _report(self, silent: Sequence[int]) -> NoReturn:
        abort(
            self.comm.rank,
            f"error: stalled: no answer from {listed(map(self.describe, silent), 4)} for {self.timeout:g} s, as seen "
            f"by {self.describe(self.comm.rank)}. Check that host and its network link, or raise --stall-timeout if "
            "it is only slow; `resume` goes on from the last checkpoint",
            1,
        )
