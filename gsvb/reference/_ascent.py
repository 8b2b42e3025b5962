"""The objective, and the coordinate updates that raise it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit, logit, rel_entr

from gsvb._model.prior import Prior
from gsvb.reference._conditionals import Conditional
from gsvb.reference._factor import Factor, Slab, slab_divergence
from gsvb.reference._likelihoods import Likelihood


@dataclass(frozen=True, eq=False)
class Approximation:
    """A member of the variational family, with the model that it approximates.

    `start` makes one. It is immutable: every update returns a new one.

    Attributes
    ----------
    factors : tuple of Factor
        One for each group, in order of first appearance.
    likelihood
        A dataclass that holds ``y`` and the family's own parameters (theta): ``variance`` for
        Gaussian noise, with ``shape`` if it is unknown (b'/a' and a'), and the binomial bound's
        ``tangents`` (t). `dataclasses.replace` changes them.
    prior : Prior
        With ``lam`` and ``b0`` as numbers.
    diagonal : bool
        Whether updates keep each covariance diagonal.
    """

    factors: tuple[Factor, ...]
    likelihood: Likelihood
    prior: Prior
    diagonal: bool

    def with_factor(self, k: int, **changes: Any) -> Self:
        """A copy in which group k has another ``inclusion``, ``mean`` or ``covariance``."""
        factors = list(self.factors)
        factors[k] = replace(factors[k], **changes)
        return replace(self, factors=tuple(factors))


def objective(q: Approximation) -> float:
    """The lower bound on the log evidence that a fit maximises (F)."""
    return expected_log_likelihood(q) - divergence(q)


def expected_log_likelihood(q: Approximation) -> float:
    """Exact for the Gaussian and Poisson families; a lower bound for the binomial (Lambda)."""
    return float(q.likelihood.expectation(q.factors))


def divergence(q: Approximation) -> float:
    """An upper bound on the divergence from the prior (rho + rho-tilde)."""
    slab, w_bar = _slab_prior(q.prior)
    total = q.likelihood.divergence(q.prior)
    for factor in q.factors:
        gamma = factor.inclusion
        total += rel_entr(gamma, w_bar) + rel_entr(1 - gamma, 1 - w_bar)
        total += gamma * slab_divergence(factor, slab)
    return float(total)


def update_slab(q: Approximation, k: int) -> Approximation:
    """Maximise F over group k's mean and covariance."""
    best = _conditional(q, k).best_slab(q.factors[k], _slab_prior(q.prior)[0], q.diagonal)
    return q.with_factor(k, mean=best.mean, covariance=best.covariance)


def update_inclusion(q: Approximation, k: int) -> Approximation:
    """Maximise F over group k's inclusion probability."""
    return q.with_factor(k, inclusion=best_inclusion(q.factors[k], _conditional(q, k), q.prior))


def update_likelihood(q: Approximation) -> Approximation:
    """Maximise F over the noise's distribution, or the binomial bound's tangents."""
    return replace(q, likelihood=q.likelihood.updated(q.factors, q.prior))


def best_inclusion(factor: Factor, conditional: Conditional, prior: Prior) -> float:
    """The gamma_k that maximises F."""
    slab, w_bar = _slab_prior(prior)
    return expit(logit(w_bar) + conditional.gain(factor) - slab_divergence(factor, slab))


def sweep(q: Approximation, order: Iterable[int]) -> Approximation:
    """Update each group in `order`, and then the likelihood's own parameters."""
    factors, share = list(q.factors), q.likelihood.share
    total = np.sum([share(factor) for factor in factors], axis=0)
    for k in order:
        rest = total - share(factors[k])
        conditional = q.likelihood.conditional(factors[k].X, rest)
        slab = conditional.best_slab(factors[k], _slab_prior(q.prior)[0], q.diagonal)
        factors[k] = replace(slab, inclusion=best_inclusion(slab, conditional, q.prior))
        total = rest + share(factors[k])
    return update_likelihood(replace(q, factors=tuple(factors)))


def _conditional(q: Approximation, k: int) -> Conditional:
    shares = [q.likelihood.share(factor) for factor in q.factors]
    return q.likelihood.conditional(q.factors[k].X, np.delete(shares, k, axis=0).sum(axis=0))


def _slab_prior(prior: Prior) -> tuple[Slab, float]:
    """The slab, and a group's prior probability of inclusion (w-bar)."""
    assert isinstance(prior.b0, float)
    return Slab(float(prior.lam), prior.df), prior.a0 / (prior.a0 + prior.b0)
