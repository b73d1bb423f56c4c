"""Levels, gaps, classes and small sites, from files and from data frames."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support.studies import FEATURES, pooled, study

import randproj_mpi as rp

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def with_gaps():
    sites = study()
    sites[0].loc[:4, "age"], sites[2].loc[:2, "ward"], sites[2].loc[2:3, "pressure"] = np.nan, None, np.nan
    return [own[[*FEATURES, "pressure"]] for own in sites]


def least_squares(table, design):
    return np.linalg.lstsq(np.column_stack([design, np.ones(len(design))]), table.pressure, rcond=None)[0][:-1]


def as_files(sites):
    for user, own in enumerate(sites):
        own.to_csv(f"site{user}.csv", index=False, na_rep="NA")
    return "site{user}.csv"


FORMS = {
    "files": as_files,
    "pandas": lambda sites: sites,
    "nullable": lambda sites: [own.convert_dtypes().astype({"ward": "category"}) for own in sites],
    "polars": lambda sites: [pl.from_pandas(own) for own in sites],
    "arrow": lambda sites: [
        pa.Table.from_pandas(own[own.columns[::-1] if i else own.columns]) for i, own in enumerate(sites)
    ],
}


@pytest.mark.parametrize("form", FORMS)
def test_incomplete_rows_are_dropped_and_counted(form):
    sites = with_gaps()
    ours, (table, design) = (
        rp.fit("linear", FORMS[form](sites), target="pressure"),
        pooled([own.dropna() for own in sites]),
    )
    assert (ours.features, ours.dropped_rows, ours.rows) == (list(design), [5, 0, 4, 0], len(table))
    assert ours.coef == pytest.approx(least_squares(table, design), rel=1e-8)
    assert "'age' (5), 'ward' (3), the target (2)" in ours.warnings[0]
    predicted = ours.predict(sites[0] if form == "files" else FORMS[form](sites)[0])
    assert np.isnan(predicted[:5]).all() and predicted[5:] == pytest.approx(design[:85] @ ours.coef + ours.intercept)


def test_gaps_may_be_filled(cli):
    sites = with_gaps()
    ours = cli.result("fit", "linear", as_files(sites), "--target", "pressure", "--missing", "mean", "--out", "run")
    kept = [own.dropna(subset="pressure") for own in sites]
    mean = pd.concat(kept).age.mean()
    table, design = pooled([own.fillna({"age": mean, "ward": "~"}) for own in kept])
    assert ours["features"][3:6] == ["ward=north", "ward=west", "ward=missing"] and ours["dropped_rows"] == [0, 0, 2, 0]
    assert ours["coef"] == pytest.approx(least_squares(table, design), rel=1e-8)
    expected = design[:90] @ ours["coef"] + ours["intercept"]
    assert cli.result("predict", "run", "site0.csv")["prediction"] == pytest.approx(expected.tolist())
    sites[1].assign(ward="south").to_csv("new.csv", index=False)
    assert "line 2, column 4 ('ward'): the level 'south' was not in" in cli.refusal("predict", "run", "new.csv")


def test_arrays_with_gaps_and_levels():
    table, design = pooled(study(), ["age", "ward"])
    A = np.column_stack([table.age, 10 * pd.Categorical(table.ward).codes - 5])
    A[0, 0] = np.nan
    ours = rp.fit("linear", A, table.pressure, categorical=[1])
    assert (ours.features, ours.rows) == (["0", "1=5", "1=15"], len(A) - 1)
    assert ours.coef == pytest.approx(least_squares(table[1:], design[1:]), rel=1e-8)
    assert ours.predict(A[1:]) == pytest.approx(design[1:] @ ours.coef + ours.intercept)


def test_a_frame_goes_by_name():
    (table, _), numbered = pooled(study()), {"age": 1, "dose": 0}
    ours = rp.fit(
        "linear", table[["age", "dose", "pressure"]].rename(columns=numbered), table.pressure, drop="pressure"
    )
    new = table[["dose", "age"]].rename(columns=numbered)
    assert ours.features == ["1", "0"] and ours.predict(new) == pytest.approx(
        ours.predict(table[["age", "dose"]].to_numpy())
    )
    with pytest.raises(rp.InputError, match="no column '0'"):
        ours.predict(new.rename(columns={0: "dos"}))


def test_files_with_no_header_and_several_sick_classes(cli):
    sites = [own[["age", "year", "visits"]].assign(visits=np.minimum(own.visits, 3)) for own in study()]
    for user, own in enumerate(sites):
        own.astype(float if user else object).to_csv(f"heart{user}.data", index=False, header=False)
    options = [
        "--names",
        "age,year,num",
        "--target",
        "num",
        "--positive",
        "1,2,3",
        "--categorical",
        "year",
        "--out",
        "run",
    ]
    ours, table = cli.result("fit", "logistic", "heart{user}.data", *options), pd.concat(sites)
    theirs = rp.fit(
        "logistic", pd.get_dummies(table[["age", "year"]], columns=["year"], drop_first=True), table.visits > 0
    )
    assert ours["features"][:2] == ["age", "year=2016"] and ours["classes"] == ["0", "1 or 2 or 3"]
    assert ours["coef"] == pytest.approx(theirs.coef, abs=1e-9)
    assert cli.result("predict", "run", "heart{user}.data")["score"] == pytest.approx(theirs.score)


@pytest.mark.parametrize("header", [True, False])
def test_a_table_of_words_alone(cli, header):
    table = pooled(study())[0][["ward", "smoker", "ill"]]
    table.loc[3, "ward"], table.loc[5, "ill"] = None, None
    table.to_csv("words.csv", index=False, header=header)
    names = [] if header else ["--names", "ward,smoker,ill"]
    ours = cli.result("fit", "logistic", "words.csv", "--reference", "ward=west", "--out", "run", *names)
    assert (ours["rows"], ours["features"]) == (len(table) - 2, ["ward=east", "ward=north", "smoker=True"])
    Path("new.csv").write_text("smoker,ward\nFALSE,west\n")
    assert cli.result("predict", "run", "new.csv")["probability"] == pytest.approx(
        [1 / (1 + np.exp(-ours["intercept"]))]
    )


def test_sites_that_code_a_column_differently_are_warned_of():
    sites = [own.assign(smoker=own.smoker.astype(int)) if user == 1 else own for user, own in enumerate(study())]
    assert "in numbers and others in words" in rp.fit("logistic", sites, target="ill", columns=FEATURES).warnings[0]


def test_three_classes_in_predict(cli):
    ours = cli.result(
        "fit", "logistic", as_files(study()), "--target", "grade", "--columns", "age,ward", "--out", "run"
    )
    for _ in range(2):
        predicted = cli.result("predict", "run", "site{user}.csv", "--out", "out.csv")
    table = pd.read_csv("out.csv")
    assert predicted["score"] == pytest.approx(ours["score"])
    assert (table.iloc[:, 1:].idxmax(axis=1) == "probability of " + table.prediction).all()
    Path("new.csv").write_text("age,ward,grade\n50,west,a.\n")
    assert "'a.' is none of the classes" in cli("predict", "run", "new.csv").err


def test_all_unusable_columns_are_listed_at_once(cli):
    sites = [
        own.assign(patient=[f"p{user}-{row}" for row in own.index]).astype({"age": object})
        for user, own in enumerate(study())
    ]
    sites[2].loc[7, "age"] = "sixty"
    message = cli.refusal("fit", "linear", as_files(sites), "--target", "pressure")
    assert "site2.csv, line 9, column 1 ('age'): 'sixty' is text" in message and "--drop age,patient" in message
    assert "p0-1" not in message


@pytest.mark.parametrize("rows", [8, 100])
@pytest.mark.parametrize(
    ("form", "kind"),
    [("id{}", "identifiers"), ("€{}.50", "money"), ("{} %", "a percentage"), ("{}-03-01", "a date")],
)
def test_text_that_seldom_repeats_is_shown(form, kind, rows):
    frame = pd.DataFrame({"x": [form.format(1900 + row) for row in range(rows)], "y": range(rows)})
    with pytest.raises(rp.InputError, match=f"such as '{form.format(1900)}', .*{kind}"):
        rp.fit("linear", frame, target="y")
    with pytest.raises(rp.InputError, match="seldom repeats, like identifiers"):
        rp.fit("linear", frame, target="y", min_rows=1)


@pytest.mark.parametrize(
    ("name", "values", "are_codes"),
    [
        ("x", [1, 2, 3, 4], True),
        ("ward_code", [10, 20, 35, None], True),
        ("visits", [0, 1, 2, 3], False),
        ("dose", [1, 2, 4, 8], False),
        ("sex", [1, 2, 1, 2], False),
        ("region", [1, 2, 3, 4.5], False),
    ],
)
def test_numbers_that_look_like_codes_are_warned_of(name, values, are_codes):
    pd.DataFrame({name: np.repeat(values, 11), "y": range(44)}).to_csv("data", index=False)
    for categorical in ([], [name]):
        warnings = rp.fit("lasso", "data", target="y", categorical=categorical).warnings
        assert any(f"'{name}' holds a few whole numbers" in own for own in warnings) == (are_codes and not categorical)


def test_an_empty_last_column_is_named_as_the_default_target(cli):
    Path("data").write_text("x,y,remarks\n1,2,\n3,5,\n4,4,\n")
    message = cli.refusal("fit", "linear", "data")
    assert "the target 'remarks' (3)" in message and "with --target" in message and "--missing" not in message


def test_a_level_that_is_taken_for_a_gap_is_shown():
    Path("data").write_text("region,x,y\n" + "EU,1,2\nNA,2,3\nAS,3,1\nEU,NA,4\nAS,5,6\nEU,4,4\n" * 3)
    assert ". 'NA' in 'region' counted as a gap" in rp.fit("lasso", "data", target="y").warnings[0]
    assert "region=missing" in rp.fit("lasso", "data", target="y", missing="mean").features


@pytest.mark.parametrize(
    ("users", "message"),
    [
        ([1], "user 1: none of its 60 rows is complete, for gaps in 'dose' .60.*--missing mean"),
        ([], "only 4 of the 340 rows.*'dose'"),
    ],
)
def test_losing_a_site_or_most_rows_is_refused(users, message):
    sites = [own.assign(dose=own.dose.where((own.index == 0) | bool(users))) for own in study()]
    sites = [own.assign(dose=np.nan) if user in users else own for user, own in enumerate(sites)]
    with pytest.raises(rp.InputError, match=message):
        rp.fit("linear", sites, target="pressure", columns=FEATURES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_rows": 91, "columns": ["age"]}, "user 0: .* sends nothing, because it has fewer than 91"),
        ({"min_rows": 80, "columns": ["age"], "weights": "copies"}, "user 0: .* it has fewer than 80"),
        ({"min_rows": 25, "columns": ["smoker"]}, "a level of 'smoker' has fewer than 25"),
        ({"min_rows": 25, "columns": ["age"], "target": "grade"}, "a class of the target has fewer"),
    ],
)
def test_a_site_that_is_too_small_sends_nothing(options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.fit("logistic", study(), **{"target": "ill"} | options)


def test_a_small_site_is_warned_of():
    (warning,) = rp.fit("linear", study(sizes=(50, 4)), target="pressure", columns=FEATURES).warnings
    assert "fewer than 8 rows, the sums of user 1" in warning


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("linear", {"target": "ill"}, "'(yes|no)' is text, not a number"),
        ("linear", {"alpha": 1}, "give --penalty"),
        ("linear", {"cv": 3}, "has none here"),
        ("linear", {"exposure": "years"}, "exposure does not apply to linear"),
        ("linear", {"weights": "shift"}, "column 'shift': it is -.*zero or more"),
        ("linear", {"weights": "pressure"}, "no other role"),
        ("linear", {"method": "newton", "precondition": "off"}, "newton method does not apply"),
        ("poisson", {"target": "shift"}, "for poisson it must be zero or more"),
        ("logistic", {"target": "grade", "positive": "d"}, "names 'd', but the classes are 'a', 'b', 'c'"),
        ("cox", {}, "give --time and --event"),
        ("cox", {"target": None, "time": "months", "event": "ill"}, "not 0 and 1; name those"),
    ],
)
def test_bad_requests(model, options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.fit(model, study(), **{"target": "pressure", "columns": FEATURES} | options)
