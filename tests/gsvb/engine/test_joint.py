"""The joint refit, against least squares and a general optimiser."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gsvb
from theory_checks import simulate


def centres_and_sds(posterior, method):
    sets = posterior.credible_sets(method=method)
    half = (sets["upper"] - sets["lower"]).to_numpy() / 2
    return sets["lower"].to_numpy() + half, half / stats.norm.ppf(0.975)


def test_with_wide_slabs_it_is_least_squares_and_mean_field_is_too_narrow():
    data = simulate(60, 8, 2, 4, setting=3, random_state=0)
    X, y = data.X + 2, data.y + 5
    posterior = gsvb.fit(X, y, 2, always_in=range(4), prior=gsvb.Prior(b=1e-9), tol=1e-7)
    ones = np.column_stack([np.ones(60), X])
    estimate, squares, *_ = np.linalg.lstsq(ones, y)
    errors = np.sqrt(squares / (60 - 9) * np.diag(np.linalg.inv(ones.T @ ones)))[1:]
    centres, sds = centres_and_sds(posterior, "joint")
    assert_allclose(centres, estimate[1:], atol=0.005)
    assert_allclose(sds, errors, rtol=0.005)
    assert (centres_and_sds(posterior, "mean_field")[1] < 0.95 * errors).all()


@pytest.mark.slow
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_it_maximises_the_objective_with_the_exact_expected_likelihood(family):
    data = simulate(
        600, 4, 2, 2, setting=3, family=family, coefficient_range=(0.8, 1), random_state=0
    )
    options = {"prior": gsvb.Prior(lam=1.0), "intercept": False, "standardize": False}
    posterior = gsvb.fit(data.X, data.y, 2, family=family, tol=1e-7, **options)
    assert posterior.inclusion.min() > 1 - 1e-6
    grid = np.linspace(-8, 8, 161)
    density = stats.norm.pdf(grid) / stats.norm.pdf(grid).sum()
    cumulant = np.exp if family == "poisson" else lambda eta: np.logaddexp(0, eta)
    lower = np.tril_indices(4)

    def unpack(vector):
        factor = np.zeros((4, 4))
        factor[lower] = vector[4:] / 10
        return vector[:4], factor

    def loss(vector):
        mean, factor = unpack(vector)
        centre, sd = data.X @ mean, np.linalg.norm(data.X @ factor, axis=1)
        expected = (
            data.y @ centre - (cumulant(centre[:, None] + sd[:, None] * grid) @ density).sum()
        )
        moments = (mean**2 + (factor**2).sum(axis=1)).reshape(2, 2).sum(axis=1)
        return np.sqrt(moments).sum() - expected - np.log(np.abs(np.diag(factor))).sum()

    mean, factor = unpack(optimize.minimize(loss, np.r_[data.beta, np.eye(4)[lower]]).x)
    centres, sds = centres_and_sds(posterior, "joint")
    assert_allclose(centres, mean, atol=1e-4)
    assert_allclose(sds, np.linalg.norm(factor, axis=1), rtol=1e-3)


def test_too_large_a_selection_falls_back_to_the_mean_field_with_a_warning(monkeypatch):
    monkeypatch.setattr("gsvb._engine.steps.MOST_COLUMNS", 3)
    data = simulate(100, 20, 2, 3, random_state=0)
    posterior = gsvb.fit(data.X, data.y, data.groups)
    with pytest.warns(UserWarning, match="Too many columns"):
        sets = posterior.credible_sets(method="joint")
    assert sets.equals(posterior.credible_sets(method="mean_field"))
