"""What is called saved is on the disk, and a disk that fails loses nothing that was."""

import builtins
import errno
import io
import itertools
import json
import os
import shutil
import stat
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from support.launch import launch, outcome, script

import randproj_mpi as rp

COMMANDS = {
    "fit": ["fit", "quantile", "data.csv", "--target", 3, "--users", 2],
    "variables": ["solve", "problem.toml", "--method", "proximal"],
}
PROBLEM = """format = 2
users = 2
variables = [{names = ["shared", "own {user}"]}]
objective = [{kind = "l1", center = [3, 5]}]
"""


@pytest.fixture(autouse=True)
def _data(_in_an_empty_folder, monkeypatch):
    """In memory where that can be had, since these tests replace thousands of files."""
    with tempfile.TemporaryDirectory(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None) as folder:
        monkeypatch.chdir(folder)
        np.savetxt("data.csv", np.random.default_rng(0).normal(size=(20, 3)), delimiter=",")
        Path("problem.toml").write_text(PROBLEM)
        yield


@contextmanager
def watched_disk(failing=None):
    """Lists each write, sync, rename, new folder and removal. The step numbered `failing` raises instead."""
    steps, paths = [], {}

    def step(kind, *names):
        steps.append((kind, *(Path(name).absolute() for name in names)))
        if len(steps) - 1 == failing and kind != "discard":
            raise OSError("the disk gave way")  # with no strerror, like NumPy's

    class File(io.FileIO):
        def write(self, content):
            step("write", self.name)
            return super().write(content)

    def opened(path, mode="r", *rest, real=open, **options):
        if mode not in ("wb", "xb"):
            return real(path, mode, *rest, **options)
        file = File(path, mode, **options)
        paths[file.fileno()] = path
        return io.BufferedWriter(file)

    def opened_folder(path, *rest, real=os.open, **options):
        paths[descriptor := real(path, *rest, **options)] = path
        return descriptor

    def noting(kind, real, count):
        return lambda *given, **options: step(kind, *given[:count]) or real(*given, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(builtins, "open", opened)
        patch.setattr(os, "open", opened_folder)
        patch.setattr(os, "fsync", lambda descriptor: step("sync", paths[descriptor]))
        patch.setattr(os, "replace", noting("rename", os.replace, 2))
        patch.setattr(Path, "mkdir", noting("mkdir", Path.mkdir, 1))
        patch.setattr(shutil, "rmtree", noting("discard", shutil.rmtree, 1))
        yield steps


@pytest.mark.parametrize("name", COMMANDS)
def test_nothing_is_relied_on_before_it_is_synced(cli, name):
    with watched_disk() as steps:
        cli(*COMMANDS[name], "--iterations", 4, "--out", "new/run")
        cli("resume", "new/run", "--iterations", 8)
    unsynced = set()
    for kind, *paths in steps:
        if kind == "discard" or (kind == "rename" and paths[1].name in ("manifest.json", "result.json")):
            assert not unsynced, (kind, paths)
        if kind == "sync":
            unsynced.discard(paths[0])
        elif kind == "write":
            unsynced.add(paths[0])
        elif kind != "discard":
            assert paths[0] not in unsynced
            unsynced.add(paths[-1].parent)
    assert not unsynced and {kind for kind, *_ in steps} == {"write", "sync", "rename", "mkdir", "discard"}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_failure_at_any_one_step(cli, name):
    with watched_disk():
        cli(*COMMANDS[name], "--iterations", 4, "--out", "first")
        cli(*COMMANDS[name], "--iterations", 8, "--out", "whole")
    earlier, whole, statuses = Path("first/result.json").read_bytes(), outcome("whole"), set()
    for number in itertools.count():
        run = Path(shutil.copytree("first", f"run{number}"))
        with watched_disk(failing=number) as steps:
            failed = cli("resume", run, "--iterations", 8)
        if number == len(steps):
            break
        if steps[number][0] == "discard":
            continue
        assert "the disk gave way" in failed.err and "saved in" not in failed.out and not list(run.rglob(".*"))
        results = {path.name: path.read_bytes() for path in run.glob("*result.json")}
        statuses.add(failed.status)
        if failed.status == 2:
            assert "round 4 " not in failed.err and list(results.values()) == [earlier]
        else:
            assert json.loads(failed.out[failed.out.index("{\n") :])["x"] == whole[0]["x"]
            if "result.json" in results:
                assert json.loads(results["result.json"])["iterations"] == 8
            else:
                assert results == {"earlier-result.json": earlier}
        with watched_disk():
            again = cli("resume", run, "--iterations", 8)
        assert "resuming from round 0" not in again.err and outcome(run) == whole
        assert not (run / "earlier-result.json").exists() and len(list(run.glob("checkpoint/round-*"))) == 1
    assert statuses == {1, 2}


def test_python_gets_the_result_with_a_warning():
    def solve(out):
        return rp.solve(rp.paper_user, users=2, iterations=3, out=out)

    with watched_disk() as steps:
        expected = solve("whole")
    first = next(number for number, (_, path, *_) in enumerate(steps) if path.name == "checkpoint")
    for number in range(first, len(steps)):
        with watched_disk(failing=number), pytest.warns(RuntimeWarning, match="cannot write .* gave way") as caught:
            result = solve(f"run{number}")
        assert result.x.tolist() == expected.x.tolist() and result.warnings == [str(caught[0].message)]


def test_one_ranks_failure_is_known_to_all():
    text = """import errno, os
from mpi4py import MPI
def full(*arguments):
    raise OSError(errno.ENOSPC, "No space left")
rp.solve(rp.paper_user, iterations=3, out="run")
def user(i):
    if i == 1:
        os.replace = full
    return rp.paper_user(i)
(warning,) = rp.resume("run", user, iterations=6).warnings
assert "rank 1 (user 1)" in warning and "No space left" in warning
"""
    done = launch(2, program=script(text))
    assert done.returncode == 0, done.stderr
    (kept,) = Path("run/checkpoint").glob("round-*")
    assert kept.name.startswith("round-3-") and len(list(kept.iterdir())) == 3


def test_a_disk_that_is_really_full(cli):
    """Of every size from too small to begin to large enough, mounted where no other process sees it."""
    mounted = ["unshare", "--map-root-user", "--mount", "sh", "-c", 'mount -t tmpfs none disk && exec "$@"', "-"]
    Path("disk").mkdir()
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"], capture_output=True).returncode:
        pytest.skip("this account may not mount a tmpfs")
    text = """import contextlib, io, json, os, shutil
from randproj_mpi.cli import main
for pages in range(1, 25):
    assert not os.system(f"mount -o remount,size={4 * pages}k none disk")
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main(["--users", "8", "--dimension", "200", "--iterations", "3", "--out", "disk/run"])
    json.dump([status, out.getvalue()], open(f"printed{pages}", "w"))
    shutil.move("disk/run", f"run{pages}")
"""
    done = launch(None, program=[*mounted, *script(text)])
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    assert all("No space left" in line for line in done.stderr.splitlines() if line.startswith(("warning", "error")))
    whole, kinds = outcome("run24"), set()
    for pages in range(1, 25):
        (status, printed), run = json.loads(Path(f"printed{pages}").read_text()), Path(f"run{pages}")
        assert ("saved in" in printed) == (status == 0)
        kinds.add((status, (run / "checkpoint/manifest.json").exists()))
        if status == 1:
            assert json.loads(printed[printed.index("{\n") :])["x"] == whole[0]["x"]
            cli.result("resume", run)
        assert status == 2 or outcome(run) == whole
    assert kinds >= {(0, True), (1, True), (1, False)}


def test_a_file_system_that_cannot_sync_folders(cli, monkeypatch):
    def sync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", sync)
    assert "saved in" in cli("--iterations", 1).out


def test_an_earlier_result_does_not_pass_for_that_of_a_killed_stretch(cli):
    X = np.loadtxt("data.csv", delimiter=",")
    rp.fit("quantile", X[:, :2], X[:, 2], tol=0.1, out="run")
    earlier = Path("run/result.json").read_bytes()
    with pytest.raises(SystemExit):
        rp.resume("run", X[:, :2], X[:, 2], tol=1e-9, callback=sys.exit)
    assert not Path("run/result.json").exists() and Path("run/earlier-result.json").read_bytes() == earlier
    assert "has not finished" in cli.refusal("predict", "run", "data.csv")


def test_predictions_are_written_through_links_and_keep_the_mode(cli):
    cli(*COMMANDS["fit"], "--out", "run")
    expected = cli("predict", "run", "data.csv").out
    Path("elsewhere").mkdir()
    for name, mode in {"private": 0o600, "elsewhere/shared": 0o666, "first name": 0o640}.items():
        Path(name).write_text("prediction\n1\n")
        Path(name).chmod(mode)
    Path("link").symlink_to("elsewhere/shared")
    Path("dangling").symlink_to("elsewhere/new")
    Path("second name").hardlink_to("first name")
    for name in ("private", "link", "dangling", "second name", os.devnull, "n" * 255):
        assert cli("predict", "run", "data.csv", "--out", name).status == 0
    written = [Path(name) for name in ("private", "elsewhere/shared", "first name", "elsewhere/new")]
    assert [path.read_text() for path in written] == [expected] * 4
    assert [stat.S_IMODE(path.stat().st_mode) for path in written[:3]] == [0o600, 0o666, 0o640]
    assert Path("link").is_symlink() and Path("dangling").is_symlink() and Path(os.devnull).is_char_device()
    Path("loop").symlink_to("loop")
    assert "cannot write loop" in cli.refusal("predict", "run", "data.csv", "--out", "loop")
    with watched_disk(failing=0):
        assert "cannot write private" in cli.refusal("predict", "run", "data.csv", "--out", "private")
    assert Path("private").read_text() == expected
