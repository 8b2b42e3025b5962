"""Summaries of each group's total effect, where there is a background.

The total effect is linear in beta, plus a normal term. It is never exactly zero, so its credible
set is an equal-tailed interval.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr

from gsvb._numerics.design import chunks, columns_of, group_chunks
from gsvb._numerics.types import BoolArray, FloatArray, IntArray
from gsvb._results.background import Background
from gsvb._results.distribution import Q, Sample, SpikeSlab, covariance_root
from gsvb._results.sampled import SampledEffects
from gsvb._results.summaries import Effects, SlabEffects, norm_points, normal_points

_NEGLIGIBLE = 1e-3  # a group with a smaller inclusion probability enters through its mean alone
_MOST_COLUMNS = 3000


@dataclass(frozen=True, eq=False)
class _WithBackground(Effects[Q]):
    """The groups' distribution, mapped through a background."""

    @property
    def background(self) -> Background:
        assert self.to_user.background is not None
        return self.to_user.background


@dataclass(frozen=True, eq=False)
class TotalSampledEffects(_WithBackground[Sample], SampledEffects):
    """Each draw of the groups' coefficients gets one of the normal term."""

    def credible_sets(
        self, level: float, columns: IntArray
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        ends, tails = np.empty((2, len(columns))), [(1 - level) / 2, (1 + level) / 2]
        for part in chunks(len(columns), len(self.q.centred_intercepts), 256):
            means, covariance = self._given_groups(columns[part])
            draws = means + self._scores(1) * np.sqrt(np.maximum(covariance.diagonal(), 0))
            ends[:, part] = np.quantile(draws, tails, axis=0)
        return ends[0], ends[1], (ends[0] <= 0) & (ends[1] >= 0)

    @property
    def _nonzero(self) -> FloatArray:
        return np.ones(len(self.q.grouping))

    def _by_group(self, groups: IntArray) -> Iterator[FloatArray]:
        grouping = self.q.grouping
        for part in group_chunks(grouping.sizes[groups], len(self.q.centred_intercepts)):
            columns = grouping.order[columns_of(grouping.starts, groups[part])]
            (means, covariance), first = self._given_groups(columns), 0
            for size in grouping.sizes[groups[part]].tolist():
                own, first = slice(first, first + size), first + size
                yield means[:, own] + self._scores(size) @ covariance_root(covariance[own, own])

    def _given_groups(self, columns: IntArray) -> tuple[FloatArray, FloatArray]:
        """Some total effects' mean in each draw, and their covariance about it."""
        q, background = self.q, self.background
        rows, covariance = background.block(columns)
        means = q.coefficients[:, columns].toarray() + background.at_zero[columns]
        return means - self._explained @ rows.T, q.noise_variance * covariance

    @cached_property
    def _explained(self) -> FloatArray:
        """G beta, for each draw."""
        return self.q.coefficients @ self.background.to_fitted.T @ self.background.columns

    def _scores(self, count: int) -> FloatArray:
        """Normal points, each scaled for its draw of the noise variance."""
        q = self.q
        scales = 1.0 if q.noises is None else np.sqrt(q.noises / q.noise_variance)[:, None]
        return normal_points(count)[: len(q.centred_intercepts)] * scales


@dataclass(frozen=True, eq=False)
class TotalSlabEffects(_WithBackground[SpikeSlab], SlabEffects):
    """Given whether its own group is included, a total effect is taken as normal.

    So the other groups enter through their mean and covariance.
    """

    def credible_sets(
        self, level: float, columns: IntArray
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        grouping = self.q.grouping
        gamma, means, variances = np.empty(len(self.mean)), *np.empty((2, 2, len(self.mean)))
        for k in np.unique(grouping.codes[columns]).tolist():
            own = grouping.columns(k)
            gamma[own], means[:, own], covariances = self.cases(k)
            variances[:, own] = covariances.diagonal(0, 1, 2)
        lower, upper = _limits(gamma[columns], means[:, columns], variances[:, columns], level)
        return lower, upper, (lower <= 0) & (upper >= 0)

    def contrasts(self, k: int, rows: FloatArray, level: float) -> tuple[FloatArray, ...]:
        gamma, means, covariances = self.cases(k)
        lower, upper = _limits(
            gamma, means @ rows.T, np.sum(rows @ covariances * rows, axis=2), level
        )
        return lower, rows @ self.mean[self.q.grouping.columns(k)], upper

    def norm_intervals(self, level: float) -> tuple[FloatArray, FloatArray]:
        ends, tails = np.empty((len(self.q.grouping), 2)), [(1 - level) / 2, (1 + level) / 2]
        for k in range(len(ends)):
            gamma, means, covariances = self.cases(k)
            cases = [0, 1] if gamma else [0]
            points = np.array([norm_points(means[case], covariances[case]) for case in cases])
            weights = np.broadcast_to(np.array([1 - gamma, gamma])[cases, None], points.shape)
            ends[k] = np.quantile(points, tails, weights=weights, method="inverted_cdf")
        return ends[:, 0], ends[:, 1]

    def cases(self, k: int) -> tuple[float, FloatArray, FloatArray]:
        """Group k's inclusion probability, and its means and covariances when out and when in."""
        q, background, (active, covariance, explained) = self.q, self.background, self._active
        columns = q.grouping.columns(k)
        own = np.flatnonzero(q.grouping.codes[active] == k)
        rows, spread = background.block(columns)
        slopes = -rows @ explained.T  # in the active coefficients
        direct, slopes[:, own] = np.eye(len(columns), len(own)) + slopes[:, own], 0
        out = q.noise_variance * spread + slopes @ covariance @ slopes.T
        if not len(own):
            return 0.0, np.array([self.mean[columns]] * 2), np.array([out, out])
        gamma, jump = q.inclusion[k], direct @ q.slab_mean[columns]
        cross = direct @ covariance[own] @ slopes.T / gamma
        inside = out + direct @ q.covariance(k) @ direct.T + cross + cross.T
        return (
            gamma,
            self.mean[columns] + np.outer([-gamma, 1 - gamma], jump),
            np.array([out, inside]),
        )

    @cached_property
    def _active(self) -> tuple[IntArray, FloatArray, FloatArray]:
        """The columns of the groups that may be included, their covariance, and their G'."""
        q, sizes = self.q, self.q.grouping.sizes
        others = q.independent_groups[np.argsort(-q.inclusion[q.independent_groups], kind="stable")]
        room = np.cumsum(sizes[others]) <= _MOST_COLUMNS
        others = others[(q.inclusion[others] > _NEGLIGIBLE) & (room | (q.inclusion[others] > 0.5))]
        columns = np.concatenate([q.joint_columns, *(q.grouping.columns(k) for k in others)])
        slabs = block_diag(q.joint_covariance[1:, 1:], *(q.covariance(k) for k in others))
        codes, mean = q.grouping.codes[columns], q.slab_mean[columns]
        gamma = q.inclusion[codes]
        switching = (codes[:, None] == codes) * (gamma * (1 - gamma))
        covariance = np.outer(gamma, gamma) * slabs + switching * (slabs + np.outer(mean, mean))
        return (
            columns,
            covariance,
            self.background.to_fitted[:, columns].T @ self.background.columns,
        )


def _limits(
    gamma: FloatArray | float, means: FloatArray, variances: FloatArray, level: float
) -> FloatArray:
    """The equal-tailed limits of mixtures of two normals, by bisection."""
    sds, tails = np.sqrt(np.maximum(variances, 0)), np.array([[1 - level], [1 + level]]) / 2
    low, high = (means - 9 * sds).min(axis=0), (means + 9 * sds).max(axis=0)
    for _ in range(50):
        middle = (low + high) / 2
        out, inside = (
            ndtr((middle - m) / np.maximum(sd, 1e-150)) for m, sd in zip(means, sds, strict=True)
        )
        short = (1 - gamma) * out + gamma * inside < tails
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2
