"""Fits of smooth models against statsmodels and scikit-learn on the pooled rows."""

import csv
import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import statsmodels.api as sm
from sklearn import linear_model
from support import catalogue
from support.studies import FEATURES, pooled, study

import randproj_mpi as rp

SITES = study()
TABLE, X = pooled(SITES)
CENTRED = (X - X.mean()) / X.std()
ROLES = {
    "linear": {"target": "pressure"},
    "logistic": {"target": "ill"},
    "poisson": {"target": "visits", "exposure": "years"},
    "cox": {"time": "months", "event": "died"},
}


def fitted(model, sites=SITES, **options):
    return rp.fit(model, sites, **{"columns": FEATURES, **ROLES.get(model, {}), **options})


def statsmodels_fit(model, table, design, offset):
    if model == "cox":
        theirs = sm.PHReg(table.months, design, table.died, strata=table.site, ties="efron", offset=offset)
        return theirs.fit(tol=1e-13)
    design = design.assign(intercept=1.0)
    if model == "linear":
        return sm.OLS(table.pressure - offset, design).fit()
    if model == "logistic":
        return sm.Logit(1.0 * (table.ill == "yes"), design, offset=offset).fit(tol=1e-9, disp=False)
    return sm.GLM(table.visits, design, sm.families.Poisson(), offset, table.years).fit(tol=1e-13)


@pytest.mark.parametrize("extra", [{}, {"weights": "copies"}, {"offset": "shift"}, {"site_effects": True}], ids=str)
@pytest.mark.parametrize("model", ROLES)
def test_inference_matches_statsmodels(model, extra):
    if model == "cox" and "site_effects" in extra:
        with pytest.raises(rp.InputError, match="baseline hazard for each site already"):
            fitted(model, **extra)
        return
    ours = fitted(model, penalty="none", **extra)
    rows = TABLE.index.repeat(TABLE.copies if "weights" in extra else 1)
    table, design = TABLE.loc[rows].reset_index(drop=True), X.loc[rows].reset_index(drop=True)
    if "site_effects" in extra:
        design = design.assign(**{f"site={user}": 1.0 * (table.site == user) for user in (1, 2, 3)})
    theirs = statsmodels_fit(model, table, design, table["shift"] * ("offset" in extra))
    assert (ours.status, ours.method, ours.features) == ("converged", "newton", list(X)) and ours.iterations <= 15
    found, count = pd.DataFrame(ours.table), len(ours.coef)
    found["p_value"] = np.log(found.p_value)  # a tiny one magnifies the error of its statistic
    expected = np.column_stack([theirs.params, theirs.bse, np.log(theirs.pvalues), theirs.conf_int()])
    assert found[["coef", "stderr", "p_value", "lower", "upper"]].to_numpy() == pytest.approx(expected, rel=1e-6, abs=0)
    assert np.column_stack([ours.coef, ours.stderr, np.log(ours.p_values), ours.intervals]) == pytest.approx(
        expected[:count], rel=1e-6
    )
    assert ours.aic == pytest.approx(2 * len(expected) - 2 * theirs.llf, rel=1e-9)
    deviance = {"linear": lambda: theirs.ssr, "poisson": lambda: theirs.deviance}.get(model, lambda: -2 * theirs.llf)()
    assert ours.deviance == pytest.approx(deviance, rel=1e-9)
    if model != "linear":
        assert found["ratio_upper"][:count].to_numpy() == pytest.approx(np.exp(expected[:count, 4]), rel=1e-4)
    if model != "cox":
        assert (ours.intercept, ours.intercept_stderr) == pytest.approx(expected[-1, :2], rel=1e-6)
        predicted = theirs.fittedvalues + (table["shift"] * ("offset" in extra) if model != "poisson" else 0)
        own = table.site == 2
        values = (ours.decision_function if model == "logistic" else ours.predict)(table[own], site=2)
        assert values == pytest.approx(predicted[own].to_numpy(), abs=1e-6)


def test_multinomial_inference_matches_statsmodels():
    ours = fitted("logistic", target="grade", penalty="none")
    theirs = sm.MNLogit(TABLE.grade, X.assign(intercept=1.0)).fit(tol=1e-9, disp=False)
    assert ours.classes == ["a", "b", "c"] and not ours.coef[0].any() and ours.iterations <= 15
    assert np.column_stack([ours.coef, ours.intercept])[1:] == pytest.approx(theirs.params.T.to_numpy(), rel=1e-6)
    assert np.column_stack([ours.stderr, ours.intercept_stderr])[1:] == pytest.approx(theirs.bse.T.to_numpy(), rel=1e-6)
    assert ours.predict_proba(TABLE) == pytest.approx(theirs.predict(), abs=1e-8) and ours.aic == pytest.approx(
        theirs.aic
    )


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize(("penalty", "ratio"), [("l2", 0), ("l1", 1), ("elastic-net", 0.3)])
@pytest.mark.parametrize("target", ["pressure", "ill", "grade"])
def test_penalised_fits_match_scikit_learn(target, penalty, ratio, kind):
    A, y, options = CENTRED.to_numpy(), TABLE[target].to_numpy(), {"penalty": penalty}
    options |= {"l1_ratio": ratio} if penalty == "elastic-net" else {}
    if target == "pressure":
        ours = rp.fit("linear", kind(A), y, alpha=0.9, **options)
        theirs = linear_model.ElasticNet(0.9, l1_ratio=ratio, tol=1e-14) if ratio else linear_model.Ridge(0.9 * len(y))
        strength, loss = 0.9, np.mean((y - theirs.fit(A, y).predict(A)) ** 2) / 2
    else:
        ours = rp.fit("logistic", kind(A), y, C=0.05, **options)
        theirs = linear_model.LogisticRegression(
            C=0.05, l1_ratio=ratio, solver="saga", tol=1e-12, max_iter=10**5, random_state=0
        )
        chances = theirs.fit(A, y).predict_proba(A)[y[:, None] == theirs.classes_]
        strength, loss = 1, -0.05 * np.log(chances).sum()
    w = theirs.coef_.reshape(ours.coef.shape)
    assert ours.objective == pytest.approx(
        loss + strength * (ratio * abs(w).sum() + (1 - ratio) * np.sum(w**2) / 2), rel=1e-8
    )
    assert ours.coef == pytest.approx(w, abs=1e-6) and np.array_equal(ours.coef == 0, w == 0) and ours.stderr is None
    assert ours.intercept == pytest.approx(np.squeeze(theirs.intercept_), abs=1e-5)


def test_penalised_poisson_matches_scikit_learn():
    ours = rp.fit("poisson", CENTRED, TABLE.visits, penalty="l2", alpha=0.2, weights=TABLE.copies)
    theirs = linear_model.PoissonRegressor(alpha=0.2, solver="newton-cholesky", tol=1e-13).fit(
        CENTRED, TABLE.visits, TABLE.copies
    )
    assert ours.coef == pytest.approx(theirs.coef_, rel=1e-8)


@pytest.mark.parametrize("seed", range(6))
def test_a_lasso_on_collinear_columns_with_bounds(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(40, 4)) @ rng.normal(size=(4, 60)) + 10.0**-seed * rng.normal(size=(40, 60))
    y, w, b = A[:, :5].sum(axis=1) + rng.normal(size=40), cp.Variable(60), cp.Variable()
    ours = rp.fit("lasso", A, y, alpha=0.01, bounds={0: (0.5, 0.6), 1: (None, -0.1)})
    cost = cp.sum_squares(y - A @ w - b) / 80 + 0.01 * cp.norm1(w)
    assert ours.status == "converged" and 0.5 <= ours.coef[0] <= 0.6 and np.count_nonzero(ours.coef) <= 42
    assert ours.objective == pytest.approx(
        catalogue.minimum(cost, [w[0] >= 0.5, w[0] <= 0.6, w[1] <= -0.1], 1e-11), rel=1e-8
    )


def test_an_svm_sets_each_class_against_the_rest():
    ours = rp.fit("svm", CENTRED, TABLE.grade, C=0.1, tol=1e-7)
    for coef, grade in zip(ours.coef, "abc", strict=True):
        w, b, signs = cp.Variable(len(coef)), cp.Variable(), np.where(TABLE.grade == grade, 1, -1)
        catalogue.minimum(
            cp.sum_squares(w) / 2 + 0.1 * cp.sum(cp.pos(1 - cp.multiply(signs, CENTRED.to_numpy() @ w + b)))
        )
        assert coef == pytest.approx(w.value, abs=2e-3)
    assert (
        ours.predict(CENTRED).tolist()
        == np.array(ours.classes)[ours.decision_function(CENTRED).argmax(axis=1)].tolist()
    )


@pytest.mark.parametrize("model", ["poisson", "cox"])
def test_inequalities_go_to_another_method(model):
    sites = [own[:40].assign(age=(own.age[:40] - 60) / 10) for own in SITES]
    bounded = fitted(model, sites, columns=["age", "smoker"], bounds={"age": (None, 0.1)})
    limited = fitted(model, sites, columns=["age", "smoker"], inequalities=([1, 0], 0.1), tol=1e-6)
    assert (bounded.method, bounded.coef[0], limited.method, limited.status) == (
        "newton",
        0.1,
        "primal-dual",
        "converged",
    )
    assert (
        limited.objective == pytest.approx(bounded.objective, rel=3e-6) and "no standard errors" in limited.warnings[-1]
    )


@pytest.mark.parametrize("model", ["logistic", "cox"])
def test_a_wild_value_on_the_right_side_is_no_separation(model):
    """That row is then fitted perfectly, so the estimate is the one without it."""
    table = TABLE.assign(ill=["yes", *TABLE.ill[1:]], died=[1, *TABLE.died[1:]], months=[0.5, *TABLE.months[1:]])
    wild = fitted(model, table.assign(age=[9_999_999, *TABLE.age[1:]]), penalty="none")
    assert wild.status == "converged" and wild.coef == pytest.approx(
        fitted(model, table[1:], penalty="none").coef, rel=1e-6
    )


def test_a_rare_level_beside_huge_counts_is_no_separation():
    rare = np.arange(100) < 3
    ours = rp.fit("poisson", rare[:, None], np.where(rare, np.arange(100) == 0, 10**6 + 1000 * (-1) ** np.arange(100)))
    assert ours.coef[0] + ours.intercept == pytest.approx(np.log(1 / 3))


def test_the_later_word_is_positive_even_if_it_is_true():
    assert rp.fit("logistic", CENTRED, np.where(TABLE.ill == "yes", "True", "Fake")).classes == ["Fake", "True"]


def test_one_table_is_one_stratum():
    ours = fitted("cox", TABLE)
    assert ours.coef == pytest.approx(sm.PHReg(TABLE.months, X, TABLE.died, ties="efron").fit().params, rel=1e-6)
    with pytest.warns(RuntimeWarning, match="each is a stratum"):
        fitted("cox", TABLE, users=2)


@pytest.mark.parametrize(
    ("model", "column", "message"),
    [
        (
            "linear",
            lambda t: 2 * t.age - t.year,
            "'extra' is a combination of 'intercept', 'age', 'year'|'extra' is a combination of 'age', 'year'",
        ),
        ("linear", lambda t: (t.age / 2.54).round(6), "'extra' is a combination of .*'age'"),
        ("poisson", lambda t: 7 + 0 * t.age, "'extra' is constant"),
        ("logistic", lambda t: t.ward.str.upper(), "'extra=NORTH' is a combination of 'ward=north'"),
        ("cox", lambda t: len(t) + 0 * t.age, "'extra' is constant within each site"),
        ("logistic", lambda t: (t.ill == "yes") * t.age, "perfect separation.* from 'extra'"),
        ("logistic", lambda t: (t.ill == "yes") & (t.age > 75), "perfect separation.* from 'extra=True', so"),
        ("poisson", lambda t: (t.visits == 0) & (t.age < 50), "perfect separation.* from 'extra=True', so"),
        ("logistic", lambda t: np.where((t.ill == "yes") & (t.age > 75), "a", "b"), "perfect separation.*'extra=b'"),
        ("cox", lambda t: (t.died == 0) & (t.age < 50), "perfect separation.* from 'extra=True', so"),
    ],
)
def test_what_has_no_estimate_is_named(model, column, message):
    sites, columns = [own.assign(extra=column(own)) for own in SITES], [*FEATURES, "extra"]
    with pytest.raises(rp.InputError, match=message):
        fitted(model, sites, columns=columns, penalty="none")
    assert fitted(model, sites, columns=columns, penalty="l2").status == "converged"


@pytest.mark.parametrize(("model", "penalty"), [("linear", "l1"), ("logistic", "l2"), ("cox", "elastic-net")])
def test_cross_validation_chooses_the_least_error_and_refits(model, penalty):
    ours = fitted(model, cv=4, penalty=penalty)
    cv = ours.cv
    assert 0 < cv["best"] == np.argmin(cv["errors"]) and ours.parameters[cv["parameter"]] == cv["values"][cv["best"]]
    assert ours.coef == pytest.approx(fitted(model, penalty=penalty, **ours.parameters).coef, rel=1e-6)
    assert [cv["paths"][name][cv["best"]] for name in ours.features] == pytest.approx(ours.coef, rel=1e-3, abs=1e-8)


@pytest.mark.parametrize("penalty", ["l1", "l2"])
def test_the_path_goes_on_past_a_large_idle_column(penalty):
    A = np.column_stack([1e6 * np.sin(np.arange(len(X))), CENTRED.age])
    ours = rp.fit("linear", A, TABLE.pressure, penalty=penalty, cv=3, users=1)
    assert ours.coef[1] > 0.5 * np.polyfit(CENTRED.age, TABLE.pressure, 1)[0]


def test_leaving_one_out_gives_scikit_learns_errors():
    A, y = CENTRED.to_numpy()[:16], TABLE.pressure.to_numpy()[:16]
    cv = rp.fit("lasso", A, y, cv=16, users=2).cv
    theirs = linear_model.LassoCV(alphas=cv["values"], cv=16, tol=1e-12, max_iter=10**5).fit(A, y)
    assert cv["errors"] == pytest.approx(theirs.mse_path_.mean(axis=1), rel=1e-5)
    assert (
        max(abs(path[0]) for path in cv["paths"].values()) < 1e-9 < max(abs(path[1]) for path in cv["paths"].values())
    )


def test_the_command_shows_saves_resumes_and_draws_the_table(cli):
    for user, own in enumerate(SITES):
        own.assign(ward=own.ward.replace("west", "=west()")).rename(columns={"age": "=age"}).to_csv(
            f"site{user}.csv", index=False
        )
    command = ["fit", "cox", "site{user}.csv", "--time", "months", "--event", "died", "--columns", "=age,ward"]
    assert "hazard ratio" in cli(*command, "--out", "whole").out
    rows = list(csv.DictReader(Path("whole/coefficients.csv").read_text().splitlines()))
    whole = json.loads(Path("whole/result.json").read_text())
    assert [row["term"] for row in rows] == ["'=age", "ward=east", "ward=north"]
    assert [float(row["stderr"]) for row in rows] == whole["stderr"]
    assert cli.result(*command, "--iterations", 1, "--out", "run", status=3)["stderr"] is None
    assert cli.result("resume", "run", "--iterations", 50)["table"] == whole["table"]
    cli.result(*command, "--penalty", "l1", "--cv", 3, "--out", "path")
    assert cli("report", "whole", "path").status == 0
    assert {"forest-1.png", "cross-validation-2.png"} <= {path.name for path in Path("whole/report").iterdir()}


def test_newton_solves_smooth_problems_of_any_users():
    A, y = CENTRED.to_numpy(), np.where(TABLE.ill == "yes", 1, -1)
    users = [rp.User([rp.LogisticLoss(A, y), rp.L1(9)]), rp.User(rp.SquaredDistance(1), rp.Box(upper=0.3))]
    w = cp.Variable(A.shape[1])
    cost = cp.sum(cp.logistic(-cp.multiply(y, A @ w))) + 9 * cp.norm1(w) + cp.sum_squares(w - 1) / 2
    assert rp.solve(users, method="newton").objective == pytest.approx(
        catalogue.minimum(cost, [w <= 0.3], 1e-10), rel=1e-8
    )
    with pytest.raises(rp.InputError, match="user 2's Balls is no Box"):
        rp.solve([*users, rp.User(constraints=rp.Balls(np.zeros(6), 1))], method="newton")


def test_cox_predicts_the_hazard_beside_a_row_of_zeros_or_says_why_not():
    ours = fitted("cox")
    assert ours.predict(TABLE) == pytest.approx(np.exp(X.to_numpy() @ ours.coef))
    far = [own.assign(age=own.age + 1e6) for own in SITES]
    shifted = fitted("cox", far)
    assert shifted.coef == pytest.approx(ours.coef, rel=1e-6)
    with pytest.raises(rp.InputError, match="subtract a typical value"):
        shifted.predict(far[0])
