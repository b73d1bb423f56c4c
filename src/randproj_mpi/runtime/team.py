"""The ranks of a run: which users each hosts, and their messages to and from the monitor on rank 0.

All messages are point to point, and hold either numbers or JSON. No wait lasts beyond the stall timeout.
"""

import json
import os
import sys
import time
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from enum import IntEnum
from typing import Any, NoReturn

import numpy as np

from randproj_mpi.errors import InputError, counted, listed
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.problem import Settings
from randproj_mpi.version import VERSION

_ROLL_CALL_SECONDS = 3.0
_NOTHING = np.empty(0, np.uint8)


class Tag(IntEnum):
    TO_MONITOR = 1
    FROM_MONITOR = 2
    ROLL_CALL = 3
    PRESENT = 4
    ESTIMATES = 10  # and upwards


class SharedInputError(InputError):
    """Raised on every rank at once, so it needs printing only once and no abort."""


def abort(comm: Any, message: str, status: int) -> NoReturn:
    # When many ranks fail alike, the lowest speaks first, and its abort silences the rest.
    time.sleep(comm.rank and min(0.5 + 0.1 * comm.rank, 3))
    print(message, file=sys.stderr, flush=True)
    time.sleep(0.05)  # lets the launcher forward the message
    # The world's: aborting any other communicator leaves MPICH's ranks on other hosts running.
    sys.modules["mpi4py.MPI"].COMM_WORLD.Abort(status)
    os._exit(status)


class Team:
    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.mpi: Any = sys.modules.get("mpi4py.MPI")
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.is_monitor = self.rank == 0
        self.hosts = [os.uname().nodename] * self.size
        self.crowded = False  # whether this host has more ranks than cores
        self.stall_timeout = Settings.stall_timeout
        self.signalled = False
        self.bounds = [0] * (self.size + 1)  # rank r hosts the users from bounds[r] up to bounds[r + 1]

    def introduce(self) -> None:
        self.hosts = self.announce(self.collect(self.hosts[0]))
        self.crowded = self.hosts.count(self.hosts[self.rank]) > (os.cpu_count() or 1)
        self.require_same({"the version of randproj-mpi": VERSION})

    # Placement.

    def workers(self, settings: Settings) -> int:
        return self.size - (settings.monitor == "dedicated" and self.size > 1)

    def place(self, users: int, settings: Settings) -> None:
        workers = self.workers(settings)
        if workers > users:
            spare = "; with one rank to spare, add --monitor dedicated" if self.size == users + 1 else ""
            raise SharedInputError(
                f"there are more ranks ({self.size}) than users ({users}); start at most {users}{spare}"
            )
        self.bounds = [0] * (self.size - workers) + [users * rank // workers for rank in range(workers + 1)]

    def users_of(self, rank: int) -> range:
        return range(self.bounds[rank], self.bounds[rank + 1])

    @property
    def own_users(self) -> range:
        return self.users_of(self.rank)

    def rank_of(self, user: int) -> int:
        return bisect_right(self.bounds, user) - 1

    def describe(self, rank: int) -> str:
        users = self.users_of(rank)
        role = f"users {users[0]} to {users[-1]}" if len(users) > 1 else f"user {users[0]}" if users else ""
        role = role or ("the monitor" if rank == 0 else "starting up")
        return f"rank {rank} ({role}) on host {self.hosts[rank]}"

    # Numbers.

    def gather(self, rows: Array) -> Array:
        """From a row for each of this rank's users, the rows of all users on the monitor (elsewhere, its own)."""
        rows = np.ascontiguousarray(rows, np.float64)
        if self.comm is None:
            return rows
        if not self.is_monitor:
            self.wait([self.comm.Isend(rows, 0, Tag.TO_MONITOR)], [0])
            return rows
        table = np.empty((self.bounds[-1], *rows.shape[1:]))
        table[: len(rows)] = rows
        self._receive_from_all([table[self.bounds[rank] : self.bounds[rank + 1]] for rank in range(1, self.size)])
        return table

    def total(self, parts: Iterator[Array], shape: tuple[int, ...]) -> Array:
        """On the monitor, the sum in user order of an array from each user, held one at a time."""
        total, arrived = np.zeros(shape), np.empty(shape)
        for part in parts:
            if self.is_monitor:
                total += part
            else:
                self.wait([self.comm.Isend(np.ascontiguousarray(part), 0, Tag.TO_MONITOR)], [0])
        for rank in range(1, self.size if self.is_monitor else 0):
            for _ in self.users_of(rank):
                self.wait([self.comm.Irecv(arrived, rank, Tag.TO_MONITOR)], [rank])
                total += arrived
        return total

    def broadcast(self, array: Any) -> None:
        """Fill every rank's array with the monitor's."""
        if self.comm is None:
            return
        if self.is_monitor:
            others = range(1, self.size)
            self.wait([self.comm.Isend(array, rank, Tag.FROM_MONITOR) for rank in others], others)
        else:
            self.wait([self.comm.Irecv(array, 0, Tag.FROM_MONITOR)], [0])

    def share(self, array: Array | None) -> Array | None:
        """The monitor's array, of a shape that the others do not know."""
        shape = self.announce(None if array is None else array.shape)
        if shape is not None:
            array = np.ascontiguousarray(array) if self.is_monitor else np.empty(shape)
            self.broadcast(array)
        return None if shape is None else array

    def _receive_from_all(self, buffers: Sequence[Any]) -> None:
        requests = [self.comm.Irecv(buffer, rank, Tag.TO_MONITOR) for rank, buffer in enumerate(buffers, 1)]
        self.wait(requests, range(1, self.size))

    # JSON.

    def collect(self, value: Any) -> list[Any]:
        """On the monitor, every rank's value (elsewhere, an empty list)."""
        if self.comm is None:
            return [value]
        if not self.is_monitor:
            text = json.dumps(value).encode()
            self.wait([self.comm.Isend(part, 0, Tag.TO_MONITOR) for part in (np.array([len(text)]), text)], [0, 0])
            return []
        lengths = np.zeros((self.size - 1, 1), int)
        self._receive_from_all(list(lengths))
        texts = [bytearray(length) for length in lengths.ravel().tolist()]
        self._receive_from_all(texts)
        return [value, *map(json.loads, texts)]

    def announce(self, value: Any) -> Any:
        """The monitor's value, on every rank."""
        if self.comm is None:
            return value
        text = bytearray(json.dumps(value).encode()) if self.is_monitor else bytearray()
        length = np.array([len(text)])
        self.broadcast(length)
        self.broadcast(text := text or bytearray(int(length[0])))
        return json.loads(text)

    # Agreement about bad input.

    @contextmanager
    def checking(self) -> Iterator[None]:
        """If the block, which must not communicate, finds bad input on any rank, raise it on all."""
        complaint = None
        try:
            yield
        except InputError as error:
            complaint = str(error)
        found = [message for message in self.collect(complaint) if message is not None]
        others = sum(message != found[0] for message in found)
        more = f" ({counted(others, 'other rank')} found bad input too)" if others else ""
        if (message := self.announce(found[0] + more if found else None)) is not None:
            raise SharedInputError(message) from None

    def decide(self, decision: Callable[[], Any]) -> Any:
        """What `decision` returns or refuses on the monitor, on every rank."""
        outcome = {}
        if self.is_monitor:
            try:
                outcome = {"value": decision()}
            except InputError as error:
                outcome = {"error": str(error)}
        outcome = self.announce(outcome)
        if "error" in outcome:
            raise SharedInputError(outcome["error"])
        return outcome["value"]

    def require_same(self, facts: dict[str, Any]) -> None:
        everyone = self.collect(facts)

        def compare() -> None:
            for rank, theirs in enumerate(everyone):
                for name, value in facts.items():
                    if theirs.get(name) != value:
                        raise InputError(
                            f"{name} is {value!r} on {self.describe(0)}, but {theirs.get(name)!r} on "
                            f"{self.describe(rank)}; give all hosts the same installation, options and problem file"
                        )

        self.decide(compare)

    # Waiting.

    def wait(self, requests: list[Any], peers: Sequence[int]) -> None:
        """Finish the requests, each with the rank at the same place in `peers`, or report a stall."""
        test_all, began = self.mpi.Request.Testall, time.monotonic()
        deadline = began + self.stall_timeout
        while not test_all(requests):
            now = time.monotonic()
            if now - began < 0.1:
                os.sched_yield()
                continue
            time.sleep(0.0005)
            if self._answer_roll_call():
                deadline = max(deadline, now + 4 * _ROLL_CALL_SECONDS)
            if now > deadline:
                self._report_stall([peer for peer, request in zip(peers, requests, strict=True) if not request.Test()])

    def _answer_roll_call(self) -> bool:
        status = self.mpi.Status()
        called = self.comm.Iprobe(self.mpi.ANY_SOURCE, Tag.ROLL_CALL, status)
        if called:
            self.comm.Recv(_NOTHING, status.source, Tag.ROLL_CALL)
            self.comm.Isend(_NOTHING, status.source, Tag.PRESENT).Free()
        return called

    def _report_stall(self, awaited: list[int]) -> NoReturn:
        """The rank that is awaited may itself be waiting, so a roll call finds the one that has stopped."""
        answers = {rank: self.comm.Irecv(_NOTHING, rank, Tag.PRESENT) for rank in range(self.size) if rank != self.rank}
        for rank in answers:
            self.comm.Isend(_NOTHING, rank, Tag.ROLL_CALL).Free()
        # A rank that is itself cut off hears from nobody. It waits longer, so that the majority speaks first.
        began = time.monotonic()
        while time.monotonic() - began < _ROLL_CALL_SECONDS * (2 if 2 * len(answers) > self.size else 1):
            self._answer_roll_call()
            answers = {rank: answer for rank, answer in answers.items() if not answer.Test()}
            time.sleep(0.001)
        abort(
            self.comm,
            f"error: stalled: no answer from {listed(map(self.describe, answers or sorted(set(awaited))), 4)} for "
            f"{self.stall_timeout:g} s, as seen by {self.describe(self.rank)}. Check that host and its network "
            "link, or raise --stall-timeout if it is only slow; `resume` goes on from the last checkpoint",
            1,
        )
