"""Credible sets and other summaries of a spike-and-slab distribution."""

from functools import cache

import numpy as np
from scipy.special import ndtri

from gsvb._numerics.types import BoolArray, FloatArray
from gsvb._results.distribution import SpikeSlab

_NORM_POINTS = 4096


def credible_sets(
    inclusion: FloatArray, mean: FloatArray, sd: FloatArray, level: float
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """For each coefficient, an interval and whether the set also holds zero.

    The set is {0} if the spike has enough mass. Otherwise it is a central interval of the slab,
    if one has enough mass and excludes zero. Otherwise it is {0} together with the central
    interval that makes up the rest.
    """
    gamma = np.maximum(inclusion, 1e-300)
    alone = ndtri((1 + np.minimum(level / gamma, 1 - 1e-16)) / 2 - 1e-16)
    excludes_zero = (gamma > level) & (np.abs(mean) > alone * sd)
    with_zero = ndtri((1 + np.maximum(gamma - (1 - level), 0) / gamma) / 2)
    reach = sd * np.where(excludes_zero, alone, with_zero)
    centre = np.where(gamma > 1 - level, mean, 0.0)
    return centre - reach, centre + reach, ~excludes_zero


def size_distribution(inclusion: FloatArray) -> FloatArray:
    """The Poisson-binomial probabilities of 0, ..., M included groups."""
    probabilities = np.zeros(len(inclusion) + 1)
    probabilities[0], top = 1.0, 0
    for gamma in inclusion:
        raised = gamma * probabilities[: top + 1]
        probabilities[: top + 1] *= 1 - gamma
        probabilities[1 : top + 2] += raised
        # Sizes whose probability has underflowed need no more work.
        top += int(probabilities[top + 1] > 0)
    return probabilities


def norm_intervals(q: SpikeSlab, level: float) -> tuple[FloatArray, FloatArray]:
    """Equal-tailed intervals for each ||beta_k||, from a fixed set of quasi-random points."""
    tails = np.array([1 - level, 1 + level]) / 2
    ends = np.zeros((len(q.inclusion), 2))
    for k in np.flatnonzero(q.inclusion > tails[0]).tolist():
        values, axes = np.linalg.eigh(q.covariance(k))
        centre = q.slab_mean[q.grouping.columns(k)] @ axes
        points = np.abs(centre) + _normal_points(len(values)) * np.sqrt(np.maximum(values, 0))
        ranks = 1 - (1 - tails) / q.inclusion[k]  # within the slab; the spike lies below it
        quantiles = np.quantile(np.linalg.norm(points, axis=1), np.maximum(ranks, 0))
        ends[k] = np.where(ranks > 0, quantiles, 0)
    return ends[:, 0], ends[:, 1]


@cache
def _normal_points(dimension: int) -> FloatArray:
    from scipy.stats import qmc

    return ndtri(qmc.Sobol(dimension, rng=0).random(_NORM_POINTS) + 2.0**-31)
