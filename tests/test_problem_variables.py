"""Problem files whose users have variables of their own, and couplings."""

import json
import shutil
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from support import catalogue
from support.launch import ROOT, result_of

from randproj_mpi.io.problems import ProblemFile

PROBLEM = """format = 2
users = 2
[[variables]]
names = ["rate {user}"]
[[variables]]
names = "names{user}.txt"
[[objective]]
kind = "squared-distance"
center = [1, 2]
[[couplings]]
name = "link"
A = [1, 0]
"""


def write_problem(text=PROBLEM, names=b"level\n"):
    Path("problem.toml").write_text(text)
    Path("names0.txt").write_text("level\n")
    Path("names1.txt").write_bytes(names)


def local_x(run, users):
    return [json.loads(Path(run, f"local/user-{user}.json").read_text())["x"] for user in range(users)]


@pytest.fixture
def _grid():
    shutil.copytree(ROOT / "tests/data/format-2/variables", ".", dirs_exist_ok=True)


@pytest.mark.usefixtures("_grid")
@pytest.mark.parametrize("network", [[], ["--network", "path"]])
def test_agrees_with_cvxpy(cli, network):
    output, west, east = cp.Variable(3), cp.Variable(), cp.Variable()
    own = [cp.hstack([output[0], west]), cp.hstack([output[1], east, west]), cp.hstack([output[2], east])]
    cost = sum(cp.sum_squares(x - np.loadtxt(f"center{i}.csv", delimiter=",")) / 2 for i, x in enumerate(own))
    limits = sum(np.loadtxt(f"usage{i}.csv", delimiter=",") @ x - [1, 2] for i, x in enumerate(own)) <= 0
    balance = output[0] - 2 - output[2] == 0
    optimum = catalogue.minimum(cost, [limits, balance, *(x >= -1 for x in own)])

    result = cli.result("solve", "problem.toml", "--tol", 1e-7, "--out", "run", *network)
    assert (result["status"], result["users"], result["names"]) == ("converged", 3, ["west", "east"])
    assert result["objective"] == pytest.approx(optimum, rel=1e-6)
    assert result["x"] == pytest.approx(cp.hstack([west, east]).value, abs=1e-4)
    assert result["prices"]["limits"] == pytest.approx(limits.dual_value, abs=1e-4)
    assert result["prices"]["balance"] == pytest.approx([balance.dual_value], abs=1e-4)
    for found, x in zip(local_x("run", 3), own, strict=True):
        assert found == pytest.approx(x.value, abs=1e-4)


@pytest.mark.usefixtures("_grid")
def test_resumes_on_other_ranks_unless_the_data_changed(cli):
    whole = cli.result("solve", "problem.toml", "--tol", 1e-7, "--out", "whole")
    cli.result("solve", "problem.toml", "--tol", 1e-7, "--iterations", 17, "--out", "run", status=3)
    for name, changed in (("usage2.csv", "1,1\n0,2\n"), ("lines1.txt", "west\neast\n")):
        original = Path(name).read_text()
        Path(name).write_text(changed)
        assert "has changed" in cli.refusal("resume", "run", "--iterations", 10**5)
        Path(name).write_text(original)
    resumed = result_of(2, "resume", "run", "--iterations", 10**5)
    assert all(resumed[key] == whole[key] for key in ("status", "iterations", "x", "prices"))
    assert local_x("run", 3) == local_x("whole", 3)


def test_log_utilities_split_a_link_in_proportion(cli):
    for user, weight in enumerate([1, 2, 5]):
        np.savez(f"user{user}.npz", weights=weight, A=[[1]], b=4 * (user == 0))
    Path("problem.toml").write_text(
        """format = 2
        variables = {names = ["rate {user}"]}
        objective = {kind = "log-utility", file = "user{user}.npz"}
        couplings = {name = "link", file = "user{user}.npz"}
        """
    )
    result = cli.result("solve", "problem.toml", "--tol", 1e-7, "--out", "run")
    assert (result["x"], result["prices"]) == ([], {"link": pytest.approx([2], abs=1e-4)})
    assert np.ravel(local_x("run", 3)) == pytest.approx([0.5, 1, 2.5], abs=1e-4)


def test_a_sparse_coupling(cli):
    scipy.sparse.save_npz("A.npz", scipy.sparse.csr_array([[1.0, 0]]))
    write_problem(PROBLEM.replace("A = [1, 0]", 'A = "A.npz"'))
    assert cli.result("solve", "problem.toml", "--tol", 1e-6)["prices"]["link"] == pytest.approx([1], abs=1e-4)


def test_names_in_every_form():
    text = PROBLEM.replace('"rate {user}"', '7, "a//{user:02} {b}"').replace("[1, 2]", "0").replace("0]", "0, 0, 0]")
    write_problem(text.replace("users = 2\n", ""), " 重量, net \r\n\r\n8".encode("utf-16"))
    problem = ProblemFile(Path("problem.toml"))
    assert problem.implied_users() == 2
    assert problem.user(1).variables == ["7", "a//01 {b}", "重量, net", "8"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 2", "format = 1", "problem.toml: format 1 has no [[variables]]; change"),
        ("format = 2", "", "add the line `format = 2`"),
        ("users = 2", "dimension = 2", "remove `dimension`"),
        ("users = 2", "users = 3", "names2.txt does not exist"),
        ("users = 2", "start = [1, 2, 3]", "start has length 3"),
        ('names = ["rate {user}"]', "", "[[variables]] 1: it has no names"),
        ('names = ["', 'name = ["', "Did you mean 'names'?"),
        ('["rate {user}"]', "[]", "names is []"),
        ('["rate {user}"]', '"rate"', "given as a path and not as a list: rate does not exist"),
        ('"rate {user}"', "1.5", "names holds 1.5"),
        ('"rate {user}"', '"rate {users}"', "has {users}; write {user}"),
        ('"rate {user}"', '"level"', "names0.txt, line 1: 'level' is already named in [[variables]] 1"),
        ('.txt"', '.txt"\nusers = [2]', "[[variables]] 2 is for user 2"),
        ('.txt"', '.txt"\nusers = 1', "[[variables]] 2: users is 1"),
        ("[[variables]]", "[[variables]]\nusers = [0]", "user 1: problem.toml gives this user no variables"),
        ("[1, 2]", "[1, 2, 3]", "center has 3 coordinates, but the user has 2 variables (rate 0, level)"),
        (PROBLEM[PROBLEM.index("[[var") : PROBLEM.index("[[obj")], "", "name those in a [[variables]] table"),
        ('name = "link"', "", "[[couplings]] 1: it has no name"),
        ("A = [1, 0]", "", "link needs A"),
        ("A = [1, 0]", "A = [1]", "[[couplings]] 1 (link), problem.toml: A has 1 row of 1 number"),
        ("A = [1, 0]", 'A = "wide.csv"', "(link), wide.csv: A has 1 row of 3 numbers"),
        ("A = [1, 0]", "A = [1, 0]\nb = [1, 2]", "b has length 2"),
        ("A = [1, 0]", 'A = [1, 0]\nequal = "false"', "must be true or false"),
        ("A = [1, 0]", "A = [1, 0]\nequals = true", "Did you mean 'equal'?"),
        ("A = [1, 0]", 'A = [1, 0]\n[[couplings]]\nname = "link"\nA = [0, 1]', "already have [[couplings]] 1 (link)"),
    ],
)
def test_bad_tables(cli, old, new, message):
    write_problem(PROBLEM.replace(old, new))
    Path("wide.csv").write_text("1,2,3\n")
    assert message in cli.refusal("check", "problem.toml")


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (b"\n \n", "names1.txt is empty"),
        (b"a\n\na\n", "names1.txt, line 3: 'a' is already named"),
        (b"level {user}\n", "names1.txt, line 1: 'level {user}' is not filled in"),
    ],
)
def test_bad_files_of_names(cli, names, message):
    write_problem(names=names)
    line = cli.refusal("solve", "problem.toml")
    assert "user 1: [[variables]] 2" in line and message in line


@pytest.mark.usefixtures("_grid")
def test_a_checkpoint_of_format_2_resumes(cli):
    assert cli("report", "admm").status == 0
    assert "resuming from round 37" in cli("resume", "admm", "--iterations", 2000, "--tol", 1e-7).err
    cli.result("solve", "problem.toml", "--tol", 1e-7, "--out", "whole")
    assert np.concatenate(local_x("admm", 3)) == pytest.approx(np.concatenate(local_x("whole", 3)), abs=1e-5)
