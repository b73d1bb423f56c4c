import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from support import catalogue, reference

import randproj_mpi as rp

E = np.eye(3)


@pytest.mark.parametrize("seed", range(5))
def test_the_papers_problem_reaches_six_digits(seed):
    network = rp.ring_of_cliques(48)
    result = rp.solve(lambda i: rp.paper_user(i, seed=seed), network=network, tol=1e-6, seed=seed, iterations=10_000)
    assert result.status == "converged"
    assert result.max_violation <= 1e-6 * np.linalg.norm(result.x)
    if seed == 0:
        assert result.objective == pytest.approx(reference.optimum(reference.paper_data(48, 100)), rel=1e-6)


def test_sets_that_pull_one_way_change_the_metric():
    """That pays where prices have far to travel."""

    def rounds(seed, precondition):
        users = [rp.paper_user(i, seed=seed) for i in range(48)]
        return rp.solve(users, network="ring-of-cliques", tol=1e-6, precondition=precondition).iterations

    assert sum(rounds(seed, "auto") for seed in range(3)) < sum(rounds(seed, "off") for seed in range(3))


@pytest.mark.parametrize("stop", [133, 140])
def test_a_changed_metric_resumes_to_the_same_bits(stop):
    def solve(iterations, **options):
        return rp.solve(rp.paper_user, users=48, tol=1e-6, iterations=iterations, **options).estimates.tobytes()

    solve(stop, out="run")
    assert solve(300, out="run", resume=True) == solve(300) != solve(300, precondition="off")


@pytest.mark.parametrize("seed", range(12))
def test_random_problems_at_any_scale(seed):
    users, dimension, optimum = catalogue.random_problem(seed, (1, 4, 48)[seed % 3])
    result = rp.solve(users, dimension=dimension)
    assert (result.method, result.status) == ("primal-dual", "converged")
    assert result.objective == pytest.approx(optimum, rel=3e-4)
    distances = [sets.distance(result.x, j) for user in users for sets in user.constraints for j in range(len(sets))]
    assert max(distances) == pytest.approx(result.max_violation, abs=1e-12 * np.linalg.norm(result.x))
    assert result.max_violation <= 1e-4 * np.linalg.norm(result.x)


@pytest.mark.parametrize(
    ("users", "x"),
    [
        ([rp.User(rp.L1(), start=[1, -2, 3])] * 3, [0, 0, 0]),
        ([rp.User(rp.SquaredDistance(E[0])), rp.User(rp.SquaredDistance(-E[0]))], [0, 0, 0]),
        ([rp.User(rp.SquaredDistance(E[0]), start=E[0])] * 2, [1, 0, 0]),
        ([rp.User(rp.AbsoluteLoss(E, [1, 2, 3])), rp.User()], [1, 2, 3]),
        ([rp.User(constraints=rp.Hyperplanes(row + 1, 4)) for row in E], [1, 1, 1]),
        ([rp.User(rp.L1(center=1e6 + i * E[0])) for i in range(3)], [1e6 + 1, 1e6, 1e6]),
    ],
    ids=["x and f vanish", "x vanishes", "starts at the optimum", "f vanishes", "no objective", "far away"],
)
def test_degenerate_scales(users, x):
    result = rp.solve(users)
    assert result.status == "converged"
    assert result.x == pytest.approx(x, abs=1e-3)


def test_an_empty_intersection_names_the_sets_in_conflict():
    def user(i):
        walls = {3: [rp.Halfspaces([E[1], E[0]], [9, -1])], 8: [rp.Halfspaces(-E[0], -1)]}
        return rp.User(rp.SquaredDistance(E[i % 3]), [rp.Balls(0 * E, 50), *walls.get(i, [])])

    result = rp.solve(user, network=rp.ring(12))
    assert result.status == "infeasible"
    assert sorted((found["user"], found["family"], found["set"]) for found in result.conflicts) == [
        (3, 1, 1),
        (8, 1, 0),
    ]
    assert "user 3's Halfspaces" in result.message


def test_one_users_own_sets_may_conflict():
    assert rp.solve(rp.User(rp.L1(), rp.Balls([2 * E[0], -2 * E[0]], 1))).status == "infeasible"


def test_sets_that_meet_only_far_away_are_not_called_infeasible():
    result = rp.solve(rp.User(rp.SquaredDistance(), rp.Halfspaces([[1, 0.01], [-1, 0.01]], -1)))
    assert result.status == "converged"
    assert result.x == pytest.approx([0, -100], abs=0.05)


def test_the_papers_methods_warn_of_an_empty_intersection():
    users = [rp.User(rp.L1(), rp.Balls(side * 2 * E[0], 1)) for side in (1, -1)]
    result = rp.solve(users, method="proximal", tol=1e-3, iterations=1000)
    assert result.status == "iteration_limit"
    assert "no common point" in result.warnings[-1] and len(result.conflicts) == 2


@pytest.mark.parametrize("method", ["primal-dual", "proximal", "subgradient"])
def test_an_unbounded_problem_never_converges(method):
    # The large constant would hide the slope from a test on the objective alone.
    user = rp.User([rp.Linear(0.01 * E[0]), rp.L1(E[1], 1e6)], rp.Box(upper=[np.inf, 0, 0]))
    result = rp.solve([user] * 3, method=method, tol=1e-4, iterations=5000)
    assert result.status == ("diverged" if method == "primal-dual" else "iteration_limit")


def test_a_gentle_slope_is_followed_to_its_end():
    gentle = rp.Linear([1, -1e-5])
    assert rp.solve(rp.User(gentle, rp.Box([1, -np.inf]))).status == "diverged"
    assert rp.solve(rp.User(gentle, rp.Box([1, 0], [2, 1e9]))).objective == pytest.approx(-9999, rel=1e-4)


def test_overflow_is_divergence():
    user = rp.User(rp.SquaredLoss(1e3 * E, 1))
    assert rp.solve(user, method="subgradient", step=1e6, tol=1e-4).status == "diverged"


@pytest.mark.parametrize("method", ["proximal", "subgradient"])
def test_a_stalled_run_is_not_converged(method):
    result = rp.solve(rp.paper_user, users=6, method=method, step=0.001, tol=0.01, iterations=3000)
    assert result.status == "iteration_limit"
    assert max(result.residuals["feasibility"], result.residuals["agreement"]) < 0.01 < result.residuals["optimality"]


@pytest.mark.parametrize("method", ["proximal", "subgradient"])
def test_the_papers_methods_converge_to_a_loose_tolerance(method):
    users = [rp.User(rp.L1(center=[i, -1]), rp.Box(lower=0)) for i in range(5)]
    result = rp.solve(users, method=method, tol=0.01)
    assert result.status == "converged"
    assert result.objective == pytest.approx(11, rel=0.02)


def test_a_step_lost_in_rounding_is_not_converged():
    user = rp.User(rp.SquaredDistance(E[0]), start=3)
    assert rp.solve(user, step=1e-20, iterations=100).status == "iteration_limit"


def test_a_batch_is_how_many_idle_sets_a_round_visits():
    def visits(batch):
        balls = rp.Balls(np.zeros((1000, 2)), 9)
        rp.solve(rp.User(rp.SquaredDistance([1, 2]), balls), batch=batch, step=1e-9, iterations=100)
        return balls._uses

    assert visits(40) - visits(3) == 100 * 37


def test_step_and_batch_override():
    users, dimension, optimum = catalogue.random_problem(1, 4)
    chosen = rp.solve(users, dimension=dimension)
    result = rp.solve(users, dimension=dimension, step=chosen.history["step"][-1], batch=3)
    assert len(set(result.history["step"])) == 1 < len(set(chosen.history["step"]))
    assert result.status == "converged" and result.objective == pytest.approx(optimum, rel=3e-4)


def test_a_set_that_no_batch_has_reached_still_counts():
    bounds = np.append(np.full(9999, 5.0), 1)
    result = rp.solve(rp.User(rp.SquaredDistance([2.0]), rp.Halfspaces(np.ones((10_000, 1)), bounds)), batch=1)
    assert result.status == "converged" and result.x == pytest.approx([1], abs=1e-3)


@pytest.mark.parametrize("options", [{"tol": 1e-6}, {"method": "proximal", "tol": 0.1}], ids=str)
def test_looking_more_often_changes_nothing(options):
    runs = [rp.solve(rp.paper_user, users=5, monitor_every=every, **options) for every in (None, 7, 10**6)]
    assert len({(run.iterations, run.estimates.tobytes()) for run in runs}) == 1


@pytest.mark.parametrize("sparse", [False, True])
def test_preconditioning_solves_the_same_problem_in_fewer_rounds(sparse):
    rng, scales, x = np.random.default_rng(0), np.logspace(-2, 2, 12), cp.Variable(12)
    A = (rng.normal(size=(2, 100, 12)) + 1) * scales * (rng.random((2, 100, 12)) < (0.15 if sparse else 1))
    b, c, root = rng.normal(size=(2, 100)), rng.normal(size=12) / scales, rng.normal(size=(2, 12)) * scales
    kind = scipy.sparse.csr_array if sparse else np.array
    users = [
        rp.User([rp.AbsoluteLoss(kind(A[0]), b[0]), rp.L1(scales, c), rp.Linear(scales)], rp.Box(-0.3 / scales)),
        rp.User(
            [rp.HuberLoss(kind(A[1]), b[1]), rp.SquaredDistance(c, scales**2), rp.Quadratic(root.T @ root)],
            [rp.AffineSubspace(root[0], 1), rp.Halfspaces(kind(root[1:]), -1)],
        ),
    ]
    optimum = catalogue.minimum(
        cp.norm1(A[0] @ x - b[0]) + scales @ (cp.abs(x - c) + x) + cp.sum(cp.huber(A[1] @ x - b[1])) / 2
        + (cp.sum_squares(cp.multiply(scales, x - c)) + cp.sum_squares(root @ x)) / 2,
        [x >= -0.3 / scales, root[0] @ x == 1, root[1] @ x <= -1],
    )  # fmt: skip
    result = rp.solve(users, tol=1e-6)
    assert result.status == "converged" and result.objective == pytest.approx(optimum, rel=1e-6)
    assert result.estimates.mean(axis=0) == pytest.approx(result.x)
    assert rp.solve(users, tol=1e-6, precondition="off", iterations=3 * result.iterations).status == "iteration_limit"


def test_a_memory_mapped_family_is_not_copied():
    rng = np.random.default_rng(0)
    np.save("A.npy", rng.normal(size=(40_000, 50)))
    A, target = np.load("A.npy", mmap_mode="r"), rng.normal(size=50)
    tracemalloc.start()
    result = rp.solve(rp.User(rp.SquaredDistance(target), rp.Halfspaces(A, 1)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    near, x = np.argsort(A @ result.x)[-300:], cp.Variable(50)
    assert result.status == "converged" and peak < 0.2 * A.nbytes
    assert result.objective == pytest.approx(
        catalogue.minimum(cp.sum_squares(x - target) / 2, [A[near] @ x <= 1]), rel=1e-4
    )
