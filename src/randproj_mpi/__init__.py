"""Decentralised convex optimisation over MPI. Start with `solve`; docs/api.md lists the rest."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from randproj_mpi.launcher import default_to_one_thread, has_company
from randproj_mpi.version import VERSION

__version__ = VERSION

if has_company():
    default_to_one_thread()

if TYPE_CHECKING:
    from randproj_mpi.public import *  # noqa: F403


def __getattr__(name: str) -> Any:
    # The names load on first use, so that the command line can set up threads before NumPy starts.
    if name == "__all__" or not name.startswith("_"):
        public = import_module("randproj_mpi.public")
        if name == "__all__" or name in public.__all__:
            globals()[name] = getattr(public, name)
            return globals()[name]
    raise AttributeError(f"module 'randproj_mpi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
