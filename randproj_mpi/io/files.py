"""Opening files with a clear message on failure, and the JSON and CSV that we write."""

import glob
import json
import math
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from randproj_mpi.errors import InputError
from randproj_mpi.io import durable

_ITEMS_A_LINE = 200
_USER = re.compile(r"\{user(?::0(\d)d?)?\}")


@contextmanager
def reading(path: Path) -> Iterator[IO[bytes]]:
    try:
        with open(path, "rb") as stream:
            yield stream
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; check the path, and that this host can see it") from None
    except OSError as error:
        raise InputError(f"cannot read {path} ({durable.cause(error)}); give a readable file") from None


def plain(value: Any) -> Any:
    """`value` as strict JSON can hold it: lists for arrays, and null for what is not finite."""
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else plain(value.tolist())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(document: dict[str, Any]) -> str:
    """One key to a line, so that long vectors do not bury the rest."""
    return "{\n" + ",\n".join(f"  {json.dumps(key)}: {_wrapped(value)}" for key, value in document.items()) + "\n}\n"


def _wrapped(value: Any) -> str:
    # Open MPI takes minutes to forward a line of many megabytes.
    if not isinstance(value, list) or len(value) <= _ITEMS_A_LINE:
        return json.dumps(value, allow_nan=False)
    parts = (value[start : start + _ITEMS_A_LINE] for start in range(0, len(value), _ITEMS_A_LINE))
    return "[" + ",\n    ".join(_wrapped(part)[1:-1] for part in parts) + "]"


def write_json(path: Path, document: dict[str, Any]) -> None:
    with durable.replacing(path) as stream:
        stream.write(to_json(document).encode())


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    with reading(path) as stream:
        try:
            document = json.load(stream)
        except (ValueError, RecursionError):
            document = None
    if not isinstance(document, dict) or not isinstance(document.get("format"), int):
        raise damaged(path)
    require_format(path, document["format"], newest_format)
    return document


def sealed(document: dict[str, Any]) -> dict[str, Any]:
    """With a checksum, since a changed digit would still be valid JSON."""
    return {**document, "checksum": zlib.crc32(json.dumps(document, sort_keys=True).encode())}


def read_sealed(path: Path, newest_format: int) -> dict[str, Any]:
    document = read_json(path, newest_format)
    if document.pop("checksum", None) != sealed(document)["checksum"]:
        raise damaged(path)
    return document


def require_format(path: Path, found: object, newest: int) -> None:
    if type(found) is not int:
        raise InputError(f"{path} has format {found!r}; it must be a whole number without quotes, such as {newest}")
    if not 1 <= found <= newest:
        raise InputError(
            f"{path} has format {found!r}, but this release reads format {newest}; "
            "if a later release wrote it, upgrade randproj-mpi"
        )


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is damaged; restore it from a copy, or start a new run")


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula. Numbers such as -1 are left alone."""
    try:
        float(text)
    except ValueError:
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r") else text
    return text


def to_csv(rows: Iterable[Iterable[Any]]) -> str:
    import csv
    import io

    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerows([spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue()


def user_file(folder: Path, pattern: str, user: int) -> Path:
    """`{user}` in the pattern stands for the user's number, and `{user:02}` for that padded with zeros."""
    return folder / _USER.sub(lambda match: str(user).zfill(int(match[1] or 0)), pattern)


def is_per_user(pattern: str) -> bool:
    return bool(_USER.search(pattern))


def count_user_files(folder: Path, pattern: str) -> int:
    """One more than the highest user that has a file, so that a gap in the numbers is noticed later."""
    if not is_per_user(pattern):
        return 0
    path = Path(pattern)
    root = folder / path.anchor
    relative = str(path.relative_to(path.anchor)) if path.anchor else pattern
    wildcard = "[0-9]*".join(map(glob.escape, _USER.split(relative)[::2]))
    users = [
        int(number)
        for name in glob.glob(wildcard, root_dir=root)
        for digits in re.findall(r"\d+", name)
        for number in {digits[start:] for start in range(len(digits))}
        if user_file(root, relative, int(number)) == root / name
    ]
    return max(users, default=-1) + 1
