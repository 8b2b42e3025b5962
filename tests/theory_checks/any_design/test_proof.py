"""Each step of the proof of the bound for any design, by listing every model.

A step returns its two sides, and takes a mutant: a plausible slip, which must break it.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytest
from scipy.linalg import orth
from scipy.optimize import minimize
from scipy.special import logit, logsumexp, rel_entr

import gsvb
from gsvb import reference
from gsvb.reference._factor import Slab, slab_divergence
from theory_checks import centred_objective
from theory_checks._any_design.truth import Truth

KINDS = ["plain", "repeated", "singular", "wide", "scaled"]


@dataclass
class Case:
    X: np.ndarray
    groups: np.ndarray
    beta: np.ndarray
    prior: gsvb.Prior
    rng: np.random.Generator

    @cached_property
    def models(self):
        return np.array(list(itertools.product([False, True], repeat=self.groups.max() + 1)))

    @cached_property
    def log_odds(self):
        return self.models.sum(axis=1) * np.log(self.prior.a0 / self.prior.b0)

    @cached_property
    def truth(self):
        return Truth.read(self.X, self.groups, self.beta, self.prior, None, "")

    def charges(self, c):
        costs = self.truth._slab_costs(self.truth.columns, 0 * self.beta)
        return np.maximum(costs + np.bincount(self.groups) * np.log(c) / 2, 0)

    def noise(self, *shape):
        return self.rng.standard_normal((*shape, len(self.X)))

    def span(self, model, with_truth=True):
        mean = with_truth * self.X @ self.beta
        return orth(np.c_[self.X[:, model[self.groups]], mean])

    def chi_squared(self, noise):
        return np.array([np.sum((noise @ self.span(S)) ** 2, axis=-1) for S in self.models]).T

    def member(self, y):
        """Any member of the variational family."""
        q = reference.start(
            self.X, y, self.groups, prior=self.prior, noise_variance=1, init="ridge"
        )
        for k, factor in enumerate(q.factors):
            root = self.rng.normal(0, 0.2, factor.covariance.shape)
            q = q.with_factor(k, inclusion=self.rng.random(), covariance=root @ root.T)
        return q

    def chances(self, q):
        inclusion = np.array([factor.inclusion for factor in q.factors])
        return np.where(self.models, inclusion, 1 - inclusion).prod(axis=1)


def make_case(kind, seed):
    rng = np.random.default_rng([KINDS.index(kind), seed])
    groups = np.repeat(np.arange(5), [2, 2, 1, 3, rng.integers(1, 4)])
    X = rng.standard_normal((4 if kind == "wide" else 25, len(groups)))
    if kind == "repeated":
        X[:, 2:4] = X[:, :2]
    if kind == "singular":
        X[:, 1] = -2 * X[:, 0]
    if kind == "scaled":
        X *= 10 ** rng.uniform(-2, 1, len(groups))
    beta = rng.normal(size=len(groups)) * np.isin(groups, [0, 3])
    prior = gsvb.Prior(lam=10 ** rng.uniform(-1, 1), a0=0.7, b0=10 ** rng.uniform(-0.5, 3))
    return Case(X, groups, beta, prior, rng)


def comparing_objectives(case, mutant):
    noise = case.noise()
    y = case.X @ case.beta + noise
    q, left = case.member(y), 0.0
    for model, chance in zip(case.models, case.chances(q), strict=True):
        kept = list(itertools.compress(q.factors, model))
        v = sum(factor.X @ factor.mean for factor in kept) - case.X @ case.beta
        spread = sum(np.trace(factor.X @ factor.covariance @ factor.X.T) for factor in kept)
        left += chance * ((v @ v + spread) / 2 - noise @ v)
    shortfall = centred_objective(case.X, y, case.groups, case.beta, case.prior)
    shortfall -= reference.objective(q)
    total = 0 if mutant == "no normaliser" else logsumexp(case.log_odds)
    right = case.truth.cost() + total + shortfall * (mutant != "no shortfall")
    return left + reference.divergence(q), right


def fitting_noise(case, mutant):
    """At the beta of each model that makes the left side greatest."""
    noise, c, sides = case.noise(), case.rng.uniform(0.1, 1), []
    mean = case.X @ case.beta
    noise *= -np.sign(noise @ mean)  # so that leaving the truth out fits some of it
    for model in case.models:
        basis = case.span(model, with_truth=False)
        v = basis @ (basis.T @ (mean + noise / c)) - mean
        chi_squared = np.sum((noise @ case.span(model, mutant != "no truth")) ** 2)
        sides.append((noise @ v - c * v @ v / 2, chi_squared / (2 if mutant == "no c" else 2 * c)))
    return max(sides, key=lambda pair: pair[0] - pair[1])


def charging_for_the_model(case, mutant):
    noise, c = case.noise(), case.rng.uniform(0.1, 1)
    q = case.member(case.X @ case.beta + noise)
    gains, log_prior = case.chi_squared(noise) / (2 * c), case.log_odds - logsumexp(case.log_odds)
    assert reference.divergence(q) >= rel_entr(case.chances(q), np.exp(log_prior)).sum()
    tilted = np.exp(gains + log_prior - logsumexp(gains + log_prior))
    left = max(
        chances @ gains - rel_entr(chances, np.exp(log_prior)).sum()
        for chances in (case.chances(q), tilted)
    )
    return left, (np.max if mutant == "best model only" else logsumexp)(gains + log_prior)


def charging_for_a_slab(case, mutant):
    """At the covariance that a general optimiser finds cheapest."""
    c, k = case.rng.uniform(0.05, 1), case.rng.integers(5)
    X = case.X[:, case.groups == k]
    m = X.shape[1]

    def charge(root):
        covariance = root.reshape(m, m) @ root.reshape(m, m).T
        factor = reference.Factor(X, 1.0, np.zeros(m), covariance)
        return c * np.trace(X @ covariance @ X.T) / 2 + slab_divergence(
            factor, Slab(case.prior.lam)
        )

    least = minimize(charge, np.eye(m).ravel() / 3).fun
    return case.charges(1 if mutant == "no c" else c)[k], least


def averaging(case, mutant):
    """With the constants that the code chooses, and with others."""
    models, cost = case.truth.models(), case.truth.cost()
    c, share = case.rng.uniform(0.1, 0.99, 2)
    if mutant == "no sizes":
        models = replace(models, sizes=0 * models.sizes)
    if mutant == "twice the charges":
        models = replace(models, charges=2 * models.charges + 1)
    if mutant == "half the rank":
        models = replace(models, rank=models.rank / 2)
    best, chi_squared = models.best_terms(cost), case.chi_squared(case.noise(4000))
    sides = []
    for own, price in [
        (c, models.by_groups(logit(c), logit(share))),
        (1 - 2 / best.slope, best.price),
    ]:
        log_odds = case.log_odds - case.models @ case.charges(own)
        draws = logsumexp(log_odds + chi_squared / (2 * own), axis=1)
        sides.append((draws.mean() - 4 * draws.std() / np.sqrt(len(draws)), price))
    return max(sides, key=lambda pair: pair[0] - pair[1])


MUTANTS = {
    comparing_objectives: ["no normaliser", "no shortfall"],
    fitting_noise: ["no truth", "no c"],
    charging_for_the_model: ["best model only"],
    charging_for_a_slab: ["no c"],
    averaging: ["no sizes", "half the rank", "twice the charges"],
}


def breaches(step, mutant=None):
    for kind, seed in itertools.product(KINDS, range(8)):
        left, right = step(make_case(kind, seed), mutant)
        if left > right + 1e-8 * (1 + abs(right)):
            yield kind, seed, left, right


@pytest.mark.parametrize("step", MUTANTS)
def test_the_step_holds(step):
    assert list(breaches(step)) == []


@pytest.mark.parametrize(
    ("step", "mutant"), [(step, mutant) for step in MUTANTS for mutant in MUTANTS[step]]
)
def test_a_slip_breaks_it(step, mutant):
    assert any(breaches(step, mutant))


@pytest.mark.parametrize("kind", KINDS)
def test_the_price_is_the_sum_over_models(kind):
    case, c, t = make_case(kind, 0), 0.8, 0.5
    dimensions = 1 + case.models[:, case.groups].sum(axis=1)
    listed = logsumexp(t * case.log_odds - dimensions * np.log(1 - t / c) / 2) / t
    assert case.truth.models(mean_field=False).by_groups(logit(c), logit(t / c)) == pytest.approx(
        listed
    )
    assert all(case.span(S).shape[1] <= d for S, d in zip(case.models, dimensions, strict=True))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("support", [[0, 3], [3], [], [0, 1, 3]])
def test_the_centred_objective_is_the_best_that_the_reference_gives_with_those_means(kind, support):
    case = make_case(kind, 1)
    y = case.X @ case.beta + case.noise()
    q, lam = case.member(y), case.prior.lam
    for k, factor in enumerate(q.factors):
        mean, covariance = case.beta[case.groups == k], np.eye(len(factor.mean))
        for _ in range(60):
            ridge = lam / np.sqrt(mean @ mean + np.trace(covariance))
            covariance = np.linalg.inv(factor.X.T @ factor.X + ridge * np.eye(len(mean)))
        q = q.with_factor(k, inclusion=float(k in support), mean=mean, covariance=covariance)
    found = centred_objective(case.X, y, case.groups, case.beta, case.prior, support=support)
    assert found == pytest.approx(reference.objective(q), abs=1e-7)
    for k, scale in itertools.product(support, [0.9, 1.1]):
        other = q.with_factor(k, covariance=scale * q.factors[k].covariance)
        assert reference.objective(other) < found
