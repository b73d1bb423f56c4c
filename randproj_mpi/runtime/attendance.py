"""Before each run, finds out whether a rank of the communicator has left the script, and so will never come.

A communicator keeps a private duplicate, its register. Each rank signs that once for every run, and once on leaving.
A rank cannot know whether it leaves too early, so it is those who come to another run that object.
"""

import sys
import time
from array import array
from collections.abc import Callable
from functools import cache
from typing import Any

from randproj_mpi.runtime import relatives

_NOBODY = -1
_LONGEST_NAP = 0.01
_SECONDS_BETWEEN_LOOKS = 1.0


class NeverCame(Exception):
    """A rank left before the communicator's first run. The others are then stuck in making its register."""


def note_of_leaving(rank: int) -> str:
    return f"rank {rank} has left"


def _wait(request: Any, look: Callable[[], None] = lambda: None) -> None:
    """No limit applies, as a rank may have other work between runs. Naps leave it the cores."""
    began = looked = time.monotonic()
    while not request.Test():
        now = time.monotonic()
        time.sleep(min((now - began) / 20, _LONGEST_NAP))
        if now - looked > _SECONDS_BETWEEN_LOOKS:
            look()
            looked = time.monotonic()


class _Register:
    def __init__(self, comm: Any) -> None:
        self._mpi = sys.modules["mpi4py.MPI"]
        self._absent = array("i", [_NOBODY])
        self.comm, self.request = comm.Idup()
        _wait(self.request, lambda: self._look_for_notes(comm))

    def _look_for_notes(self, comm: Any) -> None:
        notes = set().union(*relatives.notes_of_ranks())
        for rank in comm.group.Translate_ranks(None, self._mpi.COMM_WORLD.group):
            if note_of_leaving(rank) in notes:
                raise NeverCame(rank)

    def _sign(self, absent: int) -> None:
        self._absent[0] = absent
        self.request = self.comm.Iallreduce(self._mpi.IN_PLACE, self._absent, self._mpi.MAX)

    def attend(self) -> int | None:
        if self._absent[0] == _NOBODY:
            self._sign(_NOBODY)
            _wait(self.request)
        return None if self._absent[0] == _NOBODY else self._absent[0]

    def leave(self) -> None:
        if self in _open:
            _open.remove(self)
            _closing.append(self)
            if self._absent[0] == _NOBODY:
                self._sign(self._mpi.COMM_WORLD.rank)


_open: list[_Register] = []
_closing: list[_Register] = []


@cache
def _key() -> int:
    MPI = sys.modules["mpi4py.MPI"]
    # MPI_Finalize begins by deleting the attributes of COMM_SELF, so a script that calls it signs too.
    MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=lambda *_: leave()), True)
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, register: register.leave())


def _free_closed() -> None:
    for register in [register for register in _closing if register.request.Test()]:
        _closing.remove(register)
        register.comm.Free()


def absentee(comm: Any) -> int | None:
    """Wait for all ranks of `comm`. Returns, on each that came, the world's number for one that has left instead."""
    _free_closed()
    register = comm.Get_attr(_key())
    if register not in _open:
        comm.Set_attr(_key(), register := _Register(comm))
        _open.append(register)
    return register.attend()


def sign_out() -> None:
    for register in list(_open):
        register.leave()


def leave() -> None:
    """Like MPI_Finalize, which follows, this waits for the other ranks."""
    sign_out()
    for register in _closing:
        _wait(register.request)
    _free_closed()
