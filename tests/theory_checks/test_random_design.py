from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chi, norm

import gsvb
from gsvb import Prior
from theory_checks import (
    compatibility,
    load_study,
    orthogonal_risk,
    proportional_risk,
    rows_needed,
    run_study,
    simulate,
)
from theory_checks._random_design.rows import group_lasso_rows

RESULTS = Path(__file__).parents[2] / "book" / "results"


@pytest.mark.parametrize(
    ("M", "m", "s", "cone"), [(200, 5, 10, 7), (10**6, 1, 3, 1), (50, 40, 2, 3)]
)
def test_the_rows_agree_with_quadrature(M, m, s, cone):
    length = np.linspace(0, 16, 8001)[1:]
    mass, t = chi.pdf(length, m) * length[0], np.linspace(0, 8, 801)[:, None]
    empty = (M - s) * np.maximum(length - t, 0) ** 2 @ mass
    true = s * (length + cone * t) ** 2 @ mass
    assert rows_needed(M, m, s, cone=cone) == pytest.approx(np.min(true + empty), rel=2e-3)
    assert group_lasso_rows(M, m, s) == pytest.approx(np.min(s * (m + t.T**2) + empty), rel=2e-3)


def test_the_rows_at_the_extremes():
    assert (rows_needed(9, 2, 0), rows_needed(9, 2, 9)) == (0, pytest.approx(18))
    assert 0.95 < rows_needed(1e300, 1, 1) / (49 * 2 * np.log(1e300)) < 1  # its limit, from below
    assert (group_lasso_rows(200, 5, 10, 7), rows_needed(200, 5, 10)) == pytest.approx(
        (760, 904), abs=3
    )
    with pytest.raises(ValueError, match="more than the M=9"):
        rows_needed(9, 2, 10)
    with pytest.raises(ValueError, match="cone"):
        rows_needed(9, 2, 1, cone=0)


def test_the_rows_sort_the_certified_brackets():
    table = load_study(RESULTS / "compatibility-map").summary["map"].query("setting == 1")
    enough = table["n"] > [rows_needed(50, 5, s) for s in table["s"].tolist()]
    assert table["positive"].where(enough, table["zero"]).sum() >= 0.95 * table["designs"].sum()


@pytest.mark.parametrize(("factor", "status"), [(0.7, "zero"), (1.3, "positive")])
def test_the_rows_sort_a_fresh_size_and_cone(factor, status):
    data = simulate(round(factor * rows_needed(60, 2, 1, cone=3)), 120, 2, 1, random_state=0)
    assert compatibility(data.X, 2, data.support, cone=3, time_limit=600).status == status


@pytest.mark.parametrize(("m", "signal"), [(1, 3.0), (2, 5.0), (10, 7.0)])
def test_with_endless_rows_the_design_is_orthogonal(m, signal):
    n, prior = 10**9, Prior(lam=1e4, b0=30.0)
    found = proportional_risk(n, 500, m, 20, signal, prior)
    exact = orthogonal_risk(500, m, 20, signal, prior, n=n, loss="mean")
    assert found.squared_error * 500 * m == pytest.approx(exact, rel=2e-3)
    assert found.bayes_error < found.squared_error


@pytest.mark.parametrize("n", [160, 200, 400])
def test_strong_signals_give_least_squares_and_the_law_for_coverage(n):
    found = proportional_risk(n, 200, 5, 10, 500.0, Prior(lam=0.01))
    assert found.noise**2 == pytest.approx(n / (n - 50), rel=0.01)
    assert found.coverage == pytest.approx(2 * norm.cdf(1.96 / found.noise) - 1, abs=0.003)
    assert (found.power, found.false_discoveries) == pytest.approx((1, 0), abs=1e-3)


def test_the_prediction_is_near_simulation_where_the_orthogonal_answer_is_not():
    n, M, s, prior, errors = 250, 500, 40, Prior(lam=4.0, b0=11.5), []
    rng, signals = np.random.default_rng(0), np.linspace(3, 12, 20)
    known = {"noise_variance": 1, "intercept": False, "standardize": False, "average": False}
    for _ in range(60):
        X, beta = rng.standard_normal((n, M)), np.zeros(M)
        beta[:s] = np.tile(signals, 2) * rng.choice([-1, 1], s) / np.sqrt(n)
        fit = gsvb.fit(X, X @ beta + rng.standard_normal(n), 1, prior=prior, init=beta, **known)
        errors.append(n * np.mean((fit.mean - beta) ** 2))
    predicted = proportional_risk(n, M, 1, s, signals, prior).squared_error
    orthogonal = (
        np.mean([orthogonal_risk(M, 1, s, a, prior, n=n, loss="mean") for a in signals]) / M
    )
    assert np.mean(errors) == pytest.approx(predicted, rel=0.1)
    assert np.mean(errors) > 1.2 * orthogonal


def test_the_bayes_error_is_that_of_the_posterior_mean_at_its_own_noise():
    found = proportional_risk(600, 1000, 1, 100, 4.0, Prior(lam=6.0, b0=9.0))
    tau, v = np.sqrt(1 + found.bayes_error * 1000 / 600), np.linspace(-20, 20, 4001)
    values = np.array([0, 4, -4])
    joint = np.array([0.9, 0.05, 0.05]) * norm.pdf(v[:, None], values, tau) * 0.01
    mean = joint @ values / joint.sum(axis=1)
    assert found.bayes_error == pytest.approx(
        np.sum(joint * (mean[:, None] - values) ** 2), rel=2e-3
    )


def test_many_signals_are_pooled_with_little_loss():
    signals, prior = np.linspace(2, 12, 24), Prior(lam=9.0, b0=9.0)
    few, many = (
        proportional_risk(2000, 1000, 2, 100, each, prior) for each in (signals, signals.repeat(50))
    )
    assert vars(few) == pytest.approx(vars(many))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((200, 1000, 2, 200, 10.0, Prior(lam=3.0, b0=4.0)), "do not settle"),
        ((120, 200, 5, 10, 500.0, Prior(lam=0.01)), "do not settle"),  # the lasso needs 133
        ((200, 1000, 2, 25, 30.0, Prior(lam=1.0)), "replica-symmetric"),
        ((1000, 1000, 2, 200, np.arange(1, 13), Prior(lam=10.0)), "solutions that differ"),
        ((200, 100, 2, 5, 5.0, Prior()), "proportional_risk needs a number for lam"),
        ((200, 100, 2, 0, 5.0, Prior(lam=1.0)), "s must be"),
        ((200, 100, 2, 5, [], Prior(lam=1.0)), "signal"),
        ((200, 100, 2, 5, [1, -1], Prior(lam=1.0)), "signal"),
        ((200, 100, 2, 5, 1001, Prior(lam=1.0)), "signal"),
    ],
)
def test_it_refuses(arguments, message):
    with pytest.raises(ValueError, match=message):
        proportional_risk(*arguments)


@pytest.mark.slow
def test_the_studies_run_and_draw():
    phases = run_study("phase-diagram", quick=True, workers=1, replicates=5, s=[2])
    needed = phases.summary["thresholds"].set_index("start")["n"]
    assert needed["truth"] <= needed["search"] < rows_needed(40, 3, 2)
    agreement = run_study("proportional", quick=True, workers=1, replicates=2, deltas=[1.0])
    assert agreement.summary["gaps"]["squared_error"].between(0.7, 1.4).all()
    assert phases.figure().axes and agreement.figure().axes
