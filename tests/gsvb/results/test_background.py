"""The background, against dense linear algebra, the exact evidence, draws and the sampler."""

import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import gsvb
from gsvb._model import background as limits
from gsvb._model.prepare import prepare
from gsvb._model.specification import Specification
from gsvb._numerics.design import dense_matrix
from gsvb._results.background import Background
from tests.support.monte_carlo import assert_same_pip
from tests.support.saved import edited
from theory_checks import exact_posterior, simulate
from theory_checks.studies.defaults._tasks import load_task

pytestmark = pytest.mark.filterwarnings("error")
RAW = {"intercept": False, "standardize": False}
SHAPES = [(60, 24), (20, 32)]


@cache
def dense(n, p, seed=0):
    """Correlated columns in fours, each with a small effect. The first group stands out."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1)) + 1
    beta = rng.normal(0, 0.35, p) + 2.0 * (np.arange(p) < 4) * (-1) ** np.arange(p)
    return X, X @ beta + rng.standard_normal(n), 4


def ratio_of(fit):
    return fit._to_user.background.ratio


@pytest.mark.parametrize("shape", SHAPES)
def test_no_problem_goes_stale_when_another_background_is_tried(shape):
    X, y, m = dense(*shape)
    model = {"family": "gaussian", "prior": gsvb.Prior(1.0), "background": True, **RAW}
    first = prepare(Specification(X, y, m, **model))
    problems = {ratio: first.with_ratio(ratio) for ratio in (0.0, 0.3, 7.0)}
    held = {ratio: problem.design for ratio, problem in problems.items()}
    Background.of(problems[7.0])
    for ratio, problem in problems.items():
        precision = np.linalg.inv(np.eye(len(y)) + ratio * X @ X.T)
        for design in (held[ratio], problem.design):
            whitened = dense_matrix(design)
            assert_allclose(whitened.T * problem.weights @ whitened, X.T @ precision @ X, atol=1e-9)
            assert_allclose(problem.weights * problem.y @ whitened, y @ precision @ X, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("noise_variance", [None, 1.0])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_fit_is_that_of_whitened_data_and_bounds_their_evidence(shape, noise_variance):
    X, y, m = dense(*shape)
    model = {"prior": gsvb.Prior(1.0), "noise_variance": noise_variance, **RAW}
    fit = gsvb.fit(X, y, m, **model, background=True, tol=1e-8)

    def whitened(ratio):
        root = np.linalg.cholesky(np.eye(len(y)) + ratio * X @ X.T)
        return (np.linalg.solve(root, X), np.linalg.solve(root, y), m), -np.log(
            root.diagonal()
        ).sum()

    data, volume = whitened(ratio := ratio_of(fit))
    plain = gsvb.fit(*data, **model, tol=1e-8)
    assert fit.elbo == pytest.approx(plain.elbo + volume, abs=1e-6)
    assert_same_pip(fit, plain)
    for ours, theirs, error in [(fit.variational, plain.variational, 1e-5), (fit, plain, 0.02)]:
        ridge = np.linalg.solve(X.T @ X + np.eye(X.shape[1]) / ratio, X.T @ (y - X @ theirs.mean))
        assert_allclose(ours.mean, theirs.mean + ridge, atol=error)
    assert 0 < exact_posterior(*data, **model, tol=0.02).log_evidence + volume - fit.elbo < 2
    for factor in (0.8, 1.25):
        data, volume = whitened(factor * ratio)
        assert gsvb.fit(*data, **model).elbo + volume < fit.elbo
    assert fit.elbo > gsvb.fit(X, y, m, **model).elbo


@pytest.mark.parametrize("method", ["averaged", "joint", "mean_field"])
@pytest.mark.parametrize("shape", SHAPES)
def test_every_summary_agrees_with_draws(shape, method):
    X, y, m = dense(*shape)
    fit = gsvb.fit(X, y, m, background=True)
    draws, tails = fit.sample(40_000, 0, method=method), [0.025, 0.975]
    assert_allclose(fit.predict(X), fit.intercept + X @ fit.mean)
    assert_allclose(
        draws.mean(axis=0), (fit if method == "averaged" else fit.variational).mean, atol=0.03
    )
    sets = fit.credible_sets(method=method)
    limits = sets[["lower", "upper"]].T.to_numpy()
    if method == "averaged":  # the share beyond a limit from 2,048 draws has an error of 0.0035
        assert np.abs((draws < limits[:, None]).mean(axis=1).T - tails).max() < 0.014
    else:
        assert_allclose(limits, np.quantile(draws, tails, axis=0), atol=0.06)
    norms = np.linalg.norm(draws.reshape(len(draws), -1, m), axis=2)
    table = fit.group_norms(method=method)
    assert_allclose(
        table[["lower", "upper"]].T,
        np.quantile(norms, tails, axis=0),
        atol=0.16 if method == "averaged" else 0.08,
    )  # both sides are then from 2,048 models
    new = np.random.default_rng(1).standard_normal((4, X.shape[1]))
    responses = np.quantile(fit.sample_predictive(new, 40_000, 0, method=method), tails, axis=0)
    limits = fit.predictive_interval(new, method=method).to_numpy().T
    assert_allclose(limits, responses, atol=0.02 * np.ptp(limits, axis=0).min())


def test_with_no_group_it_is_bayesian_ridge_regression():
    X, y, m = dense(20, 32)
    model = {"prior": gsvb.Prior(1.0, b0=1e200), "noise_variance": 1.0, **RAW}
    fit = gsvb.fit(X, y, m, **model, background=True)
    assert_allclose(
        fit.credible_sets()["upper"], fit.variational.credible_sets()["upper"], atol=0.01
    )
    fit = fit.variational
    covariance = np.linalg.inv(X.T @ X + np.eye(32) / ratio_of(fit))
    mean, new = covariance @ X.T @ y, np.random.default_rng(0).standard_normal((3, 32))
    assert_allclose(
        fit.credible_sets()["upper"], mean + 1.959964 * covariance.diagonal() ** 0.5, atol=1e-5
    )
    spread = np.sqrt(np.diag(new @ covariance @ new.T) + 1)
    assert_allclose(
        fit.predictive_interval(new)["lower"], new @ mean - 1.959964 * spread, atol=1e-5
    )
    explained = np.sum((X @ mean) ** 2) + np.trace(X @ covariance @ X.T)
    assert_allclose(fit.variance_shares, np.array([0, explained, 20]) / (explained + 20), atol=1e-9)


def test_the_sampler_agrees():
    X, y, m = dense(60, 24)
    fit = gsvb.fit(X, y, m, background=True)
    draws = gsvb.sample_posterior(X, y, m, background=True, draws=1500, threads=1, random_state=0)
    assert_allclose(draws.inclusion, fit.pip, atol=0.05)
    assert_allclose(draws.mean, fit.mean, atol=0.04)
    assert draws.intercept == pytest.approx(fit.intercept, abs=0.1)
    assert_allclose(draws.credible_sets().iloc[:, :2], fit.credible_sets().iloc[:, :2], atol=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_weights_offsets_sparsity_units_and_covariates(shape):
    X, y, m = dense(*shape)
    rng = np.random.default_rng(0)
    X, weights, offset = np.maximum(X, 0), rng.integers(0, 3, len(y)), rng.standard_normal(len(y))
    model = {"background": True, "always_in": [2], "tol": 1e-8}
    fit = gsvb.fit(
        sparse.csr_array(X), y + offset, m, **model, sample_weight=weights, offset=offset
    )
    units = np.geomspace(0.01, 100, X.shape[1])
    repeated = gsvb.fit((X * units).repeat(weights, 0), y.repeat(weights), m, **model)
    assert fit.variance_shares["background"] > 0
    assert fit.elbo == pytest.approx(repeated.elbo, abs=1e-5)
    assert_allclose(fit.mean, repeated.mean * units, atol=1e-3)
    limits = fit.predictive_interval(sparse.csr_array(X), offset=0)
    assert_allclose(limits, repeated.predictive_interval(X * units), atol=0.01)


def test_its_variance_may_be_zero_and_the_fit_is_then_the_sparse_one():
    data = [simulate(100, 100, 5, 3, random_state=seed) for seed in range(6)]
    pairs = [[gsvb.fit(d.X, d.y, 5, background=flag) for flag in (False, True)] for d in data]
    assert all(both.elbo > plain.elbo - 0.02 for plain, both in pairs)
    plain, both = next(pair for pair in pairs if pair[1].variance_shares["background"] == 0)
    assert plain.variance_shares is None
    assert_allclose(both.credible_sets().iloc[:, :2], plain.credible_sets().iloc[:, :2], atol=1e-3)


def test_many_small_effects_are_noticed_and_predicted():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2400, 500))
    y = X @ rng.normal(0, 500**-0.5, 500) + X[:, :5].sum(axis=1) / 3 + 0.7 * rng.normal(size=2400)
    plain, both = (gsvb.fit(X[:400], y[:400], 5, background=flag) for flag in (False, True))
    assert "background=True" in " ".join(repr(plain).split()) and not both.notes
    errors = [np.mean((fit.predict(X[400:]) - y[400:]) ** 2) for fit in (plain, both)]
    assert both.selected == (0,) and errors[1] < 0.85 * errors[0]
    assert_allclose(both.variance_shares, [0.27, 0.49, 0.24], atol=0.12)
    assert "Shares of the variance" in repr(both)


@pytest.mark.slow
@pytest.mark.parametrize(("setting", "p"), [(1, 60), (3, 60), (3, 180)])
def test_the_note_is_quiet_on_sparse_data(setting, p):
    data = [simulate(100, p, 3, 3, setting=setting, random_state=seed) for seed in range(40)]
    assert not any(gsvb.fit(d.X, d.y, 3).notes for d in data)


def test_a_formula_fit_is_saved_pickled_and_plotted(tmp_path):
    from matplotlib.figure import Figure

    X, y, _ = dense(60, 24)
    table = pd.DataFrame(X).add_prefix("x").assign(y=y, site=list("abc") * 20)
    fit = gsvb.fit_formula("y ~ .", table, background=True)
    fit.save(path := tmp_path / "fit.gsvb")
    for copy in (gsvb.load(path), pickle.loads(pickle.dumps(fit))):
        assert_array_equal(copy.predictive_interval(table), fit.predictive_interval(table))
        assert repr(copy) == repr(fit)
    dots = (
        gsvb.plots.effect(fit, "site", method="mean_field", ax=Figure().subplots())
        .collections[-1]
        .get_offsets()[:, 0]
    )
    assert_allclose(dots[1:] - dots[0], fit.variational.mean[-2:])
    with edited(path) as record:
        record["background"]["columns"] = record["background"]["columns"].ravel()[:-3]
    with pytest.raises(ValueError, match="damaged"):
        gsvb.load(path)


def test_the_estimator_takes_it():
    X, y, m = dense(60, 24)
    model = gsvb.GSVBRegressor(m, background=True).fit(X, y)
    assert_array_equal(model.coef_, gsvb.fit(X, y, m, background=True).mean)


@pytest.mark.parametrize(("n", "p"), [(1, 4), (2, 4), (3, 1), (30, 1)])
@pytest.mark.parametrize("constant", ["nothing", "X", "y"])
def test_degenerate_data(n, p, constant):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p)) * (constant != "X")
    fit = gsvb.fit(X, rng.standard_normal(n) * (constant != "y") + 1, 1, background=True)
    assert np.isfinite(fit.predictive_interval(X)).all(axis=None) and "nan" not in repr(fit)


def test_other_families_and_large_problems_are_refused(monkeypatch):
    X, y, m = dense(60, 24)
    with pytest.raises(ValueError, match="Gaussian family, not to 'binomial'"):
        gsvb.fit(X, y > 0, m, family="binomial", background=True)
    with pytest.raises(ValueError, match="at most 8,000 rows or at most 8,000 columns"):
        gsvb.fit(sparse.eye_array(8001), np.arange(8001.0), 1, background=True)
    monkeypatch.setattr(limits, "MOST_CELLS", 100)
    with pytest.raises(ValueError, match="dense matrix of 24 by 24"):
        gsvb.fit(sparse.csr_array(X), y, m, background=True)


@pytest.mark.slow
def test_the_note_is_given_for_real_spectra_whose_evidence_favours_a_background():
    meats = load_task("meats")
    plain, both = (gsvb.fit(meats.X, meats.y, 1, background=flag) for flag in (False, True))
    assert "background=True" in plain.notes[-1] and both.elbo > plain.elbo + 10


def test_likeness_is_that_of_the_columns_and_not_of_the_whitened_ones():
    X, y, _ = dense(200, 120)
    X = X.copy()
    X[:, 1] = X[:, 0] + 0.002 * X[:, 1]
    fit = gsvb.fit(X, y + 8 * X[:, 0], 1, background=True)
    row = fit.signals().iloc[0]
    assert fit.variance_shares["background"] > 0 and set(row["groups"]) == {0, 1}
    assert row["likeness"] == pytest.approx(np.corrcoef(X[:, :2].T)[0, 1])


@pytest.mark.parametrize("shape", [(100, 4), (30, 40)])
def test_columns_that_rounding_could_lose_bring_a_warning(shape):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape)
    X /= X.std(axis=0)
    y = 3 * X[:, 0] + rng.standard_normal(len(X))

    def fit(scale, standardize=False):
        scaled = X * np.where(np.arange(shape[1]) == 1, scale, 1)
        options = {"prior": gsvb.Prior(lam=1.0), "standardize": standardize, "average": False}
        return gsvb.fit(scaled, y, 1, background=True, **options)

    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The columns of X differ")
        assert fit(0.9e5).mean[0] == pytest.approx(fit(1e3).mean[0], abs=1e-3)
        assert fit(1e8, standardize=True).mean[0] == pytest.approx(3, abs=0.5)
    with pytest.warns(UserWarning, match="differ in scale by over 1e"):
        fit(1.1e5)
