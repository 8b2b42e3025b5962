"""Any member of the variational family, scored exactly in the model of the theorems."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import rel_entr

from gsvb import Posterior, Prior
from gsvb._model.slab import log_slab_constant
from gsvb._numerics.types import FloatArray

_LOG_STEP = 0.8
_NODES = np.exp(np.arange(-36, 36, _LOG_STEP))


@dataclass(frozen=True, eq=False)
class MeanField:
    """A variational distribution over M consecutive groups of one size, m."""

    inclusion: FloatArray
    means: FloatArray  # M by m
    covariances: FloatArray  # M by m by m

    @classmethod
    def of(cls, posterior: Posterior) -> "MeanField":
        """The distribution that a fit found."""
        means = posterior.slab_mean.reshape(len(posterior.inclusion), -1)
        return cls(posterior.inclusion, means, np.array(posterior.slab_covariances))

    def expected_squares(self, X: FloatArray, target: FloatArray) -> float:
        """E||X beta - target||^2."""
        blocks = X.T.reshape(*self.means.shape, -1)
        gamma, mean = self.inclusion[:, None, None], self.means[..., None]
        covariances = gamma * (self.covariances + (1 - gamma) * mean * mean.mT)
        error = X @ (gamma * mean).ravel() - target
        return float(error @ error + np.vdot(covariances, blocks @ blocks.mT))

    def expected_norms(self) -> FloatArray:
        """E||beta_k|| under each slab, which the fit's objective only bounds.

        A root is an integral of exponentials: sqrt(x) is that of (1 - exp(-t x)) / t^(3/2) over
        2 sqrt(pi). A normal's E exp(-t ||beta||^2) has a closed form.
        """
        variances, axes = np.linalg.eigh(self.covariances)
        squares = np.einsum("kj,kji->ki", self.means, axes) ** 2
        moments = (variances + squares).sum(axis=1)
        t = _NODES[:, None, None] / moments[:, None]
        exponents = (np.log1p(2 * t * variances) / 2 + t * squares / (1 + 2 * t * variances)).sum(2)
        return np.sqrt(moments / np.pi) / 2 * _LOG_STEP * (_NODES**-0.5 @ -np.expm1(-exponents))

    def elbo(self, X: FloatArray, y: FloatArray, prior: Prior) -> float:
        """The log evidence at unit noise, less the divergence from the true posterior."""
        (M, m), lam, gamma = self.means.shape, float(prior.lam), self.inclusion
        chance = prior.a0 / (prior.a0 + float(prior.b0 or M))
        entropies = np.linalg.slogdet(2 * np.pi * math.e * self.covariances)[1] / 2
        slabs = lam * self.expected_norms() - log_slab_constant(m) - m * np.log(lam) - entropies
        indicators = rel_entr(gamma, chance) + rel_entr(1 - gamma, 1 - chance)
        likelihood = -(len(y) * np.log(2 * np.pi) + self.expected_squares(X, y)) / 2
        return float(likelihood - gamma @ slabs - indicators.sum())
