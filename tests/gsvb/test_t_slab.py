"""The t slab, in every place that computes a posterior, against independent answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import gsvb
from gsvb import reference
from gsvb._model.slab import ALL, SlabLaws, penalty
from tests.support.elbo_cases import Setup, block_models
from tests.support.elbo_evidence import log_evidence
from tests.support.small_data import FAMILIES
from theory_checks import audit, exact_posterior, orthogonal_risk, simulate

RAW = {"intercept": False, "standardize": False}


@pytest.mark.parametrize(("m", "lam", "df"), [(1, 0.3, 1), (4, 2.0, 3), (30, 7.0, 4.5)])
def test_the_density_is_scipys(m, lam, df):
    laws, beta = SlabLaws.of(m, lam, df), np.random.default_rng(m).normal(size=m)
    theirs = stats.multivariate_t(shape=np.eye(m) * (1 + 10 / m) / lam**2, df=df).logpdf(beta)
    assert laws.log_constants - penalty(laws, ALL, beta @ beta) == pytest.approx(theirs)


@block_models
def test_the_exact_evidence_is_that_of_plain_quadrature(model):
    case = Setup(0, n=12, sizes=(2, 1)).simulate(model)
    case = type(case)(**vars(case) | {"prior": gsvb.Prior(2.0, b0=1.5, a=2.0, b=1.0, df=3)})
    exact = exact_posterior(case.X, case.y, case.groups, prior=case.prior, **model.density)
    evidence, error = log_evidence(case)
    assert exact.log_evidence == pytest.approx(evidence, abs=error + exact.error + 1e-3)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("covariance", ["block", "diagonal"])
def test_the_two_engines_agree(family, covariance):
    data = simulate(80, 12, 3, 2, family=family, random_state=0)
    model = {"family": family, "covariance": covariance, "prior": gsvb.Prior(3.0, df=3)}
    plain = reference.fit(data.X, data.y, 3, tol=1e-7, **model)
    compiled = gsvb.fit(data.X, data.y, 3, init="group_lasso", tol=1e-8, **model, **RAW)
    assert compiled.elbo == pytest.approx(plain.elbo, abs=1e-6)
    assert_allclose(compiled.slab_mean, plain.slab_mean, atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_average_and_the_sampler_find_the_exact_posterior(family):
    data = simulate(60, 8, 2, 2, family=family, coefficient_range=(0.2, 0.6), random_state=1)
    model = {"family": family, "prior": gsvb.Prior(3.0, b0=2, df=2), **RAW}
    exact = exact_posterior(data.X, data.y, 2, tol=0.005, **model)
    draws = gsvb.sample_posterior(data.X, data.y, 2, draws=1500, random_state=0, **model)
    for found in (gsvb.fit(data.X, data.y, 2, **model), draws):
        assert_allclose(found.pip, exact.inclusion, atol=0.03)
        assert_allclose(found.mean, exact.mean, atol=0.02)


def test_the_papers_sampler_takes_it_too():
    data = simulate(20, 2, 1, 1, coefficient_range=(1.0, 1.5), random_state=0)
    model = {"prior": gsvb.Prior(6.0, b0=1, df=1), "noise_variance": 1.0}
    draws = reference.sample_posterior(data.X, data.y, 1, draws=3000, random_state=0, **model)
    assert_allclose(draws.mean, exact_posterior(data.X, data.y, 1, **model).mean, atol=0.05)


@pytest.mark.parametrize("posterior", ["variational", "true"])
def test_the_risk_on_an_orthogonal_design(posterior):
    prior, signal = gsvb.Prior(0.4, b0=5, df=3), 3.0
    model = {"prior": prior, "noise_variance": 1.0}

    def loss(z):
        if posterior == "true":
            mean = exact_posterior([[1.0]], [z], 1, **model).mean
        else:
            mean = reference.fit([[1.0]], [z], 1, tol=1e-9, **model).mean
        return (mean[0] - signal) ** 2 * stats.norm.pdf(z - signal)

    expected = integrate.fixed_quad(np.vectorize(loss), signal - 6, signal + 6, n=30)[0]
    ours = orthogonal_risk(1, 1, 1, signal, prior, posterior=posterior, loss="mean")
    assert ours == pytest.approx(expected, rel=2e-3)


def test_the_papers_theorem_does_not_cover_it():
    X = np.random.default_rng(0).normal(size=(30, 8))
    report = audit(X, 2, [0], gsvb.Prior(5.0, df=3), method="quick")
    assert report.table["verdict"]["lambda"] == "fails" and report.suggested_prior.df is None


def test_the_mean_keeps_nearly_collinear_coefficients_in_balance():
    """Spectra: with even odds about half of the columns are in, with large effects that cancel."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 60)).cumsum(axis=1).cumsum(axis=1) + 3e3 * rng.normal(size=(150, 1))
    y = X[:, 20] - 2 * X[:, 30] + X[:, 40] + 3 * rng.normal(size=150)
    fit = gsvb.fit(X, y, 1, prior=gsvb.Prior(b0=1.0))
    gap = (X - X.mean(axis=0)) @ (fit.mean - fit.sample(20_000, 0).mean(axis=0))
    assert gap @ gap < fit.noise_variance
