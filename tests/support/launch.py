"""Starts real MPI jobs. The process that does so must never import mpi4py.MPI."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = [sys.executable, "-m", "randproj_mpi"]
IS_OPEN_MPI = "Open" in subprocess.run(["mpiexec", "--version"], capture_output=True, text=True, timeout=60).stdout
PATIENCE = 300  # seconds; only a hang should outlast them, however busy the machine is
# MPICH spins while it waits, which on busy cores starves the very rank that it waits for. This makes it nap.
NAPPING = {"MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1"}


@contextmanager
def started(ranks, *arguments, program=PROGRAM, env=None):
    """`ranks` of None starts the program without mpiexec."""
    command = [*(["mpiexec", "-n", ranks] if ranks else []), *program, *arguments]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(list(map(str, command)), text=True, env=NAPPING | os.environ | (env or {}), **pipes) as job:
        try:
            yield job
        finally:
            if job.poll() is None:
                for pid in [*descendants(job.pid), job.pid]:
                    with suppress(ProcessLookupError):
                        os.kill(pid, signal.SIGKILL)


def finish(job, timeout=PATIENCE):
    out, err = job.communicate(timeout=timeout)
    return subprocess.CompletedProcess(job.args, job.returncode, out, err)


def launch(ranks, *arguments, timeout=PATIENCE, **options):
    with started(ranks, *arguments, **options) as job:
        return finish(job, timeout)


def result_of(ranks, *arguments, status=0, **options):
    done = launch(ranks, *arguments, "--json", **options)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout)


def errors(done):
    assert "Traceback" not in done.stderr
    return [line for line in done.stderr.splitlines() if line.startswith("error:")]


def script(text):
    Path("script.py").write_text("import numpy as np\nimport randproj_mpi as rp\n" + text)
    return [sys.executable, "script.py"]


def descendants(pid):
    table = subprocess.run(["ps", "-A", "-o", "pid=,ppid="], capture_output=True, text=True, check=True).stdout
    pairs, found = [tuple(map(int, line.split())) for line in table.splitlines()], [pid]
    for parent in found:
        found += [child for child, its_parent in pairs if its_parent == parent]
    return found[1:]


def rank_processes(job):
    """The job's process for each rank, in order."""
    found = {}
    for pid in descendants(job.pid):
        with suppress(OSError):
            variables = Path(f"/proc/{pid}/environ").read_text().split("\0")
            found |= {int(v.split("=")[1]): pid for v in variables if v.startswith(("PMI_RANK=", "PMIX_RANK="))}
    return [found[rank] for rank in sorted(found)]


def wait_for(path, job):
    deadline = time.monotonic() + PATIENCE
    while not Path(path).exists():
        assert job.poll() is None and time.monotonic() < deadline, f"the job never wrote {path}"
        time.sleep(0.005)


def outcome(run):
    """All that a run folder holds, but for times and placement."""
    result = json.loads(Path(run, "result.json").read_text())
    history = [line.split(",") for line in Path(run, "history.csv").read_text().splitlines()]
    return (
        {key: value for key, value in result.items() if key not in ("seconds", "ranks")},
        [[row[0], *row[2:]] for row in history],
        [path.read_bytes() for path in [*Path(run).glob("estimates.npy"), *sorted(Path(run).glob("local/*"))]],
    )


def kill_and_resume(run, arguments, ranks, later_ranks, victim, delay):
    """SIGKILL one rank `delay` seconds into the run, then resume. Returns the round it resumed from."""
    with started(ranks, *arguments, "--out", run, "--checkpoint-every", 0.02, "--quiet") as job:
        wait_for(f"{run}/run.json", job)
        processes = rank_processes(job)
        time.sleep(delay)
        assert job.poll() is None, "the job ended before it could be killed"
        os.kill(processes[victim], signal.SIGKILL)
        assert finish(job).returncode != 0
    manifest = Path(run, "checkpoint/manifest.json")
    resumed_from = json.loads(manifest.read_text())["iteration"] if manifest.exists() else 0
    done = launch(later_ranks, "resume", run, "--quiet", "--checkpoint-every", 5)
    assert done.returncode in (0, 3), done.stderr
    return resumed_from
