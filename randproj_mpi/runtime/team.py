"""The ranks of a run: which users each hosts, and their messages to and from the monitor on rank 0.

All messages are point to point, along the tree of tree.pyx, and hold either numbers or JSON. No wait lasts beyond the
stall timeout.
"""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.errors import InputError, counted
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.kernels.records import Layout, Sum, layout_of
from randproj_mpi.problem import Settings
from randproj_mpi.runtime import tree
from randproj_mpi.runtime.alarm import Alarm
from randproj_mpi.runtime.watchdog import Tag, Watchdog
from randproj_mpi.version import VERSION

_SHORT_TEXT = 4000  # bytes


class _Vector(NamedTuple):
    entries: Sum


class SharedInputError(InputError):
    """Raised on every rank at once, so it needs printing only once and no abort."""


class Team:
    def __init__(self, comm: Any = None, is_part: bool = False) -> None:
        """is_part: whether the world has other ranks, which a failure here should spare."""
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self.is_monitor = self.rank == 0
        self.hosts = [os.uname().nodename] * self.size
        self.alarm = Alarm(comm) if is_part else None
        self.watchdog = Watchdog(comm, self.describe, self.alarm.wait_all if self.alarm else None)
        self.signals: list[int] = []
        self._parent, self._children = tree.parent(self.rank, self.size), tree.children(self.rank, self.size)
        self.bounds = [0] * (self.size + 1)  # rank r hosts the users from bounds[r] up to bounds[r + 1]

    def introduce(self) -> None:
        if self.comm is not None:
            self.watchdog.start()
        self.hosts, versions = map(list, zip(*self.announce(self.collect([self.hosts[0], VERSION])), strict=True))
        if len(set(versions)) > 1:
            self.require_same({"the version of randproj-mpi": VERSION})

    @property
    def signalled(self) -> bool:
        return bool(self.signals)

    def raise_alarm(self, error: BaseException) -> None:
        """Make the other ranks raise an error too, unless this one came from them."""
        if self.alarm and not self.alarm.has_rung:
            self.watchdog.awaited = [rank for rank in range(self.size) if rank != self.rank]
            self.alarm.ring(error, self.describe(self.rank))

    def disband(self) -> None:
        if self.comm is None:
            return
        self.watchdog.stop()
        if self.alarm:
            self.alarm.close()
        # After a failure, messages may be on their way still, and must not reach a communicator that reuses this one.
        if not (self.alarm and self.alarm.has_rung):
            self.comm.Free()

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

    def describe(self, rank: int) -> str:
        users = self.users_of(rank)
        role = f"users {users[0]} to {users[-1]}" if len(users) > 1 else f"user {users[0]}" if users else ""
        role = role or ("the monitor" if rank == 0 else "starting up")
        return f"rank {rank} ({role}) on host {self.hosts[rank]}"

    # Numbers.

    def _users_below(self, rank: int) -> range:
        ranks = tree.subtree(rank, self.size)
        return range(self.bounds[ranks.start], self.bounds[ranks.stop])

    def _with_rows_of_children(self, rows: Array, counts: list[int]) -> Array:
        if not self._children:
            return rows
        table = np.empty((len(rows) + sum(counts), *rows.shape[1:]))
        table[: len(rows)] = rows
        edges = pairwise(accumulate(counts, initial=len(rows)))
        self._receive(dict(zip(self._children, (table[a:b] for a, b in edges), strict=True)), Tag.TO_MONITOR)
        return table

    def _send(self, buffer: Any, peers: Sequence[int], tag: Tag) -> None:
        self.wait([self.comm.Isend(buffer, peer, tag) for peer in peers], peers)

    def reduce(self, *records: tuple[Any, ...]) -> list[Any]:
        """On the monitor, each record combined over all users (elsewhere, over this rank's subtree)."""
        layout = layout_of(records)
        return layout.records(self._reduced_row(layout, records))

    def reduce_everywhere(self, *records: tuple[Any, ...]) -> list[Any]:
        """Each record combined over all users, on every rank."""
        layout = layout_of(records)
        self.broadcast(row := self._reduced_row(layout, records))
        return layout.records(row)

    def sum_everywhere(self, vectors: Array) -> Array:
        """From a row for each of this rank's users, the sum over all users, on every rank."""
        return self.reduce_everywhere(_Vector(vectors))[0].entries

    def scalar_sum(self, numbers: Any) -> float:
        """The same, from one number for each."""
        return float(self.sum_everywhere(np.reshape(numbers, (-1, 1))).item())

    def distribute(self, *records: tuple[Any, ...], like: Sequence[tuple[Any, ...]] = ()) -> list[Any]:
        """The monitor's records on every rank. If any field is a vector, they are the reductions of those `like`."""
        if self.comm is None:
            return list(records)
        layout = layout_of(like or records)
        self.broadcast(row := layout.table(records, 1)[0])
        return layout.records(row)

    def first(self, values: Iterable[Any]) -> Any:
        """On every rank, the first value that is not None, of the lowest rank that has one."""
        own = next((value for value in values if value is not None), None)
        return self.announce(next((value for value in self.collect(own) if value is not None), None))

    def _reduced_row(self, layout: Layout, records: Sequence[tuple[Any, ...]]) -> Array:
        own = self.own_users
        table = tree.merge(layout.table(records, len(own)), [1] * len(own), own.start, layout.sums)
        if self._children:
            theirs = [tree.blocks(self._users_below(child)) for child in self._children]
            table = self._with_rows_of_children(table, [len(sizes) for sizes in theirs])
            table = tree.merge(table, list(chain(tree.blocks(own), *theirs)), own.start, layout.sums)
        if not self.is_monitor:
            self._send(table, [self._parent], Tag.TO_MONITOR)
        return tree.root(table, layout.sums)

    def _rows_below(self, starts: Any) -> list[int]:
        """How many rows each child's subtree has, if user i's begin at starts[i]; by default, one for each user."""
        spans = [self._users_below(child) for child in self._children]
        return [len(users) if starts is None else starts[users.stop] - starts[users.start] for users in spans]

    def gather(self, rows: Array, starts: Any = None) -> Array:
        """From the rows of this rank's users, those of all users on the monitor."""
        table = self._with_rows_of_children(np.ascontiguousarray(rows, np.float64), self._rows_below(starts))
        if not self.is_monitor:
            self._send(table, [self._parent], Tag.TO_MONITOR)
        return table

    def scatter(self, entries: Array, starts: Any) -> Array:
        """From the monitor's entries for all users, those of this rank's."""
        own = starts[self.own_users.stop] - starts[self.own_users.start]
        edges = list(accumulate(self._rows_below(starts), initial=own))
        if not self.is_monitor:
            self._receive({self._parent: (entries := np.empty(edges[-1]))}, Tag.FROM_MONITOR)
        for child, (start, end) in zip(self._children, pairwise(edges), strict=True):
            self._send(entries[start:end], [child], Tag.FROM_MONITOR)
        return entries[:own]

    def total(self, parts: Iterator[Array], shape: tuple[int, ...]) -> Array:
        """On the monitor, the sum in user order of an array from each user, held one at a time.

        This is for sums over a user's data, before the rounds. They bypass the tree, so no other user sees them.
        """
        total, arrived = np.zeros(shape), np.empty(shape)
        for part in parts:
            if self.is_monitor:
                total += part
            else:
                self._send(np.ascontiguousarray(part), [0], Tag.TO_MONITOR)
        for rank in range(1, self.size if self.is_monitor else 0):
            for _ in self.users_of(rank):
                self._receive({rank: arrived}, Tag.TO_MONITOR)
                total += arrived
        return total

    def broadcast(self, array: Any) -> None:
        """Fill every rank's array with the monitor's."""
        if not self.is_monitor:
            self._receive({self._parent: array}, Tag.FROM_MONITOR)
        self._send(array, self._children[::-1], Tag.FROM_MONITOR)

    def share(self, array: Array | None) -> Array | None:
        """The monitor's array, of a shape that the others do not know."""
        shape = self.announce(None if array is None else array.shape)
        if shape is not None:
            array = np.ascontiguousarray(array) if self.is_monitor else np.empty(shape)
            self.broadcast(array)
        return None if shape is None else array

    def _receive(self, buffers: dict[int, Any], tag: Tag) -> None:
        self.wait([self.comm.Irecv(buffer, peer, tag) for peer, buffer in buffers.items()], list(buffers))

    # JSON.

    def collect(self, value: Any) -> list[Any]:
        """On the monitor, every rank's value (elsewhere, an empty list)."""
        values = [value, *chain(*self._receive_json(self._children, Tag.TO_MONITOR))]
        if self.is_monitor:
            return values
        self._send_json(values, [self._parent], Tag.TO_MONITOR)
        return []

    def concatenate(self, items: list[Any]) -> list[Any]:
        """On the monitor, all ranks' items in one list (elsewhere, an empty list)."""
        return list(chain(*self.collect(items)))

    def announce(self, value: Any) -> Any:
        """The monitor's value, on every rank."""
        if self.comm is None:
            return value
        if not self.is_monitor:
            (value,) = self._receive_json([self._parent], Tag.FROM_MONITOR)
        return json.loads(self._send_json(value, self._children[::-1], Tag.FROM_MONITOR))

    def deal(self, values: list[Any]) -> list[Any]:
        """From the monitor's value for each user, those of this rank's."""
        if not self.is_monitor:
            (values,) = self._receive_json([self._parent], Tag.FROM_MONITOR)
        first = self.own_users.start
        for child in self._children:
            theirs = self._users_below(child)
            self._send_json(values[theirs.start - first : theirs.stop - first], [child], Tag.FROM_MONITOR)
        return values[: len(self.own_users)]

    def _send_json(self, value: Any, peers: Sequence[int], tag: Tag) -> bytes:
        """The length and the start go in one message, and any rest in a second."""
        text = json.dumps(value).encode()
        for part in filter(None, (len(text).to_bytes(8) + text[:_SHORT_TEXT], text[_SHORT_TEXT:])):
            self._send(part, peers, tag)
        return text

    def _receive_json(self, peers: Sequence[int], tag: Tag) -> list[Any]:
        starts = {peer: bytearray(8 + _SHORT_TEXT) for peer in peers}
        self._receive(starts, tag)
        lengths = {peer: int.from_bytes(start[:8]) for peer, start in starts.items()}
        rests = {peer: bytearray(length - _SHORT_TEXT) for peer, length in lengths.items() if length > _SHORT_TEXT}
        self._receive(rests, tag)
        return [json.loads(starts[peer][8 : 8 + lengths[peer]] + rests.get(peer, b"")) for peer in peers]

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
        """Finish the requests, which are with those peers, under the watchdog's eye."""
        if requests:
            self.watchdog.awaited = list(peers)
            self.watchdog.wait_all(requests)
            self.watchdog.awaited = None
