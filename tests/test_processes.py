"""How processes start, fail and end, and what the library leaves of its host program."""

import os
import pty
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.launch import IS_OPEN_MPI, PATIENCE, PROGRAM, ROOT, errors, launch, outcome, result_of, script

import randproj_mpi as rp

PRELUDE = """
import os, signal, sys
rank = int(os.environ.get("PMI_RANK") or os.environ.get("PMIX_RANK") or 0)
def solve(**options):
    return rp.solve(rp.paper_user, **{"users": 4, "iterations": 5, **options})
def say(text):
    os.write(1, f"{text}\\n".encode())
"""
WITH_MPI = "from mpi4py import MPI\nworld = MPI.COMM_WORLD\n"
STOP_SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1]


def run(ranks, text):
    return launch(ranks, program=script(PRELUDE + text))


def said(done):
    assert done.returncode == 0, done.stderr
    return sorted(done.stdout.splitlines())


# Ranks that fail or leave.


@pytest.mark.parametrize("start", ["", WITH_MPI], ids=["before MPI", "after MPI"])
def test_a_rank_that_raises_before_its_first_run_ends_the_job(start):
    done = run(2, start + "if rank == 1:\n    1 / 0\nsolve()")
    assert done.returncode == 1 and "ZeroDivisionError" in done.stderr


@pytest.mark.parametrize(
    "text",
    [
        "solve()\nif rank == 1:\n    sys.exit(7)\nsolve()",
        "for _ in range(1 if rank == 1 else 2):\n    solve()",
        WITH_MPI + "solve()\nMPI.Finalize() if rank == 1 else solve()",
        WITH_MPI + "if rank == 0:\n    solve()",
        "if rank == 0:\n    solve()",
    ],
    ids=["exit", "the script's end", "finalize", "before any run", "before MPI"],
)
def test_a_rank_that_leaves_before_a_run_ends_the_job(text):
    done = run(2, text)
    assert done.returncode != 0 and "rank 1 has left the script" in errors(done)[0]


OWN_WAYS = """
pair = world.Split(rank // 2)
solve(comm=pair), solve(), solve(comm=pair)
if rank == 1:
    world.send("word", 0)
    sys.exit()
pair.Free()
if rank == 0:
    say(world.recv()), say(world.recv()), say(solve(comm=MPI.COMM_SELF).ranks), say(world.Iprobe())
else:
    MPI.Finalize()
    say(solve().ranks)
"""


def test_ranks_may_go_their_own_ways_after_their_last_run():
    # Python calls this exit function after the package's.
    first = "import atexit\natexit.register(lambda: rank == 1 and world.send('last word', 0))\n"
    program = script(PRELUDE + WITH_MPI + OWN_WAYS)
    Path("script.py").write_text(first + Path("script.py").read_text())
    done = launch(3, program=program)
    assert said(done) == ["1", "1", "False", "last word", "word"] and done.stderr == ""


def test_the_launchers_other_children_are_not_waited_for():
    # MPICH's ranks are not the children of mpiexec itself, so a shell stands in for the launcher.
    rank = f"OMPI_COMM_WORLD_SIZE=2 OMPI_COMM_WORLD_RANK=0 OMPI_COMM_WORLD_LOCAL_RANK=0 {sys.executable}"
    job = f"exec > >(cat); {rank} -c 'import randproj_mpi'; echo $?"
    assert said(launch(None, program=["bash", "-c", job], env={"SLURM_PROCID": "0"})) == ["0"]


def test_a_wrapper_may_deal_with_a_failure_before_mpi():
    job = '"$0" -c "import randproj_mpi; raise ValueError" || echo fallback'
    assert said(launch(2, program=["sh", "-c", job, sys.executable])) == ["fallback"] * 2


@pytest.mark.parametrize("text", ["", WITH_MPI], ids=["without MPI", "with MPI"])
def test_only_one_rank_need_import_the_package(text):
    other = [":", "-n", 1, sys.executable, "-c", text]
    done = launch(1, *other, program=script(text + "print(rp.L1().value([-2]))"))
    assert said(done) == ["2.0"] and done.stderr == ""


PARTS = """
class Failing(rp.L1):
    def prox(self, x, step):
        if step < 0.2:
            raise ZeroDivisionError("on purpose")
        return x

def attempt(work):
    try:
        say(f"{rank}: {work().status}")
    except Exception as error:
        say(f"{rank}: {type(error).__name__} {error}".replace(os.uname().nodename, "H"))

part = world.Split(0 if rank < 2 else MPI.UNDEFINED)
if rank < 2:
    # The long estimates cannot be sent until their receiver asks for them.
    users = [rp.User(rp.L1()), rp.User(Failing())]
    for dimension in (2, 200_000):
        attempt(lambda: rp.solve(users, dimension=dimension, method="proximal", comm=part))
    attempt(lambda: solve(comm=part, callback=lambda record: [][0]))
attempt(lambda: solve(comm=part))
attempt(solve)
if rank == 0:
    attempt(lambda: solve(comm=part))
"""


def test_a_failure_in_a_part_of_the_world_is_raised_there_and_spares_the_rest():
    expected = [
        *["0: RuntimeError rank 1 (user 1) on host H failed with ZeroDivisionError('on purpose')"] * 2,
        *["1: ZeroDivisionError on purpose"] * 2,
        "0: IndexError",
        "1: RuntimeError rank 0 (users 0 to 1) on host H failed with IndexError",
        "2: InputError comm is MPI.COMM_NULL",
        *[f"{rank}: iteration_limit" for rank in (0, 1, 0, 1, 2)],
        "0: RuntimeError rank 1 has left the script",
    ]
    for line, start in zip(said(run(3, WITH_MPI + PARTS)), sorted(expected), strict=True):
        assert line.startswith(start)


# Signals and hooks.


@pytest.mark.parametrize("number", STOP_SIGNALS, ids=lambda number: number.name)
def test_a_signal_reaches_the_hosts_handler_after_the_run_is_saved(number):
    seen = []

    def handler(number, frame):
        seen.append((number, outcome("run")[0]["status"]))

    before = signal.signal(number, handler)
    try:
        with pytest.warns(RuntimeWarning, match="saved in run$"):
            rp.solve(rp.paper_user, users=2, out="run", callback=lambda record: signal.raise_signal(number))
        assert seen == [(number, "interrupted")] and signal.getsignal(number) is handler
        signal.signal(number, signal.SIG_IGN)
        assert rp.solve(rp.paper_user, users=2, callback=lambda _: signal.raise_signal(number)).status == "converged"
    finally:
        signal.signal(number, before)


def loop_of_runs(number):
    return f"for k in range(2):\n    solve(out=f'run{{k}}', callback=lambda _: os.kill(os.getpid(), {number}))"


@pytest.mark.parametrize(("start", "number"), [("", signal.SIGTERM), (WITH_MPI, signal.SIGUSR1)], ids=["TERM", "USR1"])
def test_a_signal_ends_a_loop_of_runs(start, number):
    assert run(None, start + loop_of_runs(number)).returncode == -number
    assert outcome("run0")[0]["status"] == "interrupted" and not Path("run1").exists()


def test_ctrl_c_says_once_where_the_run_is_saved():
    done = run(2, "signal.signal(signal.SIGINT, signal.default_int_handler)\n" + loop_of_runs(signal.SIGINT))
    assert done.returncode == 130 and not errors(done) and not Path("run1").exists()
    assert done.stderr.count("saved in run0") == 1


MANNERS = """
import faulthandler, json
def state():
    caught = int(open("/proc/self/status").read().split("SigCgt:")[1].split()[0], 16)
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1
    return sys.excepthook, [(signal.getsignal(number), caught >> (number - 1) & 1) for number in numbers]

signal.signal(signal.SIGINT, signal.default_int_handler)
faulthandler.register(signal.SIGTERM)  # a handler that Python's signal module cannot see
before = state()
try:
    solve(tol=-1)
except rp.InputError:
    pass

def user(i):
    if i == 1:
        signal.raise_signal(signal.SIGINT)
    return rp.paper_user(i)

try:
    rp.solve(user, out="run")
except KeyboardInterrupt:
    say(f"{json.load(open('run/result.json'))['status']} {state() == before}")
"""


def test_every_rank_gets_one_ranks_signal_and_keeps_its_hooks():
    assert said(run(2, MANNERS)) == ["interrupted True"] * 2


# Starting MPI, or not.


@pytest.fixture
def fitted(cli):
    np.savetxt("data.csv", [[0, 1], [1, 3], [2, 4], [3, 8]], delimiter=",")
    cli.result("fit", "linear", "data.csv", "--out", "run")


NO_MPI = {"MPI4PY_LIBMPI": "no-such-library.so"}


@pytest.mark.parametrize("arguments", [["--version"], ["predict", "run", "data.csv"], ["predict", "no", "data.csv"]])
def test_commands_that_need_no_mpi_start_none_and_speak_once(cli, fitted, arguments):
    alone = cli(*arguments)
    # The shell stays between the launcher and the command.
    done = launch(2, *arguments, program=["sh", "-c", '"$@"; exit $?', "sh", *PROGRAM], env=NO_MPI)
    assert (done.returncode, done.stdout) == (alone.status, alone.out)
    assert errors(done) == [line for line in alone.err.splitlines() if line.startswith("error:")]


def test_each_rank_writes_the_files_that_it_is_asked_for_or_says_why_not(cli, fitted):
    job = """r=$PMI_RANK$PMIX_RANK
    "$@" predict run data.csv --out p$r.csv --json; "$@" predict run data.csv >q$r.csv; "$@" report absent$r; true"""
    done = launch(2, program=["sh", "-c", job, "sh", *PROGRAM], env=NO_MPI)
    expected = cli("predict", "run", "data.csv").out
    assert [Path(f"{name}.csv").read_text() for name in ("p0", "p1", "q0", "q1")] == [expected] * 4
    assert done.stdout == cli("predict", "run", "data.csv", "--json").out
    assert "absent0" in done.stderr and "absent1" in done.stderr and len(errors(done)) == 2


SUBPROCESSES = """
import subprocess
solve()
if rank == 1:
    for arguments in (["--version"], ["--iterations", "5"]):
        done = subprocess.run([sys.executable, "-m", "randproj_mpi", *arguments], capture_output=True, text=True)
        say(f"{done.returncode} {done.stdout.strip()}{done.stderr.strip()}")
    say(subprocess.run([sys.executable, "-c", "import randproj_mpi; 1 / 0"], stderr=subprocess.DEVNULL).returncode)
solve()
"""


def test_a_ranks_subprocess_is_not_taken_for_the_rank():
    version, failure, refusal = said(run(2, SUBPROCESSES))
    assert (version, failure) == (f"0 randproj-mpi {rp.__version__}", "1")
    assert refusal.startswith("2 error:") and "cannot join its job" in refusal


@pytest.mark.parametrize(("argument", "status"), [("--help", 0), ("--mistyped", 2)])
def test_a_command_typed_into_a_job_step_never_calls_its_launcher(argument, status):
    screen, terminal = pty.openpty()
    ours, theirs = socket.socketpair()
    with ours, theirs, open(screen), open(terminal):
        step = {"PMI_FD": str(theirs.fileno()), "PMI_RANK": "0", "PMI_SIZE": "4", "SLURM_STEP_NUM_TASKS": "4"}
        options = {"stdin": terminal, "pass_fds": [theirs.fileno()], "env": os.environ | step, "timeout": PATIENCE}
        done = subprocess.run([*PROGRAM, argument], capture_output=True, text=True, **options)
        assert done.returncode == status and "--help" in done.stdout + done.stderr
        with pytest.raises(BlockingIOError):
            ours.recv(1, socket.MSG_DONTWAIT)


def test_a_launcher_that_gives_only_a_port_is_joined():
    # Open MPI has no such mode, and is joined as usual.
    assert result_of(2, "--iterations", 5, program=PROGRAM if IS_OPEN_MPI else ["-pmi-port", *PROGRAM])["ranks"] == 2


def test_ranks_that_may_not_start_mpi_are_refused():
    done = launch(2, env={"MPI4PY_RC_INITIALIZE": "0"})
    assert done.returncode == 2 and ["MPI4PY_RC_INITIALIZE" in line for line in errors(done)] == [True]


def test_a_bad_option_on_one_rank_is_one_message():
    done = launch(1, ":", "-n", 1, *PROGRAM, "--tool")
    assert done.returncode == 2 and ["--tool" in line for line in errors(done)] == [True]


# Faults of the machine.


@pytest.mark.parametrize(("ranks", "module"), [(None, "methods/admm/iteration"), (2, "kernels/operators")])
def test_a_broken_extension_is_one_message(ranks, module):
    package = Path(rp.__file__).parent
    shutil.copytree(package, "randproj_mpi", copy_function=os.symlink, ignore=shutil.ignore_patterns("__pycache__"))
    (broken,) = Path("randproj_mpi").glob(f"{module}.*.so")
    broken.unlink()
    broken.write_text("not a library")
    done = launch(ranks, "solve", ROOT / "examples/production/problem.toml", "--method", "admm")
    (message,) = errors(done)
    assert done.returncode == 1 and broken.name in message and "pip install" in message


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_standard_output_on_a_full_disk_is_one_message(unbuffered):
    program = ["sh", "-c", 'exec "$@" >/dev/full', "sh", *PROGRAM]
    done = launch(None, "--iterations", 5, "--out", "run", program=program, env={"PYTHONUNBUFFERED": unbuffered})
    assert errors(done) == ["error: cannot write to standard output: No space left on device; send it elsewhere"]
    assert done.returncode == 1 and outcome("run")[0]["status"] == "completed"


LIMITED = """
import resource
from randproj_mpi.cli import main
from randproj_mpi.runtime.world import load_mpi
load_mpi(), rp.solve
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 150_000_000,) * 2)
sys.exit(main(["--users", "2", "--dimension", "3e6"]))
"""


@pytest.mark.parametrize("ranks", [None, 2])
def test_running_out_of_memory_is_one_message(ranks):
    done = run(ranks, LIMITED)
    assert done.returncode == 1 and "out of memory" in errors(done)[0] and "ulimit -v" in errors(done)[0]
