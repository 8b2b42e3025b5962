"""The minimax lower bound against the simulated Bayes rule, and against risks that are attained."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import ive, softmax

from theory_checks import minimax_lower_bound
from theory_checks._orthogonal.lower_bound import sphere_bayes_risk
from theory_checks._orthogonal.priors import named_prior
from theory_checks._orthogonal.risk import worst_risk


@pytest.mark.parametrize(("N", "m", "radius"), [(2, 1, 1.5), (20, 2, 2.8), (8, 6, 3.5)])
def test_the_bayes_risk_is_that_of_the_simulated_bayes_rule(N, m, radius):
    theta = np.zeros((N, m))
    theta[0, 0] = radius
    z = theta + np.random.default_rng(0).standard_normal((10_000, N, m))
    t = np.linalg.norm(z, axis=2, keepdims=True)
    bessel = ive(m / 2 - 1, radius * t)
    place = softmax(np.log(bessel) + radius * t - (m / 2 - 1) * np.log(t), axis=1)
    estimate = place * radius * ive(m / 2, radius * t) / bessel * z / t
    losses = np.sum((estimate - theta) ** 2, axis=(1, 2))
    gap = sphere_bayes_risk(N - 1, m, radius, 1500) - losses.mean()
    assert abs(gap) < 3.5 * stats.sem(losses) < 0.05 * losses.mean()


def test_every_grid_stays_below_the_bayes_risk_and_fine_ones_come_close():
    # With two places and m = 1, a rotation makes the four spikes two independent signs.
    a = 1.7 / math.sqrt(2)
    exact = 2 * a**2 * quad(lambda z: stats.norm.pdf(z - a) / np.cosh(a * z) ** 2, -12, 12)[0]
    bounds = [sphere_bayes_risk(1, 1, 1.7, cells) for cells in (6, 30, 300, 3000)]
    assert bounds == sorted(bounds)
    assert 0.996 * exact < bounds[-1] < exact


@pytest.mark.parametrize(
    ("M", "m", "s", "slack"),
    [
        (10, 1, 2, 2),
        (1001, 2, 3, 1.2),
        (10**6, 20, 3, 1.05),
        (10**100, 1, 1, 1.01),
        (10**100, 100, 5, 1.01),
    ],
)
def test_a_good_prior_is_above_the_bound_and_not_far_above(M, m, s, slack):
    group = named_prior("matched", M, m, s, 1, 1.5).group(m, "true")
    assert 1 < worst_risk(group, M, s, "mean")[0] / minimax_lower_bound(M, m, s) < slack


def test_the_bound_is_exact_when_no_group_need_be_zero():
    assert minimax_lower_bound(7, 3, 7) == 21
    assert minimax_lower_bound(7, 3, 0) == 0


def test_blocks_of_two_sizes_use_every_group():
    one = [minimax_lower_bound(N, 2, 1) for N in (10, 11)]
    assert minimax_lower_bound(32, 2, 3) == pytest.approx(one[0] + 2 * one[1])


def test_the_bound_rises_towards_twice_log_M():
    ratios = [minimax_lower_bound(M, 2, 1) / math.log(M) for M in (1e6, 1e50, 1e300)]
    assert 1.3 < ratios[0] < ratios[1] < 1.75 < ratios[2] < 2


@pytest.mark.parametrize("sizes", [(0, 1, 0), (5, 0, 1), (5, 1, 6), (5.5, 1, 1), ("5", 1, 1)])
def test_bad_sizes_are_refused(sizes):
    with pytest.raises(ValueError, match=r"must be an integer|more than"):
        minimax_lower_bound(*sizes)
