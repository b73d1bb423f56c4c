"""Run folders and checkpoints, in one process."""

import errno
import json
import os
import pty
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support.launch import PROGRAM, ROOT, outcome

import randproj_mpi as rp
from randproj_mpi.io import checkpoints, runs

SMALL = ["--users", 5, "--dimension", 30]


def test_the_run_folder(cli):
    result = cli.result("--iterations", 25, "--monitor-every", 10)
    (folder,) = Path("runs").iterdir()
    assert json.loads((folder / "result.json").read_text()) == result
    facts = {"format": 1, "status": "completed", "method": "proximal", "users": 48, "ranks": 1, "dimension": 100}
    assert result.items() >= facts.items()
    assert np.load(folder / "estimates.npy").mean(axis=0).tolist() == result["x"]
    history = np.genfromtxt(folder / "history.csv", delimiter=",", names=True)
    assert history["iteration"].tolist() == [0, 10, 20, 25]
    assert history["F"][-1] == result["F"] == pytest.approx(sum(history[f"F_{user}"][-1] for user in range(48)))


def test_a_run_is_never_overwritten(cli):
    for _ in range(3):
        cli.result(*SMALL)
    assert len(list(Path("runs").iterdir())) == 3
    cli.result(*SMALL, "--out", "run")
    before = outcome("run")
    assert "already holds a run" in cli.refusal("--out", "run")
    assert outcome("run") == before


def test_an_unwritable_folder_is_found_first(cli):
    Path("file").touch()
    assert "cannot write in file/run" in cli.refusal("--out", "file/run", "--iterations", 10**12)


@pytest.mark.parametrize(
    "options",
    [
        ["--method", "primal-dual", "--tol", 1e-9],
        ["--method", "proximal", "--sampling", "shuffled", "--tol", 1e-9],
        ["--method", "subgradient", "--gossip", "--link-failure", 0.2],
    ],
    ids=lambda options: options[1],
)
@pytest.mark.parametrize("stop", [0, 17, 24, 30])
def test_resuming_gives_the_same_bits(cli, options, stop):
    cli(*SMALL, *options, "--iterations", 60, "--out", "whole")
    cli(*SMALL, *options, "--iterations", stop, "--out", "parts")
    cli("resume", "parts", "--iterations", 60)
    assert outcome("parts") == outcome("whole")
    assert len(list(Path("parts/checkpoint").glob("round-*"))) == 1


def test_a_preconditioned_fit_resumes_from_elsewhere_to_a_tighter_tolerance(cli, monkeypatch):
    np.savetxt("data.csv", np.random.default_rng(0).normal(5, [1, 100, 1], (40, 3)), delimiter=",")
    cli.result("fit", "quantile", "data.csv", "--tol", 1e-8, "--out", "whole")
    first = cli.result("fit", "quantile", "data.csv", "--tol", 1e-2, "--out", "parts")
    monkeypatch.chdir("whole")
    assert cli.result("resume", "../parts") | {"seconds": 0} == first | {"seconds": 0}
    cli.result("resume", "../parts", "--tol", 1e-8)
    assert outcome("../parts") == outcome(".")


def test_a_limit_prints_the_command_that_resumes(cli):
    stopped = cli(*SMALL, "--time-limit", 0.05, "--iterations", 10**12, "--out", "my run")
    assert stopped.status == 3 and "time limit" in stopped.out
    assert stopped.err.endswith("To go on: python -m randproj_mpi resume 'my run'\n")


def test_changed_data_and_settings_are_refused(cli):
    shutil.copytree(ROOT / "examples/production", "problem")
    cli("solve", "problem/problem.toml", "--iterations", 5, "--out", "run")
    Path("problem/target2.csv").write_text("3,2,-4\n")
    assert "the data of user 2 has changed" in cli.refusal("resume", "run")
    with pytest.raises(rp.InputError, match="cannot change seed"):
        rp.resume("run", rp.paper_user, seed=1)
    assert "not a run folder" in cli.refusal("resume", "problem")


@pytest.mark.parametrize("pattern", ["run.json", "checkpoint/*.json", "checkpoint/*/users*", "checkpoint/*/monitor*"])
@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_checkpoint_is_refused_by_name(cli, pattern, damage):
    cli.result(*SMALL, "--out", "run")
    (path,) = Path("run").glob(pattern)
    content = bytearray(path.read_bytes())
    if damage == "cut":
        del content[len(content) // 2 :]
    else:  # one digit becomes another
        content[next(at for at in range(len(content) // 2, len(content)) if content[at] in b"2345")] ^= 1
    path.write_bytes(content)
    assert f"{path} is damaged" in cli.refusal("resume", "run", "--iterations", 2000)


@pytest.mark.parametrize("run", ["primal-dual", "proximal", "fit"])
def test_format_1_still_opens(cli, run):
    shutil.copytree(ROOT / "tests/data/format-1", ".", dirs_exist_ok=True)
    command = ["fit", "quantile", "data.csv"] if run == "fit" else ["solve", "problem.toml", "--method", run]
    limits = ["--iterations", 400, "--tol", 1e-7] if run != "proximal" else ["--iterations", 400]
    assert cli("report", run).status == 0
    assert (cli("predict", run, "data.csv").status == 0) == (run == "fit")
    resumed = cli("resume", run, *limits)
    assert "resuming from round 17" in resumed.err and resumed.status == 0
    assert outcome(run)[0]["x"] == pytest.approx(cli.result(*command, *limits)["x"], abs=1e-5)


@pytest.mark.parametrize("run", ["primal-dual", "proximal", "fit"])
def test_checkpoints_of_format_2_resume(cli, run):
    shutil.copytree(ROOT / "tests/data/format-2", ".", dirs_exist_ok=True)
    command = ["fit", "quantile", "data.csv"] if run == "fit" else ["solve", "problem.toml", "--method", run]
    limits = ["--iterations", 400, "--tol", 1e-7]
    assert "resuming from round 17" in cli("resume", run, *limits).err
    cli(*command, *limits, "--out", "whole")
    assert outcome(run)[0]["x"] == pytest.approx(outcome("whole")[0]["x"], abs=1e-5)


def test_the_papers_method_goes_on_from_format_1_to_the_same_bits(cli):
    shutil.copytree(ROOT / "tests/data/format-1", ".", dirs_exist_ok=True)
    cli.result("resume", "proximal", "--iterations", 90, "--monitor-every", 50)
    cli.result("solve", "problem.toml", "--method", "proximal", "--iterations", 90, "--out", "whole")
    assert outcome("proximal")[2] == outcome("whole")[2]


def test_the_history_is_read_by_its_header(cli):
    cli.result(*SMALL, "--iterations", 10, "--out", "run")
    before = runs.read_history(Path("run"))
    lines = Path("run/history.csv").read_text().splitlines()
    Path("run/history.csv").write_text("\n".join(",".join([*line.split(",")[::-1], "1"]) for line in lines))
    np.testing.assert_equal(runs.read_history(Path("run")), before)


def test_progress_is_a_bar_on_a_terminal():
    screen, terminal = pty.openpty()
    with subprocess.Popen([*PROGRAM, "--iterations", "10"], stdout=terminal, stderr=terminal) as job:
        assert job.wait(60) == 0
    shown = os.read(screen, 10_000).decode()
    assert "\r[........................]   0% round 0" in shown and "\r\x1b[KCompleted 10 rounds" in shown


def disk_full(*arguments):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_failed_checkpoint_keeps_the_last_whole_one(cli, monkeypatch):
    cli.result(*SMALL, "--iterations", 50, "--out", "whole")
    cli.result(*SMALL, "--iterations", 20, "--out", "parts")
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "write_monitor", disk_full)
        failed = cli("resume", "parts", "--iterations", 40)
    assert failed.status == 1 and "any earlier one is kept" in failed.err
    assert "resuming from round 20" in cli("resume", "parts", "--iterations", 50).err
    assert outcome("parts") == outcome("whole")


def test_a_full_disk_still_prints_the_result(cli, monkeypatch):
    expected = cli.result(*SMALL)["x"]
    monkeypatch.setattr(runs, "write_history", disk_full)
    assert cli.result(*SMALL, status=1)["x"] == expected
    failed = cli(*SMALL, "--quiet")
    assert "No space left" in failed.err and str(expected) in failed.out


def test_a_running_job_keeps_others_out(cli):
    def intrude(record):
        with pytest.raises(rp.InputError, match="still running"):
            rp.resume("run", rp.paper_user)
        return True

    assert rp.solve(rp.paper_user, out="run", callback=intrude).status == "interrupted"
