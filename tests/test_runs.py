"""Run folders, checkpoints, and the ways to go on with a run."""

import json
import os
import pty
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support.launch import PROGRAM, ROOT, launch, outcome

import randproj_mpi as rp
from randproj_mpi.io import runs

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
    assert Path("run/result.json").exists()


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


@pytest.mark.parametrize("run", ["primal-dual", "primal-dual-state-3", "proximal", "fit"])
def test_checkpoints_of_format_2_resume(cli, run):
    shutil.copytree(ROOT / "tests/data/format-2", ".", dirs_exist_ok=True)
    method = run.removesuffix("-state-3")
    command = ["fit", "quantile", "data.csv"] if run == "fit" else ["solve", "problem.toml", "--method", method]
    limits = ["--iterations", 400, "--tol", 1e-7]
    assert "resuming from round 17" in cli("resume", run, *limits).err
    cli(*command, *limits, "--out", "whole")
    assert outcome(run)[0]["x"] == pytest.approx(outcome("whole")[0]["x"], abs=1e-5)


def test_a_checkpoint_of_newton_in_format_2_resumes(cli):
    shutil.copytree(ROOT / "tests/data/format-2", ".", dirs_exist_ok=True)
    assert "resuming from round 2" in cli("resume", "newton", "--iterations", 50).err
    whole = cli.result("fit", "poisson", "data.csv", "--target", "y")
    assert whole["status"] == outcome("newton")[0]["status"] == "converged"
    assert outcome("newton")[0]["stderr"] == pytest.approx(whole["stderr"])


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


def test_a_running_job_keeps_others_out(cli):
    def intrude(record):
        with pytest.raises(rp.InputError, match="still running"):
            rp.resume("run", rp.paper_user)
        return True

    assert rp.solve(rp.paper_user, out="run", callback=intrude).status == "interrupted"


def write_table():
    rng = np.random.default_rng(0)
    X = rng.normal(5, [1, 30], (60, 2))
    y = X[:, 0] + rng.normal(1000, 1, 60)
    rows = [f"{a},{b},{'uvw'[i % 3]},{c}" for i, (a, b, c) in enumerate(np.column_stack([X, y]))]
    Path("data.csv").write_text("\n".join(["a,b,kind,y", *rows]))
    return X, y


@pytest.mark.parametrize(
    "line",
    [
        [*SMALL, "--network", "random", "--seed", 3, "--link-failure", 0.1],
        ["solve", ROOT / "examples/production/problem.toml"],
        ["solve", ROOT / "tests/data/format-2/variables/problem.toml"],
        ["fit", "logistic", "data.csv", "--target", "kind", "--C", 2],
    ],
    ids=["paper", "problem", "variables", "fit"],
)
def test_the_same_line_starts_a_run_and_goes_on_with_it(cli, line):
    write_table()
    cli(*line, "--iterations", 30, "--out", "whole")
    assert "resuming" not in cli(*line, "--iterations", 1, "--out", "parts", "--resume").err
    assert "by adding --resume" in cli.refusal(*line, "--out", "parts")
    assert "resuming from round 1\n" in cli(*line, "--iterations", 30, "--out", "parts", "--resume").err
    assert outcome("parts") == outcome("whole")


def test_a_line_that_would_alter_the_iterates_is_refused(cli):
    write_table()
    line = ["fit", "logistic", "data.csv", "--target", "kind", "--iterations", 1, "--out", "run", "--resume"]
    cli(*line, "--seed", 1)
    before = {path: path.read_bytes() for path in Path("run").rglob("*.*")}
    assert "cannot change seed: it was 1 in run, and is now 0" in cli.refusal(*line)
    for change, words in [
        (["--C", 3], "cannot change C"),
        (["--penalty", "l1"], "cannot change penalty"),
        (["--method", "primal-dual"], "cannot change method"),
        (["--users", 3], "with 4 users in run, and is now exponential with 3 users"),
        (["--method", "newton", "--network", "path"], "cannot change the network"),
        (["--drop", "a"], "has changed"),
    ]:
        assert words in cli.refusal(*line, "--seed", 1, *change)
    assert {path: path.read_bytes() for path in Path("run").rglob("*.*")} == before
    assert "give --out" in cli.refusal("--resume")


def test_a_fit_of_format_1_goes_on_from_its_line(cli):
    shutil.copytree(ROOT / "tests/data/format-1", ".", dirs_exist_ok=True)
    resumed = cli("fit", "quantile", "data.csv", "--target", "y", "--out", "fit", "--resume")
    assert "resuming from round 17" in resumed.err and resumed.status == 0


def test_the_slurm_script_goes_on_with_the_options_of_its_line(cli):
    Path("srun").write_text('#!/bin/sh\nexec mpiexec -n 2 "$@"\n')
    Path("srun").chmod(0o755)

    def submit(*line):
        path = {"PATH": f"{os.getcwd()}:{os.environ['PATH']}"}
        return launch(None, "run", *line, program=["bash", ROOT / "hostfiles/slurm.sbatch"], env=path)

    assert submit("--iterations", 5).returncode == 0
    assert runs.read_description(Path("run"))["settings"]["checkpoint_every"] == 300
    again = submit("--iterations", 9, "--monitor", "dedicated", "--checkpoint-every", 7)
    assert again.returncode == 0 and "resuming from round 5" in again.stderr
    settings = runs.read_description(Path("run"))["settings"]
    assert (settings["monitor"], settings["checkpoint_every"]) == ("dedicated", 7)
    cli("--users", 2, "--iterations", 9, "--out", "whole")
    assert outcome("run") == outcome("whole")


@pytest.mark.parametrize("kind", ["arrays", "sites", "path", "cv"])
def test_a_fit_goes_on_in_python_to_the_same_bits(cli, kind):
    X, y = write_table()
    model, data, options = {
        "arrays": ("quantile", [X, y], {"quantile": np.float32(0.3), "bounds": {1: (0, np.inf)}, "network": "path"}),
        "sites": ("poisson", [[(X[:30], y[:30]), (X[30:], y[30:])]], {"site_effects": True}),
        "path": ("logistic", [Path("data.csv")], {"target": "kind", "penalty": "none", "drop": ("b",), "users": 3}),
        "cv": ("linear", [X[:, :1], y], {"penalty": "l2", "cv": 2, "users": 1}),
    }[kind]
    whole = rp.fit(model, *data, **options, out="whole")
    assert rp.fit(model, *data, **options, out="first", callback=lambda record: True).status == "interrupted"
    shutil.copytree("first", "second")
    assert "with rp.resume" in cli.refusal("resume", "first")
    with pytest.raises(rp.InputError, match="by adding resume=True"):
        rp.fit(model, *data, **options, out="first")
    for resumed in (
        rp.resume("first", *([] if kind == "path" else data)),
        rp.fit(model, *data, **options, out="second", resume=True),
    ):
        assert isinstance(resumed, rp.FitResult) and resumed.coef.tobytes() == whole.coef.tobytes()
    assert outcome("first") == outcome("second") == outcome("whole")


def test_each_refusal_to_resume_in_python_names_a_way_that_works(cli):
    X, y = write_table()
    rp.fit("lasso", X, y, weights=np.arange(60) + 1234, iterations=0, out="weighted")
    assert "1234," not in Path("weighted/run.json").read_text()
    with pytest.raises(rp.InputError, match=r"does not keep the fit's weights.*resume=True"):
        rp.resume("weighted", X, y)
    assert rp.fit("lasso", X, y, weights=np.arange(60) + 1234, out="weighted", resume=True).status == "converged"

    rp.fit("lasso", X, y, iterations=0, out="fit")
    with pytest.raises(rp.InputError, match="give that again"):
        rp.resume("fit")
    with pytest.raises(rp.InputError, match="has changed"):
        rp.resume("fit", X, y[::-1])
    with pytest.raises(rp.InputError, match="cannot change alpha"):
        rp.fit("lasso", X, y, alpha=2, out="fit", resume=True)
    assert rp.resume("fit", (X, y), iterations=100).status == "converged"

    rp.solve(rp.paper_user, users=3, iterations=2, out="solve")
    with pytest.raises(rp.InputError, match="add resume=True"):
        rp.resume("solve")
    assert rp.solve(rp.paper_user, out="solve", resume=True).users == 3

    cli("fit", "lasso", "data.csv", "--out", "command")
    with pytest.raises(rp.InputError, match="`randproj-mpi resume command`"):
        rp.resume("command", "data.csv")


def spoilt(value):
    """Copies of a JSON value, each with one part removed or of another type. Of a list, only the first is changed."""
    yield from (other for other in (None, "text", 7, [], [[1], "a"], {}, 10**400) if other != value)
    for key in value if isinstance(value, dict) else range(min(1, len(value))) if isinstance(value, list) else ():
        del (without := value.copy())[key]
        yield without
        for part in spoilt(value[key]):
            (changed := value.copy())[key] = part
            yield changed


def test_a_result_with_any_part_spoilt_is_refused_by_name_or_still_predicts(cli):
    from randproj_mpi.io.tables import Dialect
    from randproj_mpi.models.prediction import predict

    write_table()
    result = cli.result("fit", "linear", "data.csv", "--out", "run")
    for document in spoilt(result):
        Path("run/result.json").write_text(json.dumps(document))
        try:
            assert len(predict(Path("run"), "data.csv", Dialect(), []).columns["prediction"]) == 60
        except rp.InputError as error:
            assert str(error).startswith(("run/result.json ", "run holds no fitted model", "data.csv"))


@pytest.mark.parametrize("command", [["predict", "run", "data.csv"], ["report", "run"]], ids=lambda words: words[0])
def test_a_missing_or_mistyped_key_is_named(cli, command):
    write_table()
    result = cli.result("fit", "linear", "data.csv", "--out", "run")
    for key in ("status", "messages", "residuals", "model", "coef", "intercept", "layout", "site_intercepts", "table"):
        Path("run/result.json").write_text(json.dumps({name: result[name] for name in result if name != key}))
        assert f"run/result.json is damaged: it lacks the key {key};" in cli.refusal(*command)
        Path("run/result.json").write_text(json.dumps(result | {key: True}))
        assert f"run/result.json is damaged: {key} must be" in cli.refusal(*command)
    assert cli.result("resume", "run")["coef"] == result["coef"]
