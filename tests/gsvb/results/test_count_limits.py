"""The search for a count's quantile, against the whole distribution function."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from scipy.special import expit

from gsvb._numerics.mixture import NormalMixture
from gsvb._results import responses

COUNTS = np.arange(4001)


@pytest.mark.parametrize("aims", [0, 2, responses._MOST_AIMS])
@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
def test_a_poor_first_aim_and_any_number_of_aims_give_the_exact_count(family, aims, monkeypatch):
    monkeypatch.setattr(responses, "_MOST_AIMS", aims)
    rng, weights = np.random.default_rng(0), np.array([0.03, 0.6, 0.37])
    means = rng.uniform(-4, 5, (40, 3))  # so far apart that one normal is nothing like them
    mixture, points = NormalMixture(weights, means, np.full((40, 3), 1e-9)), means[..., None]
    trials = rng.integers(1, 4000, 40).astype(float)
    law = {
        "poisson": stats.poisson(np.exp(points)),
        "negative_binomial": stats.nbinom(2, 1 / (1 + np.exp(points) / 2)),
        "binomial": stats.binom(trials[:, None, None], expit(points)),
    }[family]
    below = weights @ law.cdf(COUNTS)
    for probability in [0.001, 0.025, 0.5, 0.975, 0.999]:
        if family == "binomial":
            found = responses._successes_quantile(mixture, trials, probability)
        else:
            found = responses._count_quantile(mixture, 0.5 * (family != "poisson"), probability)
        assert_array_equal(found, (below < probability).sum(axis=1))


def test_a_huge_mean_and_dispersion_leave_the_lower_limit_at_zero():
    """Nearly all of the mass is there, though the chance of a success rounds to 1."""
    mixture = NormalMixture(np.ones(1), np.log([[1e10], [1e13], [1e15]]), np.full((3, 1), 1e-3))
    assert stats.nbinom(1e-3, 1e-18).cdf(0) > 0.9
    assert_array_equal(responses._count_quantile(mixture, 1000.0, 0.025), 0)
