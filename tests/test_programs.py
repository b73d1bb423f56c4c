"""`solve` and `check` on MPS, QPS and LP files, against HiGHS."""

import gzip
import json
import re
from pathlib import Path

import highspy
import numpy as np
import pytest
import scipy.sparse
from support.launch import launch

TINY = "Maximize\n obj: 3 x + 2 y + 7\nSubject To\n c1: x + y <= 4\n c2: x + 3 y <= 6\nBounds\n x <= 3\n{}End\n"


def write_program(path, seed, quadratic=False, sense=1):
    """Returns HiGHS's solution and optimum."""
    rng, highs, rows, n = np.random.default_rng(seed), highspy.Highs(), 24, 30
    highs.setOptionValue("output_flag", False)
    A = scipy.sparse.csr_array(rng.normal(size=(rows, n)) * (rng.random((rows, n)) < 0.15) + np.eye(rows, n))
    inside, kinds = A @ rng.uniform(0, 2, n), rng.integers(4, size=rows)
    highs.addVars(n, np.zeros(n), np.full(n, 5.0))
    highs.changeColsCost(n, np.arange(n), rng.normal(size=n))
    sides = inside - np.array([0, np.inf, 1, 1])[kinds], inside + np.array([0, 1, np.inf, 1])[kinds]
    highs.addRows(rows, *sides, A.nnz, A.indptr[:-1], A.indices, A.data)
    highs.changeObjectiveSense(highspy.ObjSense(sense))
    highs.changeObjectiveOffset(-3.5 * sense)
    if quadratic:
        Q = sense * scipy.sparse.csc_array(np.eye(n) + 0.4 * np.diag(np.arange(n - 1) % 3 == 0, -1))
        highs.passHessian(n, Q.nnz, highspy.HessianFormat.kTriangular, Q.indptr, Q.indices, Q.data)
    highs.writeModel(path)
    highs.readModel(path)
    highs.run()
    return highs.getSolution(), highs.getObjectiveValue(), highs.getLp()


@pytest.mark.parametrize("users", [1, 4, 40])
@pytest.mark.parametrize(
    ("name", "quadratic", "sense"), [("a.mps", False, 1), ("a.lp", False, -1), ("a.mps", True, -1), ("a.lp", True, 1)]
)
def test_a_program_that_is_dealt_out(cli, name, quadratic, sense, users):
    solution, optimum, lp = write_program(name, users, quadratic, sense)
    result = cli.result("solve", name, "--users", users, "--tol", 1e-7)
    assert result["objective"] == pytest.approx(optimum, rel=1e-6)
    assert (result["names"], result["row_names"]) == (lp.col_names_, lp.row_names_)
    assert result["x"] == pytest.approx(solution.col_value, abs=1e-3)
    assert result["duals"] == pytest.approx(solution.row_dual, abs=1e-3)


def test_a_compressed_program_is_checked_and_resumed(cli):
    write_program("a.mps", 0)
    Path("A.QPS.gz").write_bytes(gzip.compress(Path("a.mps").read_bytes().replace(b"\n", b"\r\n")))
    assert cli.result("check", "A.QPS.gz", "--users", 3)["method"] == "admm"
    whole = cli.result("solve", "a.mps", "--users", 3)
    cli.result("solve", "A.QPS.gz", "--users", 3, "--iterations", 25, "--out", "run", status=3)
    assert cli.result("resume", "run", "--iterations", 9999)["x"] == whole["x"]


def test_integers_are_refused_unless_relaxed(cli):
    Path("a.lp").write_text(TINY.format("General\n y\n"))
    assert "1 integer variable (y)" in cli.refusal("solve", "a.lp")
    assert cli.result("solve", "a.lp", "--relax")["objective"] == pytest.approx(18, rel=3e-4)


def test_an_infeasible_program_names_its_rows(cli):
    Path("a.lp").write_text("Min\n x + z\nst\n low: x + y <= 1\n idle: z + y >= 0\n high: x + 2 y >= 5\nEnd\n")
    result = cli.result("solve", "a.lp", "--users", 3, status=3)
    assert result["status"] == "infeasible"
    assert {conflict["row"] for conflict in result["conflicts"] if "row" in conflict} == {"low", "high"}
    assert "row 'low'" in result["message"] and "bounds on 'x'" in result["message"]
    assert "objective" not in cli("solve", "a.lp").out


def test_an_unbounded_program(cli):
    Path("a.lp").write_text("Max\n x + y\nst\n c: x - y <= 1\n d: y - 2 z = 0\nEnd\n")
    certificate = cli.result("solve", "a.lp", "--users", 2, "--out", "run", status=3)["certificate"]
    x, y, z = certificate["direction"]
    assert certificate["slope"] == pytest.approx(x + y) and 0 <= x <= y * (1 + 1e-12) and y == pytest.approx(2 * z)
    assert cli.result("resume", "run", status=3)["certificate"] == certificate


def test_the_papers_method_on_a_program(cli):
    Path("a.lp").write_text(TINY.format(""))
    result = cli.result("solve", "a.lp", "--users", 2, "--method", "proximal", "--iterations", 20_000)
    assert result["duals"] is None and result["x"] == pytest.approx([3, 1], abs=0.01)


def write_sites(*rows):
    for user, row in enumerate(rows):
        text = f"Min\n {1 + user} p{user} + 0.25 size + 1\nst\n cap: p{user} - size <= 0\n demand: p{user} {row}\n"
        Path(f"site{user}.lp").write_text(text + "Bounds\n size <= 6\nEnd\n")


@pytest.mark.parametrize(("row", "price"), [(">= 5", 2), ("= 5", -2)])
def test_a_program_for_each_user(cli, row, price):
    """The cheap plant runs at the largest size, 6, and the other makes the last 4."""
    write_sites(row, row)
    result = cli.result("solve", "site{user}.lp", "--coupling", "dem*", "--tol", 1e-7)
    assert (result["users"], result["names"]) == (2, ["size"])
    assert result["objective"] == pytest.approx(6 + 2 * 4 + 0.5 * 6 + 2, rel=1e-6)
    assert result["prices"] == {"demand": [pytest.approx(price, rel=1e-4)]}


def test_bad_couplings(cli):
    write_sites(">= 5", "<= 5")
    assert "is >= at user 0, but <= at user 1" in cli.refusal("solve", "site{user}.lp", "--coupling", "demand")
    assert "matches no row" in cli.refusal("solve", "site{user}.lp", "--coupling", "supply")
    assert "site0.lp is one" in cli.refusal("solve", "site0.lp", "--coupling", "demand")
    assert "site2.lp" in cli.refusal("solve", "site{user}.lp", "--users", 3)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.lp", "Min\n x + [ x^2 + 4 x * y + y^2 ] / 2\nst\n c: x + y <= 1\nEnd\n", "a.lp.*not convex"),
        ("a.lp", "Min\n x\nst\n c: x + y <= 1\nBounds\n 3 <= y <= 2\nEnd\n", "a.lp.*'y'"),
        ("a.lp", "Min\n x\nst\n c: x >= 1\n e: 0 x >= 1\nEnd\n", "a.lp.*'e' has no variables"),
        ("a.lp", "Min\n 1e30 x\nst\n c: x >= 1\nEnd\n", "a.lp.*cost of 'x'"),
        ("a.mps", "NAME\nROWS\n N obj\nCOLUMNS\n x obj 1\n", "cut short"),
        ("a.mps", "NAME\nROWS\n N obj\n L c\nCOLUMNS\n x obj 1 d 1\nRHS\nENDATA\n", 'not a valid MPS file.*"d"'),
        ("a.lp", "Dear all,\nthe model is attached.\n", "a.lp"),
    ],
)
def test_bad_files(cli, name, text, message):
    Path(name).write_text(text)
    assert re.search(message, cli.refusal("solve", name))


def test_a_small_entry_is_kept(cli):
    Path("a.lp").write_text("Min\n x + y\nst\n c: 1e-10 x + y >= 1e-3\nBounds\n y <= 0\nEnd\n")
    assert cli.result("solve", "a.lp")["objective"] == pytest.approx(1e7, rel=3e-4)


@pytest.mark.parametrize(
    ("rest", "name"), [("x/2 + y >= 4", "'x/2'"), ("2 (x + y) >= 4", "'(x'"), ("x >= 1\nBounds\n X <= 3", "'X'")]
)
def test_algebra_that_makes_new_columns_is_warned_of(cli, rest, name):
    Path("a.lp").write_text(f"Min\n 3 x + 2 y\nst\n c: {rest}\nEnd\n")
    (warning,) = cli.result("check", "a.lp")["warnings"]
    assert name in warning


def test_json_stays_clean_when_one_row_outweighs_the_rest():
    total = " + ".join(f"x{j}" for j in range(400))
    rows = "".join(f" x{j} + x{j + 1} <= 1\n" for j in range(17))
    Path("a.lp").write_text(f"Max\n {total}\nst\n {total} <= 3\n{rows}End\n")
    done = launch(None, "solve", "a.lp", "--users", 16, "--json")
    assert json.loads(done.stdout)["objective"] == pytest.approx(3, rel=3e-4)


def write_infeasible(path, seed, shortfall, sense):
    """The last row asks for a little more than HiGHS finds that the others allow."""
    write_program(path, seed, sense=sense)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(path)
    highs.run()
    lp = highs.getLp()
    cost, n = sense * np.array(lp.col_cost_), lp.num_col_
    highs.addRow(-np.inf, cost @ highs.getSolution().col_value - shortfall, n, np.arange(n), cost)
    highs.changeColsCost(n, np.arange(n), np.ones(n))
    highs.writeModel(path)
    highs.readModel(path)
    return highs.getLp()


@pytest.mark.parametrize(
    ("seed", "users", "shortfall", "sense"), [(0, 1, 1, 1), (1, 4, 1e-3, -1), (2, 4, 1e-2, 1), (3, 9, 0.1, 1)]
)
def test_the_duals_of_an_infeasible_program_are_a_farkas_ray(cli, seed, users, shortfall, sense):
    lp = write_infeasible("a.mps", seed, shortfall, sense)
    result = cli.result("solve", "a.mps", "--users", users, "--tol", 1e-7, status=3)
    assert result["status"] == "infeasible"
    A = scipy.sparse.csc_array((lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_))
    y = np.array(result["duals"])
    # The rows make y . A x at least the first sum, and the bounds make it at most the second.
    least = y[y > 0] @ np.array(lp.row_lower_)[y > 0] + y[y < 0] @ np.array(lp.row_upper_)[y < 0]
    most = np.maximum(A.T @ y * lp.col_lower_, A.T @ y * lp.col_upper_).sum()
    assert least - most > 1e-9 * (abs(least) + abs(most))
