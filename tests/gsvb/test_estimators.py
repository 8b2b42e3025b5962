"""The estimators keep scikit-learn's conventions and agree with `gsvb.fit`."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_estimator,
)

import gsvb
from gsvb import GSVBClassifier, GSVBPoissonRegressor, GSVBRegressor
from tests.support.small_data import FAMILIES, small_data
from tests.support.visits import visits

ESTIMATORS = dict(zip(FAMILIES, [GSVBRegressor, GSVBClassifier, GSVBPoissonRegressor], strict=True))


@pytest.fixture(params=FAMILIES)
def data(request):
    return small_data(request.param)


@pytest.fixture
def estimator(data):
    return ESTIMATORS[data.family](data.groups)


@pytest.fixture
def frame(data):
    return pd.DataFrame(data.X).add_prefix("x")


def predicted_mean(estimator, X, **options):
    if isinstance(estimator, GSVBClassifier):
        return estimator.predict_proba(X, **options)[:, 1]
    return estimator.predict(X, **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*ESTIMATORS.values(), gsvb.GSVBNegativeBinomialRegressor])
@pytest.mark.parametrize("missing", ["error", "drop", "mean"])
@pytest.mark.filterwarnings("ignore:sample_weight (holds fractions|depends only on the class)")
def test_scikit_learns_own_checks_pass(kind, missing):
    results = check_estimator(kind(missing=missing), on_skip=None)
    unpassed = {result["check_name"] for result in results if result["status"] != "passed"}
    assert len(results) > 40
    assert unpassed <= {"check_array_api_input"}  # skipped unless SciPy is told to allow it
    check_dataframe_column_names_consistency(kind.__name__, kind(missing=missing))


def test_the_defaults_are_those_of_fit(data, estimator):
    estimator.fit(data.X, data.y)
    expected = data.fit()
    assert_array_equal(np.ravel(estimator.coef_), expected.mean)
    assert estimator.intercept_ == expected.intercept
    assert_array_equal(estimator.feature_importances_, expected.inclusion[data.groups])


def test_every_option_reaches_the_fit(data, estimator):
    prior = {"lam": 2.0, "a0": 2.0, "b0": 30.0}
    options = {"covariance": "diagonal", "standardize": False, "always_in": [3], "tol": 1e-5}
    options |= {"init": "random", "order": "random", "random_state": 1, "max_iter": 500}
    if data.family == "gaussian":
        prior |= {"a": 2.0, "b": 3.0}
        options["noise_variance"] = 1.5
    rows = {"sample_weight": np.arange(150) % 3, "offset": np.linspace(-0.5, 0.5, 150)}
    X = sparse.csr_array(data.X)
    estimator.set_params(fit_intercept=False, **prior, **options).fit(X, data.y, **rows)
    expected = data.fit(X=X, intercept=False, prior=gsvb.Prior(**prior), **options, **rows)
    assert estimator.posterior_.prior == expected.prior
    assert_array_equal(estimator.posterior_.elbo_trace, expected.elbo_trace)
    assert_allclose(
        predicted_mean(estimator, X, offset=rows["offset"]), expected.predict(X, rows["offset"])
    )


def test_feature_names_label_the_posterior_and_may_define_the_groups(data, estimator, frame):
    mapping = {f"g{k}": frame.columns[data.groups == k] for k in range(8)}
    estimator.set_params(groups=mapping).fit(frame, data.y)
    assert list(estimator.feature_names_in_) == list(frame)
    assert list(estimator.posterior_.credible_sets().index) == list(frame)
    assert estimator.posterior_.selected == tuple(f"g{k}" for k in data.fit().selected)


def test_a_shuffled_frame_keeps_its_weights_and_offset(data, estimator, frame):
    rows = {"sample_weight": np.arange(150) % 3, "offset": np.linspace(-0.5, 0.5, 150)}
    shuffled = frame.assign(y=data.y, **rows).sample(frac=1, random_state=0)
    estimator.fit(shuffled[frame.columns], shuffled["y"], **{name: shuffled[name] for name in rows})
    assert_allclose(np.ravel(estimator.coef_), data.fit(**rows).mean, atol=1e-8)


def test_without_groups_each_column_is_its_own(data, estimator, frame):
    estimator.set_params(groups=None, always_in=["x9"]).fit(frame, data.y)
    assert estimator.posterior_.group_names == tuple(frame)
    assert_allclose(np.ravel(estimator.coef_), data.fit(groups=1, always_in=[9]).mean)


@pytest.mark.parametrize("signal", [True, False])
def test_select_from_model_keeps_whole_groups_in_any_units(data, estimator, frame, signal):
    y = data.y if signal else np.arange(len(data.y)) % 2
    frame = frame * np.resize([1e-6, 1e6], frame.shape[1])
    selector = SelectFromModel(estimator, importance_getter="feature_importances_", threshold=0.5)
    expected = np.isin(data.groups, data.fit(y=y).selected)
    assert expected.any() == signal
    assert_array_equal(selector.fit(frame, y).get_support(), expected)
    assert_array_equal(selector.estimator_.support_, expected)
    assert list(selector.get_feature_names_out()) == list(frame.columns[expected])


def test_a_pipeline_of_splines_finds_the_curved_variable():
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (200, 6))
    y = np.cos(2 * X[:, 3]) + 0.2 * rng.standard_normal(200)
    pipeline = make_pipeline(SplineTransformer(n_knots=6), GSVBRegressor(groups=8))
    assert cross_val_score(pipeline, X, y, cv=3).min() > 0.85
    assert pipeline.fit(X, y)[-1].posterior_.selected == (3,)


def test_a_grid_search_rejects_priors_that_remove_the_signal(data, estimator):
    search = GridSearchCV(estimator, {"lam": [1e4, 2.0], "b0": [1e200, 8.0]}, cv=3)
    assert search.fit(data.X, data.y).best_params_ == {"lam": 2.0, "b0": 8.0}


def test_cross_validation_routes_the_offset_to_fit_and_score(data, estimator):
    offset, folds = np.linspace(-1, 1, 150), KFold(2)
    by_hand = [
        estimator.fit(data.X[train], data.y[train], offset=offset[train]).score(
            data.X[test], data.y[test], offset=offset[test]
        )
        for train, test in folds.split(data.X)
    ]
    with pytest.raises(ValueError, match="score needs one too"):
        estimator.score(data.X, data.y)
    with sklearn.config_context(enable_metadata_routing=True):
        estimator.set_fit_request(offset=True).set_score_request(offset=True)
        routed = cross_val_score(estimator, data.X, data.y, cv=folds, params={"offset": offset})
    assert_allclose(routed, by_hand)


@pytest.mark.parametrize(
    "labels", [("no", "yes"), (-1, 1), (1, 2), (False, True), (0.5, 1.5), (0, "case")], ids=str
)
@pytest.mark.parametrize("container", [pd.Series, pd.Categorical])
def test_any_two_labels_give_the_same_classifier(labels, container):
    data = small_data("binomial")
    y = container([labels[int(value)] for value in data.y])
    classifier = GSVBClassifier(data.groups).fit(data.X, y)
    probability = data.fit().predict(data.X)
    assert list(classifier.classes_) == list(labels)
    assert classifier.posterior_.event == labels[1]
    assert_allclose(classifier.predict_proba(data.X), np.c_[1 - probability, probability])
    assert list(classifier.predict(data.X)) == [labels[int(p > 0.5)] for p in probability]
    assert classifier.score(data.X, y) == np.mean((probability > 0.5) == data.y)


@pytest.mark.parametrize(
    ("y", "message"),
    [("aaaa", "one class, 'a'"), ("abca", "'a', 'b', 'c'"), (["a", None, "b", "a"], "row 1")],
)
def test_other_than_two_labels_are_refused(y, message):
    with pytest.raises(ValueError, match=message):
        GSVBClassifier().fit(np.eye(4), list(y))


@pytest.mark.parametrize("storage", [np.array, sparse.csc_array])
def test_rates_weighted_by_exposure_match_counts_with_an_offset(storage):
    rng = np.random.default_rng(0)
    X, exposure = rng.standard_normal((2000, 4)), rng.uniform(0.5, 5, 2000)
    counts = rng.poisson(exposure * np.exp(X[:, 0] - 0.5 * X[:, 1]))
    # Standardising would weight the columns' variances by the exposure, and so alter the prior.
    model = GSVBPoissonRegressor(2, lam=1.0, standardize=False, tol=1e-6)
    with_offset = model.fit(X, counts, offset=np.log(exposure)).coef_
    model.fit(storage(X), counts / exposure, sample_weight=exposure)
    assert_allclose(model.coef_, with_offset, atol=1e-3)
    peer = PoissonRegressor(alpha=0).fit(X[:, :2], counts / exposure, sample_weight=exposure)
    assert_allclose(model.coef_[:2], peer.coef_, atol=2e-3)
    assert model.score(X, counts / exposure, exposure) == pytest.approx(
        peer.score(X[:, :2], counts / exposure, exposure), abs=1e-3
    )


VISITS = visits()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_columns_named_as_offset_and_weights_are_no_predictors(data, estimator, frame, convert):
    rows = {"sample_weight": np.arange(150) % 3, "offset": np.linspace(-0.5, 0.5, 150)}
    expected = clone(estimator).fit(frame, data.y, **rows)
    table = pd.DataFrame(rows).join(frame)
    X = convert(table)
    estimator.fit(X, data.y, sample_weight="sample_weight", offset="offset")
    assert_allclose(np.ravel(estimator.coef_), [0, 1, *np.ravel(expected.coef_)])
    assert_array_equal(estimator.support_, [False, True, *expected.support_])
    means = predicted_mean(expected, frame, offset=rows["offset"])
    assert_allclose(predicted_mean(estimator, X), means)
    assert_allclose(predicted_mean(estimator, X, offset=rows["offset"]), means)
    assert_allclose(estimator.posterior_.predict(X), means)
    score = estimator.score(X, data.y, "sample_weight")
    assert score == pytest.approx(expected.score(frame, data.y, **rows))


def test_cross_validation_keeps_a_named_offset_and_warns_of_a_lost_one():
    X, y, model = VISITS[["x", "log_years"]], VISITS["count"], GSVBPoissonRegressor()
    with warnings.catch_warnings(action="error"):
        predicted = cross_val_predict(model, X, y, params={"offset": "log_years"})
    assert predicted.sum() == pytest.approx(y.sum(), rel=0.02)
    with pytest.warns(match="had an offset.*column's name"):
        cross_val_predict(model, X[["x"]], y, params={"offset": X["log_years"]})


def test_an_estimator_of_the_first_release_knows_that_it_had_an_offset():
    old = GSVBPoissonRegressor().fit(VISITS[["x"]], VISITS["count"])
    old._had_offset = True
    with pytest.warns(match="had an offset"):
        pickle.loads(pickle.dumps(old)).predict(VISITS[["x"]])


@pytest.mark.parametrize("kind", [GSVBRegressor, GSVBPoissonRegressor])
def test_score_compares_with_the_null_model_that_has_the_offset(kind):
    X, offset, weights = VISITS[["x"]], VISITS["log_years"], VISITS["copies"] + 1
    family = sm.families.Gaussian() if kind is GSVBRegressor else sm.families.Poisson()
    y = VISITS["count"]
    model = kind().fit(X, y, weights, offset)
    null = sm.GLM(y, np.ones(len(y)), family, offset=offset, freq_weights=weights).fit()
    deviance = family.deviance(y, model.predict(X, offset), freq_weights=weights)
    assert model.score(X, y, weights, offset) == pytest.approx(1 - deviance / null.deviance)

    noise = np.random.default_rng(1).poisson(family.link.inverse(offset))
    assert abs(kind().fit(X, noise, offset=offset).score(X, noise, offset=offset)) < 0.05


def test_a_subclass_may_hide_parameters_and_add_its_own(data, estimator):
    class Own(type(estimator)):
        def __init__(self, tol=1e-5, colour="red"):
            super().__init__(groups=data.groups, lam=2.0, tol=tol)
            self.colour = colour

    expected = estimator.set_params(lam=2.0, tol=1e-2).fit(data.X, data.y)
    assert_array_equal(clone(Own(tol=1e-2)).fit(data.X, data.y).coef_, expected.coef_)


def test_an_estimator_shares_probability_between_identical_groups():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 12))
    X[:, 2:4] = X[:, :2]
    model = gsvb.GSVBRegressor(2).fit(X, X[:, 0] + rng.standard_normal(200))
    assert model.pip_[:4] == pytest.approx(0.55, abs=0.06) and model.pip_[4:].max() < 0.1
    assert set(model.signals_.loc[0, "groups"]) == {0, 1}
