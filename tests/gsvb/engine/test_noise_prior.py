"""A Gaussian response with almost no noise, against least squares on the true columns."""

import numpy as np
import pytest
import statsmodels.api as sm

import gsvb

pytestmark = pytest.mark.filterwarnings("error")


def precise(n, p, sd, small=0.0):
    """Three effects of about one, and perhaps a small fourth."""
    rng = np.random.default_rng(n)
    X = rng.standard_normal((n, p))
    return X, X[:, :4] @ [1.0, -1.5, 0.7, small] + sd * rng.standard_normal(n)


def is_noted(fit):
    return any("the prior's b" in note for note in fit.notes)


@pytest.mark.parametrize(("n", "p", "sd"), [(40, 300, 1e-4), (200, 500, 2e-4), (3000, 20, 6e-4)])
@pytest.mark.parametrize(("unit", "standardize"), [(1.0, True), (1e-3, False)])
def test_the_default_finds_the_noise_and_an_effect_of_its_size(n, p, sd, unit, standardize):
    X, y = precise(n, p, sd, small=2 * sd)
    fit, ols = gsvb.fit(X, unit * y, 1, standardize=standardize), sm.OLS(unit * y, X[:, :4]).fit()
    sets, limits = fit.credible_sets().iloc[:4], ols.conf_int()
    assert fit.selected == (0, 1, 2, 3)
    assert fit.noise_variance == pytest.approx(ols.scale, rel=0.1)
    assert (sets["upper"] - sets["lower"]).tolist() == pytest.approx(np.ptp(limits, 1), rel=0.2)
    assert not is_noted(fit)


@pytest.mark.parametrize(("share", "is_felt"), [(0.04, False), (0.06, True)])
def test_b_is_lowered_or_noted_only_if_it_is_felt(share, is_felt):
    X, signal = precise(200, 10, 0.0)
    noise = precise(200, 10, 1.0)[1] - signal
    y = signal + noise * np.sqrt(2e-3 * (1 / share - 1) * signal.var() / (noise @ noise))
    default, given = gsvb.fit(X, y, 1), gsvb.fit(X, y, 1, prior=gsvb.Prior(lam=1.0))
    assert (default.prior.b < 1e-3, is_noted(default)) == (is_felt, False)
    assert (given.prior.b, is_noted(given)) == (1e-3, is_felt)


@pytest.mark.parametrize("prior", [gsvb.Prior(b=2e-3), gsvb.Prior(a=3.0), gsvb.Prior(b=1e-4)])
def test_a_prior_that_was_chosen_is_kept(prior):
    assert gsvb.fit(*precise(200, 10, 1e-4), 1, prior=prior).prior.b == prior.b


@pytest.mark.parametrize("n", [30, 300, 5000])
def test_with_no_noise_at_all_twins_still_share_their_signal(n):
    X, y = precise(n, 10, 0.0)
    fit = gsvb.fit(np.column_stack([X, X[:, 0]]), y, 1)
    assert fit.pip[[0, 10]] == pytest.approx(0.5, abs=0.1)
    assert is_noted(fit)


@pytest.mark.parametrize(("forced", "is_lowered"), [(10, True), (11, False)])
def test_a_model_with_most_of_the_rows_freedom_keeps_b(forced, is_lowered):
    fit = gsvb.fit(*precise(20, forced, 1e-4), 1, always_in=range(forced))
    assert (fit.prior.b < 1e-3) == is_lowered


def test_repeated_rows_do_not_count_as_freedom():
    X, y = precise(8, 6, 1e-4)
    weighted = gsvb.fit(X, y, 1, always_in=range(6), sample_weight=np.full(8, 5))
    repeated = gsvb.fit(X.repeat(5, axis=0), y.repeat(5), 1, always_in=range(6))
    assert weighted.prior.b == repeated.prior.b == 1e-3


def test_the_sampler_takes_the_same_b():
    X, y = precise(200, 10, 2e-4)
    draws = gsvb.sample_posterior(X, y, 1, draws=500, random_state=0)
    assert draws.prior.b == gsvb.fit(X, y, 1).prior.b
    assert draws.noise_variance == pytest.approx(4e-8, rel=0.3)
