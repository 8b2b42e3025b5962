"""A note must be right, and following its advice must work."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import gsvb
from gsvb._model import background as limits

SLIDING = {k: range(5 * k, 5 * k + 10) for k in range(23)}


def dense():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 120))
    return X, X @ rng.normal(0, 0.08, 120) + rng.normal(size=300)


def test_a_background_is_advised_where_it_helps():
    X, y = dense()
    plain, better = (gsvb.fit(X, y, 1, background=flag, average=False) for flag in (False, True))
    assert "background=True" in plain.notes[-1] and better.elbo > plain.elbo and not better.notes


@pytest.mark.parametrize("obstacle", ["bilevel", "overlap", "random", "size"])
def test_no_background_is_advised_where_it_would_be_refused(obstacle, monkeypatch):
    X, y = dense()
    options = {"prior": gsvb.Prior(b0=1e9), "average": False}
    if obstacle == "random":
        data = pd.DataFrame(X).add_prefix("x").assign(y=y, site=np.arange(300) % 5)
        fit = gsvb.fit_formula("y ~ . + (1 | site)", data, **options)
    elif obstacle == "size":
        monkeypatch.setattr(limits, "MOST_SIDE", 119)
        fit = gsvb.fit(X, y, 1, **options)
    else:
        fit = gsvb.fit(
            X, y, SLIDING if obstacle == "overlap" else 10, **{obstacle: True}, **options
        )
    assert "principal components" in fit.notes[-1] and "background" not in fit.notes[-1]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("always_in", [(), [0]])
def test_separation_is_not_taken_for_small_effects(seed, always_in):
    X = np.random.default_rng(seed).normal(size=(150, 10))
    assert not gsvb.fit(
        X, X[:, 0] > 0, 1, family="binomial", always_in=always_in, average=False
    ).notes


@pytest.mark.parametrize(("intercept", "noted"), [(0.0, True), (-6.5, False)])
def test_small_effects_need_enough_events(intercept, noted):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 100))
    y = rng.random(1500) < expit(intercept + X @ rng.normal(0, 0.08, 100))
    assert bool(gsvb.fit(X, y, 1, family="binomial", average=False).notes) == noted


@pytest.mark.parametrize("mean", [1e5, 1e7, 1e10])
@pytest.mark.parametrize("factor", [1, 4])
def test_huge_counts_are_called_overdispersed_only_if_they_are(mean, factor):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 5))
    y = factor * rng.poisson(mean / factor * np.exp(0.4 * X[:, 0] - 0.2 * X[:, 1]))
    with warnings.catch_warnings(action="ignore"):
        notes = gsvb.fit(X, y, 1, family="poisson").notes
    assert any("overdispersed" in note for note in notes) == (factor > 1)


def test_the_advice_on_overdispersion_works():
    rng = np.random.default_rng(0)
    X, trials = rng.normal(size=(300, 12)), np.full(300, 400)
    y = rng.binomial(trials, expit(-4 + 0.5 * X[:, 0] + 0.5 * rng.normal(size=300)))
    with pytest.warns(match="Fit the family negative_binomial"):
        gsvb.fit(X, y, 1, family="poisson")
    with pytest.warns(match="divide each row's weight") as said:
        gsvb.fit(X, y, 1, family="binomial", trials=trials)
    factor = float(re.search(r"weight by ([\d.]+)\.", str(said[0].message))[1])
    divided = gsvb.fit(
        X, y, 1, family="binomial", trials=trials, sample_weight=np.ones(300) / factor
    )
    counts = gsvb.fit(X, y, 1, family="negative_binomial", offset=np.log(trials))
    assert divided.selected == counts.selected == (0,) and not divided.notes + counts.notes
