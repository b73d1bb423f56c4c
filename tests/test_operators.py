"""One harness for every objective and set."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from support import catalogue

import randproj_mpi as rp

cases = given(seed=st.integers(0, 10**6), d=st.integers(1, 20), degenerate=st.booleans())


def points(rng, d, operator):
    """Random points, and some with zeros, ties and coordinates exactly at the operator's kinks."""
    center = np.broadcast_to(operator._parameters.get("center", 0.0), d)
    x, y = 2 * rng.normal(size=(2, d))
    return [x, y, np.zeros(d), np.round(x), np.where(rng.random(d) < 0.5, center, y), center.copy()]


def assert_firmly_nonexpansive(xs, images):
    for x, p in zip(xs, images, strict=True):
        for y, q in zip(xs, images, strict=True):
            assert (p - q) @ (p - q) <= (p - q) @ (x - y) + 1e-8


@pytest.mark.parametrize("kind", catalogue.OBJECTIVES)
@cases
def test_objective(kind, seed, d, degenerate):
    rng = np.random.default_rng(seed)
    f, _ = catalogue.objective(kind, rng, d, degenerate=degenerate, most_rows=8)
    xs, step = points(rng, d, f), 10 ** rng.uniform(-2, 0.5)
    images = [f.prox(x, step) for x in xs]
    assert_firmly_nonexpansive(xs, images)
    others = [*xs, *images, *(p + 1e-3 * rng.normal(size=d) for p in images)]
    values = np.array([f.value(y) for y in others])
    for x, p in zip(xs, images, strict=True):
        # Proposition 2.1 (ii): (x - p) / step is a subgradient at p. Prox points also tend to lie on kinks.
        for point, slope in ((p, (x - p) / step), (x, f.subgradient(x)), (p, f.subgradient(p))):
            if point is x and kind not in catalogue.FINITE_OBJECTIVES and f.value(x) == np.inf:
                continue  # there is no subgradient outside the domain
            assert np.all(values >= f.value(point) + (others - point) @ slope - 1e-7)


@pytest.mark.parametrize("kind", catalogue.SETS)
@cases
def test_sets(kind, seed, d, degenerate):
    rng = np.random.default_rng(seed)
    inside, variable = rng.uniform(0.1, 1, d), cp.Variable(d)
    family, written = catalogue.sets(kind, rng, inside, degenerate=degenerate, most=3)
    xs = [*points(rng, d, family), inside]
    assert len(family) == len(written(variable))
    for index, constraints in enumerate(written(variable)):
        images = [family.project(x, index) for x in xs]
        assert_firmly_nonexpansive(xs, images)
        assert images[-1] == pytest.approx(inside, abs=1e-9)
        for x, p in zip(xs, images, strict=True):
            variable.value = p
            assert max(np.max(constraint.violation()) for constraint in constraints) < 1e-9
            assert family.project(p, index) == pytest.approx(p, abs=1e-9)
            assert family.distance(x, index) == pytest.approx(np.linalg.norm(x - p))


@pytest.mark.parametrize("kind", catalogue.CONES)
@given(seed=st.integers(0, 10**6), decades=st.sampled_from([0, 3, 12]))
def test_cones(kind, seed, decades):
    """By Moreau, p is the projection of x just if p is in the cone, x - p in its polar, and they are orthogonal."""
    rng = np.random.default_rng(seed)
    family, d, _, excesses = catalogue.cones(kind, rng)
    xs = [x * 10 ** rng.uniform(-decades, decades, d) for x in points(rng, d, family)]
    copy, edges = pickle.loads(pickle.dumps(family)), family._parameters["edges"]
    for index, block in enumerate(map(slice, edges[:-1], edges[1:])):
        images = [family.project(x, index) for x in xs]
        if not decades:
            assert_firmly_nonexpansive(xs, images)
        for x, p in zip(xs, images, strict=True):
            size = np.linalg.norm(x[block]) or 1
            inside, normal = p[block] / size, (x - p)[block] / size
            assert max(excesses(index, inside, normal, 1e-12)) <= 0 and abs(inside @ normal) < 1e-12
            assert np.array_equal(np.delete(p, block), np.delete(x, block)) and np.array_equal(
                copy.project(x, index), p
            )


@pytest.mark.parametrize("kind", catalogue.CONES)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_cones_agree_with_cvxpy(kind, seed):
    rng = np.random.default_rng(seed)
    family, d, written, _ = catalogue.cones(kind, rng)
    x, variable = 2 * rng.normal(size=d), cp.Variable(d)
    nearest = catalogue.minimum(cp.norm(variable - x), [written(variable)[-1]])
    assert family.distance(x, -1) == pytest.approx(nearest, abs=1e-4)


@pytest.mark.parametrize("kind", catalogue.OBJECTIVES + catalogue.SETS)
@settings(max_examples=6)
@cases
def test_agrees_with_cvxpy(kind, seed, d, degenerate):
    rng = np.random.default_rng(seed)
    x, variable = 2 * rng.normal(size=d), cp.Variable(d)
    if kind in catalogue.SETS:
        family, written = catalogue.sets(kind, rng, rng.uniform(0.1, 1, d), degenerate=degenerate)
        nearest = catalogue.minimum(cp.norm(variable - x), written(variable)[-1])
        assert family.distance(x, -1) == pytest.approx(nearest, abs=1e-4)
    else:
        f, written = catalogue.objective(kind, rng, d, degenerate=degenerate, most_rows=8)
        p = f.prox(x, 0.7)
        least = catalogue.minimum(0.7 * written(variable) + cp.sum_squares(variable - x) / 2)
        assert 0.7 * f.value(p) + (p - x) @ (p - x) / 2 == pytest.approx(least, abs=1e-5, rel=1e-6)


@pytest.mark.parametrize("kind", catalogue.OBJECTIVES + catalogue.SETS)
@settings(max_examples=8)
@cases
def test_answers_about_itself(kind, seed, d, degenerate):
    """Pickled, in other variables, and in its profile, it is the same operator."""
    rng, is_set = np.random.default_rng(seed), kind in catalogue.SETS
    if is_set:
        operator = catalogue.sets(kind, rng, rng.uniform(0.1, 1, d), degenerate=degenerate)[0]
    else:
        operator = catalogue.objective(kind, rng, d, degenerate=degenerate)[0]
    measure = operator.distance if is_set else operator.value
    x, copy = 3 * rng.normal(size=d), pickle.loads(pickle.dumps(operator))
    if kind in catalogue.OBJECTIVES and kind not in catalogue.FINITE_OBJECTIVES:
        x = operator.prox(x, 1)  # into the domain
    assert type(copy) is type(operator) and getattr(copy, measure.__name__)(x) == measure(x)

    sized = operator._sized(d)
    for T in (rng.uniform(0.5, 2, d), np.eye(d) + rng.uniform(-0.5, 0.5, (d, d)) / d) if sized._rewritable else ():
        rewritten, forth = sized._in_variables(T), np.diag(T) if T.ndim == 1 else T
        if is_set:
            nearest = np.linalg.solve(forth, operator.project(x))
            assert rewritten.distance(nearest) < 1e-9 and len(rewritten) in (len(operator), d)
        else:
            assert rewritten.value(x) == pytest.approx(measure(forth @ x), abs=1e-9)
    if is_set and len(operator) == 1:
        lower, upper = sized._bounds()
        assert np.all(lower - 1e-9 <= operator.project(x)) and np.all(operator.project(x) <= upper + 1e-9)
    elif not is_set:
        profile, y = sized._profile(), rng.normal(size=d)
        if kind not in catalogue.FINITE_OBJECTIVES:
            y = operator.prox(y, 1)
        below = measure(x) + operator.subgradient(x) @ (y - x) + np.sum(profile.convexity * (y - x) ** 2) / 2
        assert measure(y) >= max(below, profile.least) - 1e-8


class Labelled(rp.L1):
    def __init__(self, label):
        super().__init__(center=[1, 2])
        self.label = label


def test_sums_subclasses_and_users_can_be_pickled():
    user = pickle.loads(pickle.dumps(rp.User(Labelled("mine") + rp.SquaredDistance(), rp.Box(upper=0.5))))
    assert user.objective.terms[0].label == "mine" and rp.solve(user).x == pytest.approx([0.5, 0.5], abs=1e-3)


def test_terms_add_up():
    x = np.array([3.0, -0.2, 1.0])
    f = rp.L1(0.5) + sum([rp.SquaredDistance(), rp.Linear([1, 0, 0])])
    assert f.value(x) == pytest.approx(0.5 * 4.2 + 5.02 + 3)
    assert f.subgradient(x) == pytest.approx([4.5, -0.7, 1.5])
    assert f.prox(x, 1) == pytest.approx([0.75, 0, 0.25], abs=1e-11)


def test_a_prox_that_does_not_settle_names_another_method():
    nearly_parallel = rp.SquaredLoss([[1e6, 1], [1e6, -1]], [1, -1])
    with pytest.raises(rp.InputError, match="use the primal-dual method"):
        nearly_parallel.prox([0, 0], 100)


@pytest.mark.parametrize("step", [1e-9, 1e12])
def test_extreme_steps(step):
    x = np.array([1.0, 5, -3, 2])
    assert rp.TotalVariation().prox(x, step) == pytest.approx(x if step < 1 else np.full(4, 1.25), abs=1e-8)
    (margin,) = rp.LogisticLoss([[1.0]], [1]).prox([-40.0], step)
    assert margin + 40 == pytest.approx(step / (1 + np.exp(margin)), rel=1e-5)


def test_repeated_sparse_entries_add_up():
    repeated = scipy.sparse.csr_array(([1.0, 2.0, 4.0], [1, 0, 1], [0, 3]), shape=(1, 2))
    assert rp.Hyperplanes(repeated, 29).project([0, 0]) == pytest.approx([2, 5])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rp.Balls([[0, 0], [1, 1]], [1, -2]), r"radii\[1\] is -2"),
        (lambda: rp.Balls([[0, np.nan]], 1), r"centers\[0, 1\] is nan"),
        (lambda: rp.Balls([[0, 0], [1, 1]], [1, 2, 3]), "radii has length 3"),
        (lambda: rp.L1([1, 2], [0, 0, 0]), "weights has length 2"),
        (lambda: rp.L1("many"), "real numbers only"),
        (lambda: rp.Linear([[1, 2], [3]]), "rows of one length"),
        (lambda: rp.Linear([1j]), "real numbers only"),
        (lambda: rp.Linear([1, 2]).value([1, 2, 3]), "c has 2 coordinates"),
        (lambda: rp.Quadratic([[1, 0], [0, -1]]), "not convex"),
        (lambda: rp.Quadratic([[1, 1], [0, 1]]), "symmetric"),
        (lambda: rp.HingeLoss([[1], [2]], [0, 1]), r"labels\[0\] is 0"),
        (lambda: rp.PinballLoss([[1]], 1, quantile=2), "between 0 and 1"),
        (lambda: rp.Halfspaces([[1, 0], [0, 0]], [1, -1]), "zero in row 1"),
        (lambda: rp.Box([0, 2], [1, 1]), r"lower\[1\] is 2"),
        (lambda: rp.AffineSubspace([[1, 1], [2, 2]], [1, 3]), "contradict"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(rp.InputError, match=message):
        make()
