"""A gap, or a weight of zero, affects only what needs it; and filling must not mislead."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.utils.class_weight import compute_sample_weight

import gsvb
from tests.support.small_data import draw_response

RULES = ["drop", "mean"]


def linked(family, share, n=2500):
    """Only the first column acts. It has gaps, and the second is much like it."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 6))
    X[:, 1] = 0.95 * X[:, 0] + 0.3 * X[:, 1]
    y = draw_response({"binomial": 2.0, "gaussian": 1.0}.get(family, 0.7) * X[:, 0], family, rng)
    X[rng.random(n) < share, 0] = np.nan
    return pd.DataFrame(X, columns=list("abcdef")), y


FITS = {
    "frame": lambda X, y, family: gsvb.fit(X, y, 1, family=family, missing="mean"),
    "formula": lambda X, y, family: gsvb.fit_formula(
        "y ~ .", X.assign(y=y), family=family, missing="mean"
    ),
    "bilevel": lambda X, y, family: gsvb.fit(X, y, 3, family=family, missing="mean", bilevel=True),
}


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("way", FITS)
def test_a_stand_in_for_a_filled_column_is_named(way, family):
    with pytest.warns(
        match="Column 'a' was filled and matters, and is correlated with 'b'"
    ) as said:
        fit = FITS[way](*linked(family, 0.1), family)
    assert fit.column_pip[1] > 0.9 and str(said[0].message) in fit.notes


def test_it_is_named_by_an_estimator_and_in_an_array():
    X, y = linked("gaussian", 0.1)
    with pytest.warns(match="Column 0 was filled and matters, and is correlated with 1"):
        gsvb.GSVBRegressor(missing="mean").fit(X.to_numpy(), y)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_both_remedies_for_a_stand_in_work(family):
    X, y = linked(family, 0.1)
    filled = IterativeImputer(random_state=0).fit_transform(X)
    for fit in (
        gsvb.fit(X, y, 1, family=family, missing="drop"),
        gsvb.fit(filled, y, 1, family=family),
    ):
        assert fit.pip[0] > 0.95 and fit.pip[1] < 0.5


def test_filling_an_uncorrelated_column_is_no_cause_to_warn():
    X, y = linked("gaussian", 0.1)
    assert len(gsvb.fit(X.drop(columns="b"), y + X["c"], 1, missing="mean").notes) == 1


@pytest.mark.parametrize(
    ("term", "value"),
    [("I(code == 3)", 3), ("C(code > 2)", 3), ("I(code % 2)", 3), ("C(code):x", 3), ("code", 2.5)],
)
def test_a_code_is_filled_with_a_value_that_it_takes(term, value):
    code = np.resize([1, 2, 3, 3, 3, 3, np.nan], 70)
    data = pd.DataFrame({"code": code, "x": np.sin(np.arange(70)), "y": np.nan_to_num(code) == 3})
    fit = gsvb.fit_formula(f"y ~ {term}", data.assign(y=data["y"] + data["x"]), missing="mean")
    predicted = fit.predict(pd.DataFrame({"code": [np.nan, value], "x": 1.0}))
    assert predicted[0] == pytest.approx(predicted[1])


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=80), "site": rng.choice(list("pqr"), 80)})
    data["n"], data["w"], data["t"] = rng.integers(1, 6, (3, 80)) * 1.0
    data["k"] = rng.binomial(data["n"].astype(int), 1 / (1 + np.exp(-2 * data["x"])))
    return data.assign(f=data["n"] - data["k"], y=data["x"] + 3 * (data["site"] == "p"))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("formula", "options", "column"),
    [
        ("k ~ x", {"trials": "n"}, "n"),
        ("cbind(k, n - k) ~ x", {}, "n"),
        ("cbind(k, f) ~ x", {}, "f"),
    ],
)
def test_a_row_with_no_trials_loses_only_what_needs_them(table, rule, formula, options, column):
    fit = gsvb.fit_formula(formula, table, family="binomial", missing=rule, **options)
    whole = table.head(3)
    gappy = whole.assign(**{column: whole[column].mask([True, False, False])})
    assert_array_equal(fit.predict(gappy), fit.predict(whole))
    assert_array_equal(fit.mean_interval(gappy), fit.mean_interval(whole))
    limits = fit.predictive_interval(gappy)
    assert limits.iloc[0].isna().all() and limits[1:].equals(fit.predictive_interval(whole)[1:])
    assert np.isnan(fit.sample_predictive(gappy, 2, 0)).any(axis=0).tolist() == [True, False, False]


@pytest.mark.parametrize("rule", RULES)
def test_a_prediction_ignores_the_weights_and_an_offset_that_is_replaced(table, rule):
    X, y = table[["x", "w", "t"]], table["y"]
    fit = gsvb.fit(X, y, 1, sample_weight="w", offset="t", missing=rule)
    model = gsvb.GSVBRegressor(missing=rule).fit(X, y, sample_weight="w", offset="t")
    for each in (fit, model):
        assert_allclose(each.predict(X.assign(w=np.nan)), each.predict(X))
        assert_allclose(each.predict(X.assign(t=np.nan), offset=0), each.predict(X, offset=0))
        assert np.isnan(each.predict(X.assign(t=np.nan))).all()


def test_what_else_a_dropped_row_holds_does_not_matter(table):
    fit = gsvb.fit_formula("y ~ x + site + log(t)", table, missing="drop")
    new = pd.DataFrame({"x": [np.nan, 1e9, 0], "site": ["new", None, "p"], "t": [-1, np.inf, 2]})
    assert_allclose(fit.predict(new), [np.nan, np.nan, *fit.predict(new[2:])])
    assert fit.contrast(new, new[2:])["mean"].isna().tolist() == [True, True, False]


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("storage", [np.array, np.asmatrix, sparse.csr_array, np.ma.masked_invalid])
def test_an_array_with_a_gap_has_one_prediction_for_each_row(table, storage):
    fit = gsvb.fit(table[["x", "t"]].to_numpy(), table["y"], 1, missing="drop")
    predicted = fit.predict(storage(np.array([[1e9, np.nan], [0.5, 2.0]])))
    assert_allclose(predicted, [np.nan, *fit.predict([[0.5, 2.0]])])


@pytest.mark.parametrize("labels", [[0.0, 1.0], ["no", "yes"]])
def test_a_missing_label_is_not_a_mistake(table, labels):
    X, y = table[["x"]], pd.Series(np.take(labels, table["x"] > 0))
    gappy = y.mask(y.index % 2 == 0)
    with pytest.raises(ValueError, match="missing value"):
        gsvb.GSVBClassifier().fit(X, y).score(X, gappy)
    model = gsvb.GSVBClassifier(missing="drop").fit(X, y)
    assert model.score(X, gappy) == model.score(X[1::2], y[1::2])


@pytest.mark.parametrize("formula", ["y ~ ns(x, df=4) + site", "y ~ poly(x, 2) + (1 | site)", None])
def test_a_row_of_weight_zero_changes_nothing(table, formula):
    idle = pd.DataFrame({"x": [50, 90, np.nan], "site": ["z", "p", "q"], "w": 0.0, "y": -999.0})

    def fit(data):
        if formula:
            return gsvb.fit_formula(formula, data, sample_weight="w")
        return gsvb.fit(data[["x", "site"]], data["y"], 1, sample_weight=data["w"])

    plain, padded = fit(table), fit(pd.concat([table, idle], ignore_index=True))
    pd.testing.assert_frame_equal(padded.coefficients(), plain.coefficients())
    with warnings.catch_warnings(action="ignore"):  # its level is known, though nothing of it is
        assert np.isfinite(padded.predict(idle[:1].assign(x=0.0)))


def rare_classes(seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(600, 20)), rng.random(600) < 0.05, rng


@pytest.mark.parametrize("weights", ["balanced", {False: 1, True: 20}])
def test_class_weights_warn_and_the_remedy_works(weights):
    X, y, _ = rare_classes()
    weights = compute_sample_weight(weights, y)
    with pytest.warns(match="depends only on the class") as said:
        gsvb.GSVBClassifier().fit(X, y, weights)
    factor = float(str(said[0].message).split()[-1].rstrip("."))
    assert len(gsvb.GSVBClassifier().fit(X, y, weights / factor).signals_) == 0


@pytest.mark.parametrize(
    ("values", "warns"), [((1.2, 1.7), False), ((1.3, 1.7), True), ((1, 900), False)]
)
def test_fractions_warn_if_they_overstate_the_evidence_by_half(values, warns):
    X, _, rng = rare_classes()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        gsvb.fit(X[:, :2], rng.normal(size=600), 1, sample_weight=np.resize(values, 600))
    assert any("holds fractions" in str(each.message) for each in said) == warns


def test_exposures_as_weights_do_not_warn():
    X, _, rng = rare_classes()
    exposure = rng.uniform(1, 9, 600)
    model = gsvb.GSVBPoissonRegressor().fit(X[:, :3], rng.poisson(exposure) / exposure, exposure)
    assert not model.support_.any()


@pytest.mark.parametrize(
    ("spread", "digits", "count", "warns"),
    [(1, 9, 30, True), (1, 1, 30, True), (6, 9, 30, True), (6, 0, 0, False), (6, 9, 1, False)],
)
def test_a_response_of_minus_nine_is_noticed(spread, digits, count, warns):
    rng = np.random.default_rng(1)
    y = (spread * rng.normal(size=400)).round(digits)
    y[:count] = -9
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        gsvb.fit(rng.normal(size=(400, 2)), y, 1)
    assert any(f"holds -9 in {count} rows" in str(each.message) for each in said) == warns
    assert len(said) == warns


def test_a_response_that_is_a_code_throughout_is_noticed():
    with pytest.warns(match="-9 in every row"):
        gsvb.fit(np.eye(5), np.full(5, -9), 1)
