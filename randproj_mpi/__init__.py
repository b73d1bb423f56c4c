"""Decentralised convex optimisation over MPI. Start with `solve`; docs/api.md lists the rest."""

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

from randproj_mpi import launcher, version  # noqa: E402

__version__ = version.VERSION

if launcher.has_company():
    launcher.default_to_one_thread()


def __getattr__(name: str) -> Any:
    # The names load on first use, so that the command line can set up threads before NumPy starts.
    if name == "__all__" or not name.startswith("_"):
        if not _COMPILED:
            raise ImportError(_NOT_BUILT)
        public = import_module("randproj_mpi.public")
        if name == "__all__" or name in public.__all__:
            globals()[name] = getattr(public, name)
            return globals()[name]
    raise AttributeError(f"module 'randproj_mpi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
