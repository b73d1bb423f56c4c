"""`infeasible` and an unbounded `diverged` are true. HiGHS says which a program is."""

import numpy as np
import pytest
import scipy.optimize

import randproj_mpi as rp

INF = np.inf


def random_program(seed, kind):
    """c, A and b for min c . x with A x <= b; shifted, and with a row and a coordinate in other units."""
    rng = np.random.default_rng(seed)
    d = rng.integers(2, 6)
    A, inside, ray = rng.normal(size=(rng.integers(3, 9), d)), rng.normal(size=d), rng.normal(size=d)
    c = rng.normal(size=d)
    if "unbounded" in kind:
        A, c = A * -np.sign(A @ ray)[:, None], c * -np.sign(c @ ray)
    else:
        c = -rng.uniform(0, 1, len(A)) @ A
    b = A @ inside + rng.uniform(0, 1, len(A))
    if "infeasible" in kind:
        across = rng.normal(size=(2, d))
        across -= np.outer(across @ ray, ray) / (ray @ ray)
        across = np.vstack([across, -across.sum(axis=0)])
        A, b = np.vstack([A, across]), np.append(b, across @ inside - 0.1)
    assert scipy.optimize.linprog(c, A, b, bounds=(None, None), options={"presolve": False}).status == (
        2 if "infeasible" in kind else 3 if kind == "unbounded" else 0
    )
    if seed % 2:
        b = b + A @ (10 ** rng.uniform(0, 6) * rng.normal(size=d))
        row, column = 10 ** rng.uniform(-8, 8, 2)
        A[0], b[0] = row * A[0], row * b[0]
        A[:, 0], c[0] = column * A[:, 0], column * c[0]
    return c, A, b


def solve(c, A, b):
    return rp.solve([rp.User(rp.Linear(c / 3), rp.Halfspaces(A[i::3], b[i::3])) for i in range(3)], iterations=30_000)


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("kind", ["infeasible", "infeasible, and unbounded but for that"])
def test_infeasible_programs(kind, seed):
    c, A, b = random_program(seed, kind)
    result = solve(c, A, b)
    if seed % 2 and result.status == "iteration_limit":  # odd units may keep the method from getting there
        assert result.certificate is None and "the sets meet at a narrow angle or not at all" in result.message
        return
    assert (result.status, result.certificate["kind"], result.gap) == ("infeasible", "infeasible", None)
    assert result.certificate["value"] > 0 and result.certificate["conflicts"] == result.conflicts != []


@pytest.mark.parametrize("seed", range(16))
def test_unbounded_programs(seed):
    c, A, b = random_program(seed, "unbounded")
    result = solve(c, A, b)
    assert (result.status, result.certificate["kind"]) == ("diverged", "unbounded")
    ray = np.array(result.certificate["direction"])
    assert c @ ray == pytest.approx(result.certificate["slope"]) and c @ ray < 0
    assert np.all(A @ ray <= 1e-11 * abs(A) @ abs(ray))
    assert np.all(A @ result.x - b <= 1e-4 * abs(A) @ abs(result.x))


@pytest.mark.parametrize("seed", range(16))
def test_programs_with_an_optimum_get_no_certificate(seed):
    result = solve(*random_program(seed, "bounded"))
    assert result.status in ("converged", "iteration_limit") and result.certificate is None


@pytest.mark.parametrize("kind", ["none", "squared-distance", "linear"])
@pytest.mark.parametrize("at", [0, 1e9])
def test_a_large_coordinate_hides_no_conflict(kind, at):
    objective = {
        "none": None,
        "squared-distance": rp.SquaredDistance([at, 0]),
        "linear": rp.Linear([-2, -3]),
    }[kind]
    users = [rp.User(objective, rp.Box([-INF, 3e7], [at, INF])), rp.User(None, rp.Box([at + 1, 3e7]))]
    result = rp.solve(users)
    assert result.status == "infeasible" and {conflict["user"] for conflict in result.conflicts} == {0, 1}


@pytest.mark.parametrize("precondition", ["auto", "off"])
@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("angle", [1e-7, 1e-10])
def test_a_narrow_wedge_is_not_empty(angle, turned, precondition):
    A = np.array([[1, angle], [-1, angle]]) @ ([[1, 1], [1, -1]] if turned else np.eye(2))
    result = rp.solve(rp.User(None, rp.Halfspaces(A, -1)), precondition=precondition, iterations=3000)
    if precondition == "auto" and not turned:
        assert result.status == "converged" and np.all(A @ result.x <= -1 + 1e-4)
    else:
        assert result.status == "iteration_limit" and "rescale" in result.message


@pytest.mark.parametrize(
    "users",
    [
        [rp.User(rp.Linear([1]), rp.Box(upper=1.7e9)), rp.User(None, rp.Box(lower=1.7e9 + 3600))],
        [rp.User(rp.SquaredDistance(), rp.Balls([1e6 + 20 * i, 1e6], 1)) for i in range(2)],
    ],
    ids=["deadlines", "balls"],
)
def test_a_conflict_far_from_zero_is_small_beside_x_and_still_found(users):
    assert rp.solve(users).status == "infeasible"


@pytest.mark.parametrize("seed", range(10))
def test_a_ray_along_which_a_parabola_is_flat_never_converges(seed):
    rng = np.random.default_rng(seed)
    terms = [rp.SquaredLoss(rng.normal(size=(3, 6)), 1, 100), rp.Linear(1e-2 * rng.normal(size=6))]
    assert rp.solve(rp.User(terms), iterations=3000).status in ("diverged", "iteration_limit")


def test_a_gentle_ray():
    users = [rp.User(rp.Linear([1, -1.00001]), rp.Halfspaces([-1, 1], 1)), rp.User(None, rp.Box(0))]
    assert rp.solve(users).certificate["kind"] == "unbounded"


def test_a_bound_that_only_a_prox_knows_of():
    class Ceiling(rp.Objective):
        def value(self, x):
            assert x.max() < 1e4
            return 0

        def prox(self, x, step):
            return np.minimum(x, 5e3)

    result = rp.solve(rp.User([rp.Linear([-1, -1]), Ceiling()]), iterations=2000)
    assert result.certificate is None and result.objective == pytest.approx(-1e4, rel=3e-4)


def test_a_ray_outside_the_domain_shows_nothing():
    class Barrier(rp.Objective):
        def value(self, x):
            return -np.log(x[0])

        def prox(self, x, step):
            return np.array([(x[0] + np.sqrt(x[0] ** 2 + 4 * step)) / 2, x[1]])

    result = rp.solve(rp.User([Barrier(), rp.Linear([0, -1])], rp.Halfspaces([1, 0], 0)), iterations=2000)
    assert (result.status, result.certificate) == ("iteration_limit", None)


def test_a_far_bound_is_still_a_bound():
    result = rp.solve(rp.User(rp.Linear([-1, 1]), rp.Box([0, 0], [1e15, INF])))
    assert result.status == "converged" and result.objective == pytest.approx(-1e15, rel=3e-4)


@pytest.mark.parametrize(
    "sets",
    [
        [rp.SecondOrderCone(), rp.Halfspaces([0, 0, 1], -1)],
        [rp.Simplex(), rp.L1Ball(0.5, [3, 0, 0])],
        [rp.AffineSubspace([1, 1, 0], 1), rp.AffineSubspace([[1, 1, 1], [0, 0, 1]], [3, 0])],
    ],
    ids=repr,
)
def test_sets_of_other_shapes(sets):
    assert rp.solve([rp.User(rp.L1(center=[1, 2, 3]), one) for one in sets]).status == "infeasible"


def test_a_ray_in_a_cone_and_in_the_null_space_of_a_quadratic():
    result = rp.solve([rp.User(rp.Quadratic(np.diag([1, 1, 0]), [1, 0, -1])), rp.User(None, rp.SecondOrderCone())])
    assert result.status == "diverged" and result.certificate["direction"] == [0, 0, 1]


@pytest.mark.parametrize("precondition", ["on", "off"])
def test_limits_that_contradict_in_a_fit_are_each_named_once(precondition):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 6)) + 5 * rng.normal(size=(100, 1))
    fitted = rp.fit("lasso", X, X[:, 0], nonnegative=True, inequalities=(np.ones(6), -1), precondition=precondition)
    assert fitted.status == "infeasible" and sorted(found["kind"] for found in fitted.conflicts) == ["Box", "Slabs"]


@pytest.mark.parametrize("stop", [20, 50, 100])
def test_the_search_for_a_feasible_point_resumes(stop):
    users = [rp.User(rp.Linear([-2, -3]), rp.Halfspaces([1, -1], -1)), rp.User(None, rp.Halfspaces([-1, 1], 2))]
    whole, part = rp.solve(users), rp.solve(users, iterations=stop, out="run")
    assert part.status == "iteration_limit" and part.certificate is None
    resumed = rp.resume("run", users, iterations=10_000)
    assert (resumed.status, resumed.certificate, resumed.x.tolist()) == (
        "diverged",
        whole.certificate,
        whole.x.tolist(),
    )
