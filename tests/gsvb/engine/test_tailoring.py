"""Rare columns that separate the response, against the exact posterior."""

import warnings

import numpy as np
import pytest
from scipy.special import expit

import gsvb
from gsvb._engine.averaging import average
from gsvb._engine.chain import tailoring, tuning
from theory_checks import exact_posterior, simulate

pytestmark = pytest.mark.filterwarnings("error")
MODEL = {"intercept": True, "standardize": True}
PRIORS = {"paper": gsvb.Prior(lam=1.0, b0=30.0), "t": gsvb.Prior(lam=5.0, b0=30.0, df=3.0)}


def separated(family, expected, n=600, width=1, count=1):
    """No carrier has an event, though so many are expected of each rare column's carriers."""
    rng, carriers = np.random.default_rng(0), round(expected / 0.3)
    x, owner = rng.standard_normal(n), np.arange(n) // carriers
    eta = 0.5 * x + np.log(0.3)
    y = rng.poisson(np.exp(eta)) if family == "poisson" else 1 * (rng.random(n) < expit(eta + 0.3))
    rare = owner[:, None] == np.arange(count)
    others = (rng.random((n, width - 1)) < 0.4) & ~rare.any(axis=1, keepdims=True)
    X, groups = np.column_stack([x, rare, others]), [*range(1 + count), *[count] * (width - 1)]
    return {"X": X, "y": y * (owner >= count), "groups": groups, "family": family, **MODEL}


@pytest.fixture
def proposals(monkeypatch):
    """Those of each tuning."""
    made = []

    def recorded(*arguments):
        found, missed = tailoring.tailor(*arguments)
        made.append(found)
        return found, missed

    monkeypatch.setattr(tuning, "tailor", recorded)
    return made


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("prior", PRIORS)
@pytest.mark.parametrize(("expected", "width"), [(2, 1), (4, 1), (6, 1), (4, 2), (7, 2)])
def test_a_separating_group_has_its_exact_pip(family, prior, expected, width):
    problem = separated(family, expected, width=width) | {"prior": PRIORS[prior]}
    exact = exact_posterior(**problem, tol=0.03).inclusion
    assert gsvb.fit(**problem).pip == pytest.approx(exact, abs=0.09)  # three times the aim


def test_the_steps_alone_would_miss_it(monkeypatch):
    monkeypatch.setattr(tuning, "tailor", lambda *arguments: ([], 0.0))
    problems = [separated("poisson", each) | {"prior": PRIORS["paper"]} for each in (2, 4, 6)]
    exact = [exact_posterior(**each, tol=0.03).inclusion[1] for each in problems]
    with warnings.catch_warnings(action="ignore"):
        assert [gsvb.fit(**each).pip[1] for each in problems] != pytest.approx(exact, abs=0.09)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_it_is_found_among_many_groups_of_noise(family):
    problem = separated(family, 4) | {"prior": gsvb.Prior(lam=1.0, b0=900.0, weights={1: 30})}
    exact = exact_posterior(**problem, tol=0.03).inclusion[1]
    X = np.column_stack([problem["X"], np.random.default_rng(1).standard_normal((600, 900))])
    assert 0.2 < exact < 0.9
    assert gsvb.fit(**problem | {"X": X, "groups": 1}).pip[1] == pytest.approx(exact, abs=0.09)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_sampler_mixes_there(family):
    problem = separated(family, 4) | {"prior": PRIORS["paper"]}
    draws = gsvb.sample_posterior(**problem, draws=1000, random_state=0)
    assert draws.ess.min() > 400
    assert draws.pip == pytest.approx(exact_posterior(**problem, tol=0.03).inclusion, abs=0.06)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_common_columns_in_many_rows_need_no_proposal(family, proposals):
    data = simulate(2000, 40, 2, 2, family=family, random_state=0)
    gsvb.fit(data.X, data.y, 2, family=family)
    assert proposals
    assert not any(proposals)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("expected", [3, 4, 5])
def test_several_have_their_exact_pips_whether_or_not_they_are_selected(family, expected):
    problem = separated(family, expected, n=1500, count=4) | {"prior": PRIORS["paper"]}
    exact = exact_posterior(**problem, tol=0.05).inclusion
    assert gsvb.fit(**problem).pip == pytest.approx(exact, abs=0.09)


@pytest.mark.parametrize(("count", "warns"), [(4, False), (5, True)])
def test_a_fit_says_when_a_likely_group_has_no_proposal(count, warns, proposals, monkeypatch):
    monkeypatch.setattr(tailoring, "_MOST_TAILORED", 4)
    monkeypatch.setattr(average, "_distance", lambda *arguments: 0.0)  # so it is tuned only once
    fit = gsvb.fit(**separated("poisson", 3, n=1500, count=count), prior=PRIORS["paper"])
    assert [len(each) for each in proposals] == [4]
    assert any("could not take in all the groups" in note for note in fit.notes) == warns
