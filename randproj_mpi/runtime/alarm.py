"""Lets a failure on one rank raise an error on the others of its team, which then need not abort the world."""

import sys
from contextlib import suppress
from typing import Any

from randproj_mpi.errors import InputError
from randproj_mpi.runtime.watchdog import Tag

_LONGEST_MESSAGE = 2000  # bytes


class Alarm:
    """Every wait also waits for word of a failure. That is slower than MPI's own, so a whole world has no alarm."""

    def __init__(self, comm: Any) -> None:
        self._mpi, self._comm = sys.modules["mpi4py.MPI"], comm
        self._word = bytearray(1 + _LONGEST_MESSAGE)  # whether it is bad input, and the message
        self._bell = comm.Irecv(self._word, self._mpi.ANY_SOURCE, Tag.FAILURE)
        self._unfinished: list[Any] = []
        self.has_rung = False

    def wait_all(self, requests: list[Any]) -> None:
        self._unfinished = requests
        for request in requests:
            if self.has_rung or self._mpi.Request.Waitany([self._bell, request]) == 0:
                self._settle([])
                kind = InputError if self._word[0] else RuntimeError
                raise kind(self._word[1:].rstrip(b"\0").decode(errors="replace"))
        self._unfinished = []

    def ring(self, error: BaseException, who: str) -> None:
        """Returns when every rank of the team has heard."""
        is_input = isinstance(error, InputError)
        message = str(error) if is_input else f"{who} failed with {error!r}"
        word = bytes([is_input]) + message.encode(errors="replace")[:_LONGEST_MESSAGE]
        others = [rank for rank in range(self._comm.size) if rank != self._comm.rank]
        self._settle([self._comm.Isend(word, rank, Tag.FAILURE) for rank in others])

    def close(self) -> None:
        if self._bell:
            self._bell.Cancel()
            self._bell.Wait()

    def _settle(self, words: list[Any]) -> None:
        """Finish all that is under way, since MPI may not be left with buffers that are about to be freed."""
        if self.has_rung:
            return
        self.has_rung = True
        for request in self._unfinished:
            if not request.Test():
                with suppress(self._mpi.Exception):  # a send may refuse; its receiver then discards it
                    request.Cancel()
        self._discard_until([*self._unfinished, *words])
        self._discard_until([self._comm.Ibarrier()])

    def _discard_until(self, requests: list[Any]) -> None:
        status = self._mpi.Status()
        while not self._mpi.Request.Testall(requests):
            has_arrived = self._comm.Iprobe(self._mpi.ANY_SOURCE, self._mpi.ANY_TAG, status)
            if has_arrived and status.tag not in (Tag.ROLL_CALL, Tag.PRESENT):
                self._comm.Recv(bytearray(status.count), status.source, status.tag)
