"""Counts whose variance is their mean, with the log link."""

import math

import numpy as np

from gsvb._model.families.family import Compiled, Expansion, LogLinkFamily
from gsvb._numerics.compile import kernel_part
from gsvb._numerics.exp import exp
from gsvb._numerics.quadrature import log_sum_exp
from gsvb._numerics.types import FloatArray

LARGEST_LOG_COUNT = 35.0  # beyond this, counts are not distinct floats


@kernel_part
def _total(y: FloatArray, weights: FloatArray, predictor: FloatArray, dispersion: float) -> float:
    total = 0.0
    for i in range(len(y)):
        total += weights[i] * (y[i] * predictor[i] - exp(predictor[i]))
    return total


class Poisson(LogLinkFamily):
    name, title = "poisson", "Poisson"
    compiled = Compiled(_total)
    support, scale = "counts", "the log rate"
    fixes_variance = True

    def null_intercept(self, y: FloatArray, weights: FloatArray, offset: FloatArray) -> float:
        return math.log(weights @ y + 0.5) - log_sum_exp(offset + np.log(weights))

    def information(self, y: FloatArray) -> FloatArray:
        return y / (1 + (self.dispersion or 0.0) * y)

    def expected_log_likelihood(
        self, y: FloatArray, mean: FloatArray, variance: FloatArray
    ) -> Expansion:
        rate = np.exp(np.minimum(mean + variance / 2, 300))
        # Measured from a perfect fit, large counts lose fewer digits.
        return y * (mean - np.log(np.maximum(y, 1))) + (y - rate), y - rate, rate

    def draw(
        self, predictor: FloatArray, noise_variance: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        return rng.poisson(np.exp(np.minimum(predictor, LARGEST_LOG_COUNT))).astype(np.float64)
