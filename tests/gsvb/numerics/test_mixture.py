"""Mixtures of normals, against SciPy's distributions, root finder and adaptive quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats
from scipy.special import expit, ndtr

from gsvb._numerics import mixture
from gsvb._numerics.mixture import NormalMixture
from gsvb._results.responses import _log_of_gamma, _logit_of_beta, _success

THRESHOLDS = {
    "a first count": lambda n: _log_of_gamma(np.full(n, 1.0)),
    "a second count": lambda n: _log_of_gamma(np.full(n, 2.0)),
    "a large count": lambda n: _log_of_gamma(np.full(n, 400.0)),
    "one trial": lambda n: _logit_of_beta(np.full(n, 1.0), np.full(n, 1.0)),
    "many trials": lambda n: _logit_of_beta(np.full(n, 90.0), np.full(n, 30.0)),
    "few failures": lambda n: _logit_of_beta(np.full(n, 500.0), np.full(n, 1.5)),
    "a huge dispersion": lambda n: _logit_of_beta(np.full(n, 3.0), np.full(n, 0.01)),
}


def scattered(rng, rows, count, spread, sds):
    means = spread * rng.standard_t(3, (rows, count))
    return NormalMixture(rng.dirichlet(np.ones(count)), means, sds * rng.random((rows, count)))


@pytest.mark.parametrize("probability", [1e-9, 0.025, 0.5, 0.8, 1 - 1e-6])
@pytest.mark.parametrize("noise", [None, (np.array([0.1, 1.0, 30.0]), np.array([0.3, 0.6, 0.1]))])
@pytest.mark.parametrize(("count", "sds"), [(1, 1.0), (5, 3.0), (5, 0.01), (128, 0.05)])
def test_a_quantile_has_ten_digits(probability, noise, count, sds):
    law = scattered(np.random.default_rng(count), 20, count, 1.0, sds)
    variances, shares = noise or (np.zeros(1), np.ones(1))
    side, tail = (1, probability) if probability < 0.5 else (-1, 1 - probability)

    def excess(point, row):
        scores = (point - law.means[row]) / np.sqrt(law.sds[row] ** 2 + variances[:, None])
        return shares @ ndtr(side * scores) @ law.weights - tail

    roots = [optimize.brentq(excess, -1e3, 1e3, (row,), xtol=1e-14) for row in range(20)]
    assert_allclose(law.quantile(probability, noise), roots, rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("place", [0.0, 1e9])
def test_a_quantile_finds_a_point_mass_and_passes_one(place):
    law = NormalMixture(np.array([0.5, 0.5]), np.full((1, 2), place), np.array([[1e-100, 1.0]]))
    found = [law.quantile(each)[0] - place for each in (0.1, 0.3, 0.5, 0.7, 0.9)]
    assert_allclose(found, [stats.norm.ppf(0.2), 0, 0, 0, stats.norm.ppf(0.8)], atol=1e-5)
    point = NormalMixture(np.ones(1), np.full((1, 1), place), np.full((1, 1), 1e-100))
    assert point.quantile(0.025)[0] == pytest.approx(place, abs=1e-90)


@pytest.mark.parametrize("size", [5, 128, 1000, 2048])
def test_a_mixture_keeps_its_draws_mean_and_variance(size):
    draws = 1e6 + np.random.default_rng(0).exponential(size=(3, size))
    law = NormalMixture.of_draws(draws.copy(), 128, np.array([0.0, 1.0, 2.0]))
    mean = law.means @ law.weights
    assert_allclose(mean, draws.mean(axis=1), rtol=1e-13)
    variance = ((law.means - mean[:, None]) ** 2 + law.sds**2) @ law.weights
    assert_allclose(variance, draws.var(axis=1) + np.arange(3), rtol=1e-7)


@pytest.mark.parametrize("noise", [0.0, 0.01, 1.0])
@pytest.mark.parametrize(
    "law", [stats.norm(), stats.t(3), stats.expon()], ids=["normal", "t", "exp"]
)
def test_the_limits_are_nearly_those_of_the_draws(law, noise):
    """As `predictive_interval` says."""
    draws = law.rvs((200, 2048), random_state=0)
    fitted = NormalMixture.of_draws(draws.copy(), 128, np.full(200, noise))
    for tail in (0.025, 0.975):
        scores = (fitted.quantile(tail)[:, None] - draws) / np.sqrt(noise + 1e-20)
        errors = np.abs(ndtr(scores).mean(axis=1) - tail)
        assert np.median(errors) < 0.001 and errors.max() < 0.004


@pytest.mark.parametrize("name", THRESHOLDS)
def test_a_threshold_is_as_smooth_as_its_scale_says(name):
    threshold = THRESHOLDS[name](1)
    grid, step = np.linspace(-15, 15, 6001, retstep=True)
    third = np.diff(threshold.cdf(np.zeros(len(grid), int), grid), 3) / step**3
    assert 1e-4 < np.abs(third).max() * threshold.scale[0] ** 3 < 1


@pytest.mark.parametrize("name", THRESHOLDS)
@pytest.mark.parametrize("side", [0.99, 1.01])
@pytest.mark.parametrize("width", mixture._ENOUGH_NODES)
def test_few_nodes_are_enough_on_both_sides_of_each_limit(name, width, side):
    threshold = THRESHOLDS[name](7)
    means = threshold.quantiles(np.arange(7), np.linspace(-2.5, 0.5, 7)).clip(-9, 9)
    sd = side * width * threshold.scale[0]

    def integrand(z):
        return threshold.cdf(np.arange(7), means + sd * z) * stats.norm.pdf(z)

    law = NormalMixture(np.ones(1), means[:, None], np.full((7, 1), sd))
    assert_allclose(law.exceeds(threshold), integrate.quad_vec(integrand, -9, 9)[0], atol=1e-9)


def test_a_success_has_its_probability_however_wide_the_predictor():
    sds = np.array([0.01, 0.2, 1.0, 1.7, 1.9, 30.0])
    law = NormalMixture(np.ones(1), np.full((6, 1), 1.3), sds[:, None])
    exact = integrate.quad_vec(lambda z: expit(1.3 + sds * z) * stats.norm.pdf(z), -9, 9)[0]
    assert_allclose(_success(law), exact, atol=1e-6)


@pytest.mark.parametrize("name", THRESHOLDS)
@pytest.mark.parametrize("spread", [0.01, 0.1, 1.0])
def test_a_rough_probability_is_on_the_right_side(name, spread):
    rng, threshold, rows = np.random.default_rng(0), THRESHOLDS[name](50), np.arange(50)
    centre = threshold.quantiles(rows[:1], np.array([-1.0])).clip(-9, 9)
    draws = centre + spread * threshold.scale[0] * rng.exponential(size=(50, 256))
    law = NormalMixture.of_draws(draws, 64, np.zeros(50))
    exact = law.exceeds(threshold)
    for mark in np.quantile(exact, [0.1, 0.5, 0.9]):
        assert_array_equal(law.exceeds_roughly(threshold, rows, mark) > mark, exact > mark)
