import inspect
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from support import catalogue

import randproj_mpi as rp
from randproj_mpi.io.problems import KINDS, ProblemFile
from randproj_mpi.kernels.arrays import Sparse

PROBLEM = """format = 1
dimension = 2
users = 2
[[objective]]
kind = "squared-distance"
file = "user{user}.npz"
[[constraints]]
kind = "balls"
file = "user{user}.npz"
"""
DATA = {"center": [3.0, 4.0], "centers": [[0.0, 0.0]], "radii": [1.0]}


def write_problem(text=PROBLEM, **changes):
    Path("problem.toml").write_text(text)
    np.savez("user0.npz", **DATA)
    np.savez("user1.npz", **{name: value for name, value in (DATA | changes).items() if value is not None})


def test_solves_from_another_directory(cli, monkeypatch):
    write_problem()
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    result = cli.result("solve", "../problem.toml")
    assert (result["status"], result["method"]) == ("converged", "primal-dual")
    assert result["x"] == pytest.approx([0.6, 0.8], abs=1e-3)


@pytest.mark.parametrize("kind", catalogue.OBJECTIVES + catalogue.SETS)
def test_every_built_in_is_reachable(kind):
    rng, is_set, saved = np.random.default_rng(2), kind in catalogue.SETS, {}
    original, _ = catalogue.sets(kind, rng, np.ones(4)) if is_set else catalogue.objective(kind, rng, 4)
    for name, value in original._parameters.items():
        is_sparse = isinstance(value, Sparse)
        saved |= {f"{name}_{part}": array for part, array in value._asdict().items()} if is_sparse else {name: value}
    np.savez("data.npz", **saved)
    section = "constraints" if is_set else "objective"
    Path("problem.toml").write_text(f'format = 1\n[[{section}]]\nkind = "{kind}"\nfile = "data.npz"')
    (loaded,) = getattr(ProblemFile(Path("problem.toml")).user(0), section)
    x, measure = 3 * rng.normal(size=4), "distance" if is_set else "value"
    x = abs(x) if kind == "log-utility" else x
    assert type(loaded) is type(original)
    assert getattr(loaded, measure)(x) == getattr(original, measure)(x)


def test_the_kinds_cover_all_exported_operators():
    exported = {value for name in rp.__all__ if inspect.isclass(value := getattr(rp, name))}
    python_only = {rp.Objective, rp.Sets, rp.Stream, rp.NonexpansiveMap, rp.PyProximalObjective, rp.PyProximalSet}
    operators = {value for value in exported if issubclass(value, rp.Objective | rp.Sets)} - python_only
    assert operators == {kind.make for section in ("objective", "constraints") for kind in KINDS[section].values()}


def test_parameters_in_every_form(cli):
    Path("center.csv").write_bytes("Ziel\r\n3,5\r\n-4\r\n9,25\r\n".encode("utf-8-sig"))
    Path("box.csv").write_text("Lower,upper\n,99\n-1,inf\n-inf,\n")
    np.save("b.npy", [[2.0]])
    scipy.sparse.save_npz("A.npz", scipy.sparse.csr_array([[0, 0, 1.0]]))
    Path("problem.toml").write_text(
        """format = 1
        users = 3
        start = [1, 1, 1]
        network = "path"
        solver = {tol = 1e-8, seed = 4}
        objective = [{kind = "squared-distance", center = "center.csv", users = [1]}]
        constraints = [
            {kind = "box", file = "box.csv"},
            {kind = "halfspaces", A = "A.npz", b = "b.npy", users = [0, 2]},
        ]
        """
    )
    result = cli.result("solve", "problem.toml", "--seed", 5)
    assert result["x"] == pytest.approx([3.5, -1, 2], abs=1e-6)
    assert (result["objective"], result["seed"]) == (pytest.approx((9 + 7.25**2) / 2), 5)


def test_the_files_tell_how_many_users_there_are(cli):
    write_problem(PROBLEM.replace("users = 2\n", ""))
    assert cli.result("check", "problem.toml")["users"] == 2


def test_sampling_and_a_changing_network(cli):
    write_problem(
        PROBLEM
        + '[sampling]\nkind = "markov"\ntransitions = [[1]]\n[network]\nsequence = [{edges = [[0, 1]]}, {edges = []}]'
    )
    checked = cli.result("check", "problem.toml")
    assert (checked["method"], checked["connected_within"]) == ("proximal", 2)
    assert "the network changes" in checked["warnings"][0]
    assert cli.result("solve", "problem.toml")["x"] == pytest.approx([0.6, 0.8], abs=1e-3)


def test_check_reports_without_solving(cli):
    write_problem()
    outcome = cli("check", "problem.toml", "--method", "proximal", "--step-power", 2)
    assert outcome.status == 0 and "2 objective terms and 2 sets" in outcome.out
    assert "spectral gap 1" in outcome.out and "break (C1)" in outcome.out
    assert not Path("runs").exists()


@pytest.mark.parametrize("command", ["solve", "check"])
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"radii": [-1.0]}, ["radii[0] is -1"]),
        ({"center": [1, np.nan]}, ["center[1] is nan"]),
        ({"centers": [[0, 0, 0]]}, ["centers has 3 coordinates", "dimension is 2"]),
        ({"radii": [1, 2]}, ["radii has length 2"]),
        ({"radii": None}, ["nothing named radii"]),
        ({"weight": [1, 2]}, ["nothing named weights"]),
        ({"radii": np.array([{}])}, ["Python objects"]),
        ({"radii": ["one"]}, ["radii must be"]),
    ],
)
def test_bad_data_names_user_file_and_parameter(cli, command, changes, words):
    write_problem(**changes)
    message = cli.refusal(command, "problem.toml")
    assert all(word in message for word in ["user 1", "user1.npz", *words])
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("users = 2", "users = 3", "user2.npz does not exist"),
        ("users = 2", "user = 2", "unknown key 'user'. Did you mean 'users'?"),
        ("users = 2", "tol = 1e-3", "move it under [solver]"),
        ("users = 2", "users = 0", "users is 0"),
        ("format = 1", "format = 3", "upgrade randproj-mpi"),
        ("format = 1", "", "add the line `format = 1`"),
        ("format = 1", "format = ", "line 1"),
        ('"balls"', '"ball"', "Did you mean 'balls'?"),
        ('"balls"', '"balls"\nradius = 1', "[[constraints]] 1: unknown key 'radius'"),
        ('"balls"', '"balls"\nusers = [5]', "is for user 5"),
        ('"balls"', '"balls"\nradii = "r.csv"', "parameter radii: r.csv does not exist"),
        ("users = 2", 'network = {kind = "ring", columns = 3}', "columns does not apply"),
        ("users = 2", "solver = {iterations = 1.5}", "iterations is 1.5"),
    ],
)
def test_bad_problem_files(cli, old, new, message):
    write_problem(PROBLEM.replace(old, new))
    assert message in cli.refusal("solve", "problem.toml")


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("format = 1", "format = {}", "format"),
        ("users = 2", "start = [0, -{}]", "start[1]"),
        ("users = 2", "solver = {{time_limit = {}}}", "solver.time_limit"),
        ("users = 2", "network = {{weights = [[{}]]}}", "network.weights[0][0]"),
        ('"balls"', '"balls"\nradii = 0x{0}{0}', "constraints[0].radii"),
        ("format = 1", "format = 1\nstart = " + "{0}" * 20, "line 2"),
    ],
)
def test_a_whole_number_beyond_any_float(cli, old, new, place):
    write_problem(PROBLEM.replace(old, new.format("9" * 400)))
    assert f"problem.toml, {place}: a whole number is too large" in cli.refusal("solve", "problem.toml")


def test_a_grid_wider_than_any_machine_integer(cli):
    write_problem(PROBLEM.replace("users = 2", f'network = {{kind = "grid", columns = {10**30}}}'))
    assert cli.result("check", "problem.toml")["network"] == "grid"


def test_an_unused_array_beside_a_default_is_warned_of(cli):
    write_problem(importance=[1, 2])
    assert "nothing uses importance" in cli.result("check", "problem.toml")["warnings"][0]


def test_a_truncated_npz(cli):
    write_problem()
    Path("user1.npz").write_bytes(Path("user1.npz").read_bytes()[:100])
    assert "cannot read user1.npz" in cli.refusal("solve", "problem.toml")
