"""The time of the negative binomial, as a ratio to the Poisson family's in the same run."""

import numpy as np
import pytest

import gsvb
from theory_checks import simulate

SMALL, LARGE = (200, 300, 3, 2), (400, 1000, 5, 3)


@pytest.mark.parametrize("mean", [1, 12, 1000])
@pytest.mark.parametrize("size", [SMALL, LARGE])
def test_the_negative_binomial_beside_the_poisson(size, mean, seconds, record):
    """Each family fits its own kind of counts, in all four settings. On overdispersed counts the
    Poisson family is slowed by its false groups, which would flatter the ratio."""
    rng, sets = np.random.default_rng(0), []
    for setting in (1, 2, 3, 4):
        data = simulate(*size, setting=setting, family="poisson", random_state=setting)
        rate = mean * np.exp(data.X @ data.beta)
        spread = rng.gamma(2, 0.5, len(rate))
        sets.append((data.X, rng.poisson(rate), rng.poisson(rate * spread)))
    poisson, negative_binomial = seconds(
        lambda: [gsvb.fit(X, y, size[2], family="poisson") for X, y, _ in sets],
        lambda: [gsvb.fit(X, y, size[2], family="negative_binomial") for X, _, y in sets],
        rounds=5,
    )
    times = {"poisson": poisson, "negative_binomial": negative_binomial}
    record("counts", n=size[0], p=size[1], mean=mean, **times)
    assert negative_binomial <= 2 * poisson
