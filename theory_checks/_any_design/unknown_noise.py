"""The bound for a Gaussian fit that estimates the noise variance."""

import math
from typing import Any

import numpy as np
from scipy.special import chdtri, gammaln, rel_entr, xlogy

from gsvb import Prior
from gsvb._numerics.types import FloatArray
from theory_checks._any_design.truth import Truth

_STEPS = 400  # over the mean number of groups


def binary_divergence(first: Any, second: Any) -> Any:
    """Kullback and Leibler's, between two coins."""
    return rel_entr(first, second) + rel_entr(1 - first, 1 - second)


def noise_share(k: Any, n: int, M: int, m: int, alpha: float, fixed: int = 1) -> Any:
    """The most of the noise's squared length that any models, of k groups on average, can fit.

    That is u^2. It fails with probability `alpha`. Every model has `fixed` further dimensions.
    """
    share = np.minimum((fixed + m * np.asarray(k, np.float64)) / n, 1)
    allowance = 2 * (k * math.log(2 * math.e * M) - xlogy(k, k) + math.log(2 / alpha)) / n
    low, high = share, np.ones_like(share)
    for _ in range(50):
        middle = (low + high) / 2
        inside = binary_divergence(share, middle) <= allowance
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return high


def relative_loss(share: Any, ratio: Any) -> Any:
    """The greatest x^2 at which ``1 - 2 u x + x^2 <= ratio``; zero if there is none."""
    radicand = share - 1 + ratio
    return np.where(radicand >= 0, (np.sqrt(share) + np.sqrt(np.abs(radicand))) ** 2, 0.0)


def risk(truth: Truth, prior: Prior, cost: float, alpha: float, most_groups: float) -> float:
    """Half of `alpha` is for the noise's share, and half for its length."""
    n, M = truth.matrix.shape[0], len(truth.columns)
    counts = np.linspace(0, min(most_groups, M), _STEPS + 1)
    # In each step, the most noise that can be fitted and the least that the prior charges.
    shares = noise_share(counts[1:], n, M, int(truth.sizes.max()), alpha / 2)
    inclusion = 1 / (1 + math.exp(-truth.log_odds))
    charges = M * binary_divergence(np.clip(inclusion, counts[:-1] / M, counts[1:] / M), inclusion)
    with np.errstate(over="ignore"):
        ratios = np.exp(2 * (cost + truth.log_total - charges) / (n + 2 * prior.a))
    return float(relative_loss(shares, ratios).max() * (2 * prior.b + chdtri(n, alpha / 2)))


def log_likelihood(noise: FloatArray, prior: Prior) -> float:
    """The truth's, with the noise variance integrated out."""
    a, b, half = prior.a, prior.b, len(noise) / 2
    constant = a * math.log(b) - gammaln(a) + gammaln(a + half) - half * math.log(2 * math.pi)
    return float(constant - (a + half) * math.log(b + noise @ noise / 2))
