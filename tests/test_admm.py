"""Users with variables of their own, couplings, and the admm method."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from support import catalogue
from support.parties import parties

import randproj_mpi as rp

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.mark.parametrize(("count", "network"), [(1, None), (2, None), (4, None), (12, None), (6, "path"), (7, "star")])
@pytest.mark.parametrize("seed", range(3))
def test_values_and_prices_match_the_pooled_model(seed, count, network):
    problem = parties(seed, count)
    result = rp.solve(problem.users, network=network, tol=1e-7)
    assert (result.status, result.method) == ("converged", "admm")
    assert result.objective == pytest.approx(problem.optimum, rel=3e-7)
    shared = {f"border {i}" for i in range(1, count)} | ({"all"} if count > 1 else set())
    assert set(result.names) == shared
    assert result.x == pytest.approx([problem.values[name] for name in result.names], abs=1e-4)
    for i, user in enumerate(problem.users):
        assert result.local[i].x == pytest.approx([problem.values[name] for name in user.variables], abs=1e-4)
    assert result.prices.keys() == problem.prices.keys()
    for name, prices in problem.prices.items():
        assert result.prices[name] == pytest.approx(prices, abs=1e-3)


@pytest.mark.parametrize("seed", range(16))
def test_every_kind_of_operator_on_common_variables(seed):
    users, dimension, optimum = catalogue.random_problem(seed, 4)
    result = rp.solve(users, dimension=dimension, method="admm", tol=1e-5)
    assert result.status == "converged" and result.names is None and result.estimates.shape == (4, dimension)
    assert result.objective == pytest.approx(optimum, rel=3e-5, abs=1e-8)


def test_fair_shares_of_a_link():
    """With utilities w_i log x_i and a capacity C, x_i = C w_i / sum(w), at the price sum(w) / C."""
    link = rp.Coupling("link", [1], 3)
    result = rp.solve([rp.User(rp.LogUtility(w), variables=[w], couplings=link) for w in (1, 2, 3, 4)], tol=1e-7)
    assert result.status == "converged" and len(result.x) == 0
    assert [result.local[i].x[0] for i in range(4)] == pytest.approx([1.2, 2.4, 3.6, 4.8], rel=1e-5)
    assert result.prices["link"] == pytest.approx([10 / 12], rel=1e-5)


def test_a_large_sparse_quadratic_and_the_multipliers_of_its_box():
    n = 20_000
    Q = scipy.sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    c = np.random.default_rng(0).normal(size=n)
    result = rp.solve(rp.User(rp.Quadratic(Q, c), rp.Box(0), variables=range(n)), tol=1e-7, iterations=1000)
    x, (y,) = result.local[0].x, result.local[0].multipliers
    assert result.status == "converged" and x.min() > -1e-6 and y.max() <= 0
    assert abs(Q @ x + c + y).max() < 1e-5 and abs(x * y).max() < 1e-5


def test_operators_written_in_python():
    class Pull(rp.Objective):
        def value(self, x):
            return np.sum((x - 3) ** 2) / 2

        def prox(self, x, step):
            return (x + 3 * step) / (1 + step)

    users = [rp.User(Pull(), variables=["a", "b"]), rp.User(constraints=rp.Box(upper=1), variables=["b"])]
    result = rp.solve(users, tol=1e-7)
    assert result.status == "converged" and result.local[0].x == pytest.approx([3, 1], abs=1e-5)


def test_a_demand_that_cannot_be_met_is_named():
    def plant(i):
        demand = rp.Coupling("demand", [-1], -5)
        return rp.User(rp.Linear([1 + i]), rp.Box(0, 4), variables=[f"output {i}"], couplings=demand)

    result = rp.solve(plant, users=3)
    assert (result.status, result.certificate["kind"]) == ("infeasible", "infeasible")
    assert "coupling 'demand'" in result.message


@pytest.mark.parametrize(("ceiling", "status"), [(np.inf, "diverged"), (1e6, "converged")])
def test_a_ray_through_private_and_shared_variables(ceiling, status):
    users = [
        rp.User(rp.Linear([-1, 0]), rp.Halfspaces([1, -1], 0), variables=["a", "b"]),
        rp.User(constraints=[rp.Hyperplanes([2, -1], 1), rp.Box(upper=ceiling)], variables=["b", "c"]),
    ]
    result = rp.solve(users)
    assert result.status == status
    if status == "diverged":
        (a, b), (_, c) = (own.direction for own in result.local.values())
        assert result.certificate["slope"] < 0 < a <= b * (1 + 1e-12) and c == pytest.approx(2 * b)
        assert result.certificate["direction"] == [b]
    else:
        assert result.objective == pytest.approx(-(ceiling + 1) / 2, rel=3e-4)


@pytest.mark.parametrize("network", [None, "path"])
@pytest.mark.parametrize("stop", [0, 17, 40])
def test_resuming_gives_the_same_bits(stop, network):
    users = parties(0, 5).users
    whole = rp.solve(users, network=network, tol=1e-7)
    assert rp.solve(users, network=network, tol=1e-7, iterations=stop, out="run").status == "iteration_limit"
    resumed = rp.resume("run", users, iterations=10_000)
    assert (resumed.iterations, resumed.objective, resumed.bytes_sent) == (
        whole.iterations,
        whole.objective,
        whole.bytes_sent,
    )
    assert json.loads(Path("run/local/user-3.json").read_text())["x"] == whole.local[3].x.tolist()
    assert json.loads(Path("run/result.json").read_text())["prices"]["demand"] == whole.prices["demand"].tolist()


def test_many_holders_use_a_sparse_graph():
    users = [rp.User(rp.SquaredDistance([i]), variables=["level"]) for i in range(64)]
    result = rp.solve(users, tol=1e-6)
    assert result.x == pytest.approx([31.5], rel=1e-3)
    assert result.messages / result.iterations <= 64 * 2 * np.log2(64)


def user_of(*names, **fields):
    return rp.User(rp.SquaredDistance(1), variables=list(names), **fields)


@pytest.mark.parametrize(
    ("users", "options", "message"),
    [
        ([user_of("a", "a")], {}, "user 0.*'a' twice"),
        ([user_of("a"), rp.User(rp.L1())], {}, "user 1 does not"),
        ([rp.User(rp.L1(), variables="ab")], {}, "give a list of names"),
        ([rp.User(rp.Linear([1, 2, 3]), variables=["a", "b"])], {}, "user 0.*3.*2"),
        ([user_of("a", couplings=rp.Coupling("c", np.ones((n, 1)))) for n in (1, 2)], {}, "1 row at user 0, but 2"),
        ([user_of("a", couplings=rp.Coupling("c", [1], equal=e)) for e in (True, False)], {}, "an equation at user 0"),
        ([user_of("a", couplings=rp.Coupling("c", [1, 2]))], {}, "coupling 'c'.*one for each variable"),
        ([user_of("a")] * 2, {"method": "primal-dual"}, "variables of their own.*; use the admm"),
        ([user_of("a")] * 3, {"network": "directed-ring"}, "not symmetric, but users with variables"),
        ([user_of("a")] * 2, {"method": "proximal", "tol": 0.1}, "cannot measure a tolerance.*give iterations"),
    ],
)
def test_bad_input(users, options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.solve(users, **options)


@pytest.mark.parametrize(
    ("name", "is_slip"), [("Tie_line 1", True), ("tie line 2", False), ("pressre", True), ("flow", False)]
)
def test_a_name_that_was_meant_to_be_shared(name, is_slip, recwarn):
    result = rp.solve([user_of("tie line 1", "pressure"), user_of("tie line 1", "pressure"), user_of(name)])
    assert any("did you mean" in warning for warning in result.warnings) == is_slip


def test_the_only_feasible_point_is_zero():
    user = rp.User(rp.SquaredDistance(1), rp.Box(0), variables=[0], couplings=rp.Coupling("nothing to spare", [1], 0))
    result = rp.solve(user, iterations=1000)
    assert (result.status, result.objective) == ("converged", pytest.approx(0.5, rel=3e-4))


@pytest.mark.parametrize("ceiling", [1e7, np.inf])
def test_a_gentle_slope_is_followed(ceiling):
    """Selling what is bought gains 1e-5 a unit, which is within the tolerance of the prices."""
    box = rp.Box([0, 0, 1], [ceiling, ceiling, 2])
    user = rp.User(rp.Linear([1, -1.00001, 1]), [rp.Halfspaces([-1, 1, 0], 0), box], variables=["buy", "sell", "fee"])
    result = rp.solve(user, iterations=5000)
    assert result.status == ("converged" if ceiling < np.inf else "diverged")
    assert ceiling == np.inf or result.objective == pytest.approx(-99, rel=3e-4)


@pytest.mark.parametrize(
    "parts", [(rp.SquaredDistance([1]),), (rp.SquaredDistance([-0.37]),), (rp.Linear([1]), rp.Box(0, 5)), (rp.L1(),)]
)
@pytest.mark.parametrize("start", [0, 3])
def test_an_optimum_of_zero(parts, start):
    result = rp.solve([rp.User(*parts, start=start, variables=["a"])] * 2, iterations=2000)
    assert result.status == "converged" and abs(result.objective) < 1e-12


@pytest.mark.parametrize(
    ("couplings", "warning"), [((), "share no variable"), (rp.Coupling("cap", [1], 9), "only user 0 has the coupling")]
)
def test_users_that_are_not_joined_are_warned(couplings, warning, recwarn):
    (found,) = rp.solve([user_of("a", couplings=couplings), user_of("b")]).warnings
    assert warning in found


@pytest.mark.parametrize("term", [rp.SquaredDistance(), rp.L1()])
def test_an_optimum_at_the_origin_from_another_start(term):
    rng = np.random.default_rng(0)
    users = [rp.User(term), rp.User(constraints=rp.Halfspaces(rng.normal(size=(10, 50)), 1), start=rng.normal(size=50))]
    result = rp.solve(users, method="admm", iterations=3000)
    assert result.status == "converged" and abs(result.x).max() < 1e-10


@pytest.mark.parametrize("seed", range(4))
def test_a_dense_unbounded_program(seed):
    rng = np.random.default_rng(seed)
    A, c = rng.normal(size=(40, 30)), rng.normal(size=30)
    result = rp.solve([rp.User(rp.Linear(c), rp.Halfspaces(A[:20], 1)), rp.User(constraints=rp.Halfspaces(A[20:], 1))])
    direction = np.array(result.certificate["direction"])
    assert result.method == "admm" and c @ direction < 0 and (A @ direction).max() < 1e-10


@pytest.mark.parametrize("shift", [1e7, 1e10])
def test_an_answer_far_from_the_origin_is_kept(shift):
    """The nearest point of x_0 + x_1 <= 0 to (1, 2, 3), moved by the shift."""
    center = np.arange(1.0, 4) + shift
    users = [rp.User(rp.SquaredDistance(center)), rp.User(constraints=rp.Halfspaces([1, 1, 0], 2 * shift))]
    result = rp.solve(users, method="admm", iterations=20_000)
    assert result.x - shift == pytest.approx([-0.5, 0.5, 3], abs=1e-3)


def test_one_slip_does_not_hide_another(recwarn):
    users = [user_of(name, couplings=rp.Coupling(total, [1], 9)) for name, total in (("Size", "cap"), ("size", "lid"))]
    assert len(rp.solve(users).warnings) == 3


def test_resuming_with_other_names_is_refused():
    rp.solve([user_of("a", "b", "c"), user_of("c")], iterations=3, out="run")
    with pytest.raises(rp.InputError, match="user 0 has changed"):
        rp.resume("run", [user_of("b", "a", "c"), user_of("c")])


def near_miss(count):
    """Discs in a row that are all but tangent to one line, from its two sides in turn."""
    return [
        rp.User(rp.Linear([1, 1]), rp.Balls([0, (-1) ** i * (1.001 + i)], 1 + i), variables=["a", "b"])
        for i in range(count)
    ]


def test_a_run_resumes_to_the_same_bits_while_it_searches_for_a_conflict():
    users = near_miss(4)
    whole, searching = rp.solve(users, tol=1e-9), 0
    assert whole.status == "infeasible"
    for stop in range(whole.iterations - 95, whole.iterations - 20, 30):
        assert rp.solve(users, tol=1e-9, iterations=stop, out=f"run{stop}").status == "iteration_limit"
        searching += json.loads(Path(f"run{stop}/checkpoint/manifest.json").read_text())["state"]["is_searching"]
        resumed = rp.resume(f"run{stop}", users, iterations=10_000)
        assert (resumed.iterations, resumed.certificate) == (whole.iterations, whole.certificate)
    assert searching


def test_the_multipliers_of_infeasible_balls_separate_them():
    users = near_miss(2)
    normals = [own.multipliers[0] for own in rp.solve(users, tol=1e-9).local.values()]
    supports = [
        y @ [0, center] + radius * np.linalg.norm(y)
        for y, center, radius in zip(normals, (1.001, -2.001), (1, 2), strict=True)
    ]
    # Both balls lie within 5 of the origin.
    assert sum(supports) + 5 * np.linalg.norm(sum(normals)) < 0


@pytest.mark.filterwarnings("ignore:.*beyond the paper's proof")
@pytest.mark.parametrize(("method", "network"), [("proximal", None), ("subgradient", "path")])
def test_the_papers_methods_on_variables_of_ones_own(method, network):
    problem = parties(1, 4)
    options = {"method": method, "network": network, "step": 0.5, "step_power": 0.6}
    result = rp.solve(problem.users, iterations=50_000, **options)
    assert result.status == "completed" and "beyond the paper's proof" in result.warnings[0]
    for i, user in enumerate(problem.users):
        assert result.local[i].x == pytest.approx([problem.values[name] for name in user.variables], abs=0.02)
    rp.solve(problem.users, iterations=77, out="run", **options)
    assert rp.resume("run", problem.users, iterations=50_000).local[2].x.tobytes() == result.local[2].x.tobytes()


def chain(n, width=2):
    return scipy.sparse.diags_array([1.0] * width, offsets=range(width), shape=(n - width, n))


@pytest.mark.parametrize(
    ("user", "options", "method"),
    [
        (lambda: rp.User(rp.Linear(-1), rp.Halfspaces(chain(60), 1)), {}, "admm"),
        (lambda: rp.User(rp.Linear(-1), rp.Halfspaces(chain(20_000), 1)), {}, "admm"),
        (lambda: rp.User(rp.Linear(-1), rp.Halfspaces(chain(60), 1)), {"batch": 5}, "primal-dual"),
        (lambda: rp.User(rp.Linear(-1), rp.Halfspaces(chain(5), 1)), {}, "primal-dual"),
        (lambda: rp.User(rp.SquaredLoss(chain(60), 1), rp.Halfspaces(chain(60), 1)), {}, "primal-dual"),
        (lambda: rp.User(rp.Linear(-1), rp.Halfspaces(np.ones((5000, 10)), 1)), {}, "primal-dual"),
        (
            lambda: rp.User(
                rp.Linear(-1),
                rp.Halfspaces(scipy.sparse.random(9000, 9000, 1e-3, random_state=np.random.default_rng(0)), 1),
            ),
            {},
            "primal-dual",
        ),
    ],
    ids=["a program", "a long band", "an option of its own", "tiny", "a loss", "mostly idle rows", "heavy fill"],
)
def test_the_choice_of_method(user, options, method):
    assert rp.solve([user()] * 2, iterations=0, **options).method == method


def test_a_network_that_cannot_join_the_holders():
    apart = np.kron(np.eye(2), np.full((2, 2), 0.5))
    with pytest.raises(rp.InputError, match="never"):
        rp.solve([user_of("a"), user_of("b"), user_of("c"), user_of("a")], network=apart)
