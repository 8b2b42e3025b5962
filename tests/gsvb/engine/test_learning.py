"""Priors that differ between groups, and the parts of a prior that a fit learns."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import logit

import gsvb
from gsvb import reference
from gsvb._model.families import FAMILIES as FAMILIES_BY_NAME
from tests.support.small_data import FAMILIES, small_data
from theory_checks import exact_posterior, simulate

AUTO = gsvb.Prior(b0="auto")


def one_large_group(size):
    rng = np.random.default_rng(0)
    X, beta = rng.standard_normal((300, 155)), np.zeros(155)
    beta[:5], beta[5:25] = size, 0.17  # each small group has p < 1e-5 by an F test
    return X, X @ beta + rng.standard_normal(300)


@pytest.mark.parametrize(("size", "b"), [(15, 1e-3), (50, 1e-3), (1000, 1e-9)])
def test_a_very_large_group_hides_no_other(size, b):
    X, y = one_large_group(size)
    fit = gsvb.fit(X, y, 5, prior=gsvb.Prior(b=b))
    assert fit.selected == (0, 1, 2, 3, 4) and fit.pip[:5].min() > 0.95
    assert fit.mean[:5] == pytest.approx(size, abs=0.2)
    assert gsvb.fit(X, y, 5, prior=fit.prior).elbo == pytest.approx(fit.elbo, abs=0.01)


def test_the_twin_of_a_very_large_group_is_still_its_rival():
    X, y = one_large_group(50)
    X[:, -5:] = X[:, :5]
    fit = gsvb.fit(X, y, 5)
    error = fit.summary()["pip_error"].iloc[[0, -1]].sum()
    assert fit.pip[1:5].min() > 0.95 and abs(fit.pip[0] - fit.pip[-1]) < 2 * error < 0.03


def test_the_objective_bounds_the_evidence_of_the_prior_that_was_learned():
    X, y = one_large_group(50)
    data = X[:, :30], y, 5
    fit = gsvb.fit(*data, prior=AUTO)
    exact = exact_posterior(*data, prior=AUTO, intercept=True, standardize=True, tol=0.01)
    assert exact.prior == fit.prior and fit.prior.df == 3 and fit.prior.b0 < 6
    assert 0 < exact.log_evidence - fit.elbo < 2


def test_only_what_is_left_open_is_learned():
    data = small_data("gaussian")
    paper, given = (data.fit(prior=gsvb.Prior(**x)).prior for x in ({"lam": 2.0}, {"b0": 50}))
    assert paper == gsvb.Prior(lam=2.0, b0=8)
    assert (given.b0, given.df) == (50, 3) and data.fit(prior=gsvb.Prior(df=1)).prior.df == 1


@pytest.mark.parametrize(("true", "b0"), [(0, 12.0), (12, 1.0)])
def test_a_learned_b0_stops_at_the_papers_and_at_even_odds(true, b0):
    data = simulate(300, 24, 2, true, random_state=0)
    assert gsvb.fit(data.X, data.y, 2).prior.b0 == pytest.approx(b0)


@pytest.mark.parametrize("family", [*FAMILIES, "negative_binomial", "gamma"])
@pytest.mark.parametrize("option", [{}, {"bilevel": True}, {"always_in": [1]}], ids=str)
def test_the_learned_prior_refits_the_same_model(family, option):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 24))
    y = (
        FAMILIES_BY_NAME[family]
        .with_dispersion(0.3)
        .draw(X[:, :6].sum(axis=1) / 2, np.ones(200), rng)
    )
    fit = gsvb.fit(X, y, 3, family=family, tol=1e-5, **option)
    again = gsvb.fit(X, y, 3, family=family, tol=1e-5, prior=fit.prior, **option)
    assert again.prior == fit.prior and again.elbo == pytest.approx(fit.elbo, abs=1e-3)
    assert_allclose(again.pip, fit.pip, atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("true", "most"), [(3, 0.1), (0, 0.05)])
def test_false_groups_stay_unlikely_in_a_narrow_table(true, most):
    pips = []
    for seed in range(40):
        rng = np.random.default_rng([31, seed])
        X = rng.standard_normal((150, 20))
        pips.append(
            gsvb.fit(X, 0.35 * X[:, :true].sum(axis=1) + rng.normal(size=150), 1).pip[true:]
        )
    assert np.mean(pips) <= most


def test_a_factor_with_many_levels_does_not_shrink_a_slope():
    """Least squares is the yardstick; one rate for both would pull the slope in by two errors."""
    gaps = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        site, x = np.repeat(np.arange(60), 5), rng.normal(size=300)
        y = 0.5 * x + rng.normal(size=60)[site] + rng.normal(size=300)
        data = pd.DataFrame({"site": site, "x": x, "y": y})
        ours, ols = (
            gsvb.fit_formula("y ~ x + C(site)", data),
            smf.ols("y ~ x + C(site)", data).fit(),
        )
        gaps.append((ours.coefficients()["mean"]["x"] - ols.params["x"]) / ols.bse["x"])
    assert abs(np.mean(gaps)) < 0.5


def test_groups_that_are_always_in_do_not_count_towards_b0():
    data = small_data("gaussian")
    paper = partial(data.fit, prior=gsvb.Prior(lam=1.0))
    assert paper().prior.b0 == 8 and paper(always_in=[1, 3, 5]).prior.b0 == 5
    fit = data.fit(always_in=[1, 3, 5])
    assert 5 / (1 + fit.prior.b0) == pytest.approx(fit.inclusion.sum() - 3, rel=0.02)


def test_a_weight_multiplies_a_groups_prior_odds():
    rng = np.random.default_rng(0)
    data = np.linalg.qr(rng.standard_normal((50, 6)))[0], rng.standard_normal(50), list("aabbcc")
    model = {"intercept": False, "standardize": False, "noise_variance": 1.0}
    plain, weighted = (
        gsvb.fit(*data, prior=gsvb.Prior(1.0, weights=weights), **model)
        for weights in (None, {"b": 10})
    )
    assert_allclose(
        logit(weighted.inclusion) - logit(plain.inclusion), [0, np.log(10), 0], atol=1e-6
    )


def test_the_sampler_uses_the_weights():
    data = small_data("gaussian")
    model = {"prior": gsvb.Prior(1.0, weights={3: 50}), "intercept": True, "standardize": True}
    draws = gsvb.sample_posterior(data.X, data.y, data.groups, **model, threads=1, random_state=0)
    assert_allclose(draws.inclusion, data.fit(**model).pip, atol=0.04)
    assert draws.inclusion[3] > 0.2 > 5 * data.fit(prior=gsvb.Prior(1.0)).pip[3]


@pytest.mark.parametrize("init", ["search", "group_lasso"])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_learned_b0_maximises_the_objective(family, init):
    data = simulate(600, 80, 2, 12, family=family, coefficient_range=(0.2, 0.4), random_state=0)

    def fit(prior):
        options = {"family": family, "init": init, "tol": 1e-5, "average": False}
        return gsvb.fit(data.X, data.y, 2, prior=prior, **options)

    learned = fit(AUTO)
    assert 40 / (1 + learned.prior.b0) == pytest.approx(learned.inclusion.sum(), rel=0.01)
    assert np.diff(learned.elbo_trace).min() > -1e-7
    assert fit(learned.prior).elbo == pytest.approx(learned.elbo, abs=1e-4)
    for factor in (0.8, 1.25):
        assert fit(replace(learned.prior, b0=factor * learned.prior.b0)).elbo < learned.elbo


@pytest.mark.parametrize(("n", "p", "m"), [(100, 200, 2), (100, 5, 1), (50, 30, 1)])
def test_a_learned_b0_stays_quiet_on_pure_noise(n, p, m):
    data = [simulate(n, p, m, 0, random_state=seed) for seed in range(40)]
    fits = [gsvb.fit(d.X, d.y, m, prior=AUTO, average=False) for d in data]
    assert np.mean([len(fit.selected) for fit in fits]) <= 0.2


@pytest.mark.parametrize(
    ("fields", "error", "message"),
    [
        ({"b0": "learn"}, ValueError, "b0 must be a positive number or 'auto'"),
        ({"df": 0.9}, ValueError, "df must be at least 1"),
        ({"df": np.inf}, ValueError, "df"),
        ({"weights": [1, 2]}, TypeError, "weights must map group labels"),
        ({"weights": {0: 0}}, ValueError, r"weights\[0\]"),
        ({"group_lam": {"z": 1}}, ValueError, "group_lam names 'z', which is not a group"),
    ],
)
def test_faulty_priors(fields, error, message):
    with pytest.raises(error, match=message):
        small_data("gaussian").fit(prior=gsvb.Prior(**fields))


@pytest.mark.parametrize("fields", [{"b0": "auto"}, {"weights": {0: 2}}, {"group_lam": {0: 2}}])
def test_the_reference_refuses_what_the_paper_lacks(fields):
    data = small_data("gaussian")
    with pytest.raises(ValueError, match=next(iter(fields))):
        reference.fit(data.X, data.y, data.groups, prior=gsvb.Prior(1.0, **fields))
