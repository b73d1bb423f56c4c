"""How a rank ends: by taking the whole job with it, or so that no other rank waits for it in vain.

Every rank that imports the package comes here at its exit, so this loads neither NumPy nor MPI.
"""

import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from randproj_mpi import launcher
from randproj_mpi.errors import InputError
from randproj_mpi.runtime import attendance, relatives

STARTING = "starting MPI"  # a note to the ranks on this host
_SECONDS_TO_JOIN = 3
_NAP = 0.1


def running_mpi() -> Any:
    """The module mpi4py.MPI, if it is between its start and its end."""
    MPI = sys.modules.get("mpi4py.MPI")
    return MPI if MPI and MPI.Is_initialized() and not MPI.Is_finalized() else None


def flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()


def abort(rank: int, message: str, status: int) -> NoReturn:
    flush_output()
    # When many ranks fail alike, the lowest speaks first, and its abort silences the rest.
    time.sleep(rank and min(0.5 + 0.1 * rank, 3))
    with suppress(OSError):
        print(message, file=sys.stderr, flush=True)
    end_job(status)


def end_job(status: int) -> NoReturn:
    try:
        time.sleep(0.05)  # lets the launcher forward the message
        # The world's: aborting any other communicator leaves MPICH's ranks on other hosts running.
        (running_mpi() or _join_briefly()).COMM_WORLD.Abort(status)
    finally:
        os._exit(status)


def _join_briefly() -> Any:
    """MPICH's launcher ignores the exit of a rank that never joined, but not an abort or a death by a signal."""
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(_SECONDS_TO_JOIN)
    from mpi4py import MPI

    if not MPI.Is_initialized():
        MPI.Init()
    return MPI


def absence(rank: int) -> str:
    return (
        f"rank {rank} has left the script, but other ranks wait for it to begin a run; every rank of a communicator "
        "must make the same calls of solve, fit and resume"
    )


class _WhenDropped:
    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action

    def __del__(self) -> None:
        self._action()


def _leaves_others_waiting() -> bool:
    if MPI := running_mpi():
        return bool(MPI.COMM_WORLD.size > 1)
    if (loaded := sys.modules.get("mpi4py.MPI")) and loaded.Is_finalized():
        return False
    # A wrapper, such as a shell, may deal with a failure, or go on to another program that joins the job.
    return relatives.is_awaited() and relatives.is_the_launchers_child()


def at_exit(held: list[object]) -> None:
    """held: a list that Python drops once it has called all exit functions."""
    if not _leaves_others_waiting():
        return
    MPI = running_mpi()
    rank = MPI.COMM_WORLD.rank if MPI else launcher.launched_rank()
    if error := _uncaught_error():
        status = 2 if isinstance(error, InputError) else 1
        abort(rank, f"error: rank {rank} failed with {type(error).__name__}, which ends the job", status)
    flush_output()
    is_posted = relatives.post(attendance.note_of_leaving(rank)) is not None
    # `python -m mpi4py` may be about to abort, which waiting for the others would prevent.
    if "mpi4py.run" in sys.modules:
        return
    attendance.sign_out()
    # The others may need what the script's remaining exit functions do, so the wait comes after those.
    # MPI_Finalize would be too late: mpi4py calls it when Python has gone.
    held.append(_WhenDropped(lambda: _wait_for_others(rank, is_posted)))


def _wait_for_others(rank: int, is_posted: bool) -> None:
    if running_mpi():
        attendance.leave()
    # A rank that has loaded mpi4py and got no MPI has been refused, as the others are about to be.
    elif "mpi4py" not in sys.modules and is_posted and launcher.is_mpiexec():
        _outstay_others(rank)


def _uncaught_error() -> BaseException | None:
    """Python keeps it after printing it. So do prompts and test runners, but theirs never reached the top frame."""
    error, trace = getattr(sys, "last_value", None), getattr(sys, "last_traceback", None)
    is_fatal = trace is not None and trace.tb_frame.f_back is None and not hasattr(sys, "ps1")
    return error if is_fatal and not getattr(error, "is_reported", False) else None


def _outstay_others(rank: int) -> None:
    """Under mpiexec, a rank that starts MPI after this one has gone would wait for ever."""
    while working := [notes for notes in relatives.notes_of_ranks() if notes <= {STARTING}]:
        if any(working):
            abort(rank, f"error: {absence(rank)}", 1)
        time.sleep(_NAP)
