"""This process's place among those that the launcher started on its host, found without MPI.

A rank's subprocesses inherit its variables, so the environment cannot tell them from the rank. Linux's /proc can.
Without it, a process has no known relatives.
"""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from randproj_mpi import launcher


def _read(pid: int, name: str) -> str:
    try:
        return os.fsdecode(Path(f"/proc/{pid}/{name}").read_bytes())
    except OSError:
        return ""


def _links(pid: int, pattern: str) -> Iterator[str]:
    with suppress(OSError):
        for path in Path(f"/proc/{pid}").glob(pattern):
            with suppress(OSError):
                yield os.readlink(path)


def _state_and_parent(pid: int) -> tuple[str, int]:
    fields = _read(pid, "stat").rpartition(")")[2].split()
    return (fields[0], int(fields[1])) if fields else ("Z", 0)


def _children(pid: int) -> list[int]:
    """Those that still run."""
    try:
        threads = os.listdir(f"/proc/{pid}/task")
    except OSError:
        return []
    children = [int(child) for thread in threads for child in _read(pid, f"task/{thread}/children").split()]
    return [child for child in children if _state_and_parent(child)[0] != "Z"]


def _identity(pid: int) -> dict[str, str]:
    settings = (setting.partition("=") for setting in _read(pid, "environ").split("\0"))
    return {name: value for name, _, value in settings if name in launcher.IDENTIFYING_VARIABLES}


def _ancestry() -> tuple[list[int], int]:
    """The processes between this one and the launcher, and the launcher's own."""
    own, between, pid = _identity(os.getpid()), [], os.getppid()
    while own and _identity(pid) == own:
        between.append(pid)
        pid = _state_and_parent(pid)[1]
    return between, pid


def is_the_launchers_child() -> bool:
    return not _ancestry()[0]


def is_cut_off() -> bool:
    """Whether this process cannot join the job that its variables name: the socket is gone, or its place is taken."""
    if "PMI_FD" in os.environ:
        try:
            if not stat.S_ISSOCK(os.fstat(int(os.environ["PMI_FD"])).st_mode):
                return True
        except (OSError, ValueError):
            return True
    return any("/libmpi." in _read(pid, "maps") for pid in _ancestry()[0])


def is_rank() -> bool:
    """Whether this process is one of several ranks. A shell or `time` in between only wraps it; a program owns it."""
    if not launcher.has_company() or is_cut_off():
        return False
    programs = (Path(program).name for pid in _ancestry()[0] for program in _links(pid, "exe"))
    return not any(name.startswith("python") for name in programs)


def is_awaited() -> bool:
    """Whether other ranks will wait for this one in MPI's start-up. None do for what is typed into `srun --pty`."""
    return is_rank() and not os.isatty(0)


def _label(note: str) -> str:
    # One launcher may run several jobs.
    return f"randproj-mpi {os.environ.get('PMIX_NAMESPACE', '')}: {note}"


def post(note: str) -> int | None:
    """Show a note to the other ranks on this host, as the name of an open file. It cannot outlive this process."""
    try:
        return os.memfd_create(_label(note))
    except (AttributeError, OSError):
        return None


@contextmanager
def showing(note: str) -> Iterator[None]:
    descriptor = post(note)
    try:
        yield
    finally:
        if descriptor is not None:
            os.close(descriptor)


def _ranks() -> list[int]:
    """The launcher has other children too, such as ssh or the tee of a log. Those have only the variables it has."""
    parent = _ancestry()[1]
    own, inherited, ranks = _identity(os.getpid()), _identity(parent), []
    for child in _children(parent):
        identity = _identity(child)
        is_of_this_job = identity.keys() == own.keys() and identity.get("PMIX_NAMESPACE") == own.get("PMIX_NAMESPACE")
        if is_of_this_job and identity != inherited:
            ranks.append(child)
    return ranks


def notes_of_ranks() -> list[set[str]]:
    """The notes of each rank that still runs on this host."""
    start, found = f"/memfd:{_label('')}", []
    for rank in _ranks():
        family = [rank]
        for pid in family:
            family += _children(pid)
        names = (name for pid in family for name in _links(pid, "fd/*") if name.startswith(start))
        found.append({name.removeprefix(start).removesuffix(" (deleted)") for name in names})
    return found
