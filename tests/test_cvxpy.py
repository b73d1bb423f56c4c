"""Users written in CVXPY, against Clarabel on the pooled model."""

import sys

import cvxpy as cp
import numpy as np
import pytest
from support.conic_models import ATOMS, random_model
from support.launch import launch

import randproj_mpi as rp

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:.*being approximated")
TOL = 1e-6


def alone(objective, *constraints, **sharing):
    return rp.from_cvxpy(cp.Problem(objective, list(constraints)), **sharing)


@pytest.mark.parametrize(("seed", "count"), [*((seed, 1 + 3 * (seed % 3 == 0)) for seed in range(len(ATOMS))), (1, 16)])
def test_random_models(seed, count):
    model = random_model(seed, count)
    result = rp.solve(model.users, tol=TOL)
    assert result.status == "converged" and result.objective == pytest.approx(model.optimum, rel=3 * TOL)
    scale = max(abs(prices).max() for prices in model.prices.values())
    for name, prices in model.prices.items():
        assert result.prices[name] == pytest.approx(prices, abs=1e-3 * scale)
    signs = [-1 if isinstance(own.objective, cp.Maximize) else 1 for own in model.problems]
    assert np.dot(signs, [own.value for own in model.problems]) == pytest.approx(model.optimum, rel=3 * TOL)
    assert {own.status for own in model.problems} == {cp.OPTIMAL}


def test_values_and_duals_of_every_kind_come_back():
    x, S, z = cp.Variable(3, nonneg=True), cp.Variable((2, 2), symmetric=True), cp.Variable(2, complex=True)
    B, ball = cp.Variable((2, 3), bounds=[-1, 1]), cp.SOC(cp.Constant(1.5), x)
    own = [cp.sum(x) >= 2.2, x[0] == 2 * x[1], ball, S >> np.eye(2), cp.ExpCone(x[1], cp.Constant(1), S[0, 0] - 1)]
    own += [B[:, :2] <= np.array([[0.1, 0.2], [0.3, 0.4]]), cp.abs(z) <= 1]
    cost = cp.sum_squares(x - [3, 0, 1]) + cp.sum_squares(S - np.eye(2)[::-1]) + cp.sum_squares(B - 2)
    problem = cp.Problem(cp.Minimize(cost + cp.sum_squares(z - [2j, 0.5])), own)

    def answer():
        duals = [np.concatenate([np.ravel(part.value) for part in each.dual_variables]) for each in own]
        return np.concatenate([*(np.ravel(variable.value) for variable in (x, S, B, z)), *duals])

    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    expected = answer()
    assert rp.solve(rp.from_cvxpy(problem), tol=1e-8).status == "converged"
    assert answer() == pytest.approx(expected, abs=1e-3) and not np.array_equal(answer(), expected)


def test_matrices_and_expressions_are_shared_entry_by_entry():
    X, Y, target = cp.Variable((2, 3)), cp.Variable((3, 2)), np.arange(6.0).reshape(2, 3)
    limit = np.array([[9, 0.25, 9], [9, 9, 9]]) >= X
    first = alone(cp.Minimize(cp.sum_squares(X - target)), shared={"M": X, "again": X[1, 2]}, couplings={"cap": limit})
    second = alone(cp.Minimize(0), shared={"M": 2 * Y.T + 1, "again": 2 * Y[2, 1] + 1})
    plain = rp.User(rp.SquaredDistance(7, 2), variables=["M[1,0]"])
    with pytest.warns(RuntimeWarning, match="only user 0 has the coupling"):
        result = rp.solve([first, second, plain], tol=1e-8)
    expected = np.array([[0, 0.25, 2], [5, 4, 5]])
    assert result.names[2::4] == ["M[0,2]", "again"] and result.x == pytest.approx([*expected.ravel(), 5], abs=1e-5)
    assert np.array([X.value, 2 * Y.value.T + 1]) == pytest.approx(np.array([expected] * 2), abs=1e-5)
    assert result.prices["cap"] == pytest.approx([0, 1.5, 0, 0, 0, 0], abs=1e-5)
    assert limit.dual_value.ravel() == pytest.approx(result.prices["cap"])


@pytest.mark.parametrize(
    ("written", "price"), [(lambda p, d: p >= d, 6), (lambda p, d: p == d, -6), (lambda p, d: -p == -d, 6)]
)
def test_the_signs_of_a_coupling_and_a_party_with_no_variables(written, price):
    p = cp.Variable()
    plant = alone(cp.Maximize(1 - p**2), couplings={"demand": written(p, 0)})
    load = alone(cp.Minimize(5), couplings={"demand": written(cp.Constant(0), 3)})
    result = rp.solve([plant, load], tol=TOL)
    assert (p.value, result.objective, *result.prices["demand"]) == pytest.approx((3, 13, price), rel=1e-5)


@pytest.mark.parametrize("capacity", [1e-4, 1, 1e6])
@pytest.mark.parametrize("utility", ["log", "power"])
def test_cones_whose_entries_differ_in_scale(capacity, utility):
    """Equal utilities of w_j x_j under sum(w x) <= C give w_j x_j = C / n, but for a constant."""
    xs, w = [cp.Variable(5) for _ in range(2)], np.logspace(0, 3, 5)
    gains = [cp.log(x) if utility == "log" else cp.Variable(5) for x in xs]
    roots = [
        [] if utility == "log" else [cp.PowCone3D(cp.multiply(w, x), np.ones(5), t, 0.3)]
        for x, t in zip(xs, gains, strict=True)
    ]
    users = [
        alone(cp.Maximize(cp.sum(gain)), *own, couplings={"link": w @ x <= capacity / 2})
        for x, gain, own in zip(xs, gains, roots, strict=True)
    ]
    assert rp.solve(users, tol=TOL, iterations=10_000).status == "converged"
    assert w * xs[1].value == pytest.approx(capacity / 10, rel=3e-3)


@pytest.mark.parametrize("radius", [1e-2, 1, 1e3])
def test_a_convex_coupling(radius):
    """The most of sum(w x) in a ball is at radius w / |w|, and its price is |w| / (2 radius)."""
    xs = [cp.Variable() for _ in range(2)]
    users = [alone(cp.Maximize(w * x), couplings={"c": x**2 <= radius**2 / 2}) for w, x in zip((3, 4), xs, strict=True)]
    result = rp.solve(users, tol=1e-7)
    assert (xs[0].value / radius, xs[1].value / radius, *radius * result.prices["c"]) == pytest.approx(
        (0.6, 0.8, 2.5), rel=1e-4
    )


@pytest.mark.parametrize(
    "inside",
    [
        lambda x: cp.sum(x) <= 1,
        lambda x: cp.norm(x) <= 1,
        lambda x: cp.log_sum_exp(x) <= 1,
        lambda x: cp.lambda_max(cp.diag(x) + 0.1) <= 1,
        lambda x: cp.PowCone3D(1 - x[0], 2 - x[1], x[0], 0.3),
    ],
)
def test_models_that_conflict(inside):
    x, y = cp.Variable(2), cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(y)), [y <= 50, cp.sum(y) >= 4])
    result = rp.solve([alone(cp.Minimize(0), inside(x), shared={"x": x}), rp.from_cvxpy(problem, {"x": y})])
    assert (result.status, problem.status, x.value) == ("infeasible", cp.INFEASIBLE, None)
    assert "user 1's constraints[1]" in result.message


def test_an_unbounded_model():
    x = cp.Variable(2)
    problem = cp.Problem(cp.Maximize(x[0]), [cp.norm(x[1:] - 1) <= x[0]])
    assert rp.solve(rp.from_cvxpy(problem)).certificate["kind"] == "unbounded"
    assert (problem.status, problem.value) == (cp.UNBOUNDED, np.inf)


def test_a_run_that_is_cut_short_says_so_and_resumes():
    model = random_model(5, 4)
    whole = rp.solve(model.users, tol=TOL)
    values = model.vectors[2].value
    rp.solve(model.users, tol=TOL, iterations=25, out="run", warm_start=False)
    assert model.problems[2].status == cp.USER_LIMIT
    assert rp.resume("run", model.users, iterations=10_000).iterations == whole.iterations
    assert model.vectors[2].value.tobytes() == values.tobytes()


def plants(demand, outputs, costs):
    return [
        alone(
            cp.Minimize(cost * cp.sum(p) + cp.sum_squares(p)),
            cp.abs(cp.diff(p)) <= 1,
            couplings={"demand": p >= demand},
        )
        for cost, p in zip(costs, outputs, strict=True)
    ]


def test_solving_again_starts_from_the_last_state():
    demand, outputs = (
        cp.Parameter(12, value=4 + 2 * np.sin(np.arange(12) / 3)),
        [cp.Variable(12, nonneg=True) for _ in range(8)],
    )
    users = plants(demand, outputs, range(8))
    rp.solve(users, tol=TOL)
    demand.value = 1.01 * demand.value
    for changed in (users, plants(demand, outputs, 1.01 * np.arange(8))):
        warm, cold = (rp.solve(changed, tol=TOL, warm_start=wanted) for wanted in (True, False))
        assert warm.status == "converged" and warm.objective == pytest.approx(cold.objective, rel=3 * TOL)
        assert (
            warm.history["objective"][0] == pytest.approx(cold.objective, rel=0.03)
            and warm.iterations < cold.iterations
        )
    # Fewer users do not fit that state, and start afresh.
    assert rp.solve(users[:5]).iterations == rp.solve(users[:5], warm_start=False).iterations


def test_many_solves_in_a_row_do_not_drift():
    """The cheapest plant meets all of the demand, so the optimum is its cost times that."""
    rng, demand, costs = np.random.default_rng(0), cp.Parameter(3), cp.Parameter(4, value=[1.0, 2, 3, 4])
    outputs = [cp.Variable(3, nonneg=True) for _ in range(4)]
    users = [alone(cp.Minimize(costs[i] * cp.sum(p)), couplings={"d": p >= demand}) for i, p in enumerate(outputs)]
    for solve in range(40):
        demand.value = 5 * (1 + 0.05 * rng.normal(size=3))
        costs.value = costs.value[::-1] if solve == 39 else costs.value
        result = rp.solve(users, tol=TOL, iterations=2000)
        assert result.status == "converged" and result.objective == pytest.approx(4 * demand.value.sum(), rel=3 * TOL)


def test_an_idle_party_at_the_edge_of_its_domain_has_a_value():
    xs = [cp.Variable(3) for _ in range(3)]
    problems = [cp.Problem(cp.Minimize(cp.sum(x**1.5) + 20 * i * cp.sum(x))) for i, x in enumerate(xs)]
    rp.solve([rp.from_cvxpy(own, couplings={"d": x >= 1}) for own, x in zip(problems, xs, strict=True)], tol=TOL)
    assert [own.value for own in problems] == pytest.approx([3 * 3**1.5, 0, 0], abs=1e-4)


def test_a_slip_in_a_shared_name_is_warned_of(recwarn):
    users = [
        alone(cp.Minimize(cp.norm(v)), shared={name: v}) for name in ("plans", "plan", "plan") for v in [cp.Variable(2)]
    ]
    assert "only user 0 shares 'plans'; did you mean 'plan'" in rp.solve(users).warnings[0]


def test_any_result_of_admm_can_be_a_start():
    def users(level, count=3):
        demand = rp.Coupling("demand", [-1], -level)
        return [rp.User(rp.SquaredDistance(weights=1 + i), variables=[i], couplings=demand) for i in range(count)]

    first = rp.solve(users(5))
    again = rp.solve(users(5.1), warm_start=first)
    assert again.history["objective"][0] == first.objective
    assert again.objective == pytest.approx(first.objective * 1.02**2, rel=3e-4)
    with pytest.warns(RuntimeWarning, match="warm_start has no effect"):
        assert rp.solve(users(5, 4), warm_start=first).status == "converged"


x, k = cp.Variable(2, name="x"), cp.Variable(name="k", integer=True)
LEAST, BOUND = cp.Minimize(cp.norm(x)), x <= 1


@pytest.mark.parametrize(
    ("user", "message"),
    [
        (alone(cp.Minimize(cp.sum(cp.sqrt(x)))), "the objective, minimize .* is not convex"),
        (alone(LEAST, BOUND, 1 + x[0] * x[1] <= 3), r"constraints\[1\].* because of x\[0\] . x\[1\]"),
        (alone(LEAST, x[0] >= k), r"constraints\[0\].* the integer variable k"),
        (alone(LEAST, shared={"plan": x[0]}), r"the shared 'plan' is x\[0\], of shape \(\), but at user 0 .*\(2,\)"),
        (alone(LEAST, cp.FiniteSet(x, [1, 2])), r"constraints\[0\] is a FiniteSet"),
        (alone(LEAST, couplings={"none": x[:0] <= 1}), "the coupling 'none' has no entries"),
        (alone(LEAST, shared={"x": x, "x[0]": x[1]}), "a name in `shared` is also that of an entry"),
        (alone(LEAST, couplings={"cap": cp.sum(x) <= 1}), r"the coupling 'cap' .*, of shape \(\), but at user 0"),
        (alone(LEAST, shared={"plan": cp.abs(x)}), "the shared 'plan' is abs.x., which is not affine"),
        (alone(LEAST, shared=[x]), "shared is .* give a dict"),
        (alone(LEAST, couplings={"cap": x}), "the coupling 'cap' is x; write it with"),
        (alone(LEAST, couplings={"cap": cp.abs(x) >= 1}), "the coupling 'cap'.* not convex"),
        (alone(LEAST, BOUND, couplings={"cap": BOUND}), "the coupling 'cap' .* in the problem too"),
        (alone(LEAST, x >= cp.Parameter(name="floor")), ".* the parameter floor with no value"),
        (alone(LEAST, 0 * x >= 1), r"constraints\[0\] is false"),
        (alone(LEAST, x >= np.nan), ".*NaN"),
        (cp.Problem(LEAST), ".*must be rp.from_cvxpy"),
    ],
)
def test_bad_models_name_the_user_and_the_expression(user, message):
    y = cp.Variable(2)
    with pytest.raises(rp.InputError, match=f"(?s)^user 1: {message}"):
        rp.solve([alone(cp.Minimize(0), shared={"plan": y}, couplings={"cap": y <= 1}), user])


def test_one_variable_at_two_users_is_warned_of(recwarn):
    users = [alone(LEAST, couplings={"cap": x >= 1}) for _ in range(2)]
    assert "both use the CVXPY variable x" in rp.solve(users).warnings[0]


def test_a_job_without_cvxpy_never_imports_it():
    text = """import sys, randproj_mpi as rp
rp.solve([rp.User(rp.LogUtility(), variables=[i], couplings=rp.Coupling("link", [1], 1)) for i in range(2)])
rp.from_cvxpy
print("cvxpy" in sys.modules)"""
    assert launch(None, text, program=[sys.executable, "-c"]).stdout == "False\n"
