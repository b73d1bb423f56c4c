"""The newton method's savings must not change its answers: compiled sums, sampled and kept Hessians, working sets."""

import numpy as np
import pytest
import scipy.sparse
import scipy.special
import statsmodels.api as sm
from sklearn import linear_model

import randproj_mpi as rp
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.design import Design
from randproj_mpi.methods.newton import curvature, steps
from randproj_mpi.objectives.likelihoods import Bernoulli, Poisson

ROWS = 12_000


@pytest.fixture
def sampling(monkeypatch):
    """Sites of a few thousand rows then sample, as large ones do."""
    monkeypatch.setattr(curvature, "_LEAST_WORK", 0)


def tall(model, shape="plain"):
    """Two sites, with their weights; and the pooled rows."""
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(ROWS, 5)), np.ones(ROWS)
    if shape == "rare level":
        X[:, 4] = np.arange(ROWS) % 400 == 0
    elif shape == "level at one site":
        X[:, 4] = np.arange(ROWS) < ROWS // 4
    elif shape == "nearly dependent":
        X[:, 4] = X[:, 3] + 1e-3 * X[:, 4]
    elif shape == "weights":
        weights = np.floor(rng.lognormal(sigma=2, size=ROWS))
    t = X @ [0.6, -0.4, 0.2, 0, 0.3] - 6 * (shape == "rare class")
    y = 1.0 * (rng.poisson(np.exp(t)) if model == "poisson" else t + rng.logistic(size=ROWS) > 0)
    if shape == "badly scaled":
        X = (X + 8) * [1e-4, 1, 1e4, 1, 1]
    elif shape == "wild value":
        X[77, 3] = 1e4
    order = np.lexsort([t, y]) if shape == "sorted" else np.arange(ROWS)
    return X[order], y[order], weights


def fit_halves(model, X, y, weights, **options):
    sites = list(zip(np.split(X, 2), np.split(y, 2), strict=True))
    return rp.fit(model, sites, weights=np.split(weights, 2), penalty="none", **options)


def wide(kind=scipy.sparse.csr_array):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 1500)) * (rng.random((120, 1500)) < 0.1)
    X[:, -1] = X[:, 0]
    return kind(X), X[:, :20].sum(axis=1) + 0.1 * rng.normal(size=120)


@pytest.mark.parametrize("t", [-740, -300, -36.5, -1, -0.34, -1e-9, 0, 0.36, 2, 40, 700])
def test_a_row_keeps_its_digits(t):
    one, x = np.ones(1), np.array([t], float)
    design = Design(np.ones((1, 1)), False)
    logistic, wrong = Bernoulli(design, one, one).taylor(x), np.exp(-np.logaddexp(0, t))
    expected = [np.logaddexp(0, -t), -wrong, wrong * np.exp(-np.logaddexp(0, -t))]
    assert [logistic.value, *logistic.gradient, *logistic.hessian[0]] == pytest.approx(expected, rel=1e-14, abs=1e-320)
    for count in (0, 0.3, 1, 1e6):
        counts = Poisson(design, count * one, one).taylor(x)
        loss = np.exp(t) - count - count * t + scipy.special.xlogy(count, count)
        assert counts.value == pytest.approx(loss, rel=1e-14, abs=1e-15 * count + 1e-320)
        assert counts.hessian.item() == pytest.approx(np.exp(t), rel=1e-15, abs=1e-320)


@pytest.mark.parametrize("kind", [np.asarray, np.asfortranarray, arrays.sparse])
@pytest.mark.parametrize("width", [1, 8, 13, 140])
def test_gram_matrices(width, kind):
    rng = np.random.default_rng(width)
    X, weights = rng.normal(size=(1202, width))[::2], rng.random(601)
    A = np.column_stack([X, np.ones(601)])
    assert Design(kind(X), True).gram(weights) == pytest.approx(A.T @ (weights[:, None] * A), abs=1e-10)


def test_sparse_rows_may_be_out_of_order_or_repeat_a_column():
    for columns in ([0, 2, 1], [2, 0, 1], [2, 2, 1]):
        given = scipy.sparse.csr_array(([1.0, 2, 3], columns, [0, 0, 2, 3, 3]), (4, 3))
        A = given.toarray()
        assert np.array_equal(Design(arrays.matrix("X", given), False).gram(np.ones(4)), A.T @ A)


def test_a_sample_steers_and_a_kept_hessian_finishes(sampling):
    X, y, weights = tall("logistic")
    loss = Bernoulli(Design(X, True), 2 * y - 1, weights)
    own, x, kinds = curvature.Curvature(loss), np.zeros(6), []
    for _ in range(7):
        found = own.taylor(x)
        kinds.append("sampled" if found.is_sampled else "whole" if loss.sweep(x).curved else "kept")
        x = x - np.linalg.solve(found.hessian, found.gradient)
    assert (kinds[0], kinds[-1]) == ("sampled", "kept") and "whole" in kinds


@pytest.mark.parametrize(
    "shape",
    [
        *("plain", "rare class", "rare level", "level at one site", "nearly dependent"),
        *("badly scaled", "wild value", "sorted", "weights"),
    ],
)
@pytest.mark.parametrize("model", ["logistic", "poisson"])
def test_tall_sites_match_statsmodels(model, shape, sampling):
    X, y, weights = tall(model, shape)
    ours = fit_halves(model, X, y, weights)
    family = sm.families.Poisson() if model == "poisson" else sm.families.Binomial()
    theirs = sm.GLM(y, sm.add_constant(X), family, freq_weights=weights).fit(tol=1e-10, tol_criterion="params")
    assert ours.status == "converged" and ours.iterations <= 15
    assert ours.coef == pytest.approx(theirs.params[1:], rel=1e-6, abs=0)
    assert ours.stderr == pytest.approx(theirs.bse[1:], rel=1e-6, abs=0)


@pytest.mark.parametrize("share", [1, 0.3, 0.001])
@pytest.mark.parametrize("model", ["logistic", "poisson"])
def test_tall_sites_show_separation(model, share, sampling):
    X, y, weights = tall(model)
    X[:, 3] = (y == 0) & (np.random.default_rng(1).random(ROWS) < share)
    with pytest.raises(rp.InputError, match=r"perfect separation.* from '3'"):
        fit_halves(model, X, y, weights)


@pytest.mark.parametrize("rounds", range(1, 6))
def test_a_resumed_fit_has_the_same_bits(rounds, sampling, tmp_path):
    fits = {
        "tall": lambda **options: fit_halves("logistic", *tall("logistic"), **options),
        "wide": lambda **options: rp.fit("lasso", *wide(), alpha=0.003, **options),
    }
    for name, fit in fits.items():
        fit(iterations=rounds, out=tmp_path / name)
        whole, resumed = fit(), fit(iterations=200, out=tmp_path / name, resume=True)
        assert resumed.status == "converged" and np.array_equal(resumed.x, whole.x)


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize(("alpha", "nonnegative"), [(0.03, False), (0.003, False), (0.01, True), (9, False)])
def test_a_wide_lasso_matches_scikit_learn(alpha, nonnegative, kind):
    X, y = wide(kind)
    ours = rp.fit("lasso", X, y, alpha=alpha, nonnegative=nonnegative)
    theirs = linear_model.Lasso(alpha, positive=nonnegative, tol=1e-12, max_iter=10**5).fit(X, y)
    objective = np.mean((y - theirs.predict(X)) ** 2) / 2 + alpha * abs(theirs.coef_).sum()
    assert (ours.method, ours.status) == ("newton", "converged")
    assert ours.objective == pytest.approx(objective, rel=1e-8)
    # The first column is also the last, so either may have their weight.
    assert np.array_equal(ours.coef[1:-1] == 0, theirs.coef_[1:-1] == 0)


def test_a_wide_logistic_fit_meets_the_conditions_of_optimality():
    X, y = wide()
    ours = rp.fit("logistic", X, y > 0, penalty="l1", C=3)
    pulls, used = 3 * ((y > 0) - ours.predict_proba(X)[:, 1]) @ X, ours.coef != 0
    assert (ours.method, ours.status) == ("newton", "converged") and abs(pulls).max() <= 1 + 1e-8
    assert pulls[used] == pytest.approx(np.sign(ours.coef[used]), abs=1e-8)


@pytest.mark.parametrize("model", ["lasso", "logistic"])
def test_a_weak_penalty_on_few_rows_keeps_the_working_set_small(model, monkeypatch):
    rng, widths, minimise = np.random.default_rng(0), [], steps.minimise
    X = rng.normal(9, 1, size=(40, 900))
    y = X[:, :5].sum(axis=1) - 45 + 0.1 * rng.normal(size=40)
    monkeypatch.setattr(steps, "minimise", lambda H, *rest, **more: widths.append(len(H)) or minimise(H, *rest, **more))
    fitted = rp.fit("lasso", X, y, alpha=1e-4) if model == "lasso" else rp.fit(model, X, y > 0, penalty="l1", C=1e6)
    t = X @ fitted.coef + fitted.intercept
    pulls = (y - t) @ X / (40 * 1e-4) if model == "lasso" else 1e6 * ((y > 0) - scipy.special.expit(t)) @ X
    assert fitted.status == "converged" and abs(pulls).max() <= 1 + 1e-5
    assert pulls[fitted.coef != 0] == pytest.approx(np.sign(fitted.coef[fitted.coef != 0]), abs=1e-5)
    assert max(widths) <= 2 * 41 + 300  # those in use at the two ends of a step, and the candidates


def test_a_row_of_no_weight_may_overflow():
    rng = np.random.default_rng(0)
    X = np.append(rng.normal(size=(200, 1)), [[1e5]], axis=0)
    y = np.append(rng.poisson(np.exp(X[:200, 0])), 1)
    fitted = rp.fit("poisson", X, y, weights=np.append(np.ones(200), 0))
    expected = sm.GLM(y[:200], sm.add_constant(X[:200]), sm.families.Poisson()).fit(tol=1e-12)
    assert (fitted.intercept, *fitted.coef) == pytest.approx(expected.params, rel=1e-6)
    assert fitted.score["max_error"] == pytest.approx(abs(expected.resid_response).max())
    assert fitted.score["mean_absolute_error"] == pytest.approx(abs(expected.resid_response).mean())
