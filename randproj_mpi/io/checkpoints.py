"""Checkpoint files: a folder for each checkpoint, and a manifest that names the last whole one.

An .npz file carries a checksum for each array, and each file records which checkpoint it belongs to.
"""

import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError
from randproj_mpi.io import files
from randproj_mpi.kernels.arrays import Array

FORMAT = 1
_FOLDER, _MANIFEST, _MONITOR = "checkpoint", "manifest.json", "monitor.npz"


def new_name(k: int) -> str:
    return f"round-{k}-{os.urandom(4).hex()}"


def discard(run: Path, unwanted: Callable[[str], bool]) -> None:
    for folder in (run / _FOLDER).glob("round-*"):
        if re.fullmatch(r"round-\d+-[0-9a-f]{8}", folder.name) and unwanted(folder.name):
            shutil.rmtree(folder, ignore_errors=True)


def _users_file(users: range) -> str:
    return f"users-{users[0]}-{users[-1]}.npz"


def _write(path: Path, arrays: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with files.replacing(path) as stream:
        np.savez(stream, checkpoint=path.parent.name, **arrays)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from zipfile import BadZipFile

    if not path.exists():
        raise InputError(
            f"the checkpoint file {path} is missing on this host; copy it from the host that wrote it, "
            "or start a new run"
        )
    with files.reading(path) as stream:
        try:
            with np.load(stream) as saved:
                if saved["checkpoint"] != path.parent.name:
                    raise KeyError
                yield saved
        except (
            BadZipFile,
            ValueError,
            KeyError,
            EOFError,
            TypeError,
            NotImplementedError,
            RuntimeError,
            SyntaxError,
        ):
            raise files.damaged(path) from None


def write_users(run: Path, name: str, users: range, states: list[list[Array]]) -> None:
    """Each user's vectors become one array: their number, their lengths, then their entries."""
    packed = {
        f"user_{user}": np.concatenate([[len(vectors)], [len(vector) for vector in vectors], *vectors], dtype=float)
        for user, vectors in zip(users, states, strict=True)
    }
    _write(run / _FOLDER / name / _users_file(users), packed)


def read_users(run: Path, manifest: dict[str, Any], users: range) -> Iterator[list[Array]]:
    """The vectors of these users and no others, from whichever ranks' files hold them."""
    for start, stop in pairwise(manifest["bounds"]):
        if wanted := range(max(start, users.start), min(stop, users.stop)):
            with _opened(run / _FOLDER / manifest["name"] / _users_file(range(start, stop))) as saved:
                states = [saved[f"user_{user}"] for user in wanted]
            for packed in states:
                count = int(packed[0])
                yield np.split(packed[count + 1 :], np.cumsum(packed[1:count]).astype(int))


def write_monitor(run: Path, name: str, history: Array, transform: Array | None) -> None:
    _write(
        run / _FOLDER / name / _MONITOR,
        {"history": history, "transform": [] if transform is None else transform},
    )


def read_monitor(run: Path, manifest: dict[str, Any]) -> tuple[Array, Array | None]:
    with _opened(run / _FOLDER / manifest["name"] / _MONITOR) as saved:
        return saved["history"], saved["transform"] if saved["transform"].size else None


def write_manifest(run: Path, manifest: dict[str, Any]) -> None:
    files.write_json(run / _FOLDER / _MANIFEST, files.sealed(files.plain({"format": FORMAT, **manifest})))


def read_manifest(run: Path) -> dict[str, Any] | None:
    """None if the run was killed before its first checkpoint."""
    path = run / _FOLDER / _MANIFEST
    return files.read_sealed(path, FORMAT) if path.exists() else None
