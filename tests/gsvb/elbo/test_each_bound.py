"""Each inequality and identity inside F holds on its own."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import log_expit

import gsvb
from gsvb import reference
from gsvb._model import slab as compiled
from gsvb.reference import _factor
from tests.support import elbo_plain as plain
from tests.support.elbo_cases import Model, small_setups
from tests.support.elbo_evidence import slab_mass
from theory_checks.elbo import problems, true_elbo


@pytest.mark.parametrize("engine", [_factor, compiled], ids=["reference", "compiled"])
@given(m=st.integers(1, 30), lam=st.floats(0.2, 10))
def test_the_slab_integrates_to_one(engine, m, lam):
    constant = np.exp(engine.log_slab_constant(m)) * lam**m
    assert constant * slab_mass(m, lam) == pytest.approx(1, rel=1e-7)


@given(problem=problems(mild=True))
def test_jensens_bound_on_the_norm_holds_and_is_never_far_off(problem):
    """The worst case is one centred normal, where the ratio is sqrt(2 / pi)."""
    for f in Model("gaussian", "block", 1.0).engine("reference").at(*problem).factors:
        # The norm is all that the slab's divergence holds of lambda, besides -m log lambda.
        at_one, at_two = (_factor.slab_divergence(f, _factor.Slab(lam)) for lam in (1.0, 2.0))
        bound = at_two - at_one + len(f.mean) * np.log(2)
        ratio = plain.exact_norm(f.mean, f.covariance) / bound
        assert np.sqrt(2 / np.pi) - 1e-9 <= ratio <= 1 + 1e-9  # to allow for the subtraction


def logistic_bound(eta, y, t):
    """The reference's bound on the log probability of y, at a predictor that is certain."""
    q = reference.start([[1.0]], [y], [0], family="binomial", init=[0.0])
    q = q.with_factor(0, inclusion=1.0, mean=np.array([eta]), covariance=np.zeros((1, 1)))
    likelihood = replace(q.likelihood, tangents=np.array([t]))
    return reference.expected_log_likelihood(replace(q, likelihood=likelihood))


@settings(max_examples=50)
@given(eta=st.floats(-50, 50), y=st.sampled_from([0, 1]), t=st.floats(-50, 50))
def test_jaakkola_and_jordans_bound_lies_below_and_touches_twice(eta, y, t):
    exact = log_expit((2 * y - 1) * eta)
    assert logistic_bound(eta, y, t) <= exact + 1e-12
    assert logistic_bound(eta, y, eta) == pytest.approx(exact, abs=1e-12)
    assert logistic_bound(eta, y, -eta) == pytest.approx(exact, abs=1e-12)


@settings(max_examples=8)
@given(setup=small_setups)
def test_a_fits_moment_generating_function_is_the_expected_rate(setup):
    case = setup.simulate(Model("poisson", "block"))
    fit = case.fit("compiled", tol=1e-2)
    rates = fit.predict(case.X)
    for i in (0, -1):
        row = case.at(fit)._replace(X=case.X[[i]], y=np.zeros(1))  # whose log-likelihood is -rate
        truth = true_elbo(*row, family="poisson")
        assert rates[i] == pytest.approx(-truth.value - truth.divergence, rel=1e-8)
    assert rates == pytest.approx(plain.mgf(case.X, case.groups, case.at(fit).q), rel=1e-8)


@pytest.mark.parametrize("m", [1, 2, 5, 20])
def test_even_the_least_divergence_is_above_zero_and_is_small(m):
    """With no data, a fit minimises the divergence: the hardest case for KL >= 0."""
    X, y, prior = np.full((1, m), 1e-9), [0], gsvb.Prior(lam=2.5, a0=1, b0=1)
    fits = [
        reference.fit(X, y, m, family="binomial", prior=prior, init=np.zeros(m), tol=1e-8),
        gsvb.fit(X, y, m, family="binomial", prior=prior, intercept=False, standardize=False),
    ]
    for fit in fits:
        assert 0 < np.log(1 / 2) - fit.elbo < 0.2
