"""The search over optima, and the learned slab rate."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import gsvb
from gsvb._engine.ascent.families import poisson
from gsvb._engine.ascent.sweeps import Schedule, ascend, begin
from gsvb._engine.search import pairs, proposals
from gsvb._engine.search.solve import solve
from gsvb._engine.search.starts import make_start
from gsvb._model.prepare import prepare
from gsvb._model.specification import Specification
from tests.support.small_data import FAMILIES, small_data
from theory_checks import simulate
from theory_checks._simulate import draw_response
from theory_checks.studies import Cell
from theory_checks.studies.defaults.optima import simulate_cell

RAW = {"intercept": False, "standardize": False}


def fit(data, **options):
    return gsvb.fit(data.X, data.y, data.groups, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "size", "setting"),
    [
        ("gaussian", (200, 1000, 10, 10), 3),
        ("gaussian", (200, 1000, 10, 10), 4),
        ("binomial", (400, 1000, 5, 5), 3),
        ("poisson", (200, 1000, 10, 5), 3),
    ],
)
def test_the_search_reaches_the_true_starts_optimum_where_one_start_does_not(family, size, setting):
    shortfalls = []
    for seed in range(8):
        data = simulate(*size, setting=setting, family=family, random_state=seed)
        options = {"family": family, "prior": gsvb.Prior(lam=1.0), "average": False, **RAW}
        oracle, single, search = (
            fit(data, init=init, **options) for init in (data.beta, "group_lasso", "search")
        )
        assert search.elbo >= single.elbo
        assert np.diff(search.elbo_trace).min() > -1e-7
        shortfalls.append([oracle.elbo - single.elbo, oracle.elbo - search.elbo])
    single_misses, search_misses = (np.array(shortfalls) > 1).sum(axis=0)
    assert search_misses <= 1 < single_misses


def test_a_stand_in_is_swapped_for_the_true_group():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 40))
    X[:, 2:4] = X[:, :2] + 0.15 * X[:, 2:4]
    y = X[:, :2] @ [1.0, -1.0] + rng.standard_normal(300)
    problem = prepare(Specification(X, y, 2, family="gaussian", prior=gsvb.Prior(lam=1.0)))
    schedule = Schedule("magnitude", 1e-4, 100, rng, lambda objective: None)
    wrong = make_start(problem, np.r_[0, 0, 1.0, -1.0, np.zeros(36)], rng)
    stuck = ascend(begin(problem, wrong, False), schedule)
    moved = proposals.climb(stuck, schedule, pairs.Twins(problem))
    assert_array_equal([stuck.state.selected, moved.state.selected], [[1], [0]])
    assert moved.trace[-1] > stuck.trace[-1] + 1


@pytest.mark.parametrize("family", FAMILIES)
def test_the_default_fit_uses_no_randomness(family):
    data = small_data(family)
    assert_array_equal(data.fit(random_state=1).mean, data.fit(random_state=2).mean)


@pytest.mark.parametrize("setting", [1, 2, 3, 4])
def test_large_groups_converge(setting):
    data = simulate(400, 1000, 50, 3, setting=setting, random_state=0)
    posterior = fit(data)
    assert posterior.converged
    assert_array_equal(posterior.selected, data.support)
    assert np.isfinite(posterior.credible_sets()[["lower", "upper"]]).all(axis=None)


@pytest.mark.parametrize(
    ("family", "size"),
    [
        ("gaussian", (200, 1000, 10, 10)),
        ("binomial", (400, 100, 5, 3)),
        ("poisson", (400, 100, 5, 2)),
    ],
)
def test_the_learned_rate_maximises_the_objective(family, size):
    data = simulate(*size, family=family, random_state=0)
    options = {"family": family, "tol": 1e-7, "average": False, **RAW}
    learned = fit(data, **options)

    def at(factor):
        return fit(data, prior=replace(learned.prior, lam=factor * learned.prior.lam), **options)

    assert at(1).elbo == pytest.approx(learned.elbo, abs=1e-7)
    assert_allclose(at(1).variational.mean, learned.variational.mean, atol=1e-6)
    assert max(at(0.98).elbo, at(1.02).elbo) < learned.elbo


@pytest.mark.slow
@pytest.mark.parametrize(("n", "p", "m"), [(200, 500, 5), (100, 5, 5), (100, 1, 1), (30, 300, 60)])
def test_pure_noise_seldom_selects_a_group(n, p, m):
    fits = [fit(simulate(n, p, m, 0, random_state=seed), average=False) for seed in range(40)]
    assert all(posterior.converged for posterior in fits)
    assert np.mean([len(posterior.selected) for posterior in fits]) <= 0.2


@pytest.mark.slow
def test_the_learned_rate_finds_weak_groups_that_a_rate_of_one_misses():
    weak = {"setting": 2, "coefficient_range": (0.06, 0.45)}
    found = np.zeros(2)
    for seed in range(10):
        data = simulate(200, 1000, 5, 10, **weak, random_state=seed)
        paper = {"prior": gsvb.Prior(lam=1.0), **RAW}
        fits = [fit(data, average=False, **options) for options in ({}, paper)]
        found += [np.isin(posterior.selected, data.support).sum() for posterior in fits]
    assert found[0] > 1.5 * found[1]


def test_the_size_of_a_covariate_that_is_always_in_does_not_hide_other_groups():
    data = simulate(200, 150, 3, 0, random_state=0)
    y = data.y + 0.2 * data.X[:, 3:9].sum(axis=1)
    small, large = (gsvb.fit(data.X, y + b * data.X[:, 0], 3, always_in=[0]) for b in (0, 20))
    assert small.inclusion[1:3].max() > 0.5
    assert_allclose(large.inclusion, small.inclusion, atol=0.05)


def elbo(X, y, groups, init="search", family="gaussian", **options):
    """That of `gsvb.fit`, which would go on to average over models."""
    model = {"prior": gsvb.Prior(), "intercept": True, "standardize": True}
    problem = prepare(Specification(X, y, groups, family=family, **model))
    return solve(problem, init, False, Schedule(**options)).trace[-1]


@pytest.mark.slow
def test_two_groups_enter_together_to_make_a_short_bump_anywhere():
    X, misses = np.tril(np.ones((200, 199)), -1), 0
    for rng in map(np.random.default_rng, range(20)):
        first, width, beta = rng.integers(5, 185), rng.integers(1, 7), np.zeros(199)
        beta[[first, first + width]] = np.array([9, -9]) / np.sqrt(width)
        y = X @ beta + rng.standard_normal(200)
        misses += elbo(X, y, 1) < elbo(X, y, 1, beta) - 1
    assert misses == 0


@pytest.mark.slow
@pytest.mark.parametrize("family", [*FAMILIES, "negative_binomial"])
@pytest.mark.parametrize(("p", "m", "sign"), [(100, 1, 1), (3000, 1, -1), (1500, 3, 1)])
def test_two_alike_groups_whose_effects_cancel_are_found_among_many(family, p, m, sign):
    rng, beta = np.random.default_rng(p), np.zeros(p)
    X, partner = rng.standard_normal((500, p)), slice(p - m, p)
    X[:, partner] = sign * 0.97 * X[:, :m] + 0.24 * X[:, partner]
    beta[:m] = (5 if family == "binomial" else 2.5) / np.sqrt(m)
    beta[partner] = -sign * beta[:m]
    y = draw_response(X @ beta, family, rng)
    truth = elbo(X, y, m, beta, family)
    assert elbo(X, y, m, "search", family) > truth - 1
    if p > 100:  # among few, one of them may get in alone
        assert elbo(X, y, m, 0 * beta, family) < truth - 1


@pytest.mark.parametrize("storage", [np.asarray, sparse.csc_array])
def test_the_sketch_finds_most_pairs_of_alike_columns(storage):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 4000)) * (rng.random((300, 4000)) < 0.3)
    X[:, 3900:] = np.sign(rng.normal(size=100)) * X[:, :100] + 0.3 * X[:, 3900:]
    model = {"family": "gaussian", "prior": gsvb.Prior(), "intercept": True}
    twins = pairs.Twins(prepare(Specification(storage(X), X[:, 0], 1, **model)))
    found = set(map(tuple, np.sort([twins.first, twins.second], axis=0).T.tolist()))
    assert len(found & {(j, 3900 + j) for j in range(100)}) >= 90 and len(found) < 400


@pytest.mark.filterwarnings("ignore")  # a trapped fit neither converges nor looks like Poisson's
def test_a_few_huge_counts_do_not_trap_the_search(monkeypatch):
    size = {"n": 200, "p": 1000, "m": 10, "s": 5}
    data = simulate_cell(Cell({"family": "poisson", **size, "setting": 4, "replicate": 31}, 0))
    assert data.y.max() > 1e7
    problem = data.X, data.y, 10
    best = elbo(*problem, data.beta, "poisson")
    assert elbo(*problem, "search", "poisson", max_iter=3) > best - 1
    monkeypatch.setattr(poisson, "_DWARFS", np.inf)
    assert elbo(*problem, "search", "poisson", max_iter=3) < best - 100


@pytest.mark.slow
@pytest.mark.parametrize(("n", "M", "m", "s"), [(700, 310, 3, 90), (900, 1800, 1, 170)])
def test_many_true_groups_are_found(n, M, m, s):
    data = simulate(n, M * m, m, s, coefficient_range=(0.5, 1), random_state=0)
    posterior = fit(data)
    assert posterior.elbo > elbo(data.X, data.y, m, "group_lasso") - 1
    assert np.isin(data.support, posterior.selected).mean() > 0.95


# Sizes either side of those at which the search changes what it does: a first working set, the
# sketch's window, the columns in view, the rotation of a tall problem, and (as lowered below) the
# largest model that is climbed. The larger signal tempers Poisson counts.
@pytest.mark.parametrize("family", [*FAMILIES, "negative_binomial"])
@pytest.mark.parametrize(
    ("n", "M", "m"),
    [
        (60, 19, 2),
        (60, 22, 2),
        (50, 31, 1),
        (50, 35, 1),
        (90, 70, 2),
        (90, 160, 2),
        (1990, 12, 2),
        (2010, 12, 2),
    ],
)
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), share=st.floats(0, 0.5), spread=st.sampled_from([0.5, 2.0]))
def test_the_search_never_ends_below_the_papers_start(family, n, M, m, seed, share, spread):
    rng = np.random.default_rng(seed)
    data = simulate(n, M * m, m, int(share * M), setting=1 + seed % 4, random_state=rng)
    y = draw_response(spread * data.X @ data.beta / (np.std(data.X @ data.beta) or 1), family, rng)
    with mock.patch.object(proposals, "MOST_COLUMNS", 10):
        assert (
            elbo(data.X, y, m, "search", family) > elbo(data.X, y, m, "group_lasso", family) - 1e-6
        )
