"""The `doctor` command: what MPI this is, where the ranks are, and whether neighbours can talk."""

import os
import shutil
import statistics
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from randproj_mpi import launcher
from randproj_mpi.cli.console import aligned
from randproj_mpi.errors import InputError, listed
from randproj_mpi.io import files, runs
from randproj_mpi.problem import Settings
from randproj_mpi.runtime.team import Team
from randproj_mpi.runtime.watchdog import Tag
from randproj_mpi.runtime.world import load_mpi

# Numbers in a message, and how many exchanges to time: the paper's size, and one far beyond eager buffering.
_TRIALS = {100: 100, 100_000: 5}
_SMALL_SHARED_MEMORY = 256 << 20


def doctor(team: Team, given: dict[str, Any]) -> int:
    with team.checking():
        team.watchdog.timeout = Settings(stall_timeout=given.get("stall_timeout", 30)).stall_timeout
    ranks = team.collect(_facts())
    timings = {length: team.collect(_time_exchange(team, length, count)) for length, count in _TRIALS.items()}
    if not team.is_monitor:
        return 0
    exchanges = {str(length): max(seconds) for length, seconds in timings.items() if team.size > 1}
    problems, first, hosts = _problems(team, ranks), ranks[0], Counter(team.hosts)
    if given.get("json"):
        found = {
            "ranks": team.size,
            "hosts": hosts,
            **first,
            "exchange_seconds": exchanges,
            "warnings": problems,
        }
        print(files.to_json({"format": runs.FORMAT, **found}), end="")
    elif not given.get("quiet"):
        rows = [
            ("MPI library", first["library"]),
            ("launcher", first["launcher"]),
            ("ranks", f"{team.size}: " + listed((f"{count} on {host}" for host, count in hosts.items()), 20)),
            ("versions", ", ".join(f"{name} {version}" for name, version in first["versions"].items())),
            ("threads", first["threads"]),
            (
                "shared memory",
                f"{first['shared_memory'] >> 20:,} MB in /dev/shm" if first["shared_memory"] else "unknown",
            ),
        ]
        rows += [
            ("exchange", f"{1e6 * seconds:,.1f} us for {int(n):,} numbers each way round a ring")
            for n, seconds in exchanges.items()
        ]
        print(aligned(rows) + ("" if problems else "\nNo problems found."))
    for problem in problems:
        print(f"warning: {problem}", file=sys.stderr)
    return 0


def _facts() -> dict[str, Any]:
    try:
        MPI = load_mpi()
        maps = Path("/proc/self/maps")
        loaded = [word for word in (maps.read_text() if maps.exists() else "").split() if "/libmpi." in word]
        library = runs.versions()["MPI"] + (f" ({loaded[0]})" if loaded else "")
    except InputError as error:
        MPI, library = None, f"none, so only one process can run: {error}"
    size = launcher.launched_size()
    started = f"started {size[1]} ({size[0]})" if size else "gave no size" if launcher.has_company() else "none used"
    return {
        "library": library,
        "has_mpi": MPI is not None,
        "launcher": f"{started}; mpiexec on the PATH: {shutil.which('mpiexec') or 'none'}",
        "versions": runs.versions(),
        "threads": ", ".join(f"{name}={os.environ[name]}" for name in launcher.THREAD_VARIABLES if name in os.environ),
        "cores": os.cpu_count() or 1,
        "shared_memory": shutil.disk_usage("/dev/shm").total if os.path.isdir("/dev/shm") else 0,
    }


def _time_exchange(team: Team, length: int, count: int) -> float:
    """The median seconds to swap a vector with both neighbours in a ring, checking what arrives."""
    if team.comm is None:
        return 0.0
    peers = [(team.rank + hop) % team.size for hop in (1, -1)]
    own, theirs, seconds = np.full(length, float(team.rank)), np.full((2, length), -1.0), []
    for _ in range(count):
        began = time.perf_counter()
        requests = [team.comm.Irecv(row, peer, Tag.ESTIMATES) for row, peer in zip(theirs, peers, strict=True)]
        team.wait(requests + [team.comm.Isend(own, peer, Tag.ESTIMATES) for peer in peers], 2 * peers)
        seconds.append(time.perf_counter() - began)
    if np.any(peers != theirs.T):
        raise RuntimeError(f"a message from rank {peers[0]} or {peers[1]} arrived changed")
    return statistics.median(seconds)


def _problems(team: Team, ranks: list[dict[str, Any]]) -> list[str]:
    found = []
    for host, count in Counter(team.hosts).items():
        facts = ranks[team.hosts.index(host)]
        if facts["versions"] != ranks[0]["versions"]:
            found.append(f"{host} has {facts['versions']}, unlike {team.hosts[0]}; install the same on all hosts")
        if count > facts["cores"]:
            found.append(f"{host} runs {count} ranks on {facts['cores']} cores; fewer ranks with --users are faster")
        if 0 < facts["shared_memory"] < _SMALL_SHARED_MEMORY:
            found.append(f"/dev/shm on {host} is small, which can end in a bus error; use docker run --shm-size=1g")
    if not ranks[0]["has_mpi"]:
        found.append("there is no MPI library; `pip install mpich` brings one, with its mpiexec")
    return found
