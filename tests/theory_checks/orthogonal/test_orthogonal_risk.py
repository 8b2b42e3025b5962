"""Exact risks against fits, enumeration, and integrals that are set up in another way."""

import math

import numpy as np
import pytest
from scipy import sparse, stats
from scipy.special import expit, gammaln, ive, log_expit, logsumexp

import gsvb
from gsvb import Prior
from theory_checks import exact_posterior, orthogonal_risk
from theory_checks._orthogonal.group import Group
from theory_checks._orthogonal.risk import total_risk, worst_risk
from theory_checks.studies.theorems._regimes import detection_boundary

KNOWN = {"noise_variance": 1.0, "intercept": False, "standardize": False, "average": False}


def radial_posterior(m, rate, t):
    """The log Bayes factor, ||E theta|| / t and E ||theta||^2, by integrating over ||theta||."""
    points, weights = np.polynomial.legendre.leggauss(70)
    mode = ((t - rate) + np.sqrt((t - rate) ** 2 + 4 * m))[:, None] / 2
    low, high = np.maximum(mode - 12, 0), mode + min(9, 9 * mode.max())
    radius = low + (high - low) * (1 + points) / 2
    kappa, order = radius * t[:, None], m / 2 - 1
    bessel = ive(order, kappa)
    logs = stats.gamma.logpdf(radius * rate, m) + np.log(rate * weights * (high - low) / 2)
    logs += gammaln(m / 2) + np.log(bessel) - order * np.log(kappa / 2) + kappa - radius**2 / 2
    log_factor = logsumexp(logs, axis=1)
    shares = np.exp(logs - log_factor[:, None])
    mean = (shares * radius * ive(order + 1, kappa) / bessel).sum(axis=1)
    return log_factor, mean / t, (shares * radius**2).sum(axis=1)


def risks_from(t, log_in, kept, moment, M, m, s, signal):
    """Both risks on an even grid, by E[g(t) z] = theta E g(t'), where t' has m + 2 dimensions."""

    def mean(log_values, df, signal, count):
        law = stats.ncx2(df, signal**2) if signal else stats.chi2(df)
        logs = law.logpdf(t**2) + np.log(2 * t * (t[1] - t[0]))
        return np.exp(logs + log_values + math.log(count)).sum()

    cross = s * signal**2 - 2 * signal**2 * mean(log_in + np.log(kept), m + 2, signal, s)
    squares = {"posterior": log_in + np.log(moment), "mean": 2 * (log_in + np.log(kept * t))}
    return {
        loss: cross + mean(square, m, signal, s) + mean(square, m, 0, M - s)
        for loss, square in squares.items()
    }


@pytest.mark.parametrize(
    ("M", "m", "rate", "b0", "signal"),
    [
        (10, 1, 1.0, 10, 2.0),
        (1000, 3, 0.07, 1000, 4.5),
        (50, 5, 6.0, 0.5, 9.0),
        (10**100, 1, 1e-100, 1e150, 33.0),
        (10**100, 3, 0.1, 1e100, 21.0),
        (10**100, 3, 0.1, 1e90, 1.0),
        (10**100, 100, 1.0, 1e150, 30.0),
    ],
)
def test_the_true_risk_matches_an_integral_over_the_radius(M, m, rate, b0, signal):
    t = np.arange(0.015, signal + math.sqrt(m) + 28, 0.03)
    t = t[t > (m > 50)]  # where the Bessel function underflows, and there is no mass
    log_factor, kept, moment = radial_posterior(m, rate, t)
    expected = risks_from(t, log_expit(log_factor - math.log(b0)), kept, moment, M, m, 3, signal)
    for loss, value in expected.items():
        prior = Prior(lam=rate * 3, a0=2.0, b0=2 * b0)
        found = orthogonal_risk(M, m, 3, signal, prior, n=9, posterior="true", loss=loss)
        assert found == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    ("M", "m", "lam", "b0", "signal", "covariance"),
    [
        (20, 1, 2.0, 20, 3.0, "block"),
        (10**6, 3, 1.0, 1e6, 5.5, "diagonal"),
        (10**40, 5, 12.0, 1e45, 19.0, "block"),
    ],
)
def test_the_variational_risk_matches_fits_at_every_length(M, m, lam, b0, signal, covariance):
    t, n, prior = np.arange(0.025, signal + 12, 0.05), 4, Prior(lam=lam, b0=b0)
    X = 2 * sparse.eye_array(len(t) * m, format="csc")
    y = np.repeat(t / math.sqrt(m), m)
    fit = gsvb.fit(X, y, m, prior=prior, covariance=covariance, init=y / 2, tol=1e-9, **KNOWN)
    mean = 2 * np.linalg.norm(fit.slab_mean.reshape(-1, m), axis=1)
    moment = mean**2 + n * np.trace(fit.slab_covariances, axis1=1, axis2=2)
    expected = risks_from(t, np.log(fit.inclusion), mean / t, moment, M, m, 3, signal)
    for loss, value in expected.items():
        found = orthogonal_risk(M, m, 3, signal, prior, n=n, loss=loss)
        assert found == pytest.approx(value, rel=1e-5)


def test_the_risk_matches_simulation_on_a_rotated_design():
    rng = np.random.default_rng(0)
    X = 5 * np.linalg.qr(rng.standard_normal((130, 120)))[0]
    beta, prior = np.r_[[0.6, 0.8, -1.0, 0.0] * 15, np.zeros(60)] * 3.5 / 5, Prior(lam=2.0)
    losses = []
    for noise in rng.standard_normal((20, 130)):
        fit = gsvb.fit(X, X @ beta + noise, 2, prior=prior, init="ridge", **KNOWN)
        losses.append(np.sum((X @ (fit.mean - beta)) ** 2))
    exact = orthogonal_risk(60, 2, 30, 3.5, prior, n=25, loss="mean")
    assert abs(np.mean(losses) - exact) < 3.5 * stats.sem(losses) < 0.15 * exact


def test_the_true_posterior_matches_enumeration():
    z, prior = np.array([[0.3, -0.4], [2.0, 1.5], [-3.0, 4.0]]), Prior(lam=3.0, b0=5.0)
    exact = exact_posterior(2 * np.eye(6), z.ravel(), 2, prior=prior, noise_variance=1.0)
    group = Group.of(3, 2, prior, 4, "true")
    slab = group.slab(np.linalg.norm(z, axis=1))
    inclusion = expit(slab.log_factor + group.log_prior_odds)
    assert inclusion == pytest.approx(exact.inclusion, abs=5e-4)
    assert ((inclusion * slab.kept)[:, None] * z / 2).ravel() == pytest.approx(exact.mean, abs=1e-3)


@pytest.mark.parametrize("m", [1, 2, 100, 500])
@pytest.mark.parametrize("posterior", ["variational", "true"])
def test_very_strong_groups_cost_their_size_and_the_square_of_the_rate(m, posterior):
    for loss, cost in [("mean", m + 4), ("posterior", 2 * m + 4)]:
        risk = orthogonal_risk(2, m, 2, 1e8, Prior(lam=2.0), posterior=posterior, loss=loss)
        assert risk == pytest.approx(2 * cost, rel=1e-5)


@pytest.mark.parametrize(
    ("m", "rate", "odds"), [(1, 1, 0.1), (4, 1e-20, 1e-60), (3, 50, 1e-3), (2, 1, 9)]
)
def test_the_boundary_is_that_of_the_studies_and_the_true_one_is_no_higher(m, rate, odds):
    variational, true = (
        Group(m, math.log(rate), math.log(odds), kind).boundary for kind in ("variational", "true")
    )
    assert variational == pytest.approx(detection_boundary(m, rate, odds), rel=1e-6)
    assert true <= variational + 1e-9


@pytest.mark.parametrize(("m", "lam"), [(2, 0.1), (50, 7.0), (1, 20.0)])
def test_the_worst_risk_is_the_largest_over_a_fine_grid(m, lam):
    group = Group.of(1000, m, Prior(lam=lam))
    risks = [total_risk(group, 1000, 3, signal, "mean") for signal in [*np.arange(0, 40, 0.2), 1e7]]
    assert max(risks) - 1e-6 <= worst_risk(group, 1000, 3, "mean")[0] <= 1.005 * max(risks)


def test_whole_floats_stand_for_sizes_and_b0_defaults_to_M():
    risk = orthogonal_risk(1e100, 2.0, np.int64(3), 20, Prior(lam=1.0))
    assert risk == pytest.approx(orthogonal_risk(10**100, 2, 3, 20.0, Prior(lam=1.0, b0=1e100)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"M": 0}, "M must be an integer"),
        ({"M": 10.5}, "M must be an integer"),
        ({"M": math.inf}, "M must be an integer"),
        ({"M": 10**400}, "at most 1e300"),
        ({"m": True}, "m must be an integer"),
        ({"m": 501}, "at most 500"),
        ({"s": -1}, "s must be an integer"),
        ({"s": 11}, "more than the M=10 groups"),
        ({"signal": -1}, "signal must be"),
        ({"signal": math.nan}, "signal must be"),
        ({"n": 0}, "n must be"),
        ({"prior": Prior()}, "lam='auto'"),
        ({"prior": Prior(lam=1, b0="auto")}, "a number or None for b0"),
        ({"prior": Prior(lam=1, weights={0: 2})}, "cannot take weights"),
        ({"prior": Prior(lam=1, group_lam={0: 2})}, "cannot take group_lam"),
        ({"prior": Prior(lam=1e9)}, "must be at most"),
        ({"posterior": "exact"}, "'variational', 'true'"),
        ({"loss": "l2"}, "'posterior', 'mean'"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        orthogonal_risk(**{"M": 10, "m": 2, "s": 1, "signal": 1, "prior": Prior(lam=1), **change})
