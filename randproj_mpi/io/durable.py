"""Changes to files and folders that are on the disk when they return, and are never half done. They raise OSError."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

# Some network file systems cannot sync a folder, and one that may only be written cannot be opened.
_NOT_SYNCABLE = (errno.EINVAL, errno.ENOTSUP, errno.EACCES)
_LONGEST_STEM = 50  # characters, so that a partial file's name fits wherever the whole one's does


def cause(error: OSError) -> str:
    """Never empty, though a library's own OSError may have no `strerror`."""
    return error.strerror or str(error) or type(error).__name__


def sync_folder(folder: Path) -> None:
    """Until then, a crash can undo what was made, renamed or removed in it."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _NOT_SYNCABLE:
            raise


def make_folder(folder: Path, exist_ok: bool = True) -> None:
    if folder.parent != folder and not folder.parent.exists():
        make_folder(folder.parent)
    folder.mkdir(exist_ok=exist_ok)
    sync_folder(folder.parent)  # even if it was there: the rank that made it may not have got this far


def rename(source: Path, target: Path) -> None:
    """Within one folder."""
    os.replace(source, target)
    sync_folder(target.parent)


@contextmanager
def overwriting(path: Path) -> Iterator[IO[bytes]]:
    """In place, for what cannot be replaced. This alone may be left half done."""
    with open(path, "wb") as stream:
        yield stream
        stream.flush()
        if path.is_file():
            os.fsync(stream.fileno())


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose content takes the place of the file's only once it is whole and on disk.

    A symbolic link is followed, and the file keeps its mode and owner. A pipe or a device is simply written to.
    """
    target = Path(os.path.realpath(path))
    try:
        earlier = path.stat()
    except FileNotFoundError:
        earlier = None
    if earlier and not target.is_file():
        with overwriting(path) as stream:
            yield stream
        return
    partial = target.with_name(f".{target.name[:_LONGEST_STEM]}.{os.urandom(4).hex()}.partial")
    mode = stat.S_IMODE(earlier.st_mode) if earlier else 0o666
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            if earlier:
                _inherit(stream.fileno(), earlier)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        rename(partial, target)
    except BaseException:
        with suppress(OSError):
            partial.unlink()
        raise


def _inherit(descriptor: int, earlier: os.stat_result) -> None:
    """As far as this account and the file system allow."""
    for owner, group in ((-1, earlier.st_gid), (earlier.st_uid, -1)):
        with suppress(OSError):
            os.fchown(descriptor, owner, group)
    with suppress(OSError):
        os.fchmod(descriptor, stat.S_IMODE(earlier.st_mode))
