"""Each step of the proofs for tails, learned priors, unknown noise and other families.

As in `test_proof`, a step lists every model, returns its two sides, and takes a slip that must
break it. Where a step is a probability, its sides are a frequency and the level.
"""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import comb, expit, logit, logsumexp, rel_entr

import gsvb
from gsvb import reference
from gsvb._model.families import FAMILIES
from gsvb._model.slab import log_slab_constant
from tests.theory_checks.any_design.test_proof import KINDS, make_case
from theory_checks import centred_objective, dimension_bound, risk_bound, simulate
from theory_checks._any_design import renyi, unknown_noise
from theory_checks._any_design.certificate import log_weight, model_limit
from theory_checks._any_design.truth import Truth, slab_cost
from theory_checks.studies._experiment import families

DRAWS = 4000
PLAIN = {"intercept": False, "standardize": False, "average": False}


def tail_of_the_search(case, mutant):
    """With a reward for each group, W exceeds its price no more often than the level allows."""
    c, t, reward, alpha = 0.9, 0.6, case.rng.uniform(0, 3), 0.05
    gains = case.log_odds + reward * case.models.sum(axis=1)
    W = logsumexp(gains + case.chi_squared(case.noise(DRAWS)) / (2 * c), axis=1)
    models = case.truth.models(False, 0.0 if mutant == "no tail" else -np.log(alpha))
    price = models.by_groups(logit(c), logit(t / c), 0.0 if mutant == "no reward" else reward)
    return np.mean(price < W), alpha


def tail_by_rank(case, mutant):
    W = logsumexp(case.log_odds + case.chi_squared(case.noise(DRAWS)) / 1.6, axis=1)
    models = case.truth.models(False, 0.0 if mutant == "no tail" else -np.log(0.05))
    return np.mean(models.by_rank(logit(0.8)) < W), 0.05


def learned_odds(case, mutant):
    """The most that any allowed odds gain, each having paid for its own constant."""
    truth = Truth.read(
        case.X, case.groups, case.beta, gsvb.Prior(case.prior.lam, b0="auto"), [0], ""
    )
    sizes, fitted = case.models.sum(axis=1), case.chi_squared(case.noise(500)) / 1.8
    odds = np.linspace(-np.log(5), 0, 7)
    W = [logsumexp(each * sizes + fitted, axis=1) - 5 * np.logaddexp(0, each) for each in odds]
    models = truth.models(False)
    if mutant == "the most is paid":
        return np.max(W, axis=0).mean() + 5 * np.log(2), replace(models, allowed=None).by_rank(
            logit(0.9)
        )
    prices = models.by_groups(logit(0.9), 0.0), models.by_rank(logit(0.9))
    return np.max(W, axis=0).mean() + truth.log_total, min(prices)


def learned_rate(case, mutant):
    """A charge only falls as the rate rises, under either slab."""
    values = np.linalg.eigvalsh(case.X[:, :3].T @ case.X[:, :3]).clip(0)[None]
    lam, df = case.prior.lam, case.rng.choice([None, 1, 3])
    wide, narrow = (slab_cost(values, 0.0, each, df)[0] for each in (lam, 3 * lam))
    return (wide, narrow) if mutant == "at the least rate" else (narrow, wide)


def noisy_member(case):
    noise = case.noise()
    y, prior = case.X @ case.beta + noise, replace(case.prior, a=1.5, b=0.7)
    q = reference.start(case.X, y, case.groups, prior=prior, init="ridge")
    q = reference.update_likelihood(replace(q, factors=case.member(y).factors))
    return noise, y, prior, q, 2 * prior.b + noise @ noise


def limiting_the_residuals(case, mutant):
    _, y, prior, q, E = noisy_member(case)
    floor = centred_objective(case.X, y, case.groups, case.beta, prior, noise_variance=None)
    charge = reference.divergence(q) - q.likelihood.divergence(prior)
    total = case.truth.cost() + case.truth.log_total + floor - reference.objective(q) - charge
    N = len(y) + (4 if mutant == "N is too large" else 2) * prior.a
    return np.log((2 * prior.b + q.likelihood.squares(q.factors)) / E), 2 * total / N


def limiting_the_loss(case, mutant):
    """For a fit that follows the noise, as only then is the step close."""
    noise, y, prior, q, E = noisy_member(case)
    best = np.linalg.lstsq(case.X, y)[0]
    for k in range(5):
        own = best[case.groups == k]
        q = q.with_factor(k, mean=own, covariance=1e-6 * np.eye(len(own)), inclusion=0.999)
    loss = replace(q.likelihood, y=case.X @ case.beta).squares(q.factors)
    share = case.chances(q) @ case.chi_squared(noise) / (noise @ noise)
    ratio = (2 * prior.b + q.likelihood.squares(q.factors)) / E
    return loss / E, unknown_noise.relative_loss(
        share**2 if mutant == "u for u^2" else share, ratio
    )


def shares_of_the_noise(case, mutant):
    """Both single models and mixtures of them."""
    noise, sizes, alpha = case.noise(DRAWS), case.models.sum(axis=1), 0.05
    mixtures = np.vstack([np.eye(len(sizes)), case.rng.dirichlet(np.full(len(sizes), 0.1), 50)])
    shares = case.chi_squared(noise) @ mixtures.T / np.sum(noise**2, axis=1, keepdims=True)
    n, m = noise.shape[1], np.bincount(case.groups).max()
    most = unknown_noise.noise_share(mixtures @ sizes, n, 5, m, alpha)
    most = np.minimum((1 + m * mixtures @ sizes) / n, 1) if mutant == "the mean share" else most
    return np.mean((shares > most + 1e-12).any(axis=1)), alpha


def certifying(case, mutant):
    """The mean is outside every model's span."""
    n, alpha = len(case.X), 0.05
    mean = case.X @ case.beta + case.rng.normal(size=n)
    y, failed = mean + case.noise(DRAWS), np.zeros(DRAWS, bool)
    for model in case.models:
        basis = case.span(model, with_truth=False)
        nearest = y @ basis @ basis.T
        tail = -np.log(alpha) - (0 if mutant == "no union" else log_weight(model.sum(), 5))
        squares = np.sum((y - nearest) ** 2, axis=1)
        squares = np.minimum(squares, n - basis.shape[1]) if mutant == "no bias" else squares
        limit = model_limit(squares, n, basis.shape[1], tail, np.ones(1))
        failed |= np.sum((nearest - mean) ** 2, axis=1) > limit
    return failed.mean(), alpha


def changing_the_measure(case, mutant):
    """Over all binary responses of four rows, and some values of beta, with the best Q."""
    rho, X = case.rng.uniform(0.1, 0.9), case.X[:4] / np.abs(case.X[:4]).max()
    eta, true = case.rng.normal(size=(20, X.shape[1])) @ X.T, X @ case.beta
    ys = np.array(list(itertools.product([0, 1], repeat=4)))
    truths = np.array([renyi.log_likelihood(y, true, "binomial") for y in ys])
    ratios = np.array([[renyi.log_likelihood(y, each, "binomial") for each in eta] for y in ys])
    ratios -= truths[:, None]
    exact = -logsumexp(rho * ratios + truths[:, None], axis=0) / (1 - rho)
    half = families.FAMILIES["binomial"].loss(eta, true)
    factor = max(rho, 1 - rho) if mutant == "the larger factor" else min(rho, 1 - rho)
    assert (min(rho, 1 - rho) * half <= (1 - rho) * exact + 1e-12).all()
    Z = logsumexp(rho * ratios + factor * half, axis=1) - np.log(20)
    return np.exp(truths) @ np.exp(Z), 1.0


def sharpnesses(q, lam):
    sizes = np.array([len(f.mean) for f in q.factors])
    entropies = np.array([stats.multivariate_normal(cov=f.covariance).entropy() for f in q.factors])
    return sizes, -entropies - log_slab_constant(sizes) - sizes * np.log(lam)


def cancelling_the_charges(case, mutant):
    rho, lam, odds = case.rng.uniform(0.1, 0.9), case.prior.lam, case.prior.a0 / case.prior.b0
    q = case.member(case.noise())
    sizes, H = sharpnesses(q, lam)
    w = odds**rho * np.exp((1 - rho) * H) / (1 if mutant == "no rho^-m" else rho**sizes)
    left = 0.0
    for factor, own in zip(q.factors, w, strict=True):
        prior = gsvb.Prior(rho * lam, a0=own, b0=1.0)
        left += reference.divergence(replace(q, factors=(factor,), prior=prior))
    return left, rho * (reference.divergence(q) - 5 * np.log1p(odds)) + np.log1p(w).sum()


def rewarding_groups(case, mutant):
    q, r = case.member(case.noise()), case.rng.uniform(0, 5)
    chances, sizes = case.chances(q), case.models.sum(axis=1)
    plain, raised = (x - logsumexp(x) for x in (case.log_odds, case.log_odds + r * sizes))
    odds = case.prior.a0 / case.prior.b0
    constant = 0 if mutant == "no constant" else 5 * np.log((1 + odds * np.exp(r)) / (1 + odds))
    right = rel_entr(chances, np.exp(plain)).sum() - r * chances @ sizes + constant
    return rel_entr(chances, np.exp(raised)).sum(), right


def limiting_the_sharpness(case, mutant):
    y, covariance = case.rng.random(len(case.X)) < 0.5, case.rng.choice(["block", "diagonal"])
    model = {"family": "binomial", "prior": case.prior, "covariance": covariance}
    fit = gsvb.fit(case.X, y, case.groups, init="ridge", tol=1e-7, **model, **PLAIN)
    found = sharpnesses(reference.start(case.X, y, case.groups, init=fit, **model), case.prior.lam)[
        1
    ]
    return (found - renyi.sharpness(case.truth, 0.1 if mutant == "too flat" else 0.25)).max(), 0.0


STEPS = {
    tail_of_the_search: ["no tail", "no reward"],
    tail_by_rank: ["no tail"],
    learned_odds: ["the most is paid"],
    learned_rate: ["at the least rate"],
    limiting_the_residuals: ["N is too large"],
    limiting_the_loss: ["u for u^2"],
    shares_of_the_noise: ["the mean share"],
    certifying: ["no union", "no bias"],
    changing_the_measure: ["the larger factor"],
    cancelling_the_charges: ["no rho^-m"],
    rewarding_groups: ["no constant"],
    limiting_the_sharpness: ["too flat"],
}


def breaches(step, mutant=None):
    for kind, seed in itertools.product(KINDS, range(4)):
        left, right = step(make_case(kind, seed), mutant)
        yield not left <= right + 1e-7 * (1 + abs(right))


@pytest.mark.parametrize("step", STEPS, ids=lambda step: step.__name__)
def test_the_step_holds(step):
    assert not any(breaches(step))


@pytest.mark.parametrize(("step", "mutant"), [(s, m) for s, own in STEPS.items() for m in own])
def test_a_slip_breaks_it(step, mutant):
    assert any(breaches(step, mutant))


def test_the_weights_of_the_models_add_up_to_less_than_one():
    assert 0.9 < sum(comb(30, k) * np.exp(log_weight(k, 30)) for k in range(31)) < 1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_the_centred_objective_is_a_real_competitors(kind, family):
    """A binomial's tangents at the true predictor; the reference then finds better ones."""
    case = make_case(kind, 0)
    beta = case.beta / max(np.abs(case.X @ case.beta).max() / 2, 1)
    eta, lam = case.X @ beta, case.prior.lam
    y = FAMILIES[family].draw(eta, np.ones(len(eta)), case.rng)
    weights = np.exp(eta) if family == "poisson" else (expit(eta) - 0.5) / eta
    q = reference.start(case.X, y, case.groups, family=family, prior=case.prior)
    for k, factor in enumerate(q.factors):
        mean, covariance = beta[case.groups == k], np.eye(len(factor.mean))
        for _ in range(200):
            ridge = lam / np.sqrt(mean @ mean + np.trace(covariance))
            covariance = np.linalg.inv(factor.X.T * weights @ factor.X + ridge * np.eye(len(mean)))
        q = q.with_factor(k, inclusion=float(mean.any()), mean=mean, covariance=covariance)
    if family == "binomial":
        q = replace(q, likelihood=replace(q.likelihood, tangents=np.abs(eta)))
    found = centred_objective(case.X, y, case.groups, beta, case.prior, family=family)
    assert found == pytest.approx(reference.objective(q), rel=1e-7)


def test_the_poisson_divergence_is_that_of_the_distributions():
    counts = np.arange(200)
    affinity = np.sqrt(stats.poisson.pmf(counts, 3.0) * stats.poisson.pmf(counts, 7.0)).sum()
    ours = families.FAMILIES["poisson"].loss(np.log([3.0]), np.log([7.0]))
    assert ours == pytest.approx(-2 * np.log(affinity))


@pytest.mark.parametrize("seed", range(3))
def test_the_corollary_for_the_true_posterior(seed):
    """On a grid of two coefficients, under a prior that peeks at the data."""
    rng = np.random.default_rng(seed)
    X, noise, b, z = rng.normal(size=(40, 2)), rng.normal(size=40), 0.5, 1.0
    y, E, N = X[:, 0] + noise, 2 * b + noise @ noise, 42
    grid = np.stack(np.meshgrid(*[np.linspace(-4, 4, 161)] * 2), axis=-1).reshape(-1, 2)
    log_prior = -np.abs(grid - y[:2]).sum(axis=1)
    ratios = (2 * b + np.sum((y - grid @ X.T) ** 2, axis=1)) / E
    masses = log_prior - logsumexp(log_prior) - N / 2 * np.log(ratios)
    share = unknown_noise.noise_share(2, 40, 2, 1, 0.05, fixed=2)
    most = unknown_noise.relative_loss(share, np.exp(2 * (z - logsumexp(masses)) / N))
    beyond = np.sum(((grid - [1, 0]) @ X.T) ** 2, axis=1) / E > most
    assert beyond.any() and logsumexp(masses[beyond]) - logsumexp(masses) <= -z


def test_the_bounds_at_the_papers_size():
    data, prior = simulate(200, 1000, 5, 10, random_state=0), gsvb.Prior(lam=1.0)
    truth = data.X, 5, data.beta
    mean, tail = (risk_bound(*truth, prior, level=level) for level in (None, 0.99))
    assert mean < tail < 1.1 * mean < risk_bound(*truth, gsvb.Prior()) < 2 * mean
    assert (
        10 < dimension_bound(*truth, prior) < 22 < dimension_bound(*truth, prior, mean_field=False)
    )
    assert dimension_bound(*truth, prior, shortfall=1e6) == 200


def test_the_bound_for_known_noise_fails_if_the_noise_is_estimated():
    data, prior = simulate(80, 1000, 5, 10, random_state=0), gsvb.Prior(lam=1.0)
    X, y, truth = data.X, data.y, (5, data.beta, prior)
    fit = gsvb.fit(X, y, 5, prior=prior, **PLAIN)
    assert fit.elbo > centred_objective(X, y, *truth, noise_variance=None)
    known, unknown = (risk_bound(X, *truth, level=0.95, noise_variance=v) for v in (1, None))
    assert known < np.sum((X @ (fit.mean - data.beta)) ** 2) < unknown


@pytest.mark.parametrize("seed", range(5))
def test_a_fit_learns_no_prior_beyond_those_that_the_bound_allows(seed):
    rng = np.random.default_rng(seed)
    groups = np.repeat(np.arange(8), rng.integers(1, 5, 8))
    X = rng.normal(size=(50, len(groups))) * rng.uniform(0.2, 5, len(groups))
    learned = gsvb.fit(X, rng.normal(size=50), groups, noise_variance=1, **PLAIN).prior
    truth = Truth.read(X, groups, np.zeros(len(groups)), gsvb.Prior(), None, "")
    assert learned.lam == pytest.approx(truth.most_lam) and learned.df == truth.df
    assert truth.allowed[0] - 1e-12 <= -np.log(learned.b0) <= truth.allowed[-1]
