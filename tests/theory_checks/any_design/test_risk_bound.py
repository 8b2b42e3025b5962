import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gsvb
from gsvb import Prior
from theory_checks import audit, centred_objective, orthogonal_risk, risk_bound, simulate
from theory_checks._any_design.prices import Models
from theory_checks._any_design.truth import slab_cost

KNOWN = {"noise_variance": 1, "intercept": False, "standardize": False, "average": False}
DATA, PRIOR = simulate(60, 90, 3, 2, setting=3, random_state=0), Prior(lam=2.0, b0=200.0)


@pytest.mark.parametrize("seed", range(20))
def test_it_is_above_the_exact_risk_on_an_orthogonal_design(seed):
    rng = np.random.default_rng(seed)
    M, m, s = rng.integers(5, 300), rng.integers(1, 6), rng.integers(0, 5)
    prior = Prior(lam=10 ** rng.uniform(-2, 1), b0=M ** rng.uniform(0, 3))
    for signal in (0.5, 4.0, 7.0, 50.0):
        beta = signal * (np.arange(M * m) < s * m) / np.sqrt(m)
        for posterior, mean_field in {"variational": True, "true": False}.items():
            bound = risk_bound(sparse.eye(M * m), m, beta, prior, mean_field=mean_field)
            assert orthogonal_risk(M, m, s, signal, prior, posterior=posterior) < bound


@pytest.mark.parametrize("noise", ["normal", "signs"])
def test_it_is_above_the_risk_of_fits_to_a_nearly_sparse_truth_with_repeated_groups(noise):
    rng, X = np.random.default_rng(1), np.tile(DATA.X, 2)
    beta, losses, shortfalls = np.append(DATA.beta, rng.normal(0, 0.02, 90)), [], []
    for _ in range(10):
        y = X @ beta + (rng.normal(size=60) if noise == "normal" else rng.choice([-1, 1], 60))
        fit = gsvb.fit(X, y, 3, prior=PRIOR, init="group_lasso", **KNOWN)
        losses.append(np.mean(np.sum(((fit.sample(50, rng) - beta) @ X.T) ** 2, axis=1)))
        shortfalls.append(centred_objective(X, y, 3, beta, PRIOR, support=DATA.support) - fit.elbo)
    shortfall = max(np.mean(shortfalls), 0)
    bound = risk_bound(X, 3, beta, PRIOR, support=DATA.support, shortfall=shortfall)
    assert np.mean(losses) < bound < risk_bound(X, 3, beta, PRIOR)


def test_a_fit_that_falls_short_needs_the_shortfall():
    beta = 100 * DATA.beta
    empty = np.sum((DATA.X @ beta) ** 2)  # the risk of the fit that includes nothing
    assert risk_bound(DATA.X, 3, beta, PRIOR) < empty
    assert risk_bound(DATA.X, 3, beta, PRIOR, shortfall=empty / 2) > empty


@pytest.mark.parametrize(("mean_field", "limit"), [(False, 15), (True, 25 / 3)])
def test_the_limit_under_the_theorems_prior(mean_field, limit):
    def over_rate(log_M):
        charge = slab_cost(np.ones((1, 2)), 0.0, np.exp(-log_M / 2))
        cost, M = 30 * (charge[0] + 1.5 * log_M), np.exp([log_M])
        models = Models(np.array([2.0]), charge * mean_field, M, -1.5 * log_M, 2 * M[0])
        return models.best_terms(cost).bound(cost) / (30 * log_M)

    assert over_rate(20) > over_rate(600) == pytest.approx(limit, rel=0.03)


def test_no_other_constants_are_better():
    models = Models(*np.array([[1.0, 4.0], [0.5, 2.0], [300.0, 20.0]]), -9.0, 1e6)
    c, share = np.random.default_rng(0).uniform(-4, 8, (2, 20000))
    others = 2 * (1 + np.exp(c)) * (40 + models.by_groups(c, share))
    assert 0.99 < models.best_terms(40).bound(40) / others.min() <= 1


def test_the_form_of_the_input_does_not_matter():
    bound = risk_bound(DATA.X, 3, DATA.beta, PRIOR)
    order = np.random.default_rng(0).permutation(90)
    frame = pd.DataFrame(DATA.X[:, order]).add_prefix("x")
    assert risk_bound(frame, DATA.groups[order], DATA.beta[order], PRIOR) == pytest.approx(bound)
    assert risk_bound(sparse.csr_array(DATA.X), 3, DATA.beta, PRIOR) == pytest.approx(bound)


def test_columns_of_zeros_are_left_out_as_a_fit_leaves_them():
    X, prior = DATA.X.copy(), Prior(lam=1.0)
    dead = np.isin(np.arange(90), [3 * DATA.support[0], 87, 88, 89])
    X[:, dead] = 0
    rest = X[:, ~dead], DATA.groups[~dead], DATA.beta[~dead]
    assert risk_bound(X, 3, DATA.beta, prior) == pytest.approx(risk_bound(*rest, prior))
    whole, part = (gsvb.fit(X, DATA.y, g, prior=prior, **KNOWN) for X, g in [(X, 3), rest[:2]])
    assert whole.elbo == pytest.approx(part.elbo)


def test_the_audit_reports_it_where_compatibility_fails():
    found = audit(DATA.X, 3, DATA.support, PRIOR, method="quick")
    assert found.compatibility.status == "zero"
    assert "risk in prediction is at most" in repr(found)
    for scale in (1e-9, 1, 30):
        beta = scale * DATA.beta
        line = (
            found.risk_bound + found.risk_slope * np.linalg.norm(beta.reshape(30, 3), axis=1).sum()
        )
        assert 1 - 1e-9 <= line / risk_bound(DATA.X, 3, beta, PRIOR) < 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prior": Prior(), "family": "binomial"}, "learned"),
        ({"prior": Prior(lam=1.0, b0="auto"), "noise_variance": None, "level": 0.9}, "learned"),
        ({"prior": Prior(lam=1.0, df=3), "family": "poisson"}, "only the paper's slab"),
        ({"family": "gamma"}, "family must be one of"),
        ({"noise_variance": None}, "give a level"),
        ({"noise_variance": 4.0}, "divide X and y"),
        ({"noise_variance": None, "family": "poisson"}, "only to the Gaussian"),
        ({"family": "binomial", "support": [0]}, "support is covered only"),
        ({"family": "binomial", "mean_field": False}, "mean_field=False is covered only"),
        ({"family": "poisson", "beta": np.full(90, 1e3)}, "true log rate"),
        ({"most_groups": 3}, "most_groups applies"),
        ({"most_rate": 3}, "most_rate applies"),
        ({"level": 95}, "level"),
        ({"prior": Prior(lam=1.0, weights={0: 2})}, "weights"),
        ({"beta": np.ones(3)}, "beta has 3 values, but X has 90 columns"),
        ({"beta": np.full(90, np.nan)}, "NaN"),
        ({"support": [99]}, "not a group"),
        ({"shortfall": -1}, "shortfall"),
        ({"X": np.zeros((5, 90))}, "all zeros"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        risk_bound(**{"X": DATA.X, "groups": 3, "beta": DATA.beta, "prior": PRIOR} | change)


def test_a_converged_fit_that_falls_short_exceeds_the_bound_until_its_shortfall_is_counted():
    rng, prior = np.random.default_rng(1), gsvb.Prior(lam=0.01, b0=1000)
    X, beta = rng.standard_normal((2000, 100)), np.repeat([700.0, 0.0], [6, 94])
    X[:, :6] -= 0.999 * X[:, :6].mean(axis=1, keepdims=True)
    y = X @ beta + rng.standard_normal(2000)
    known = {"noise_variance": 1, "intercept": False, "standardize": False, "average": False}
    fit = gsvb.fit(X, y, 1, prior=prior, init="group_lasso", **known)
    loss = np.sum((X @ (fit.mean - beta)) ** 2)
    shortfall = centred_objective(X, y, 1, beta, prior) - fit.elbo
    assert fit.converged and 10 * risk_bound(X, 1, beta, prior) < loss
    assert loss < risk_bound(X, 1, beta, prior, shortfall=shortfall)
