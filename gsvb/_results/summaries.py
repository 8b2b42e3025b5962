"""Credible sets and other summaries of a spike-and-slab distribution."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Generic

import numpy as np
from scipy.special import ndtr, ndtri

from gsvb._numerics.types import BoolArray, FloatArray, IntArray
from gsvb._results.coefficient_map import CoefficientMap
from gsvb._results.distribution import Q, SpikeSlab
from gsvb._results.predictor import Predictor, SlabPredictor

_NORM_POINTS = 4096


@dataclass(frozen=True, eq=False)
class Effects(ABC, Generic[Q]):
    """What can be said of the coefficients under a distribution, and its map to the user's."""

    q: Q
    to_user: CoefficientMap

    @cached_property
    def mean(self) -> FloatArray:
        return self.to_user.mean(self.q.mean)

    @property
    def intercept(self) -> float:
        return float(self.q.centred_intercept - self.to_user.centre(self.q.centre) @ self.mean)

    @property
    def by_group(self) -> "Effects":
        """The same, where the groups of `q` are the user's. Its columns are copies of `source`."""
        return self

    @property
    def source(self) -> IntArray:
        return np.arange(len(self.q.centre))

    @property
    def column_groups(self) -> IntArray:
        """The position of each column's group; of its likeliest, if it has several."""
        return self.q.grouping.codes

    @property
    def column_inclusion(self) -> FloatArray:
        """That each coefficient is not zero, apart from any background."""
        return self.q.inclusion[self.q.grouping.codes]

    def sample(self, size: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Draws of the intercept and of the coefficients."""
        q, to_user = self.q, self.to_user
        intercepts, betas = q.sample(size, rng)
        draws = to_user.draw(betas, q, rng)
        return intercepts + (betas @ q.centre - draws @ to_user.centre(q.centre)), draws

    def predictor(self, X: Any, offset: FloatArray) -> Predictor:
        """The linear predictor of some rows."""
        rows, shift, variance = self.to_user.rows(X, self.q.centre)
        variance = self.q.noise_variance * variance
        return self.predictor_type(self.q, rows, offset + shift, variance=variance)

    @property
    @abstractmethod
    def predictor_type(self) -> type[Predictor]: ...

    @abstractmethod
    def credible_sets(
        self, level: float, columns: IntArray
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        """For some coefficients, an interval and whether the set also holds zero."""

    @abstractmethod
    def contrasts(self, k: int, rows: FloatArray, level: float) -> tuple[FloatArray, ...]:
        """The lower limit, mean and upper limit of each row times group k's coefficients."""

    @abstractmethod
    def norm_intervals(self, level: float) -> tuple[FloatArray, FloatArray]:
        """Equal-tailed intervals for the norm of each group's coefficients."""


@dataclass(frozen=True, eq=False)
class SlabEffects(Effects[SpikeSlab]):
    """In closed form, for a spike and slab."""

    predictor_type = SlabPredictor

    def credible_sets(
        self, level: float, columns: IntArray
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        q = self.q
        inclusion = q.inclusion[q.grouping.codes[columns]]
        return credible_sets(inclusion, q.slab_mean[columns], q.slab_sd[columns], level)

    def contrasts(self, k: int, rows: FloatArray, level: float) -> tuple[FloatArray, ...]:
        q, gamma, tail = self.q, self.q.inclusion[k], (1 - level) / 2
        mean = rows @ q.slab_mean[q.grouping.columns(k)]
        sd = np.sqrt(np.maximum((rows @ q.covariance(k) * rows).sum(axis=1), 0))
        return (
            _lower_limit(gamma, mean, sd, tail),
            gamma * mean,
            -_lower_limit(gamma, -mean, sd, tail),
        )

    def norm_intervals(self, level: float) -> tuple[FloatArray, FloatArray]:
        q, tails = self.q, np.array([1 - level, 1 + level]) / 2
        ends = np.zeros((len(q.inclusion), 2))
        for k in np.flatnonzero(q.inclusion > tails[0]).tolist():
            points = norm_points(q.slab_mean[q.grouping.columns(k)], q.covariance(k))
            ranks = 1 - (1 - tails) / q.inclusion[k]  # within the slab; the spike lies below it
            ends[k] = np.where(ranks > 0, np.quantile(points, np.maximum(ranks, 0)), 0)
        return ends[:, 0], ends[:, 1]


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


def norm_points(mean: FloatArray, covariance: FloatArray) -> FloatArray:
    """The norm of a normal vector, at a fixed set of quasi-random points."""
    values, axes = np.linalg.eigh(covariance)
    points = np.abs(mean @ axes) + normal_points(len(values)) * np.sqrt(np.maximum(values, 0))
    return np.linalg.norm(points, axis=1)


def _lower_limit(gamma: float, mean: FloatArray, sd: FloatArray, tail: float) -> FloatArray:
    """The `tail` quantile of what is normal with probability gamma, and otherwise zero."""
    if gamma == 0:
        return np.zeros(len(mean))
    # The quantile's rank within the slab, if it lies below the spike and if it lies above.
    ranks = np.clip([tail / gamma, 1 - (1 - tail) / gamma], ndtr(-8), ndtr(8))
    below, above = (mean + sd * ndtri(rank) for rank in ranks)
    return np.minimum(below, 0) * (gamma > tail) + np.maximum(above, 0) * (gamma > 1 - tail)


@cache
def normal_points(dimension: int) -> FloatArray:
    """Quasi-random standard normal points."""
    from scipy.stats import qmc

    return ndtri(qmc.Sobol(dimension, rng=0).random(_NORM_POINTS) + 2.0**-31)
