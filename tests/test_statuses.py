"""`converged` is true, whatever the units."""

import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import pyproximal
import pytest
import scipy.optimize
from sklearn import datasets, linear_model
from support import catalogue
from support.disguises import DISGUISES, disguised

import randproj_mpi as rp

pytestmark = pytest.mark.filterwarnings("ignore:precondition has no effect", "ignore:Solution may be inaccurate")
CASES = {"plain": [], **{name: [name] for name in DISGUISES}, "all": DISGUISES}


def solve_disguised(seed, disguises, zero_optimum=False, **options):
    """The status, after checking that it is true."""
    problem, tol = disguised(seed, disguises, zero_optimum), options.pop("tol", (1e-4, 1e-6)[seed % 2])
    result = rp.solve(problem.users, tol=tol, iterations=4000, **options)
    # The paper's steps are the user's own, and one that is too large for a steep coordinate overflows.
    overflowed = "step" in options and result.status == "diverged" and result.certificate is None
    assert result.status in ("converged", "iteration_limit") or overflowed, (seed, result.message)
    if result.status == "converged":
        y, rounding = problem.plain(result.x), 1e3 * problem.spacing
        # 1e-9 is the reference's own error.
        assert abs(problem.cost(y) - problem.optimum) <= 3 * tol * abs(problem.optimum) + rounding + 1e-9, seed
        assert np.all(problem.rows @ y - problem.bounds <= 3 * tol * (1 + abs(problem.rows) @ abs(y)) + rounding), seed
    return result.status


@pytest.mark.parametrize("precondition", ["auto", "off"])
@pytest.mark.parametrize("case", CASES)
def test_every_converged_is_within_three_tolerances(case, precondition):
    statuses = [solve_disguised(seed, CASES[case], precondition=precondition) for seed in range(24)]
    if case in ("plain", "objective", "row", "bystander"):  # these leave the method's path as it is, or nearly
        assert set(statuses) == {"converged"}
    elif precondition == "auto":
        assert statuses.count("converged") >= len(statuses) / 2


@pytest.mark.parametrize("case", CASES)
def test_optima_of_zero_converge(case):
    statuses = [solve_disguised(seed, CASES[case], zero_optimum=True) for seed in range(100, 116)]
    assert statuses.count("converged") >= len(statuses) * (0.5 if case in ("shift", "all") else 1)


@pytest.mark.parametrize("case", ["plain", "shift", "coordinate"])
def test_the_papers_methods_are_held_to_the_same(case):
    statuses = [solve_disguised(seed, CASES[case], method="subgradient", step=0.1, tol=0.03) for seed in range(10)]
    assert case != "plain" or "converged" in statuses


def best_fit(model, X, y):
    w, b = cp.Variable(X.shape[1]), cp.Variable()
    errors = y - X @ w - b
    losses = {"lasso": cp.sum_squares(errors) / 2, "quantile": cp.norm1(errors) / 2}
    return catalogue.minimum(cp.norm_inf(errors) if model == "chebyshev" else losses[model] / len(y), tol=1e-10)


@pytest.mark.parametrize("model", ["chebyshev", "quantile", "lasso"])
@pytest.mark.parametrize("seed", range(8))
def test_shifted_data_fits_as_well(model, seed):
    rng = np.random.default_rng(seed)
    # Whole numbers, so that the shifts round nothing.
    X = rng.integers(0, 50, (rng.choice([12, 60]), rng.integers(1, 4))).astype(float)
    y = np.round(X @ rng.normal(0, 10 ** rng.uniform(0, 3), X.shape[1]) + rng.normal(0, 6, len(X)))
    shifts = np.round(10 ** rng.uniform(3, 12, X.shape[1])) * (np.arange(X.shape[1]) < seed % 3)
    optimum, options = best_fit(model, X, y), {} if model == "chebyshev" else {"alpha": 0}
    for precondition in ("on", "off"):
        with warnings.catch_warnings(action="ignore"):
            fitted = rp.fit(model, X + shifts, y + 1.7e12, precondition=precondition, iterations=10_000, **options)
        assert fitted.status == "converged" or (precondition, fitted.status) == ("off", "iteration_limit")
        assert fitted.status != "converged" or fitted.objective == pytest.approx(optimum, rel=3e-4)


def test_a_centred_target_keeps_its_intercept_and_bounds():
    x = np.arange(8.0)
    fitted = rp.fit("lasso", x[:, None], 1e9 + 2 * x, alpha=0, bounds={"intercept": (1e9 + 7, None)}, tol=1e-8)
    slope = x @ (2 * x - 7) / (x @ x)
    assert (fitted.intercept - 1e9, *fitted.coef) == pytest.approx((7, slope), abs=1e-5)


@pytest.mark.parametrize("precondition", ["auto", "off"])
@pytest.mark.parametrize("offset", [1e3, 1e5, 1e7, 1e10])
def test_a_long_valley_is_solved_or_named(offset, precondition):
    rng = np.random.default_rng(0)
    A = np.column_stack([rng.uniform(0, 30, 200), rng.normal(size=200), np.ones(200)])
    b = A @ [0.6, 1, 0] + rng.normal(0, 0.1, 200)
    optimum, A = np.linalg.lstsq(A, b)[1][0] / 2, A + np.array([offset, 0, 0])
    users = [rp.User(rp.SquaredLoss(A[i::4], b[i::4])) for i in range(4)]
    result = rp.solve(users, precondition=precondition, iterations=2000)
    if precondition == "auto" and offset <= 1e7:
        assert result.status == "converged" and result.objective == pytest.approx(optimum, rel=3e-4)
    else:
        assert result.status == "iteration_limit" and result.gap >= result.objective - optimum
        assert "--precondition on" in result.message and ("centre" in result.message or "rescale" in result.message)


def rows_apart(A, b, *sets):
    return [rp.User(rp.SquaredLoss(row, target), sets) for row, target in zip(A, b, strict=True)]


STAMPS = np.column_stack([1.7e9 + np.arange(12), np.ones(12)])
NEARLY_SINGULAR = rp.Quadratic(np.array([[1, -1], [-1, 1]]) + 1e-12 * np.eye(2))
GENTLE_SLOPES = {
    "a far start": ([rp.User([rp.SquaredLoss([1, 1], 1, 100), rp.L1(1e-3)], start=[1e6, -1e6])], 1e-3),
    "a far start and a norm": ([rp.User([rp.SquaredLoss([1, 1], 0, 100), rp.L2Norm(1e-3)], start=[1e9, -1e9])], 0),
    **{
        f"an edge of slope {slope}": (
            [rp.User(rp.Linear([1, -1 - slope]), rp.Halfspaces([-1, 1], 1)), rp.User(None, rp.Box(0, 1e7))],
            -1 - 1e7 * slope,
        )
        for slope in (1e-5, 1e-6, 1e-8)
    },
    "rows at different users": (rows_apart([[1, 1], [1, 1], [1, 1.00001]], [1, 3, 10]), 1),
    "a timestamp at each user": (rows_apart(STAMPS, 2 * np.arange(12) + np.tile([1, -1, -1, 1], 3)), 6),
    "and a ball that is no help": (
        rows_apart(STAMPS, 2 * np.arange(12) + np.tile([1, -1, -1, 1], 3), rp.Balls([0, 0], 1e15)),
        6,
    ),
    "a nearly singular Q": ([rp.User(NEARLY_SINGULAR), rp.User(rp.Linear([-1, -1]))], -1e12),
    "and costs that nearly cancel": ([rp.User(NEARLY_SINGULAR), rp.User(rp.Linear([1 - 3e-6, -1 - 3e-6]))], -9.5),
}


@pytest.mark.parametrize("precondition", ["auto", "on"])
@pytest.mark.parametrize("name", GENTLE_SLOPES)
def test_a_gentle_slope_is_not_taken_for_an_optimum(name, precondition):
    users, optimum = GENTLE_SLOPES[name]
    result = rp.solve(users, precondition=precondition, iterations=5000)
    assert result.status == "iteration_limit" or result.objective == pytest.approx(optimum, rel=3e-4, abs=1e-12)
    assert result.status in ("converged", "iteration_limit")


@pytest.mark.parametrize(
    ("first", "second", "optimum"),
    [([[1, 0], [2, 1]], [[-1, 0], [-2, 1]], 0), ([[1, 0], [0, 1]], [[0, 1], [-2, 0]], 2 * np.log(2))],
    ids=["separable", "in part"],
)
def test_a_logistic_loss_whose_infimum_is_not_attained(first, second, optimum):
    result = rp.solve([rp.User(rp.LogisticLoss(first, 1)), rp.User(rp.LogisticLoss(second, -1))])
    assert result.status == "converged" and result.objective == pytest.approx(optimum, rel=3e-4, abs=1e-14)


def test_a_hard_margin():
    X, y = datasets.load_iris(return_X_y=True)
    X, signs, w, b = X[y != 1], y[y != 1] - 1, cp.Variable(4), cp.Variable()
    optimum = catalogue.minimum(cp.sum_squares(w) / 2, [cp.multiply(signs, X @ w + b) >= 1])
    fitted = rp.fit("svm", X, signs, C=1e9)
    assert fitted.status == "converged" and fitted.objective == pytest.approx(optimum, rel=3e-4)


def scaled_program(seed):
    rng = np.random.default_rng(seed)
    scales = 10 ** rng.uniform(-3, 3, 8)
    A, b, c = rng.uniform(0.1, 1, (12, 8)) * scales, rng.uniform(1, 3, 12), -rng.uniform(0.1, 1, 8) * scales
    users = [rp.User(rp.Linear(c), rp.Box(0)), *(rp.User(None, rp.Halfspaces(A[i::3], b[i::3])) for i in range(3))]
    return users, scipy.optimize.linprog(c, A, b).fun


@pytest.mark.parametrize("seed", range(4))
def test_a_program_in_odd_units_is_rescaled_though_no_user_has_many_rows(seed):
    users, optimum = scaled_program(seed)
    result = rp.solve(users)
    assert result.status == "converged" and result.objective == pytest.approx(optimum, rel=3e-4)


def test_a_set_that_rules_out_rescaling_is_named():
    users = [*scaled_program(0)[0], rp.User(None, rp.Balls(np.zeros(8), 1e6))]
    with pytest.warns(RuntimeWarning, match="precondition has no effect, because user 4's Balls"):
        result = rp.solve(users, precondition="on", iterations=500)
    assert "scales differ by" in result.message and "user 4's Balls" in result.message


def test_a_row_met_at_a_narrow_angle_is_not_overrun():
    """The dual of a small quadratic program: one variable is all cost, and its column is tiny."""
    rng, x = np.random.default_rng(0), cp.Variable(30)
    A, b = np.column_stack([np.ones(8), rng.uniform(200, 2000, (8, 29))]), rng.uniform(1e3, 1e4, 8)
    first, lower = np.eye(30)[0], np.where(np.arange(30) == 1, -np.inf, 0)
    optimum = catalogue.minimum(cp.sum_squares(x[1:]) / 2 - x[0], [A @ x <= b, x[0] >= 0, x[2:] >= 0])
    users = [rp.User(None, rp.Halfspaces(A[i::4], b[i::4])) for i in range(4)]
    users.append(rp.User(rp.Quadratic(np.diag(1 - first), -first), rp.Box(lower)))
    result = rp.solve(users)
    assert result.status == "converged" and result.objective == pytest.approx(optimum, rel=3e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_singular_quadratic_stays_convex_in_other_variables(seed):
    rng = np.random.default_rng(seed)
    A, b, u = rng.normal(size=(40, 3)), rng.normal(size=40), np.array([1, 1, rng.normal()])
    A[:, 1] = A[:, 0] + 1e-6 * A[:, 1]
    result = rp.solve(rp.User([rp.SquaredLoss(A, b), rp.Quadratic(np.outer(u, u))]))
    optimum = np.linalg.lstsq(np.vstack([A, u]), np.append(b, 0))[1][0] / 2
    assert result.status == "converged" and result.objective == pytest.approx(optimum, rel=3e-4)


@pytest.mark.parametrize(("alpha", "column", "factor"), [(50, 0, 1), (0.2, 0, 1e6), (0.2, 1, 1e6), (0.2, 3, 1e-6)])
def test_the_lassos_zeros_are_exact_in_any_units(alpha, column, factor):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 6))
    y = X @ [2, 0, 0, 1, 0, 0] + rng.normal(0, 0.3, 100)
    X[:, column] *= factor
    theirs = linear_model.Lasso(alpha, tol=1e-14).fit(X, y).coef_
    assert (rp.fit("lasso", X, y, alpha=alpha).coef == 0).tolist() == (theirs == 0).tolist()


def test_the_residuals_are_the_measured_ones():
    result = rp.solve(rp.User(rp.L1(center=[1, 2]) + rp.Linear([0.5, 0.5]), start=[1, 2]), iterations=12)
    assert result.status == "converged" and max(*result.residuals.values(), result.gap) < 1e-14


@pytest.mark.parametrize("rounds", [20, 60])
def test_the_gap_bounds_the_error(rounds):
    users, dimension, optimum = catalogue.random_problem(2, 4)
    result = rp.solve(users, dimension=dimension, iterations=rounds, tol=1e-12)
    assert result.objective - optimum <= result.gap < np.inf


def test_atol_ends_a_run_whose_optimum_is_zero_sooner(cli):
    Path("problem.toml").write_text(
        'format = 1\nusers = 6\nnetwork = "path"\nobjective = [{kind = "l1", center = [1, 2], users = [0]}]\n'
    )
    exact, rough = (cli.result("solve", "problem.toml", *option) for option in ([], ["--atol", 1e-3]))
    assert exact["objective"] < 1e-13
    assert (
        rough["objective"] <= 1e-3 and rough["iterations"] < exact["iterations"] and "atol = 0.001" in rough["message"]
    )


class Barrier(rp.Objective):
    def value(self, x):
        return -np.log(x).sum()

    def prox(self, x, step):
        return (x + np.sqrt(x * x + 4 * step)) / 2


@pytest.mark.parametrize("method", ["primal-dual", "proximal"])
def test_a_start_outside_the_domain(method):
    result = rp.solve([rp.User(Barrier()), rp.User(None, rp.Halfspaces([1, 1], 2), start=-3)], method=method)
    assert result.status == ("completed" if method == "proximal" else "converged")
    assert result.x == pytest.approx([1, 1], abs=0.02 if method == "proximal" else 1e-4)


def test_an_optimum_on_the_edge_of_a_declared_domain():
    class Ramp(rp.Objective):
        domain = rp.Box(lower=0)

        def value(self, x):
            return x.sum() if x.min() >= 0 else np.inf

        def prox(self, x, step):
            return np.maximum(x - step, 0)

    result = rp.solve([rp.User(Ramp()), rp.User(rp.SquaredDistance([-1, 3])), rp.User()], network="path")
    assert result.status == "converged" and result.objective == pytest.approx(3, rel=3e-4)
    assert "checked at a few points" in result.message


def test_an_inexact_prox_is_named():
    signal = np.cumsum(np.random.default_rng(0).normal(size=12))
    inexact = rp.PyProximalObjective(pyproximal.TV((12,), sigma=2.0, niter=3))
    result = rp.solve(rp.User([inexact, rp.SquaredDistance(signal)]), tol=1e-6)
    assert result.status == "iteration_limit" and result.iterations < 1000 and "A prox disagrees" in result.message


@pytest.mark.parametrize("options", [{}, {"method": "proximal", "tol": 0.01}], ids=str)
def test_the_prox_of_another_function_is_named(options):
    class Mismatched(rp.Objective):
        def value(self, x):
            return abs(x).sum()

        def prox(self, x, step):
            return x - np.clip(x, -2 * step, 2 * step)

    result = rp.solve(rp.User([Mismatched(), rp.SquaredDistance([1.5])]), iterations=2000, **options)
    assert result.status == "iteration_limit" and "A prox disagrees" in result.message


def test_pyproximals_huber():
    result = rp.solve(rp.User([rp.PyProximalObjective(pyproximal.Huber(1.0)), rp.SquaredDistance([1.5])]))
    assert result.status == "converged" and result.x == pytest.approx([0.75], abs=1e-4)


def test_a_fit_without_a_tolerance_says_so():
    X = np.random.default_rng(0).normal(size=(40, 2))
    with pytest.warns(RuntimeWarning, match="using the proximal method"):
        fitted = rp.fit("quantile", X, X[:, 0], link_failure=0.2, iterations=3)
    assert fitted.status == "completed" and "may be far from the best" in fitted.warnings[-1]


@pytest.mark.parametrize("zero_optimum", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_admm_is_held_to_the_same(case, zero_optimum):
    statuses = [solve_disguised(seed, CASES[case], zero_optimum, method="admm") for seed in range(470, 478)]
    assert zero_optimum or case not in ("plain", "objective", "row") or set(statuses) == {"converged"}
