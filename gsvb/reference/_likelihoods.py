"""The three likelihoods, each with its own variational parameters (theta)."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import digamma, gammaln, log_expit

from gsvb._model.prior import Prior
from gsvb._numerics.types import FloatArray
from gsvb.reference._conditionals import Conditional, Exponential, Quadratic
from gsvb.reference._factor import Factor

Factors = Sequence[Factor]


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    y: FloatArray

    @abstractmethod
    def expectation(self, factors: Factors) -> float:
        """The expected log-likelihood, or a lower bound on it (Lambda)."""

    @abstractmethod
    def conditional(self, X: FloatArray, rest: FloatArray) -> Conditional:
        """Lambda as a function of one group's slab, given the sum of the others' shares."""

    def share(self, factor: Factor) -> FloatArray:
        """All that the other groups need to know about this one, for each row."""
        return factor.row_mean

    def divergence(self, prior: Prior) -> float:
        """The divergence of the likelihood's own distribution from its prior (rho-tilde)."""
        return 0.0

    def updated(self, factors: Factors, prior: Prior) -> Self:
        """The same likelihood with the theta that maximises F."""
        return self

    def _mean(self, factors: Factors) -> FloatArray:
        return sum((factor.row_mean for factor in factors), np.zeros(len(self.y)))

    def _variance(self, factors: Factors) -> FloatArray:
        return sum((factor.row_variance for factor in factors), np.zeros(len(self.y)))


@dataclass(frozen=True, eq=False)
class Gaussian(Likelihood):
    """Gaussian noise with a known `variance` (tau^2)."""

    variance: float

    def squares(self, factors: Factors) -> float:
        """E||y - X beta||^2."""
        return np.sum((self.y - self._mean(factors)) ** 2 + self._variance(factors))

    def expectation(self, factors: Factors) -> float:
        constant = len(self.y) * np.log(2 * np.pi * self.variance)
        return -(constant + self.squares(factors) / self.variance) / 2

    def conditional(self, X: FloatArray, rest: FloatArray) -> Quadratic:
        return Quadratic(X.T @ X / self.variance, X.T @ (self.y - rest) / self.variance)


@dataclass(frozen=True, eq=False)
class GaussianUnknownNoise(Gaussian):
    """Gaussian noise whose variance is inverse-gamma, with `shape` a' and `variance` b'/a'."""

    shape: float

    def expectation(self, factors: Factors) -> float:
        # E(1 / tau^2) is a'/b', but E(log tau^2) is log b' - digamma(a').
        excess = np.log(self.shape) - digamma(self.shape)
        return super().expectation(factors) - len(self.y) * excess / 2

    def divergence(self, prior: Prior) -> float:
        a, b, shape, scale = prior.a, prior.b, self.shape, self.shape * self.variance
        normalisers = a * np.log(scale / b) + gammaln(a) - gammaln(shape)
        return (shape - a) * digamma(shape) + normalisers + (b - scale) * shape / scale

    def updated(self, factors: Factors, prior: Prior) -> Self:
        shape = prior.a + len(self.y) / 2
        scale = prior.b + self.squares(factors) / 2
        return replace(self, shape=shape, variance=scale / shape)


@dataclass(frozen=True, eq=False)
class Binomial(Likelihood):
    """The logistic likelihood under Jaakkola and Jordan's bound, which touches at `tangents`."""

    tangents: FloatArray

    @cached_property
    def curvature(self) -> FloatArray:
        """a(t) = (sigmoid(t) - 1/2) / t, in a form that is accurate near t = 0."""
        t = np.maximum(np.abs(self.tangents), 1e-8)
        return np.tanh(t / 2) / (2 * t)

    def expectation(self, factors: Factors) -> float:
        t, mean = self.tangents, self._mean(factors)
        square = mean**2 + self._variance(factors)
        linear = (self.y - 1 / 2) * mean - t / 2 + log_expit(t)
        return np.sum(linear - self.curvature * (square - t**2) / 2)

    def conditional(self, X: FloatArray, rest: FloatArray) -> Quadratic:
        residual = self.y - 1 / 2 - self.curvature * rest
        return Quadratic(X.T * self.curvature @ X, X.T @ residual)

    def updated(self, factors: Factors, prior: Prior) -> Self:
        square = self._mean(factors) ** 2 + self._variance(factors)
        return replace(self, tangents=np.sqrt(square))


@dataclass(frozen=True, eq=False)
class Poisson(Likelihood):
    """Poisson counts with the log link."""

    def expectation(self, factors: Factors) -> float:
        rate = np.exp(sum(factor.log_mgf for factor in factors))
        return np.sum(self.y * self._mean(factors) - rate - gammaln(self.y + 1))

    def conditional(self, X: FloatArray, rest: FloatArray) -> Exponential:
        return Exponential(self.y, rest)

    def share(self, factor: Factor) -> FloatArray:
        return factor.log_mgf
