"""What the benchmarks share: running whole processes, and printing tables."""

import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent
PROGRAM = [sys.executable, "-m", "randproj_mpi"]
# The tests' independent answers check the benchmarks too.
sys.path.append(str(HERE.parent / "tests"))
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

_WITH_PEAK_MEMORY = """
import re, runpy, sys
sys.argv = sys.argv[1:]
try:
    runpy.run_module("randproj_mpi", run_name="__main__")
finally:
    sys.stderr.write("peak " + re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1] + "\\n")
"""


class Finished(NamedTuple):
    result: dict[str, Any]  # the JSON that it printed
    seconds: float  # for the whole process
    peak_mb: float  # of the largest rank, if that was asked for


def execute(command: list[Any], ranks: int | None = None, timeout: float = 1800) -> Finished:
    launcher = ["mpiexec", "-n", ranks] if ranks else []
    began = time.perf_counter()
    done = subprocess.run(
        [str(word) for word in launcher + command],
        capture_output=True,
        text=True,
        timeout=timeout,
        env=os.environ | {"MPIEXEC_TIMEOUT": str(int(timeout))},
    )
    seconds = time.perf_counter() - began
    if done.returncode not in (0, 3):
        sys.exit(f"{command} failed:\n{done.stderr}")
    peaks = [int(line.split()[1]) * 1024 / 1e6 for line in done.stderr.splitlines() if line.startswith("peak ")]
    return Finished(json.loads(done.stdout or "{}"), seconds, max(peaks, default=0))


def ours(*arguments: Any, ranks: int | None = None, memory: bool = False) -> Finished:
    program = [sys.executable, "-c", _WITH_PEAK_MEMORY, "randproj-mpi"] if memory else PROGRAM
    with tempfile.TemporaryDirectory() as folder:
        return execute([*program, *arguments, "--json", "--quiet", "--out", folder], ranks)


def write_halfspaces(folder: Path, count: int, users: int = 4, dimension: int = 50) -> Path:
    """A problem file: the nearest point to a target in `count` random half-spaces."""
    import numpy as np

    rng = np.random.default_rng(0)
    np.save(folder / "target.npy", 3 * rng.normal(size=dimension))
    for user in range(users):
        np.save(folder / f"A{user}.npy", rng.normal(size=(count // users, dimension)))
        np.save(folder / f"b{user}.npy", rng.uniform(1, 2, count // users))
    problem = folder / "problem.toml"
    problem.write_text(
        f"format = 1\ndimension = {dimension}\nusers = {users}\n"
        '[[objective]]\nkind = "squared-distance"\ncenter = "target.npy"\n'
        '[[constraints]]\nkind = "halfspaces"\nA = "A{user}.npy"\nb = "b{user}.npy"\n'
    )
    return problem


def spread(values: list[float]) -> str:
    """The median, then the range."""
    return f"{figure(statistics.median(values))} ({figure(min(values))} to {figure(max(values))})"


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def heading(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    names = [line for line in cpuinfo.read_text().splitlines() if "model name" in line] if cpuinfo.exists() else []
    processor = names[0].split(": ")[1] if names else platform.machine()
    return f"{os.cpu_count()} cores of {processor}; {ours_versions()}"


def ours_versions() -> str:
    versions = execute([*PROGRAM, "doctor", "--json"]).result["versions"]
    return ", ".join(f"{name} {version}" for name, version in versions.items())
