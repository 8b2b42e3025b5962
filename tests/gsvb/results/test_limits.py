"""Predictions from draws, against the distribution that those draws define."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.special import expit

import gsvb
from gsvb._results import distribution, predictor
from tests.support.small_data import draw_response


def fitted(family, **options):
    """With doubtful groups, and new rows from the centre to far enough out to drown the noise."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 30))
    fit = gsvb.fit(
        X, draw_response(0.7 * X[:, 0] + 0.3 * X[:, 1], family, rng), 1, family=family, **options
    )
    new = (
        rng.normal(size=(60, 30))
        * np.geomspace(0.05, 30 if family == "gaussian" else 2, 60)[:, None]
    )
    q = fit._sample
    draws = q.centred_intercepts + (new - q.centre) @ q.coefficients.T
    return fit, new, draws + (fit.intercept + new @ fit.mean - draws.mean(axis=1))[:, None]


@pytest.mark.filterwarnings("ignore:The fit is extrapolated")
def test_gaussian_limits_leave_out_their_share():
    fit, new, draws = fitted("gaussian", noise_variance=1.0)
    for limit, tail in zip(fit.predictive_interval(new).to_numpy().T, (0.025, 0.975), strict=True):
        assert_allclose(stats.norm.cdf(limit[:, None] - draws).mean(axis=1), tail, atol=0.001)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
@pytest.mark.filterwarnings("ignore:The fit is extrapolated")
def test_a_count_limit_is_the_least_that_reaches_its_level(family):
    fit, new, draws = fitted(family)
    rates, alpha = np.exp(draws), fit._sample.dispersion
    law = stats.nbinom(1 / alpha, 1 / (1 + alpha * rates)) if alpha else stats.poisson(rates)
    for limit, tail in zip(fit.predictive_interval(new).to_numpy().T, (0.025, 0.975), strict=True):
        short, enough = (law.cdf(limit[:, None] - less).mean(axis=1) for less in (1, 0))
        assert (short < tail + 2e-4).all() and (enough > tail - 2e-4).all()


@pytest.mark.parametrize("few", [0, 200])
@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.filterwarnings("ignore:The fit is extrapolated")
def test_a_probability_is_the_mean_over_the_draws(few, storage, monkeypatch):
    monkeypatch.setattr(distribution, "_FEW_COLUMNS", few)
    fit, new, draws = fitted("binomial")
    assert_allclose(fit.predict(storage(new)), expit(draws).mean(axis=1), atol=1e-4)
    assert bool(len(fit._sample.by_frequency[0][1])) == (few == 0)


@pytest.mark.parametrize("method", ["averaged", "joint"])
@pytest.mark.filterwarnings("ignore:The fit is extrapolated")
def test_the_batches_change_nothing(method, monkeypatch):
    fit, new, _ = fitted("binomial")
    options = {"method": method, "offset": np.linspace(-1, 1, 60)}
    whole = (
        fit.predictive_interval(new, trials=np.arange(60), **options),
        fit.mean_interval(new, **options),
    )
    monkeypatch.setattr(predictor, "_BATCH", 7)
    assert_array_equal(fit.predictive_interval(new, trials=np.arange(60), **options), whole[0])
    assert_allclose(fit.mean_interval(new, **options), whole[1])
