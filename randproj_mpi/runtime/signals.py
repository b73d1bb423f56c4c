"""Holds back the signals that ask a program to stop, so that a run can save first."""

import ctypes
import os
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from randproj_mpi.runtime.ending import flush_output

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
_IMPATIENCE = 3.0  # seconds after which a second Ctrl-C stops waiting for a checkpoint
_SIGACTION_BYTES = 512  # more than the structure takes on any system
_libc = ctypes.CDLL(None)
_sigaction = _libc.sigaction


class _Origin(ctypes.Structure):
    """What `dladdr` tells of an address."""

    _fields_ = (("library", ctypes.c_char_p), ("unused", ctypes.c_void_p * 3))


@contextmanager
def preserved() -> Iterator[None]:
    """Put the handlers back afterwards. Python knows only its own, but C code sets some too, as MPICH's start does."""
    actions = {number: ctypes.create_string_buffer(_SIGACTION_BYTES) for number in _STOP_SIGNALS}
    handlers = {number: signal.getsignal(number) for number in _STOP_SIGNALS}
    for number, action in actions.items():
        _sigaction(number, None, action)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is not handler:
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
            _sigaction(number, actions[number], None)


@contextmanager
def noted(received: list[int], even_if_ignored: bool) -> Iterator[None]:
    """Add signals to `received`, in place of their usual effect. Only the main thread can."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    times: list[float] = []

    def note(number: int, frame: Any) -> None:
        received.append(number)
        times.append(time.monotonic())
        if number == signal.SIGINT and times[-1] - times[0] > _IMPATIENCE:
            received.clear()  # this is its effect
            raise KeyboardInterrupt

    with preserved():
        for number in _STOP_SIGNALS:
            if even_if_ignored or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, note)
        yield


def _is_swallowed_by_mpi(number: int) -> bool:
    """MPICH takes SIGUSR1 for itself if the script starts it. Another library's handler is the script's own choice."""
    action, origin = ctypes.create_string_buffer(_SIGACTION_BYTES), _Origin()
    _sigaction(number, None, action)
    handler = ctypes.c_void_p.from_buffer(action)  # the structure's first field
    if signal.getsignal(number) != signal.SIG_DFL or not _libc.dladdr(handler, ctypes.byref(origin)):
        return False
    return bool(os.path.basename(origin.library).startswith(b"libmpi"))


def pass_on(numbers: Iterable[int]) -> None:
    for number in dict.fromkeys(numbers):
        flush_output()  # the default action would lose what is buffered
        if _is_swallowed_by_mpi(number):
            _sigaction(number, ctypes.create_string_buffer(_SIGACTION_BYTES), None)  # all zeros is the default
        signal.raise_signal(number)
