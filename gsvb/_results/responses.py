"""The mean and the quantiles of a new response, in each family."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import (
    betainc,
    betaincinv,
    expit,
    gammainc,
    gammaincc,
    gammaincinv,
    log_ndtr,
    ndtr,
    ndtri,
    polygamma,
)

from gsvb._inputs.wording import warn
from gsvb._model.families import Binomial, Family, Gamma, Gaussian, NegativeBinomial, Poisson
from gsvb._model.families.poisson import LARGEST_LOG_COUNT
from gsvb._numerics.mixture import NormalMixture, Threshold
from gsvb._numerics.quadrature import normal_nodes
from gsvb._numerics.types import FloatArray, IntArray
from gsvb._results.predictor import Predictor

_INFLATION = 100  # unselected groups that raise a predicted rate this much earn a warning
_NO_EXCESS = 1e-5  # of a count's variance over the Poisson's
_MOST_AIMS = 10  # in the search for a count, after which it only bisects


def _gaussian_quantile(predictor: Predictor, probability: float) -> FloatArray:
    # Integrating out the noise variance gives the paper's t law, with 2a' degrees of freedom.
    noise, shape = predictor.distribution.noise_variance, predictor.distribution.noise_shape
    variances, shares = np.array([noise]), np.ones(1)
    if np.isfinite(shape):
        nodes, shares = normal_nodes(6 if shape > 100 else 16)
        variances = noise * shape / gammaincinv(shape, ndtr(nodes))
    return predictor.mixture.quantile(probability, (variances, shares))


def _binomial_mean(predictor: Predictor) -> FloatArray:
    return np.concatenate([_success(part.mixture) for part in predictor.batches()])


def _success(log_odds: NormalMixture) -> FloatArray:
    """y is 1 exactly when the predictor exceeds a logistic threshold, of deviation 1.8."""
    logistic = Threshold(
        cdf=lambda rows, values: expit(values),
        quantiles=lambda rows, scores: np.tile(log_ndtr(scores) - log_ndtr(-scores), len(rows)),
        sd=np.full(len(log_odds.means), 1.8),
        nodes=32,
    )
    return log_odds.exceeds(logistic)


def _binomial_quantile(predictor: Predictor, probability: float) -> FloatArray:
    if predictor.trials is None:
        return (1 - _success(predictor.mixture) < probability).astype(np.float64)
    return _successes_quantile(predictor.mixture, predictor.trials, probability)


def _successes_quantile(odds: NormalMixture, trials: FloatArray, probability: float) -> FloatArray:
    def threshold(count: FloatArray) -> Threshold:
        return _logit_of_beta(count + 1, trials - count)

    return _least_count(threshold, odds, np.full(len(trials), -1.0), trials, probability)


def _logit_of_beta(a: FloatArray, b: FloatArray, shift: float = 0.0) -> Threshold:
    """Less `shift`. The log odds exceed it exactly when a successes come before b failures."""

    def cdf(rows: IntArray, values: FloatArray) -> FloatArray:
        is_upper = values + shift > 0  # where a probability would round to 1
        first, second = np.where(is_upper, b[rows], a[rows]), np.where(is_upper, a[rows], b[rows])
        tail = betainc(first, second, expit(-np.abs(values + shift)))
        return np.where(is_upper, 1 - tail, tail)

    def quantiles(rows: IntArray, scores: FloatArray) -> FloatArray:
        share = np.maximum(betaincinv(a[rows], b[rows], ndtr(scores)), 1e-300)
        rest = np.maximum(betaincinv(b[rows], a[rows], ndtr(-scores)), 1e-300)
        return np.log(share / rest) - shift

    return Threshold(cdf, quantiles, np.sqrt(polygamma(1, a) + polygamma(1, b)))


def _log_of_gamma(shape: FloatArray) -> Threshold:
    """The log rate exceeds it exactly when a Poisson count reaches `shape`."""
    return Threshold(
        cdf=lambda rows, values: gammainc(shape[rows], np.exp(np.minimum(values, 700))),
        quantiles=lambda rows, scores: np.log(gammaincinv(shape[rows], ndtr(scores))),
        sd=1 / np.sqrt(shape),
    )


def _mean_rate(predictor: Predictor) -> FloatArray:
    log_rate, doubtful = np.hstack([part.log_mean_rate() for part in predictor.batches()])
    if doubtful.max() > math.log(_INFLATION):
        # If it is so in a typical row too, then no few rows are to blame.
        cause = (
            "The training data hold too few counts to rule those out."
            if len(doubtful) > 2 and np.median(doubtful) > math.log(1.5)
            else "The training data say little about such a row; transform skewed columns."
        )
        warn(
            f"At row {doubtful.argmax()}, groups that were not selected, or other rare effects, "
            f"multiply the mean rate by more than {_INFLATION}. {cause} Rare cases do not sway "
            "mean_interval."
        )
    return Poisson().inverse_link(log_rate + predictor.variance / 2)


def _rate_quantile(predictor: Predictor, probability: float) -> FloatArray:
    alpha = predictor.distribution.dispersion or 0.0
    return _count_quantile(predictor.mixture, alpha, probability)


def _count_quantile(log_rate: NormalMixture, dispersion: float, probability: float) -> FloatArray:
    def negative_binomial(count: FloatArray) -> Threshold:
        return _logit_of_beta(count + 1, np.full(len(count), 1 / dispersion), math.log(dispersion))

    # A union bound over the rate and the count, with Bernstein's inequality, gives a bracket.
    tail = min(probability, 1 - probability) / 4
    least, most = (np.exp(np.minimum(end, LARGEST_LOG_COUNT)) for end in log_rate.span(tail))
    if dispersion * most.max() > _NO_EXCESS:  # then with Chebyshev's
        high = np.ceil(np.minimum(most + np.sqrt(most * (1 + dispersion * most) / tail), 2.0**52))
        return _least_count(
            negative_binomial, log_rate, np.full(len(high), -1.0), high, probability
        )
    low = np.maximum(np.floor(least - np.sqrt(-2 * least * np.log(tail))) - 1, -1)
    high = np.ceil(most + np.sqrt(-2 * most * np.log(tail)) - np.log(tail))
    return _least_count(lambda count: _log_of_gamma(count + 1), log_rate, low, high, probability)


def _least_count(
    threshold: Callable[[FloatArray], Threshold],
    predictor: NormalMixture,
    low: FloatArray,
    high: FloatArray,
    probability: float,
) -> FloatArray:
    """The least count in (low, high] whose distribution function reaches `probability`.

    The response is above a count when the predictor exceeds that count's `threshold`. The aims are
    secant steps, as the normal score is nearly linear in the log count. A miss is bisected.
    """
    low, high, aim = low.copy(), high.copy(), (low + high) / 2
    trials: list[FloatArray] = []
    reached, scores = np.zeros(len(low)), []
    while (rows := np.flatnonzero(high - low > 1)).size:
        is_aimed = (low <= aim) & (aim <= high) & (len(trials) < _MOST_AIMS)
        trial = np.floor(np.where(is_aimed, aim, (low + high) / 2)).clip(low + 1, high - 1)
        reached[rows] = 1 - predictor.exceeds_roughly(
            threshold(trial.clip(0)), rows, 1 - probability
        )
        enough = reached[rows] >= probability
        high[rows[enough]], low[rows[~enough]] = trial[rows[enough]], trial[rows[~enough]]
        trials.append(trial)
        scores.append(ndtri(reached) - ndtri(probability))
        aim = _secant(*trials[-2:], *scores[-2:]) if len(trials) > 1 else (low + high) / 2
    return high


def _secant(first: FloatArray, second: FloatArray, one: FloatArray, two: FloatArray) -> FloatArray:
    """The count at which a line through two scores, against the log count, crosses zero."""
    with np.errstate(all="ignore"):
        return (second + 1) * ((first + 1) / (second + 1)) ** (two / (two - one)) - 1


def _gamma_quantile(predictor: Predictor, probability: float) -> FloatArray:
    shape = 1 / float(predictor.distribution.dispersion or 1.0)
    return Gamma().inverse_link(_log_gamma_quantile(predictor.mixture, shape, probability))


def _log_gamma_quantile(log_mean: NormalMixture, shape: float, probability: float) -> FloatArray:
    """The log of y is that of its mean, plus that of a gamma factor whose mean is 1."""
    from scipy.optimize.elementwise import find_root

    def log_factor(probabilities: FloatArray) -> FloatArray:
        return np.log(np.maximum(gammaincinv(shape, probabilities) / shape, 1e-300))

    def excess(point: FloatArray, rows: IntArray) -> FloatArray:
        points = np.zeros(len(log_mean.means))
        points[rows] = point
        threshold = Threshold(
            cdf=lambda rows, values: gammaincc(
                shape, shape * np.exp(np.minimum(points[rows] - values, 600))
            ),
            quantiles=lambda rows, scores: points[rows] - log_factor(ndtr(scores)),
            sd=np.full(len(points), np.sqrt(polygamma(1, shape))),
        )
        return 1 - log_mean.exceeds(threshold, rows) - probability

    tail = min(probability, 1 - probability) / 4  # a union bound over the two gives a bracket
    low, high = np.array(log_mean.span(tail)) + log_factor(np.array([[tail], [1 - tail]]))
    root = find_root(excess, (low, high), args=(np.arange(len(low)),), tolerances={"xatol": 1e-9})
    return np.where(root.success, root.x, low)  # or the quantile is too small for a float


class Response(NamedTuple):
    mean: Callable[[Predictor], FloatArray]
    quantile: Callable[[Predictor, float], FloatArray]  # for one of its batches


RESPONSES: dict[type[Family], Response] = {
    Gaussian: Response(Predictor.mean, _gaussian_quantile),
    Binomial: Response(_binomial_mean, _binomial_quantile),
    Poisson: Response(_mean_rate, _rate_quantile),
    NegativeBinomial: Response(_mean_rate, _rate_quantile),
    Gamma: Response(_mean_rate, _gamma_quantile),
}
