"""The exact posterior, against Gauss-Legendre quadrature over the coefficients themselves."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.special import expit, gammaln, logsumexp

import gsvb
from gsvb import Prior
from theory_checks import exact_posterior, simulate

PRIOR = Prior(lam=1.5, a0=2.0, b0=3.0, a=2.0, b=1.5)
MODELS = [("gaussian", 0.8), ("gaussian", None), ("binomial", None), ("poisson", None)]


def legendre(edges, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    low, width = np.array(edges[:-1])[:, None], np.diff(edges)[:, None]
    return (low + width * (nodes + 1) / 2).ravel(), (width * weights / 2).ravel()


def slab_nodes(size, lam, edges=(0, 1, 2.5, 7), count=14):
    """Points and probabilities: the norm is Gamma(size, lam), and the direction uniform."""
    radii, weights = legendre(edges, count)
    angles = np.arange(48) * 2 * np.pi / 48
    directions = np.c_[np.cos(angles), np.sin(angles)] if size == 2 else np.array([[-1.0], [1.0]])
    masses = weights * stats.gamma.pdf(radii, size, scale=1 / lam) / len(directions)
    return (radii[:, None, None] * directions).reshape(-1, size), masses.repeat(len(directions))


def log_likelihood(y, predictor, family, noise, prior):
    if family == "binomial":
        return np.log(expit((2 * y - 1) * predictor)).sum(axis=1)
    if family == "poisson":
        return (y * predictor - np.exp(predictor) - gammaln(y + 1)).sum(axis=1)
    if noise is None:
        shape = prior.b / prior.a * np.eye(len(y))
        return stats.multivariate_t(y, shape, df=2 * prior.a).logpdf(predictor)
    return stats.multivariate_normal(y, noise).logpdf(predictor)


def quadrature(X, y, sizes, family, noise, prior, **nodes):
    """The log evidence, the inclusion probabilities and the mean."""
    chance, grids = prior.a0 / (prior.a0 + prior.b0), []
    for size in sizes:
        points, masses = slab_nodes(size, prior.lam, **nodes)
        grids.append((np.vstack([np.zeros(size), points]), np.append(1 - chance, chance * masses)))
    index = np.indices([len(masses) for _, masses in grids]).reshape(len(sizes), -1)
    beta = np.hstack([points[i] for (points, _), i in zip(grids, index, strict=True)])
    with np.errstate(divide="ignore"):
        logs = sum(np.log(masses[i]) for (_, masses), i in zip(grids, index, strict=True))
    logs += log_likelihood(y, beta @ X.T, family, noise, prior)
    shares = np.exp(logs - logsumexp(logs))
    return logsumexp(logs), (index > 0) @ shares, shares @ beta


def small(family, seed=0, n=12, p=3):
    return simulate(
        n, p, 1, 2, setting=2, family=family, coefficient_range=(0.3, 0.7), random_state=seed
    )


@pytest.mark.parametrize(("family", "noise"), MODELS)
def test_unequal_groups_match_quadrature(family, noise):
    data = small(family)
    exact = exact_posterior(
        data.X, data.y, [0, 0, 1], family=family, prior=PRIOR, noise_variance=noise
    )
    log_evidence, inclusion, mean = quadrature(data.X, data.y, [2, 1], family, noise, PRIOR)
    assert abs(exact.log_evidence - log_evidence) <= exact.error <= 2e-4
    np.testing.assert_allclose(exact.inclusion, inclusion, atol=2e-4)
    np.testing.assert_allclose(exact.mean, mean, atol=5e-4)


def test_the_error_is_neither_too_small_nor_idle():
    ratios = []
    for (family, noise), seed in product(MODELS, range(5)):
        data = small(family, seed, p=2)
        truth = quadrature(data.X, data.y, [1, 1], family, noise, PRIOR)[0]
        exact = exact_posterior(
            data.X, data.y, 1, family=family, prior=PRIOR, noise_variance=noise, tol=5e-3
        )
        ratios.append(abs(exact.log_evidence - truth) / exact.error)
    assert 0.1 < max(ratios) < 1


def test_identical_columns_under_a_tight_slab():
    rng = np.random.default_rng(0)
    X, prior = rng.standard_normal((12, 1)).repeat(2, axis=1), Prior(lam=10.0, b0=1.0)
    y = 3 * X[:, 0] + rng.standard_normal(12)
    exact = exact_posterior(X, y, 1, prior=prior, noise_variance=1.0)
    truth = quadrature(X, y, [1, 1], "gaussian", 1.0, prior, edges=np.arange(6), count=16)
    assert abs(exact.log_evidence - truth[0]) <= exact.error < 1e-3
    np.testing.assert_allclose(exact.mean, truth[2], atol=2e-3)


def test_both_modes_are_found_when_the_signal_could_be_noise():
    rng = np.random.default_rng(0)
    x, prior = rng.standard_normal(20), Prior(lam=1.62, b0=1.0)
    y = 50 * x + rng.standard_normal(20)
    edges = (0, 3, 10, 30, 45, 49, 51, 55, 80)
    truth = quadrature(x[:, None], y, [1], "gaussian", None, prior, edges=edges, count=24)
    assert 10 < truth[2][0] < 40  # between the modes at 0 and 50, so both have mass
    exact = exact_posterior(x[:, None], y, 1, prior=prior)
    assert abs(exact.log_evidence - truth[0]) <= exact.error < 1e-3
    np.testing.assert_allclose(exact.mean, truth[2], rtol=2e-3)


def test_intercept_and_standardisation_match_the_documented_model():
    data = small("gaussian", p=2)
    x, y = 3 + 5 * data.X[:, :1], 7 + 4 * data.y
    slopes, masses = slab_nodes(1, PRIOR.lam)
    slopes, masses = np.vstack([[0], slopes]) * y.std() / x.std(), np.append(0.6, 0.4 * masses)
    covariance = 9 * np.eye(len(y)) + 100 * y.var()
    logs = stats.multivariate_normal(y - y.mean(), covariance).logpdf(slopes @ (x - x.mean()).T)
    mean = (masses * np.exp(logs)) @ slopes / (masses @ np.exp(logs))
    exact = exact_posterior(
        x, y, 1, prior=PRIOR, noise_variance=9.0, intercept=True, standardize=True
    )
    assert abs(exact.log_evidence - logsumexp(logs, b=masses)) <= exact.error
    np.testing.assert_allclose(exact.mean, mean, atol=5e-4)
    assert exact.intercept == pytest.approx(y.mean() - x.mean() * mean[0], abs=2e-3)


@pytest.mark.parametrize(("family", "noise"), MODELS)
@pytest.mark.parametrize("adjusted", [False, True])
def test_the_objective_of_a_fit_is_just_below_the_evidence(family, noise, adjusted):
    data = simulate(50, 6, 2, 1, family=family, random_state=1)
    model = {"family": family, "noise_variance": noise}
    model |= {"intercept": adjusted, "standardize": adjusted, "always_in": [2] * adjusted}
    exact = exact_posterior(data.X, data.y, 2, tol=2e-3, **model)
    fit = gsvb.fit(data.X, data.y, 2, **model)
    assert exact.prior == fit.prior
    assert 0 < exact.log_evidence + exact.error - fit.elbo < 1.5


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_weights_repeat_rows(family):
    data, weights = small(family), np.arange(12) % 3
    model = {"family": family, "prior": PRIOR, "intercept": True, "tol": 2e-3}
    offset, rows = np.linspace(-0.5, 0.5, 12), np.repeat(np.arange(12), weights)
    X = sparse.csr_array(data.X)
    weighted = exact_posterior(X, data.y, 1, sample_weight=weights, offset=offset, **model)
    repeated = exact_posterior(data.X[rows], data.y[rows], 1, offset=offset[rows], **model)
    assert abs(weighted.log_evidence - repeated.log_evidence) <= weighted.error + repeated.error


def test_a_group_that_is_always_in_has_its_own_wide_slab():
    data = small("poisson", p=2)
    exact = exact_posterior(data.X, data.y, 2, family="poisson", prior=PRIOR, always_in=[0])
    certain = Prior(lam=np.sqrt(np.mean(data.X**2)) / 10, a0=1e12, b0=1.0)
    truth = quadrature(data.X, data.y, [2], "poisson", None, certain)
    assert exact.inclusion[0] == 1
    assert abs(exact.log_evidence - truth[0]) <= exact.error


def test_results_follow_the_columns_and_labels_of_the_user():
    data = small("gaussian")
    plain = exact_posterior(data.X, data.y, [0, 0, 1], prior=PRIOR)
    frame = pd.DataFrame(np.c_[data.X[:, 1], np.zeros(12), data.X[:, 2], data.X[:, 0]])
    mixed = exact_posterior(frame, data.y, ["a", "idle", "b", "a"], prior=PRIOR)
    np.testing.assert_allclose(mixed.mean, np.insert(plain.mean[[1, 2, 0]], 1, 0), atol=1e-6)
    np.testing.assert_allclose(mixed.inclusion, np.insert(plain.inclusion, 1, 0), atol=1e-6)
    table = mixed.summary()
    assert set(table["groups"]) == {(), ("a",), ("b",), ("a", "b")}
    assert table["probability"].is_monotonic_decreasing
    assert mixed.size_distribution() @ np.arange(4) == pytest.approx(mixed.inclusion.sum())


def test_a_design_of_zeros_leaves_the_null_model():
    y = small("gaussian").y
    exact = exact_posterior(np.zeros((12, 2)), y, 1, prior=PRIOR, noise_variance=1.0)
    assert exact.log_evidence == pytest.approx(stats.norm.logpdf(y).sum())
    assert not exact.inclusion.any()


@pytest.mark.parametrize(
    ("family", "p", "m", "limit"),
    [
        ("gaussian", 13, 1, "12 groups"),
        ("gaussian", 130, 65, "120 col"),
        ("poisson", 14, 7, "12 col"),
    ],
)
def test_large_problems_are_refused_with_the_limit(family, p, m, limit):
    data = simulate(20, p, m, 0, family=family, random_state=0)
    with pytest.raises(ValueError, match=f"limited to {limit}"):
        exact_posterior(data.X, data.y, m, family=family)
