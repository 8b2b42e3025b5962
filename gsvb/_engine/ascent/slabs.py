"""The variational parameters of the groups, and their divergence from the prior."""

from typing import NamedTuple

import numpy as np

from gsvb._model.inclusion import InclusionPrior
from gsvb._model.slab import SlabLaws, penalty
from gsvb._numerics.compile import kernel, kernel_part
from gsvb._numerics.types import BoolArray, FloatArray

_LOG_2_PI_E = float(np.log(2 * np.pi * np.e))


class Slabs(NamedTuple):
    """Sweeps update these arrays in place."""

    inclusion: FloatArray  # gamma_k
    mean: FloatArray  # mu
    covariance: FloatArray  # Sigma_k, as flat square blocks
    log_det: FloatArray  # log det Sigma_k
    moment: FloatArray  # tr Sigma_k + ||mu_k||^2


class SlabPrior(NamedTuple):
    laws: SlabLaws
    always_in: BoolArray
    inclusion: InclusionPrior
    count_law: FloatArray  # space for the law of the number of a parent's groups that are in


@kernel_part
def slab_divergence(prior: SlabPrior, slabs: Slabs, k: int) -> float:
    """KL(N(mu_k, Sigma_k) || slab), with Jensen's bound in place of the mean penalty."""
    entropy = 0.5 * (slabs.log_det[k] + prior.laws.sizes[k] * _LOG_2_PI_E)
    return penalty(prior.laws, k, slabs.moment[k]) - prior.laws.log_constants[k] - entropy


@kernel_part
def _expected_log_prior(prior: SlabPrior, inclusion: FloatArray, parent: int, group: int) -> float:
    """The mean log prior of a parent's groups if `group` is -1; else its slope in that gamma."""
    starts, log_priors, law = prior.inclusion.starts, prior.inclusion.log_priors, prior.count_law
    law[0], most = 1.0, 0
    for k in range(starts[parent], starts[parent + 1]):
        gamma = 0.0 if k == group else inclusion[k]
        law[most + 1] = 0.0
        for count in range(most + 1, 0, -1):
            law[count] += gamma * (law[count - 1] - law[count])
        law[0] *= 1.0 - gamma
        most += law[most + 1] > 1e-18  # a smaller probability is lost to rounding in any case
    total, place = 0.0, starts[parent] + parent
    for count in range(most + 1):
        here = log_priors[place + count]
        total += law[count] * (here if group < 0 else log_priors[place + count + 1] - here)
    return total


@kernel_part
def best_inclusion(prior: SlabPrior, slabs: Slabs, k: int, gain: float) -> float:
    """The optimal gamma_k, given what the slab gains in expected log-likelihood over the spike."""
    if prior.always_in[k]:
        return 1.0
    odds = _expected_log_prior(prior, slabs.inclusion, prior.inclusion.parents[k], k)
    logit = odds + gain - slab_divergence(prior, slabs, k)
    # Far smaller probabilities would make the arithmetic subnormal, and very slow.
    if logit < -500.0:
        return 0.0
    return 1.0 / (1.0 + np.exp(-logit))


@kernel
def divergence(prior: SlabPrior, slabs: Slabs) -> float:
    """The paper's upper bound (rho) on the divergence of all the groups from their prior."""
    total = 0.0
    for parent in range(len(prior.inclusion.starts) - 1):
        total -= _expected_log_prior(prior, slabs.inclusion, parent, -1)
    for k in range(len(slabs.inclusion)):
        gamma = 1.0 if prior.always_in[k] else slabs.inclusion[k]
        if gamma > 0.0:
            total += gamma * (np.log(gamma) + slab_divergence(prior, slabs, k))
        if gamma < 1.0:
            total += (1.0 - gamma) * np.log1p(-gamma)
    return total
