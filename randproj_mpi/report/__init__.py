"""Plots, and pages that hold them."""

from importlib.util import find_spec

from randproj_mpi.errors import InputError


def require_matplotlib() -> None:
    if find_spec("matplotlib") is None:
        raise InputError("drawing needs Matplotlib; run `pip install matplotlib`")
