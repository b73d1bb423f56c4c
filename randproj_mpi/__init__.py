"""Decentralised convex optimisation over MPI. Start with `solve`; docs/api.md lists the rest."""

import atexit
import os
import sys
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from randproj_mpi.public import *  # noqa: F403


def _compiled_copy() -> str | None:
    """This folder if it is built. In a checkout's root it hides the copy that `pip install .` made, so look on."""
    for folder in (*__path__, *(os.path.join(os.path.abspath(entry), __name__) for entry in sys.path)):
        if any(os.path.exists(os.path.join(folder, "kernels", f"operators{end}")) for end in EXTENSION_SUFFIXES):
            return folder
    return None


_COMPILED = _compiled_copy()
_NOT_BUILT = f"randproj-mpi is not built for this Python; run `pip install .` in {os.path.dirname(__path__[0])}"
__path__[:] = [_COMPILED or __path__[0]]

from randproj_mpi.launcher import default_to_one_thread, has_company  # noqa: E402
from randproj_mpi.version import VERSION  # noqa: E402

__version__ = VERSION

if has_company():
    default_to_one_thread()


def _at_exit(pid: int, held: list[object]) -> None:
    # A fork of a rank is not a rank.
    if pid == os.getpid() and (has_company() or "mpi4py.MPI" in sys.modules):
        import_module("randproj_mpi.runtime.ending").at_exit(held)


# On import, because a rank may fail before its first call.
atexit.register(_at_exit, os.getpid(), [])


def _public() -> dict[str, Any]:
    # The names load on first use, so that the command line can set up threads before NumPy starts.
    if not _COMPILED:
        raise ImportError(_NOT_BUILT)
    return {name: value for name, value in vars(import_module("randproj_mpi.public")).items() if name[0] != "_"}


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return sorted(_public())
    if name[:1] != "_" and name in (public := _public()):
        globals()[name] = public[name]
        return public[name]
    raise AttributeError(f"module 'randproj_mpi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*_public(), "__version__"]
