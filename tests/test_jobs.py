"""Whole jobs under a real mpiexec."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from support import launch as jobs
from support.launch import PROGRAM, ROOT, errors, launch, outcome, result_of, script

ENDLESS = ["--iterations", 10**12, "--out", "run"]


def test_the_main_job_on_48_ranks_and_on_fewer(cli):
    done = launch(48, "--out", "48")
    assert done.returncode == 0
    assert done.stdout.startswith("Completed 1,000 rounds") and len(done.stdout.splitlines()) == 8
    assert all(line.startswith(("proximal: 48 users on 48 ranks", "round ")) for line in done.stderr.splitlines())
    cli.result("--out", "none")
    for ranks in (1, 4, 5):
        assert result_of(ranks, "--users", 48, "--out", ranks)["ranks"] == ranks
    assert all(outcome(run) == outcome("48") for run in ("none", "1", "4", "5"))


COUNTING = """
from mpi4py import MPI

class Counting(MPI.Intracomm):
    sent, received = [], []

    def Dup(self):
        return Counting(MPI.Intracomm.Dup(MPI.COMM_WORLD))

    def Isend(self, buffer, peer, tag):
        self.sent.append(peer)
        return super().Isend(buffer, peer, tag)

    def Irecv(self, buffer, peer, tag):
        self.received.append(peer)
        return super().Irecv(buffer, peer, tag)

counts = []
def count(record):
    counts.append([len(Counting.sent), len(Counting.received)])

# Round 12 is a major iteration, and round 11 is not.
rp.solve(rp.paper_user, network="ring", tol=1e-12, iterations=14, monitor_every=1, callback=count,
         comm=Counting(MPI.COMM_WORLD))
if MPI.COMM_WORLD.rank == 0:
    print(len(set(Counting.sent + Counting.received)), *np.diff(counts, axis=0)[10:13].max(axis=0))
"""


@pytest.mark.parametrize(("ranks", "children"), [(4, 3), (16, 15), (48, 15 + 2)])
def test_the_monitor_talks_only_to_its_children_in_the_tree(ranks, children):
    done = launch(ranks, program=script(COUNTING))
    assert done.returncode == 0, done.stderr
    peers, sent, received = map(int, done.stdout.split())
    # From one record to the next come a synchronisation, the statistics, any check of a ray, and the record.
    assert peers == children and 0 < sent <= 7 * peers and 0 < received <= 7 * peers


def test_one_rank_is_one_user(cli):
    alone = cli.result("--users", 4)
    assert result_of(4)["x"] == result_of(5, "--monitor", "dedicated")["x"] == alone["x"]


def test_long_estimates_do_not_deadlock():
    assert result_of(4, "--dimension", 10**6, "--iterations", 3, "--monitor-every", 9)["iterations"] == 3


def test_ranks_that_see_only_their_own_files(cli):
    example, command = ROOT / "examples/production", []
    for user in range(4):
        Path(f"site{user}").mkdir()
        for path in [example / "problem.toml", *example.glob(f"*{user}.csv")]:
            shutil.copy(path, f"site{user}")
        command += [
            ":",
            "-n",
            1,
            "-wdir",
            Path(f"site{user}").resolve(),
            *PROGRAM,
            "solve",
            "problem.toml",
            "--out",
            "run",
        ]
    assert launch(None, *command[1:], program=["mpiexec"]).returncode == 0
    alone = cli.result("solve", example / "problem.toml", "--out", "alone")
    assert alone["x"] == pytest.approx([2.75, 1.25, 0], abs=1e-3)
    assert outcome("site0/run") == outcome("alone")
    assert [path.name for path in Path("site2/run").rglob("*.*")] == ["users-2-2.npz"]
    resuming = [{"solve": "resume", "problem.toml": "run", "--out": "--tol", "run": 1e-8}.get(w, w) for w in command]
    assert launch(None, *resuming[1:], program=["mpiexec"]).returncode == 0


def test_bad_input_on_one_rank_is_one_message():
    shutil.copytree(ROOT / "examples/production", ".", dirs_exist_ok=True)
    Path("capacity2.csv").write_text("3\nNaN\n")
    done = launch(4, "solve", "problem.toml")
    (message,) = errors(done)
    assert done.returncode == 2 and all(word in message for word in ("user 2", "capacity2.csv", "parameter b"))


@pytest.mark.parametrize(
    ("arguments", "message"), [(["--users", 2], "more ranks (3) than users (2)"), (["--tool"], "--tool")]
)
def test_bad_options_are_one_message(arguments, message):
    done = launch(3, *arguments)
    assert done.returncode == 2 and [message in line for line in errors(done)] == [True]


def test_ranks_with_different_options_are_refused():
    done = launch(1, ":", "-n", 1, *PROGRAM, "--seed", 1)
    assert done.returncode == 2 and "seed is 0 on rank 0" in errors(done)[0]


FAILING = """
import sys
class Failing(rp.L1):
    def prox(self, x, step):
        if step < 0.01:
            raise ZeroDivisionError("on purpose")
        return x
rp.solve(lambda i: rp.User(Failing() if i == int(sys.argv[1]) else rp.L1()), dimension=2, method="proximal")
"""


@pytest.mark.parametrize("rank", range(3))
def test_a_failure_on_any_rank_ends_the_job(rank):
    done = launch(3, rank, program=script(FAILING))
    assert done.returncode == 1
    assert f"rank {rank} (user {rank})" in done.stderr and "ZeroDivisionError: on purpose" in done.stderr


def test_a_script_that_fails_between_runs_ends_the_job():
    text = "for _ in range(2):\n    assert rp.solve(rp.paper_user).estimates is not None"
    done = launch(2, program=script(text))
    assert done.returncode == 1 and "rank 1 failed" in done.stderr


def test_bad_input_in_a_script_is_one_message():
    done = launch(3, program=script("rp.solve(lambda i: rp.User(constraints=rp.Balls([0, 0], 1 - i)))"))
    assert done.returncode == 2 and errors(done) == ["error: user 2: radii is -1; it must be zero or more"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1], ids=lambda number: number.name)
def test_a_signal_to_one_rank_stops_all_and_saves(cli, number):
    with jobs.started(3, *ENDLESS) as job:
        jobs.wait_for("run/run.json", job)
        os.kill(jobs.rank_processes(job)[2], number)
        done = jobs.finish(job)
    assert done.returncode == 3 and "To go on: mpiexec -n 3 python -m randproj_mpi resume run" in done.stderr
    rounds = outcome("run")[0]["iterations"] + 10
    cli.result("resume", "run", "--iterations", rounds)
    cli.result("--users", 3, "--iterations", rounds, "--out", "whole")
    assert outcome("run") == outcome("whole")


def test_the_launcher_forwards_sigusr1():
    with jobs.started(2, *ENDLESS) as job:
        jobs.wait_for("run/run.json", job)
        job.send_signal(signal.SIGUSR1)
        jobs.finish(job)
    assert outcome("run")[0]["status"] == "interrupted"


@pytest.mark.parametrize("rank", [0, 2])
def test_a_rank_that_stops_answering_is_named(rank):
    with jobs.started(4, *ENDLESS, "--stall-timeout", 2, "--network", "path") as job:
        jobs.wait_for("run/run.json", job)
        os.kill(jobs.rank_processes(job)[rank], signal.SIGSTOP)
        done = jobs.finish(job)
    assert done.returncode != 0
    assert f"no answer from rank {rank} (user {rank}) on host {os.uname().nodename} for 2 s" in errors(done)[0]


# The command line, whose last rank is killed at a point that does not depend on the machine's speed.
DOOMED = """
import os, signal, sys, time
from randproj_mpi.cli import main
from randproj_mpi.runtime import driver

looks, synchronise = [], driver._synchronise
def doomed(solver, *arguments, **options):
    if solver.k >= 1000 and solver.team.rank == solver.team.size - 1:
        looks.append(solver.k)
        time.sleep(0.05)  # makes a checkpoint due
        if len(looks) == 3:
            os.kill(os.getpid(), signal.SIGKILL)
    return synchronise(solver, *arguments, **options)

driver._synchronise = doomed
sys.exit(main())
"""


def check_killed_and_resumed(cli, arguments, ranks, later):
    cli(*arguments, "--out", "whole")
    done = launch(ranks, *arguments, "--out", "killed", "--checkpoint-every", 0.05, program=script(DOOMED))
    assert done.returncode != 0 and not Path("killed/result.json").exists()
    saved_at = json.loads(Path("killed/checkpoint/manifest.json").read_text())["iteration"]
    assert 1000 <= saved_at < outcome("whole")[0]["iterations"]
    assert launch(later, "resume", "killed", "--checkpoint-every", 5).returncode in (0, 3)
    assert outcome("killed") == outcome("whole")


@pytest.mark.parametrize(
    ("method", "ranks", "later"), [("primal-dual", 3, 2), ("proximal", 2, 3), ("subgradient", 2, None)]
)
def test_a_killed_job_resumes_to_the_same_bits(cli, method, ranks, later):
    arguments = ["--users", 48, "--method", method, "--iterations", 3000, "--monitor-every", 100]
    arguments += ["--tol", 1e-15] if method == "primal-dual" else []
    check_killed_and_resumed(cli, arguments, ranks, later)


def test_a_killed_job_on_a_program_resumes_to_the_same_bits(cli):
    """A long chain of tight rows, which takes thousands of rounds."""
    rows = "".join(f" x{j} - 2 x{j + 1} + x{j + 2} >= -{1 + j % 7}e-5\n" for j in range(2000))
    Path("chain.lp").write_text(f"Max\n x1000\nst\n{rows}Bounds\n x0 = 0\n x2001 = 0\nEnd\n")
    arguments = ["solve", "chain.lp", "--users", 12, "--tol", 1e-12, "--iterations", 6000]
    check_killed_and_resumed(cli, arguments, 2, 3)


def test_a_launcher_of_another_mpi_is_noticed():
    done = launch(None, env={"SLURM_STEP_NUM_TASKS": "4"})
    assert done.returncode == 2 and "started 4 processes" in errors(done)[0] and "rank 0 of 1" in done.stderr


def test_without_an_mpi_library():
    missing = {"MPI4PY_LIBMPI": "no-such-library.so"}
    assert result_of(None, "--iterations", 5, env=missing)["status"] == "completed"
    done = launch(2, env=missing)
    assert done.returncode == 2 and ["pip install mpich" in line for line in errors(done)] == [True]


def test_a_rank_loads_only_numpy_and_mpi4py_and_has_one_thread():
    np.savetxt("data.csv", np.eye(4), delimiter=",")
    text = """import os, sys
from randproj_mpi.cli import main
before = set(sys.modules)
main(["fit", "lasso", "data.csv", "--quiet"])
loaded = {name.split(".")[0] for name in set(sys.modules) - before} - set(sys.stdlib_module_names)
assert {name for name in loaded if "cython" not in name} == {"numpy", "mpi4py", "randproj_mpi", "threadpoolctl"}, loaded
assert os.environ["OPENBLAS_NUM_THREADS"] == "1"
"""
    unset = ["env", "-u", "OMP_NUM_THREADS", "-u", "OPENBLAS_NUM_THREADS", "-u", "MKL_NUM_THREADS"]
    done = launch(2, program=[*unset, "-u", "VECLIB_MAXIMUM_THREADS", sys.executable, "-c", text])
    assert done.returncode == 0, done.stderr


def test_doctor_by_hostfile():
    option = (
        ["--hostfile", ROOT / "hostfiles/localhost.openmpi"]
        if jobs.IS_OPEN_MPI
        else ["-f", ROOT / "hostfiles/localhost.mpich"]
    )
    found = result_of(4, "doctor", program=[*option, *PROGRAM])
    assert found["library"].startswith("Open MPI" if jobs.IS_OPEN_MPI else "MPICH")
    assert found["hosts"] == {os.uname().nodename: 4} and min(found["exchange_seconds"].values()) > 0
