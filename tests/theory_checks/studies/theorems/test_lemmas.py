"""The lemmas study: its measurements against independent ones, and its rules against failures."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit, logsumexp, rel_entr

from gsvb import Prior
from theory_checks import exact_posterior, run_study, simulate_design
from theory_checks.studies.theorems._evidence import sampled_evidence
from theory_checks.studies.theorems._lemma_bounds import (
    DivergenceLemma,
    proved_evidence_constant,
    transfer_bound,
)
from theory_checks.studies.theorems._lemma_summary import judge
from theory_checks.studies.theorems._lemma_trials import copies_trial, draw_case, noise_trial
from theory_checks.studies.theorems._mean_field import MeanField


def case(signal=1.0, limit="lower"):
    rng = np.random.default_rng(0)
    X = simulate_design(40, 10, 2, setting=3, random_state=rng)
    return draw_case(X, 2, 2, limit, signal, 1.5, rng)


@pytest.fixture(scope="module")
def study():
    settings = {"replicates": 1, "M": (10, 20), "n": 60, "gaps": (1.0,)}
    return run_study("lemmas", quick=True, workers=1, **settings)


def test_expected_norms_match_the_rice_distribution():
    shifts = np.array([0, 0.5, 3, 20])
    q = MeanField(np.ones(4), np.outer(shifts, [1.2, 1.6]), np.tile(4 * np.eye(2), (4, 1, 1)))
    np.testing.assert_allclose(q.expected_norms(), stats.rice.mean(shifts, scale=2), rtol=1e-5)


def test_the_elbo_matches_quadrature():
    x, y, prior = np.array([1.0, -2.0]), np.array([0.3, -1.0]), Prior(lam=2.0, b0=3.0)
    slab = stats.norm(0.4, 0.5)

    def gain(b):
        joint = stats.norm.logpdf(y - b * x).sum() + stats.laplace.logpdf(b, scale=0.5)
        return slab.pdf(b) * (joint + np.log(0.25 / 0.7) - slab.logpdf(b))

    expected = 0.7 * integrate.quad(gain, -4, 5, points=[0])[0]
    expected += 0.3 * (stats.norm.logpdf(y).sum() + np.log(0.75 / 0.3))
    q = MeanField(np.array([0.7]), np.array([[0.4]]), np.array([[[0.25]]]))
    assert q.elbo(x[:, None], y, prior) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("signal", "limit"), [(0.01, "lower"), (1.5, "lower"), (1.0, "upper")])
def test_the_sampled_evidence_matches_enumeration_and_caps_the_elbo(signal, limit):
    data = case(signal, limit)
    sampled = sampled_evidence(data.X, data.y, 2, data.prior, seed=0)
    exact = exact_posterior(data.X, data.y, 2, prior=data.prior, noise_variance=1.0, tol=2e-3)
    assert abs(sampled.log - exact.log_evidence) < sampled.error < 0.25
    assert data.posterior.elbo < data.elbo < exact.log_evidence


def test_the_least_noise_constant_on_an_orthogonal_design():
    row = noise_trial(3 * np.eye(20), 1, 20_100, np.random.default_rng(0))
    expected = stats.norm.isf((1 - 0.9 ** (1 / 20)) / 2) / np.sqrt(np.log(20))
    assert row["least_constant"] == pytest.approx(expected, rel=0.02)


def test_the_proved_constant_in_one_dimension():
    # The proof keeps exp(-1/2) of the likelihood on |b| <= 1, where the density is at least this.
    kept = np.exp(-0.5) * 2 * stats.laplace.pdf(1, scale=1 / 0.3)
    assert proved_evidence_constant(50, 1, 1, 0.3) == pytest.approx(np.log(50 / kept) / np.log(50))


def test_the_transfer_bound_holds_on_two_points_and_is_nearly_attained():
    true, ours = np.meshgrid(np.geomspace(1e-30, 0.9, 40), np.linspace(0.01, 1, 40))
    shares = ours / transfer_bound(rel_entr(ours, true) + rel_entr(1 - ours, 1 - true), true)
    assert 0.45 < shares.max() <= 1


def test_only_the_second_bound_loses_its_log_M():
    lemma = DivergenceLemma(M=1000, m=1, s=1, rate=0.0, size=3, radius=1.0, singular_value=1.0)
    assert lemma.first() == pytest.approx(3 * np.log(1000) + np.log(4 * np.e))
    assert lemma.second(K=1.0) == pytest.approx(np.log(4 * np.e))


def test_no_product_distribution_comes_closer_to_the_copies_than_claimed():
    M, rng = 10, np.random.default_rng(0)
    models = (np.arange(2**M)[:, None] >> np.arange(M)) & 1
    single = models.sum(axis=1) == 1
    # Of all the ways to spread the other models' mass, Q's own is the kindest to Q.
    for _ in range(300):
        gamma = expit(rng.normal(-4, 4, M))
        log_q = models @ np.log(gamma) + (1 - models) @ np.log1p(-gamma)
        stray = log_q - logsumexp(log_q[~single]) - 2 * np.log(M)
        log_true = np.where(single, np.log((1 - M**-2) / M), stray)
        assert np.exp(log_q) @ (log_q - log_true) >= np.log(M / 4)


def test_copies_break_the_second_bound_but_not_the_first():
    row = copies_trial(1000)
    assert row["applies"]
    assert row["second_bound"] < row["least_divergence"] < row["divergence"] < row["first_bound"]


def test_the_study_runs_and_draws(study):
    assert study.failures.empty
    refuted = [reason for reason in study.verdict.reasons if reason.startswith("[inconsistent]")]
    assert any("second bound" in reason for reason in refuted)
    for name in ["divergence", "transfer", "remark"]:
        assert study.figure(name).axes[0].lines
    plt.close("all")


@pytest.mark.parametrize(
    ("name", "change", "outcome"),
    [
        ("noise", {}, "consistent"),
        ("noise", {"probability_low": 0.5, "probability_high": 0.6}, "inconsistent"),
        ("evidence", {}, "consistent"),
        ("evidence", {"excess_c": 0.1}, "inconsistent"),
        ("transfer", {}, "consistent"),
        ("transfer", {"largest_share": 1.1}, "inconsistent"),
        ("copies", {"applies": False}, "undecided"),
    ],
)
def test_each_rule_can_pass_and_fail(study, name, change, outcome):
    assert judge({name: study.summary[name].assign(**change)}).outcome == outcome


def test_the_remark_fails_when_the_gap_outgrows_s_log_M():
    settings = {"quick": True, "workers": 1, "parts": "remark", "replicates": 2, "gaps": (4.0,)}
    assert run_study("lemmas", **settings).verdict.outcome == "consistent"
    assert run_study("lemmas", gap_growth=1.0, **settings).verdict.outcome == "inconsistent"


@pytest.mark.parametrize("setting", [{"M": (2,)}, {"s": 8}, {"other_s": (11,)}, {"gaps": (0.0,)}])
def test_bad_settings_are_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        run_study("lemmas", **setting)
