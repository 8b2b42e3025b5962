"""Positive numbers with the log link, and a dispersion: alpha in ``Var y = alpha mu^2``.

With the shape ``k = 1 / alpha`` and ``t = log(y / mu)``, a row's log-likelihood is

    log_normaliser(alpha) - k (exp(t) - t - 1) - log y,

and the term in brackets is half the row's deviance. Under alpha's prior, ``alpha / (1 + alpha)`` is
uniform, but for a factor that keeps alpha from zero when a model fits perfectly.
"""

import math
from dataclasses import dataclass

import numpy as np

from gsvb._model.families.family import Compiled, Expansion, LogLinkFamily
from gsvb._numerics.compile import kernel, kernel_part
from gsvb._numerics.exp import exp
from gsvb._numerics.quadrature import log_sum_exp
from gsvb._numerics.types import FloatArray

_LEAST_DEVIANCE = 1e-6  # what the prior adds to half the total; much less would be rounding


@kernel
def log_normaliser(dispersion: float) -> float:
    """``k log k - k - log Gamma(k)``."""
    k = 1.0 / dispersion
    if k < 200.0:
        return k * np.log(k) - k - math.lgamma(k)
    # Stirling's series, as those terms would cancel.
    return np.log(k / (2.0 * np.pi)) / 2.0 - dispersion / 12.0 + dispersion**3 / 360.0


@kernel
def log_prior(dispersion: float) -> float:
    """The log density, which is never positive."""
    return -2.0 * np.log1p(dispersion) - _LEAST_DEVIANCE / dispersion


@kernel
def _log_conditional(
    dispersion: float, y: FloatArray, weights: FloatArray, predictors: FloatArray
) -> float:
    total, normaliser = log_prior(dispersion), log_normaliser(dispersion)
    for i in range(len(y)):
        deviance = 0.0
        for node in range(len(predictors)):
            t = min(np.log(y[i]) - predictors[node, i], 300.0)
            deviance += (np.expm1(t) - t) / len(predictors)
        total += weights[i] * (normaliser - deviance / dispersion)
    return total


@kernel_part
def _total(y: FloatArray, weights: FloatArray, predictor: FloatArray, dispersion: float) -> float:
    total = 0.0
    for i in range(len(y)):
        total -= weights[i] * (predictor[i] + y[i] * exp(-predictor[i]))
    return total / dispersion


@dataclass(frozen=True)
class Gamma(LogLinkFamily):
    """Its values keep every term that holds the dispersion."""

    name, title = "gamma", "gamma"
    compiled = Compiled(_total, _log_conditional)
    support, scale = "positive", "the log mean"
    dispersion: float = 1.0

    def dispersion_scale(self, y: FloatArray, weights: FloatArray) -> float:
        """Every dispersion that the prior allows is far above one over this."""
        return 1e3 * float(weights.sum()) / _LEAST_DEVIANCE

    def log_prior(self) -> float:
        return log_prior(self.dispersion)

    def information(self, y: FloatArray) -> FloatArray:
        return np.full(len(y), 1 / self.dispersion)

    def working_response(
        self, y: FloatArray, predictor: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """With the expected curvature, as a small y has almost none of its own."""
        return self.dispersion * self.log_likelihood(y, predictor)[1], self.information(y)

    def null_intercept(self, y: FloatArray, weights: FloatArray, offset: FloatArray) -> float:
        return log_sum_exp(np.log(weights) + np.log(y) - offset) - math.log(weights.sum())

    def expected_log_likelihood(
        self, y: FloatArray, mean: FloatArray, variance: FloatArray
    ) -> Expansion:
        t, shape = np.log(y) - mean, 1 / self.dispersion
        log_ratio = np.minimum(t + variance / 2, 300)
        value = log_normaliser(self.dispersion) - shape * (np.expm1(log_ratio) - t)
        return value, shape * np.expm1(log_ratio), shape * np.exp(log_ratio)

    def draw(
        self, predictor: FloatArray, noise_variance: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        factors = rng.gamma(1 / self.dispersion, self.dispersion, predictor.shape)
        return factors * self.inverse_link(predictor)
