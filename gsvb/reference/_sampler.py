"""The paper's Metropolis-within-Gibbs sampler, one coefficient at a time."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from gsvb._engine.chain.chain import Trace
from gsvb._inputs.checks import check_choice, check_count, check_seed
from gsvb._model.families import PAPER_FAMILIES
from gsvb._model.prepare import prepare
from gsvb._model.prior import Prior, check_common_prior
from gsvb._model.problem import Problem
from gsvb._model.specification import Specification
from gsvb._numerics.design import dense_matrix
from gsvb._numerics.types import FloatArray, Seed
from gsvb._sampler.assemble import make_draws
from gsvb._sampler.diagnostics import LEAST_DRAWS
from gsvb._sampler.draws import Draws
from gsvb.reference._factor import Slab

_PAPER_PRIOR = Prior(lam=1.0)
_STEPS = np.sqrt(2 * 10.0 ** np.array([1, 0]))  # the random walk's scale at z_k = 0 and z_k = 1


def sample_posterior(
    X: Any,
    y: Any,
    groups: Any,
    *,
    family: str = "gaussian",
    prior: Prior = _PAPER_PRIOR,
    noise_variance: float | None = None,
    chains: int = 4,
    draws: int = 2000,
    warmup: int = 1000,
    random_state: Seed = None,
) -> Draws:
    """Sample the true posterior with the paper's algorithm: no intercept, no standardisation.

    Every group keeps a slab value, whether or not its indicator z_k lets it into the likelihood.
    A group enters only if that value happens to fit the data, so the chains mix slowly. This is
    for reading beside the paper and for small checks; `gsvb.sample_posterior` is for use.

    Parameters
    ----------
    X, y, groups, family, noise_variance, chains, draws, warmup, random_state
        As in `gsvb.sample_posterior`.
    prior : Prior
        Its ``lam`` must be a number.
    """
    check_choice("family", family, PAPER_FAMILIES)
    problem = prepare(
        Specification(X, y, groups, family=family, prior=prior, noise_variance=noise_variance)
    )
    if check_common_prior(prior, "The paper's sampler").lam == "auto":
        raise ValueError("The paper's sampler needs a fixed lambda, such as Prior(lam=1.0).")
    draws, warmup = check_count("draws", draws, LEAST_DRAWS), check_count("warmup", warmup, 0)
    generators = check_seed(random_state).spawn(check_count("chains", chains))
    traces = [_chain(problem, warmup, draws, rng) for rng in generators]
    return make_draws(problem, traces, generators[0])


def _chain(problem: Problem, warmup: int, draws: int, rng: np.random.Generator) -> Trace:
    X, y, prior = dense_matrix(problem.design), problem.y, problem.prior
    slab, b0, starts = Slab(float(prior.lam), prior.df), float(prior.b0 or 1), problem.design.starts
    members = [slice(first, last) for first, last in pairwise(starts)]
    beta, z = np.zeros(X.shape[1]), np.ones(len(members), np.int64)
    predictor, noise = np.zeros(len(y)), problem.noise_variance or 1.0

    def log_likelihood(predictor: FloatArray) -> float:
        return problem.family.log_likelihood(y, predictor)[0].sum() / noise

    kept, noises = [], []
    for iteration in range(warmup + draws):
        theta = rng.beta(prior.a0 + z, b0 + 1 - z)
        with np.errstate(divide="ignore"):
            prior_log_odds = np.log(theta) - np.log1p(-theta)

        for k, group in enumerate(members):
            term = X[:, group] @ beta[group]
            without = predictor - z[k] * term
            evidence = log_likelihood(without + term) - log_likelihood(without)
            z[k] = rng.random() < expit(prior_log_odds[k] + evidence)
            predictor = without + z[k] * term

        for k, group in enumerate(members):
            size = group.stop - group.start
            for j in range(group.start, group.stop):
                step = _STEPS[z[k]] * rng.standard_normal()
                before = float(beta[group] @ beta[group])
                after = max(before + step * (2 * beta[j] + step), 0.0)
                log_ratio = slab.log_density(size, after) - slab.log_density(size, before)
                moved = predictor + z[k] * step * X[:, j]
                if z[k]:
                    log_ratio += log_likelihood(moved) - log_likelihood(predictor)
                if -rng.standard_exponential() < log_ratio:
                    beta[j], predictor = beta[j] + step, moved

        if np.isfinite(problem.noise_shape):
            noise = (prior.b + np.sum((y - predictor) ** 2) / 2) / rng.gamma(problem.noise_shape)
        if iteration >= warmup:
            kept.append(beta * np.repeat(z, problem.sizes))
            noises.append(noise)
    return Trace(
        np.zeros(draws), sparse.csr_array(np.array(kept)), np.array(noises), np.zeros(draws)
    )
