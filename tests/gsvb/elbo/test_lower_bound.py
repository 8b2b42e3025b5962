"""F <= the true ELBO <= the log evidence, and F falls short by just what its bounds lose.

`check_elbo` passes any bound that is tight. These identities say which bound F is.
"""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, log_expit

import gsvb
from gsvb import reference
from gsvb._model.prepare import prepare
from gsvb._model.specification import Specification
from tests.support import elbo_plain as plain
from tests.support.elbo_cases import (
    ENGINES,
    Model,
    Setup,
    block_models,
    both_engines,
    every_model,
    small_setups,
    tiny_setups,
)
from tests.support.elbo_engines import from_state
from tests.support.elbo_evidence import log_evidence
from theory_checks.elbo import Likelihood, problems, true_elbo

half = settings(max_examples=settings.default.max_examples // 2)


def jensen_loss(problem):
    """What replacing E||beta_k|| by the root of E||beta_k||^2 costs."""
    X, _, groups, prior, q = problem
    slabs = plain.parts(X, groups, q)
    if prior.df:  # then it is the mean log density that is replaced, here in one dimension
        density = stats.t(prior.df, scale=11**0.5 / prior.lam).logpdf
        return sum(
            g * (stats.norm(mu[0], S[0, 0] ** 0.5).expect(density) - density(plain.jensen(mu, S)))
            for _, g, mu, S in slabs
        )
    return prior.lam * sum(g * (plain.jensen(*x) - plain.exact_norm(*x)) for _, g, *x in slabs)


def best_tangents(problem):
    mean, variance = plain.moments(problem.X, problem.groups, problem.q)
    return np.sqrt(np.maximum(mean**2 + variance, 1e-12))


def with_parabolas(model, problem, t=None):
    """The true ELBO, but with Jaakkola and Jordan's bound in place of a logistic likelihood."""
    if model.family != "binomial":
        return true_elbo(*problem, **model.density)
    t = best_tangents(problem) if t is None else t

    def parabola(y, eta):
        return log_expit(t) + (y - 0.5) * eta - t / 2 - (expit(t) - 0.5) / (2 * t) * (eta**2 - t**2)

    return true_elbo(*problem, family=Likelihood(parabola, draw=None))


def assert_falls_short_by_the_losses(value, model, problem, t=None):
    expected = with_parabolas(model, problem, t)
    assert value + jensen_loss(problem) == pytest.approx(expected.value, abs=expected.error)


@both_engines
@block_models
@half
@given(data=st.data())
def test_f_falls_short_of_the_elbo_by_what_the_bounds_lose(engine, model, data):
    problem = data.draw(problems(**model.density))
    assert_falls_short_by_the_losses(model.engine(engine).objective(*problem), model, problem)


@half
@given(problem=problems(family="binomial"), factor=st.floats(0.3, 3))
def test_so_it_does_at_other_tangents(problem, factor):
    model, t = Model("binomial", "block"), factor * best_tangents(problem)
    q = model.engine("reference").at(*problem)
    value = reference.objective(replace(q, likelihood=replace(q.likelihood, tangents=t)))
    assert_falls_short_by_the_losses(value, model, problem, t)
    assert value <= reference.objective(q) + true_elbo(*problem, family="binomial").error


@every_model
@settings(max_examples=settings.default.max_examples // 5)
@given(data=st.data())
def test_so_it_does_with_the_sums_that_a_compiled_sweep_keeps(model, data):
    problem = data.draw(problems(**model._asdict(), mild=True))
    state = model.engine("compiled").swept(*problem)
    assert_falls_short_by_the_losses(
        state.objective(), model, problem._replace(q=from_state(state))
    )


@both_engines
@every_model
@settings(max_examples=4)
@given(setup=small_setups)
def test_so_does_a_fit(engine, model, setup):
    case = setup.simulate(model)
    fit = case.fit(engine, tol=1e-2)
    expected = with_parabolas(model, case.at(fit)).value
    assert fit.elbo + jensen_loss(case.at(fit)) == pytest.approx(expected, abs=1e-6)


@every_model
@settings(max_examples=4)
@given(setup=tiny_setups)
def test_f_is_below_the_elbo_which_is_below_the_evidence(model, setup):
    case = setup.simulate(model)
    evidence, error = log_evidence(case)
    assert error < 1e-2
    for engine in ENGINES:
        fit = case.fit(engine, tol=1e-4)
        elbo = true_elbo(*case.at(fit), **model.density).value
        assert fit.elbo <= elbo + 1e-9
        assert elbo <= evidence + error


@block_models
@pytest.mark.parametrize("seed", range(2))
def test_both_claims_hold_for_the_default_fit(model, seed):
    """The defaults add an intercept, rescale the data and learn lambda."""
    case = Setup(seed, n=15, sizes=(1, 1)).simulate(model)
    case = replace(case, X=3 + 10 * case.X, prior=replace(case.prior, lam="auto"))
    options = {**model.density, "prior": case.prior}
    fit = gsvb.fit(case.X, case.y, case.groups, tol=1e-6, **options)
    fitted = prepare(
        Specification(case.X, case.y, case.groups, intercept=True, standardize=True, **options)
    )

    # The same prior and fit, restated for standardised columns and the response's own units.
    scale, spread = fitted.standardization.response_scale, case.X.std(axis=0)
    prior = replace(fit.prior, lam=fit.prior.lam / scale, b=case.prior.b * scale**2)
    case = replace(case, X=(case.X - case.X.mean(axis=0)) / spread, prior=prior)
    covariances = [S * sd**2 for S, sd in zip(fit.slab_covariances, spread, strict=True)]
    problem = case.at(fit).with_q(mean=fit.slab_mean * spread, covariances=covariances)

    # The intercept enters the likelihood as a group that is always in, and has its own prior.
    centre, sd = (
        scale * fitted.intercept_prior_mean,
        scale * np.sqrt(fitted.intercept_prior_variance),
    )
    level, variance, q = (
        fit._mean_field.centred_intercept,
        fit._mean_field.joint_covariance,
        problem.q,
    )
    whole = problem.with_q(
        inclusion=np.append(q.inclusion, 1),
        mean=np.append(q.mean, level),
        covariances=[*covariances, variance],
    )._replace(X=np.c_[case.X, np.ones(15)], groups=np.arange(3))
    ratio = variance.item() / sd**2
    divergence = true_elbo(*problem, **model.density).divergence
    divergence += (ratio + ((level - centre) / sd) ** 2 - 1 - np.log(ratio)) / 2
    bounded, elbo = (
        truth.value + truth.divergence - divergence
        for truth in (with_parabolas(model, whole), true_elbo(*whole, **model.density))
    )
    evidence, error = log_evidence(case, (centre, sd))
    assert error < 1e-2
    assert fit.elbo + jensen_loss(problem) == pytest.approx(bounded, abs=1e-6)
    assert elbo <= evidence + error
