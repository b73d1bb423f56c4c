"""Checkpoint files: a folder for each checkpoint, and a manifest that names the last whole one.

An .npz file carries a checksum for each array, and each file records which checkpoint it belongs to.
"""

import math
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
from randproj_mpi.io import durable, files, history
from randproj_mpi.kernels.arrays import Array

FORMAT = 2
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
    durable.make_folder(path.parent.parent)
    durable.make_folder(path.parent)
    with durable.replacing(path) as stream:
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


def write_users(run: Path, name: str, users: range, states: list[dict[str, Any]]) -> None:
    """The users' arrays of one name are joined, since an array for each of thousands of users is slow to write.

    `lengths` has a row for each name in `names` and a column for each user, with -1 where it has no such array.
    """
    names = list(dict.fromkeys(key for state in states for key in state))
    lengths = [[state[key].size if key in state else -1 for state in states] for key in names]
    joined = {f"state.{key}": np.concatenate([state[key].ravel() for state in states if key in state]) for key in names}
    _write(run / _FOLDER / name / _users_file(users), {"names": names, "lengths": lengths, **joined})


def read_users(run: Path, manifest: dict[str, Any], users: range) -> Iterator[dict[str, Any]]:
    """The states of these users and no others, from whichever ranks' files hold them."""
    for start, stop in pairwise(manifest["bounds"]):
        if wanted := range(max(start, users.start), min(stop, users.stop)):
            with _opened(run / _FOLDER / manifest["name"] / _users_file(range(start, stop))) as saved:
                if manifest["format"] == 1:
                    states = [_unpacked_1(saved[f"user_{user}"]) for user in wanted]
                else:
                    states = _unpacked(saved)[wanted.start - start : wanted.stop - start]
            yield from states


def _unpacked(saved: Any) -> list[dict[str, Any]]:
    lengths = saved["lengths"]
    states: list[dict[str, Any]] = [{} for _ in lengths.T]
    for key, row in zip(saved["names"].tolist(), lengths, strict=True):
        holders = np.flatnonzero(row >= 0)
        for holder, array in zip(holders, np.split(saved[f"state.{key}"], np.cumsum(row[holders])), strict=False):
            states[holder][key] = array
    return states


def _unpacked_1(packed: Array) -> dict[str, Any]:
    """Format 1 had one array for a user's unnamed vectors: their number, their lengths, then their entries."""
    count = int(packed[0])
    return {"list": np.split(packed[count + 1 :], np.cumsum(packed[1:count]).astype(int))}


def write_monitor(run: Path, name: str, columns: dict[str, Array], transform: Array | None) -> None:
    named = {f"history.{key}": column for key, column in columns.items()}
    _write(run / _FOLDER / name / _MONITOR, {**named, "transform": [] if transform is None else transform})


def read_monitor(run: Path, manifest: dict[str, Any]) -> tuple[dict[str, Array], Array | None]:
    """The history's columns, and the change of variables."""
    with _opened(run / _FOLDER / manifest["name"] / _MONITOR) as saved:
        if manifest["format"] == 1:
            columns = history.as_columns(history.header(manifest["bounds"][-1]), saved["history"])
        else:
            columns = {key: saved[f"history.{key}"] for key in (*history.SCALARS, *history.PER_USER)}
        return columns, saved["transform"] if saved["transform"].size else None


def write_manifest(run: Path, manifest: dict[str, Any]) -> None:
    files.write_json(run / _FOLDER / _MANIFEST, files.sealed(_spelt_out({"format": FORMAT, **manifest})))


def may_be_named(run: Path, name: str) -> bool:
    """Whether the manifest names that checkpoint, or cannot be read to tell."""
    try:
        manifest = read_manifest(run)
    except (InputError, OSError):
        return True
    return manifest is not None and manifest["name"] == name


def read_manifest(run: Path) -> dict[str, Any] | None:
    """None if the run was killed before its first checkpoint."""
    path = run / _FOLDER / _MANIFEST
    if not path.exists():
        return None
    manifest = files.read_sealed(path, FORMAT)
    if manifest["format"] == 1:
        # Its status came from a stopping rule that could be wrong, so the run has to show it again.
        monitor = manifest.pop("monitor")
        manifest |= {"seconds": monitor["seconds"], "state_version": 1, "state": monitor, "findings": {}}
    return _as_numbers(manifest)


def _spelt_out(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {key: _spelt_out(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_spelt_out(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _as_numbers(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_numbers(item) for item in value]
    return float(value) if value in ("inf", "-inf", "nan") else value
