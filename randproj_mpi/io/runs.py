"""The files of a run folder. docs/runs.md describes them."""

import fcntl
import itertools
import os
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError
from randproj_mpi.io import durable, files, shapes
from randproj_mpi.io.history import PER_USER, SCALARS, as_columns, header
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.problem import Result
from randproj_mpi.version import VERSION

FORMAT = 1
DESCRIPTION, RESULT, HISTORY, ESTIMATES = "run.json", "result.json", "history.csv", "estimates.npy"
LOCAL, COEFFICIENTS = "local", "coefficients.csv"
EARLIER_RESULT = "earlier-result.json"
# What is read of a result. Keys that may be absent came after release 1.0.
_RESULT_SHAPE = {
    "status": str,
    "message": str,
    "warnings": [str],
    "x": [float],
    "user_violations": [float],
    "residuals": {str: float},
    **dict.fromkeys(("objective", "max_violation", "disagreement", "seconds", "gap?"), float),
    **dict.fromkeys(("iterations", "ranks", "messages", "bytes_sent"), int),
    "certificate?": (None, {"direction?": [float]}),
    "names?": (None, [(str, int)]),
    "prices?": {str: [float]},
}


def unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write in {folder} ({durable.cause(error)}); make room or allow writing there, or use another folder"
    )


def create_folder(out: Path | None, other_remedy: str = "") -> Path:
    """`out`, unless it holds a run already; by default a new folder named for the time."""
    folder = out or Path("runs") / time.strftime("%Y-%m-%d_%H-%M-%S")
    try:
        if out is None:
            durable.make_folder(folder.parent)
            for attempt in itertools.count(1):
                numbered = folder.with_name(folder.name + f"_{attempt}" * (attempt > 1))
                with suppress(FileExistsError):
                    durable.make_folder(numbered, exist_ok=False)
                    return numbered
        durable.make_folder(folder)
    except OSError as error:
        raise unwritable(folder, error) from None
    if any((folder / name).exists() for name in (DESCRIPTION, RESULT, HISTORY, ESTIMATES)):
        other = f", or {other_remedy}" if other_remedy and is_run(folder) else ""
        raise InputError(f"{folder} already holds a run; choose another folder with --out{other}")
    return folder


def is_run(folder: Path) -> bool:
    return os.path.isfile(folder / DESCRIPTION)


def require_writable(folder: Path, rank: int) -> None:
    """Hosts need not share a file system, so each rank tries for itself."""
    probe = folder / f".rank-{rank}"
    try:
        durable.make_folder(folder)
        probe.write_bytes(b"?")
        probe.unlink()
    except OSError as error:
        raise unwritable(folder, error) from None


def lock(folder: Path) -> int:
    """A descriptor that keeps other jobs out of the folder until it is closed."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise unwritable(folder, error) from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(f"another job is still running in {folder}; wait for it, or stop it first") from None
    except OSError:
        pass  # some cluster file systems have no locks
    return descriptor


def versions() -> dict[str, str]:
    found = {"randproj-mpi": VERSION, "Python": sys.version.split()[0], "NumPy": np.__version__}
    if MPI := sys.modules.get("mpi4py.MPI"):
        name, version = MPI.get_vendor()
        found |= {"mpi4py": sys.modules["mpi4py"].__version__, "MPI": f"{name} {'.'.join(map(str, version))}"}
    return found


def begin_stretch(folder: Path, description: dict[str, Any]) -> None:
    """Record the settings. Any result is that of an earlier stretch: it is set aside until this one's is saved."""
    try:
        files.write_json(folder / DESCRIPTION, files.sealed(description))
        if (folder / RESULT).exists():
            durable.rename(folder / RESULT, folder / EARLIER_RESULT)
    except OSError as error:
        raise unwritable(folder, error) from None


def read_description(folder: Path) -> dict[str, Any]:
    if not is_run(folder):
        raise InputError(f"{folder} is not a run folder: it has no {DESCRIPTION}; give the folder that a run wrote")
    return files.read_sealed(folder / DESCRIPTION, FORMAT)


def result_document(result: Result) -> dict[str, Any]:
    fields = {name: value for name, value in vars(result).items() if name not in ("history", "estimates", "local")}
    fields["x"] = fields.pop("x")  # last, as it is long
    return files.plain({"format": FORMAT, **fields})


def write_result(folder: Path, result: Result) -> None:
    # The result comes last, so that a folder which has one is whole.
    write_history(folder, result.history)
    if result.estimates is not None:
        _write_array(folder / ESTIMATES, np.ascontiguousarray(result.estimates))
    if table := files.plain(getattr(result, "table", None)):
        with durable.replacing(folder / COEFFICIENTS) as stream:
            stream.write(files.to_csv([table[0], *(row.values() for row in table)]).encode())
    files.write_json(folder / RESULT, result_document(result))
    with suppress(OSError):
        (folder / EARLIER_RESULT).unlink()


def _write_array(path: Path, array: Array) -> None:
    # np.save writes behind the stream's back, and then cannot say why a write fell short, or even that it did.
    with durable.replacing(path) as stream:
        np.lib.format.write_array_header_1_0(stream, np.lib.format.header_data_from_array_1_0(array))
        stream.write(array.reshape(-1).data)


def write_local(folder: Path, result: Result) -> None:
    if result.local:
        durable.make_folder(folder / LOCAL)
    for user, own in result.local.items():
        fields = {name: value for name, value in vars(own).items() if not name.startswith("_")}
        files.write_json(folder / LOCAL / f"user-{user}.json", files.plain({"format": FORMAT, **fields}))


def read_result(folder: Path) -> dict[str, Any] | None:
    """None for a run that is still going, or was killed."""
    if not (folder / RESULT).exists():
        return None
    result = files.read_json(folder / RESULT, FORMAT)
    shapes.require(folder / RESULT, result, _RESULT_SHAPE)
    return result


def write_history(folder: Path, history: dict[str, Array]) -> None:
    table = np.column_stack([history[name] for name in (*SCALARS, *PER_USER)])
    with durable.replacing(folder / HISTORY) as stream:
        stream.write(",".join(header(history["F_i"].shape[1])).encode() + b"\n")
        for row in table:
            stream.write(f"{row[0]:.0f},{','.join(map(repr, row[1:].tolist()))}\n".encode())


def read_history(folder: Path) -> dict[str, Array]:
    with files.reading(folder / HISTORY) as stream:
        names, *lines = stream.read().splitlines() or [b""]
    try:
        return as_columns(names.decode().split(","), np.array([line.split(b",") for line in lines], float))
    except (ValueError, KeyError):
        raise files.damaged(folder / HISTORY) from None
