import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from support import catalogue, reference, released
from support.launch import ROOT

import randproj_mpi as rp
from randproj_mpi.constraints.sampling import sampler_for
from randproj_mpi.paper import instance

both_methods = pytest.mark.parametrize("method", ["proximal", "subgradient"])


@both_methods
@pytest.mark.parametrize(("step", "power"), [(1, 1), (0.001, 1), (0.3, 0.6)])
def test_the_papers_run_matches_plain_numpy(method, step, power):
    data, W = reference.paper_data(48, 100), reference.paper_weights()
    starts = np.array([instance.start(user) for user in range(48)])
    draws = [reference.uniform_draws(7, user, 100, 300) for user in range(48)]
    expected = reference.iterate(method, data, starts, lambda k: W, draws, step, power)

    network = rp.ring_of_cliques(48)
    result = rp.solve(
        rp.paper_user, network=network, method=method, step=step, step_power=power, iterations=300, seed=7
    )

    F_i, D_i = reference.measures(data, expected)
    mean, (a, b, c, r) = expected.mean(axis=0), data
    assert abs(result.estimates - expected).max() < 1e-10
    assert result.history["F_i"][-1] == pytest.approx(F_i, abs=1e-10)
    assert result.history["D_i"][-1] == pytest.approx(D_i, abs=1e-10)
    assert pytest.approx([F_i.sum(), D_i.sum()], abs=1e-9) == [result.F, result.D]
    assert result.objective == pytest.approx((a * abs(mean - b)).sum())
    assert result.max_violation == pytest.approx(max(0, (np.linalg.norm(mean - c, axis=2) - r).max()), abs=1e-10)
    assert result.disagreement == pytest.approx(np.linalg.norm(expected - mean, axis=1).max())
    assert (result.status, result.messages) == ("completed", 300 * 192)


@pytest.mark.parametrize("name", released.RUNS)
def test_the_bits_are_those_of_the_first_release(name):
    assert released.digest(name) == json.loads((ROOT / "tests/data/released-bits.json").read_text())[name]


NETWORKS = {
    "ring": lambda: rp.ring(6),
    "directed ring": lambda: rp.directed_ring(6),
    "gossip": lambda: rp.gossip(rp.ring(6)),
    "periodic": lambda: rp.periodic([np.eye(6)[[1, 0, 3, 2, 5, 4]], np.eye(6)[[5, 2, 1, 4, 3, 0]] + np.eye(6)]),
    "failing links": lambda: replace(rp.ring(6), link_failure=0.3),
}


@both_methods
@pytest.mark.parametrize("name", NETWORKS)
def test_any_network_matches_plain_numpy(method, name):
    network, data = NETWORKS[name](), reference.paper_data(6, 20)
    starts = np.array([instance.start(user, 20) for user in range(6)])
    draws = [reference.uniform_draws(3, user, 20, 120) for user in range(6)]
    expected = reference.iterate(method, data, starts, lambda k: network.matrix(k, seed=3), draws)
    result = rp.solve(lambda i: rp.paper_user(i, 20), network=network, method=method, iterations=120, seed=3)
    assert abs(result.estimates - expected).max() < 1e-10


@pytest.fixture(scope="module")
def small_problem():
    """Six users, with constraints that bind, and CVXPY's optimum."""
    rng, x = np.random.default_rng(1), cp.Variable(4)
    targets, centers, normals = rng.normal(2, 1, (6, 4)), rng.normal(0, 0.2, (6, 3, 4)), rng.normal(size=(6, 2, 4))
    users = [
        rp.User(rp.L1(center=target), [rp.Balls(balls, 1.5), rp.Halfspaces(A, 1)])
        for target, balls, A in zip(targets, centers, normals, strict=True)
    ]
    constraints = [cp.norm(x - center) <= 1.5 for center in centers.reshape(-1, 4)] + [normals.reshape(-1, 4) @ x <= 1]
    return users, catalogue.minimum(sum(cp.norm1(x - target) for target in targets), constraints)


@both_methods
@pytest.mark.parametrize(
    "options",
    [
        {"network": "ring"},
        {"network": "directed-ring"},
        {"network": "gossip"},
        {"network": "ring", "link_failure": 0.3},
        {"sampling": "shuffled"},
        {"sampling": "cyclic"},
    ],
    ids=str,
)
def test_approaches_cvxpys_optimum(small_problem, method, options):
    users, optimum = small_problem
    result = rp.solve(users, method=method, iterations=100_000, **options)
    assert result.objective == pytest.approx(optimum, rel=1e-3)
    assert max(result.max_violation, result.disagreement) < 2e-3


def test_the_smooth_case_is_lee_and_nedics_gradient_method():
    """Equation (17)."""
    rng = np.random.default_rng(0)
    A, b, centers = rng.normal(size=(4, 6, 3)) / 2, rng.normal(size=(4, 6)), rng.normal(0, 0.1, (4, 5, 3))
    W, x = rp.ring(4).matrix(), np.zeros((4, 3))
    for k, drawn in enumerate(np.transpose([reference.uniform_draws(0, user, 5, 200) for user in range(4)])):
        v = W @ x
        gradients = np.einsum("irj,ir->ij", A, np.einsum("irj,ij->ir", A, v) - b)
        x = reference.project(v - gradients / (k + 1), centers[range(4), drawn], np.full(4, 0.4))
    users = [rp.User(rp.SquaredLoss(A[i], b[i]), rp.Balls(centers[i], 0.4)) for i in range(4)]
    assert abs(rp.solve(users, network="ring", method="subgradient", iterations=200).estimates - x).max() < 1e-10


def test_proximal_takes_the_prox_of_a_whole_sum():
    terms = [rp.L1(0.5), rp.SquaredDistance()]
    result = rp.solve(rp.User(terms, start=[3, -0.2, 1]), method="proximal", iterations=1)
    assert result.x == pytest.approx([1.25, 0, 0.25], abs=1e-11)


@pytest.mark.parametrize(("power", "condition"), [(0.5, "C2"), (1.5, "C1")])
def test_steps_outside_the_theory_are_warned_of(power, condition):
    with pytest.warns(RuntimeWarning, match=condition):
        rp.solve(rp.paper_user, method="proximal", step_power=power, iterations=1)


@pytest.mark.parametrize(("step", "F", "D"), [(1, (660, 710), (3, 4.5)), (0.001, (1190, 1290), (0, 1e-9))])
def test_the_papers_measures_are_in_their_known_ranges(step, F, D):
    result = rp.solve(rp.paper_user, network=rp.ring_of_cliques(48), method="proximal", step=step)
    assert F[0] < result.F < F[1] and D[0] <= result.D < D[1]


def test_uniform_and_weighted_sampling():
    assert np.bincount(sampler_for("uniform", 1, 4).draws(40_000)) / 40_000 == pytest.approx([0.25] * 4, abs=0.01)
    weighted = sampler_for(rp.WeightedSampling([1, 2, 7]), 1, 3).draws(40_000)
    assert np.bincount(weighted) / 40_000 == pytest.approx([0.1, 0.2, 0.7], abs=0.01)


def test_cyclic_and_shuffled_sampling():
    assert sampler_for("cyclic", 1, 3).draws(7).tolist() == [0, 1, 2, 0, 1, 2, 0]
    cycles = sampler_for("shuffled", 1, 4).draws(4000).reshape(-1, 4)
    assert (np.sort(cycles) == range(4)).all()
    assert len(np.unique(cycles, axis=0)) == 24


def test_markov_sampling():
    transitions = np.array([[0.5, 0.5, 0], [0, 0.1, 0.9], [1, 0, 0]])
    walk, counts = sampler_for(rp.MarkovSampling(transitions), 1, 3).draws(60_000), np.zeros((3, 3))
    np.add.at(counts, (walk[:-1], walk[1:]), 1)
    assert counts / counts.sum(axis=1, keepdims=True) == pytest.approx(transitions, abs=0.01)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rp.WeightedSampling([1, 0]), "every set needs a chance"),
        (lambda: rp.WeightedSampling([1, 1, 1]), "user 0: weights has length 3"),
        (lambda: rp.MarkovSampling([[1, 0], [0.5, 0.5]]), "leaves some sets behind"),
        (lambda: rp.MarkovSampling([[1, 1], [1, 0]]), "sums to 2 in row 0"),
        (lambda: "shufled", "Did you mean 'shuffled'"),
    ],
)
def test_bad_sampling_is_refused(make, message):
    with pytest.raises(rp.InputError, match=message):
        rp.solve(rp.User(constraints=rp.Balls(np.eye(2), 1), sampling=make()), method="proximal")
