"""The mean and the quantiles of a new response, in each family."""

import math
import warnings

import numpy as np
from scipy.special import expit, gammainc, gammaincinv, log_ndtr, ndtr

from gsvb._model.likelihoods import FAMILIES, LARGEST_LOG_COUNT
from gsvb._numerics.quadrature import NormalMixture, normal_nodes
from gsvb._numerics.types import FloatArray
from gsvb._results.predictor import Predictor

_INFLATION = 100  # unselected groups that raise a predicted rate this much earn a warning


def _gaussian_quantile(predictor: Predictor, probability: float) -> FloatArray:
    # Integrating out the noise variance gives the paper's t law, with 2a' degrees of freedom.
    noise, shape = predictor.distribution.noise_variance, predictor.distribution.noise_shape
    variances, shares = np.array([noise]), np.ones(1)
    if np.isfinite(shape):
        nodes, shares = normal_nodes(6 if shape > 100 else 16)
        variances = noise * shape / gammaincinv(shape, ndtr(nodes))
    return np.concatenate(
        [part.widen(variances, shares).quantile(probability) for part in predictor.mixtures]
    )


def _binomial_mean(predictor: Predictor) -> FloatArray:
    # y is 1 exactly when the predictor exceeds a logistic threshold, of deviation 1.8.
    nodes, _ = normal_nodes(32)
    thresholds = log_ndtr(nodes) - log_ndtr(-nodes)
    return np.concatenate(
        [
            part.exceeds(lambda _, values: expit(values), thresholds, 1.8)
            for part in predictor.mixtures
        ]
    )


def _binomial_quantile(predictor: Predictor, probability: float) -> FloatArray:
    return (1 - _binomial_mean(predictor) < probability).astype(np.float64)


def _poisson_mean(predictor: Predictor) -> FloatArray:
    excluded = predictor.distribution.inclusion <= 0.5
    doubtful = predictor.log_mgf(np.flatnonzero(excluded))
    if doubtful.max() > math.log(_INFLATION):
        warnings.warn(
            f"At row {doubtful.argmax()}, groups that were not selected multiply the mean rate "
            f"by more than {_INFLATION}: the training data say little about such a row. "
            "Transform skewed columns, or use mean_interval, which rare cases do not sway.",
            stacklevel=3,
        )
    selected = predictor.log_mgf(np.flatnonzero(~excluded))
    return FAMILIES["poisson"].inverse_link(predictor.log_mgf_of_level() + selected + doubtful)


def _poisson_quantile(predictor: Predictor, probability: float) -> FloatArray:
    return np.concatenate([_count_quantile(part, probability) for part in predictor.mixtures])


def _count_quantile(log_rate: NormalMixture, probability: float) -> FloatArray:
    """The least count whose predictive distribution function reaches `probability`."""
    nodes, _ = normal_nodes(16)

    def reached(count: FloatArray, part: NormalMixture) -> np.ndarray:
        # y > count exactly when the rate exceeds a Gamma(count + 1) waiting time.
        shape = count + 1
        above = part.exceeds(
            lambda rows, values: gammainc(shape[rows, None], np.exp(np.minimum(values, 700))),
            np.log(gammaincinv(shape[:, None], ndtr(nodes))),
            1 / np.sqrt(shape[:, None]),
        )
        return 1 - above >= probability

    # A union bound over the rate and the count, with Bernstein's inequality, gives a bracket.
    tail = min(probability, 1 - probability) / 4
    least, most = (np.exp(np.minimum(end, LARGEST_LOG_COUNT)) for end in log_rate.span(tail))
    low = np.maximum(np.floor(least - np.sqrt(-2 * least * np.log(tail))) - 1, -1)
    high = np.ceil(most + np.sqrt(-2 * most * np.log(tail)) - np.log(tail))
    while (rows := np.flatnonzero(high - low > 1)).size:
        middle = np.floor((low[rows] + high[rows]) / 2)
        enough = reached(middle, log_rate.rows(rows))
        high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
    return high


MEANS = {"gaussian": Predictor.mean, "binomial": _binomial_mean, "poisson": _poisson_mean}
QUANTILES = {
    "gaussian": _gaussian_quantile,
    "binomial": _binomial_quantile,
    "poisson": _poisson_quantile,
}
