import csv
import io
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse
from sklearn import datasets, linear_model, metrics, svm
from support import catalogue

import randproj_mpi as rp

RNG = np.random.default_rng(0)
NAMES = ["dose", "age", "density", "count"]
X = RNG.normal([0, 50, 1, 0], [1, 12, 0.02, 300], (90, 4))
Y = (X - X.mean(axis=0)) @ [1.5, -0.1, 30, 0.002] + RNG.laplace(size=90)
LABELS = np.where(Y + RNG.normal(size=90) > 0, "well", "ill")


def write_table(path, header, rows):
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])


def sklearns(model):
    signs = np.where(LABELS == "well", 1, -1)
    return {
        "svm": (
            {"C": 0.5},
            svm.SVC(kernel="linear", C=0.5, tol=1e-6),
            lambda w, t: w @ w / 2 + 0.5 * np.maximum(0, 1 - signs * t).sum(),
        ),
        "logistic": (
            {"C": 2},
            linear_model.LogisticRegression(C=2, solver="newton-cholesky", tol=1e-10),
            lambda w, t: w @ w / 2 + 2 * np.logaddexp(0, -signs * t).sum(),
        ),
        "lasso": (
            {"alpha": 0.1},
            linear_model.Lasso(alpha=0.1, tol=1e-12),
            lambda w, t: np.mean((Y - t) ** 2) / 2 + 0.1 * abs(w).sum(),
        ),
        "quantile": (
            {"quantile": 0.8, "alpha": 0.01},
            linear_model.QuantileRegressor(quantile=0.8, alpha=0.01),
            lambda w, t: metrics.mean_pinball_loss(Y, t, alpha=0.8) + 0.01 * abs(w).sum(),
        ),
    }[model]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("model", ["svm", "logistic", "lasso", "quantile"])
def test_models_agree_with_scikit_learn(model, sparse):
    parameters, theirs, objective = sklearns(model)
    # Its SVM solver takes minutes on columns as uneven as the others get.
    data, target = X / ([1, 10, 1, 300] if model == "svm" else 1), LABELS if "C" in parameters else Y
    theirs.fit(data, target)
    ours = rp.fit(model, scipy.sparse.csr_array(data) if sparse else data, target, tol=1e-7, **parameters)
    w = theirs.coef_.ravel()
    assert (ours.status, ours.users) == ("converged", 4)
    assert ours.objective == pytest.approx(objective(w, data @ w + theirs.intercept_), rel=1e-5)
    assert ours.objective == pytest.approx(objective(ours.coef, ours.decision_function(data)), rel=1e-12)
    assert ours.coef == pytest.approx(w, abs=1e-3)
    assert next(iter(ours.score.values())) == pytest.approx(theirs.score(data, target), abs=1e-4)
    if model == "lasso":
        assert (ours.coef == 0).tolist() == (w == 0).tolist() == [False, False, True, False]
    if "C" in parameters:
        assert ours.predict(data).tolist() == theirs.predict(data).tolist()


@pytest.mark.parametrize("users", [1, 4, 120])
def test_chebyshev_agrees_with_cvxpy(users):
    w, b = cp.Variable(4), cp.Variable()
    ours = rp.fit("chebyshev", X, Y, users=users)
    assert ours.objective == pytest.approx(catalogue.minimum(cp.norm_inf(Y - X @ w - b)), rel=3e-4)
    assert ours.objective == pytest.approx(abs(Y - ours.predict(X)).max())


def test_wide_sparse_data():
    A = scipy.sparse.random_array((60, 20_000), density=0.002, rng=RNG, format="csr")
    y, w, b = np.arange(60) % 2 * 2 - 1, cp.Variable(20_000), cp.Variable()
    optimum = catalogue.minimum(cp.sum_squares(w) / 2 + cp.sum(cp.pos(1 - cp.multiply(y, A @ w + b))))
    assert rp.fit("svm", A, y).objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("model", ["svm", "logistic", "lasso", "quantile", "chebyshev"])
def test_timestamps_fit_as_well_as_seconds(model, kind):
    # The intercept absorbs any offset, so the optimum is the same.
    data, target = (
        np.column_stack([X[:, :2], np.eye(30)[np.arange(90) % 30]]),
        LABELS if model in ("svm", "logistic") else Y,
    )
    options = {"alpha": 0.01} if model == "lasso" else {}
    plain, raw = (rp.fit(model, kind(data + offset * np.eye(32)[0]), target, **options) for offset in (0, 1.7e9))
    assert raw.status == "converged" and raw.objective == pytest.approx(plain.objective, rel=3e-4)
    assert raw.intercept + 1.7e9 * raw.coef[0] == pytest.approx(plain.intercept, abs=1)


def test_inequalities_on_numbered_features_and_a_bound_on_the_intercept(cli):
    datasets.dump_svmlight_file(X, Y, "train", zero_based=False)
    Path("limits.csv").write_text("1,2,upper\n1,1,0.5\n")
    ours = cli.result(
        "fit", "lasso", "train", "--alpha", 0, "--inequalities", "limits.csv", "--bound", "intercept=0:", "--tol", 1e-7
    )
    w, b = cp.Variable(4), cp.Variable()
    assert ours["objective"] == pytest.approx(
        catalogue.minimum(cp.sum_squares(Y - X @ w - b) / 180, [w[0] + w[1] <= 0.5, b >= 0]), rel=1e-6
    )
    assert ours["intercept"] == pytest.approx(b.value, abs=1e-4)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([[1, 2], [3]], {}, "rows of one length"),
        ([1, 2], {}, "must be a matrix"),
        ([[1], [2]], {"bounds": [(0, 1)]}, "give a dict"),
    ],
)
def test_bad_arrays(data, options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.fit("lasso", data, [1, 2], **options)


def test_an_offset_without_preconditioning_is_warned_of():
    with pytest.warns(RuntimeWarning, match="subtract a constant"):
        rp.fit("lasso", X + np.array([1e6, 0, 0, 0]), Y, precondition="off", iterations=1)


def test_dependent_and_constant_columns():
    padded = np.column_stack([X, X[:, 0], np.ones(90), np.zeros(90)])
    assert rp.fit("quantile", padded, Y).objective == pytest.approx(rp.fit("quantile", X, Y).objective, rel=2e-4)


def test_bounds_and_private_inequalities(cli):
    write_table("data.csv", [*NAMES, "y"], np.column_stack([X, Y]))
    Path("limits0.csv").write_text("Dose,density,upper\n10,1,25\n")
    Path("limits1.csv").write_text("intercept,lower,upper\n1,-12,\n")
    Path("limits2.csv").write_text("")
    options = ["--nonnegative", "--bound", "count=:0.001", "--inequalities", "limits{user}.csv", "--users", 3]
    ours = cli.result("fit", "quantile", "data.csv", "--target", "Y", "--tol", 1e-7, *options)
    w, b = cp.Variable(4), cp.Variable()
    limits = [w >= 0, w[3] <= 0.001, 10 * w[0] + w[2] <= 25, b >= -12]
    assert ours["objective"] == pytest.approx(catalogue.minimum(cp.norm1(Y - X @ w - b) / 180, limits), rel=1e-6)
    assert ours["coef"] == pytest.approx(w.value, abs=1e-4) and min(ours["coef"]) >= 0


def test_sites_as_arrays_with_their_own_inequalities():
    sites = [(X[:70], Y[:70]), (X[:0], Y[:0]), (X[70:], Y[70:])]
    ours = rp.fit(
        "lasso", sites, alpha=0, bounds={1: (0, None)}, inequalities=lambda i: ([1, 0, 0, 0], 1) if i else None
    )
    w, b = cp.Variable(4), cp.Variable()
    optimum = catalogue.minimum(cp.sum_squares(Y - X @ w - b) / 180, [w[1] >= 0, w[0] <= 1])
    assert (ours.users, ours.objective) == (3, pytest.approx(optimum, rel=2e-4))


def test_uneven_table_sites(cli):
    rows = np.array([[*x, label] for x, label in zip(X.tolist(), LABELS, strict=True)], object)[np.argsort(LABELS)]
    Path("site0.csv").write_text("")
    write_table("site1.csv", [*NAMES, "state"], rows[:10])
    write_table("site2.csv", [name.upper() for name in [*NAMES, "state"][::-1]], rows[10:, ::-1])
    write_table("site3.csv", [*NAMES, "state"], [])
    ours = cli.result("fit", "logistic", "site{user}.csv", "--target", "state", "--tol", 1e-7)
    assert (ours["users"], ours["rows"], ours["features"]) == (4, 90, NAMES)
    assert ours["coef"] == pytest.approx(rp.fit("logistic", X, LABELS, tol=1e-7).coef, abs=1e-4)
    write_table("site3.csv", [*NAMES[:3], "state"], [])
    assert "user 3: site3.csv has no column 'count'" in cli.refusal("fit", "svm", "site{user}.csv")


def test_uneven_libsvm_sites(cli):
    for user, text in enumerate(["1 1:2 3:1\n0 1:-1\n", "0 2:1\n", "1\n", ""]):
        Path(f"site{user}").write_text(text)
    ours = cli.result("fit", "logistic", "site{user}", "--tol", 1e-8)
    theirs = linear_model.LogisticRegression(tol=1e-10).fit([[2, 0, 1], [-1, 0, 0], [0, 1, 0], [0, 0, 0]], [1, 0, 0, 1])
    assert ours["coef"] == pytest.approx(theirs.coef_[0], abs=1e-5)
    Path("site1").unlink()
    assert "user 1: site1 does not exist" in cli.refusal("fit", "logistic", "site{user}")


def test_predict_in_the_original_labels(cli):
    labels = np.where(LABELS == "well", "=well()", "ill, très")
    write_table("data.csv", ["id", *NAMES, "state"], [[f"p{i}", *X[i], labels[i]] for i in range(90)])
    fitted = cli("fit", "logistic", "data.csv", "--drop", "id", "--out", "run")
    assert "density" in fitted.out and "accuracy" in fitted.out
    theirs = linear_model.LogisticRegression(solver="newton-cholesky").fit(X, labels)

    predicted = cli("predict", "run", "data.csv")
    rows = list(csv.DictReader(io.StringIO(predicted.out)))
    assert [row["prediction"] for row in rows] == [label.replace("=", "'=") for label in theirs.predict(X)]
    assert [float(row["probability"]) for row in rows] == pytest.approx(theirs.predict_proba(X)[:, 1], abs=1e-2)
    assert f"accuracy {theirs.score(X, labels):.4g}" in predicted.err

    write_table("new.csv", NAMES[::-1], X[:, ::-1])
    assert cli("predict", "run", "new.csv", "--out", "out.csv").status == 0
    assert Path("out.csv").read_text(encoding="utf-8") == predicted.out
    assert cli.result("predict", "run", "new.csv")["score"] is None
    assert "already exists" in cli.refusal("predict", "run", "new.csv", "--out", "data.csv")


def test_a_model_without_names_takes_only_a_table_without_names(cli):
    fitted = rp.fit("lasso", X, Y, out="run")
    np.savetxt("plain.csv", X, delimiter=",")
    assert cli.result("predict", "run", "plain.csv")["prediction"] == pytest.approx(fitted.predict(X))
    write_table("named.csv", NAMES[::-1], X[:, ::-1])
    assert "have numbers, not names" in cli.refusal("predict", "run", "named.csv")


def test_sites_that_are_left_out_are_warned_of(cli):
    for user in range(3):
        Path(f"site{user}").write_text("1 1:1\n2 1:3\n")
    assert "files for 3 users" in cli.result("fit", "lasso", "site{user}", "--users", 2)["warnings"][0]


def test_predict_libsvm(cli):
    datasets.dump_svmlight_file(X, Y, "train", zero_based=False)
    fitted = cli.result("fit", "lasso", "train", "--alpha", 0.01, "--out", "run")
    Path("new").write_text("1:2 9:5\n2:1\n")
    outcome = cli("predict", "run", "new")
    expected = [2 * fitted["coef"][0] + fitted["intercept"], fitted["coef"][1] + fitted["intercept"]]
    assert list(map(float, outcome.out.split()[1:])) == pytest.approx(expected)
    assert "1 feature that the training data lacked" in outcome.err
    assert cli.result("predict", "run", "train")["score"] == pytest.approx(fitted["score"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["svn"], "Did you mean 'svm'?"),
        (["lasso", "--C", 1], "C does not apply to lasso"),
        (["quantile", "--quantile", 1], "quantile is 1"),
        (["lasso", "--target", "z"], "unknown target column 'z'"),
        (["lasso", "--bound", "agee=0:1"], "Did you mean 'age'?"),
        (["lasso", "--bound", "age=1:0"], "at most upper"),
        (["lasso", "--bound", "age>0"], "NAME=LOWER:UPPER"),
        (["lasso", "--inequalities", "data.csv"], "`lower` or `upper`"),
        (["svm"], "looks like measurements"),
    ],
)
def test_bad_options(cli, arguments, message):
    write_table("data.csv", [*NAMES, "y"], np.column_stack([X, Y]))
    assert message in cli.refusal("fit", arguments[0], "data.csv", *arguments[1:])
