"""Geweke's joint-distribution test, which needs no other sampler and no exact posterior.

Draw the parameters from the prior. Then draw a response, and run the chain on it, in turn. If the
chain keeps the posterior, the parameters keep the prior, which is written out here afresh.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse, stats

from gsvb import Prior
from gsvb._engine.chain.chain import Chain
from gsvb._engine.chain.expansion import ExpansionPoint
from gsvb._engine.chain.explanations import Exchange
from gsvb._engine.chain.tailoring import Proposal
from gsvb._engine.chain.tuning import Tuning
from gsvb._model.families import FAMILIES
from gsvb._model.prepare import prepare
from gsvb._model.specification import Specification
from gsvb._sampler import run

pytestmark = pytest.mark.slow

N, GROUPS = 8, np.array([0, 1, 1, 2, 2, 2, 3, 4, 4])
RATES, ODDS, DENSITY = np.array([4.0, 3.0, 5.0, 3.0, 3.0]), np.array([1, 1, 1.5, 0.5, 0.5]), 0.3
SCALE_MEAN = 0.4
SEQUENCES, TURNS = 250, 6
LIMIT = 4.0  # standard errors, for each of about 25 statistics
OPTIONS = {
    "plain": {},
    "bilevel": {"bilevel": True},
    "sparse, offset and forced": {"always_in": [0], "offset": np.linspace(-0.5, 0.5, N)},
    "t slabs beside the paper's": {"df": 2.5},
    "a random intercept": {"always_in": [4]},
}


def model(family, options):
    """A problem in which nothing was learned from the response."""
    X = np.random.default_rng(0).standard_normal((N, len(GROUPS)))
    X = np.maximum(X + X[:, :1], 0)
    rates, weights = dict(enumerate(RATES)), dict(enumerate(ODDS))
    density = DENSITY if "bilevel" in options else None
    prior = Prior(lam=1.0, b0=1.0, a=3.0, b=2.0, weights=weights, group_lam=rates, density=density)
    if "df" in options:
        prior, options = replace(prior, lam=11.0, group_lam={2: RATES[2]}, **options), {}
    y = np.arange(N) % 2 + (family == "gamma")
    X = sparse.csr_array(X) if "offset" in options else X
    given = Specification(X, y, GROUPS, family=family, prior=prior, intercept=True, **options)
    problem = replace(prepare(given), intercept_prior_mean=0.2, wide_spread=0.5)
    if options == OPTIONS["a random intercept"]:
        problem = replace(problem, scale_means=SCALE_MEAN * problem.always_in)
    dense = X.toarray() if sparse.issparse(X) else X
    return problem, dense - dense.mean(axis=0)


def from_the_prior(problem, rng):
    included = (rng.random(5) < ODDS / (1 + ODDS)) | problem.group_level.always_in
    sizes, rates = np.bincount(GROUPS), RATES
    if problem.n_groups > 5:
        included = np.concatenate(
            [subset(m, rng) & on for m, on in zip(sizes, included, strict=True)]
        )
        sizes, rates = np.ones(len(GROUPS), int), RATES[GROUPS]
    variances = rng.gamma((sizes + 1) / 2, 2 / rates**2)
    if df := problem.prior.df:
        own = [0, 1, 3, 4]
        variances[own] = df / rng.chisquare(df, 4) * (1 + 10 / sizes[own]) / problem.prior.lam**2
    if problem.is_random.any():
        variances[4] = rng.exponential(SCALE_MEAN) ** 2
    coefficients = rng.normal(0, np.sqrt(variances * included).repeat(sizes))
    noise = 2 / rng.gamma(3.0) if problem.family.has_noise else 1.0
    family = problem.family.with_dispersion(problem.family.dispersion and 1 / rng.random() - 1)
    parameters = rng.normal(0.2, 0.5), coefficients, included / variances, noise, family
    return ExpansionPoint(
        problem, problem.slab_laws(problem.prior.lam), *parameters, *np.zeros((3, N))
    )


def subset(m, rng):
    while not (chosen := rng.random(m) < rng.beta(1, 1 / DENSITY - 1)).any():
        pass
    return chosen


def statistics(point):
    included, sizes = point.precisions > 0, np.abs(point.coefficients)
    scalars = (
        point.centred_intercept,
        point.centred_intercept**2,
        np.log(point.noise),
        np.log(point.family.dispersion or 1),
    )
    together = included[1] & included[2], included[2] & included[-1]
    return [*included, *sizes, np.log1p(point.precisions).sum(), *scalars, *together]


def tuning_of(problem):
    """Any tuning must do. This one has a lopsided exchange, and leaves two groups to chance."""
    count = problem.n_groups
    groups = np.arange(1, 3 if count == 5 else 6)
    laws = np.resize([0.9, 0.2, 0.6], len(groups)), np.resize([0.3, 1.0, 0.5], len(groups))
    exchange = Exchange(groups, np.array(laws), np.ones(len(groups)), -3.5)
    prospects = np.full(count, 0.02)
    moves = (exchange,), tuple(proposal_for(problem, k) for k in groups[:2])
    return Tuning(np.append(0, groups), np.full(count, 6.0), *moves, prospects, prospects, True)


def proposal_for(problem, k):
    rng, size = np.random.default_rng(k), problem.sizes[k]
    axes, scales = np.linalg.qr(rng.standard_normal((size, size)))[0], rng.uniform(0.2, 0.6, size)
    return Proposal(k, rng.normal(0, 0.3, size), axes, scales, 0.4, rng.normal(0, 0.5, size), 0.0)


def worst_score(family, options):
    (problem, X), rng = model(family, options), np.random.default_rng(1)
    tuning, visited, gains = tuning_of(problem), [], []
    for _ in range(SEQUENCES):
        point, own, gain = from_the_prior(problem, rng), [], 0.0
        for _ in range(TURNS):
            before = problem.offset + point.centred_intercept + X @ point.coefficients
            y = point.family.draw(before, np.full(N, point.noise), rng)
            if family != "gamma" or y.min() > 1e-30:  # staying put also keeps the posterior
                unit = problem.family.with_dispersion(problem.family.dispersion and 1.0)
                _, slope, curvature = unit.log_likelihood(y, np.zeros(N))
                point = replace(
                    point, problem=replace(problem, y=y), slope=slope, curvature=curvature
                )
                point = run._run(point, tuning, 4, rng, lambda rounds: None)[0]
            after = problem.offset + point.centred_intercept + X @ point.coefficients
            gain += np.tanh(y) @ (np.tanh(after) - np.tanh(before))  # lost if y is ignored
            own.append(statistics(point))
        visited.append(np.mean(own, axis=0))
        gains.append(gain)
    expected = np.array([statistics(from_the_prior(problem, rng)) for _ in range(8000)], float)
    varies = expected.std(axis=0) > 0
    scores = stats.ttest_ind(np.array(visited)[:, varies], expected[:, varies], equal_var=False)[0]
    return max(np.abs(scores).max(), abs(stats.ttest_1samp(gains, 0)[0]))


@pytest.fixture(autouse=True)
def few_visitors(monkeypatch):
    monkeypatch.setattr(run, "_VISITORS", 0)


@pytest.mark.parametrize("family", list(FAMILIES))
@pytest.mark.parametrize("options", OPTIONS)
def test_the_chain_keeps_the_joint_distribution(family, options):
    assert worst_score(family, OPTIONS[options]) < LIMIT


FAULTS = {
    "no lift for being invited": lambda c, lifts: {
        "constants": c.pool.constants - np.append(0, lifts)
    },
    "a slab too wide by a third": lambda c, lifts: {"laws": c.pool.laws.narrowed(0.75)},
    "a scale's prior halved": lambda c, lifts: {"scale_means": c.pool.scale_means / 2},
    "siblings ignored": lambda c, lifts: {"steps": np.full_like(c.pool.steps, -1.0)},
    "the likelihood halved": lambda c, lifts: {
        "gram": c.pool.gram / 2,
        "linear": c.pool.linear / 2,
    },
}


@pytest.mark.parametrize("fault", FAULTS)
def test_it_catches_a_wrong_chain(fault, monkeypatch):
    def faulty(point, tuning, rng, lifts):
        chain = Chain(point, tuning, rng, lifts)
        chain.pool = chain.pool._replace(**FAULTS[fault](chain, lifts))
        return chain

    monkeypatch.setattr(run, "Chain", faulty)
    options = OPTIONS["a random intercept" if "scale" in fault else "bilevel"]
    assert worst_score("gaussian", options) > LIMIT


def test_it_catches_births_whose_density_is_wrong(monkeypatch):
    def faulty(*arguments):
        chain = Chain(*arguments)
        chain._births.axes[:] *= 2
        return chain

    monkeypatch.setattr(run, "Chain", faulty)
    assert worst_score("binomial", {}) > LIMIT
