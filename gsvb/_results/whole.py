"""Summaries of each group's whole effect, where there is a background.

The whole effect is linear in beta, plus normal noise. Given whether its own group is included, it
is taken as normal, so the other groups enter through their mean and covariance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr

from gsvb._numerics.types import BoolArray, FloatArray, IntArray
from gsvb._results.background import Background
from gsvb._results.predictor import Predictor
from gsvb._results.summaries import Effects, norm_points

_NEGLIGIBLE = 1e-3  # a group with a smaller inclusion probability enters through its mean alone
_MOST_COLUMNS = 3000


@dataclass(frozen=True, eq=False)
class WholeEffects(Effects):
    background: Background

    @cached_property
    def mean(self) -> FloatArray:
        return self.background.mean(self.q.mean)

    def credible_sets(self, level: float) -> tuple[FloatArray, FloatArray, BoolArray]:
        """Equal-tailed intervals, and whether each holds zero."""
        grouping = self.q.grouping
        gamma, means, variances = np.empty(len(self.mean)), *np.empty((2, 2, len(self.mean)))
        for k in range(len(grouping)):
            columns = grouping.columns(k)
            gamma[columns], means[:, columns], covariances = self.cases(k)
            variances[:, columns] = covariances.diagonal(0, 1, 2)
        lower, upper = _limits(gamma, means, variances, level)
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

    def sample(self, size: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        intercepts, betas = self.q.sample(size, rng)
        draws = self.background.draw(betas, self.q.sample_noise(size, rng), rng)
        return intercepts - (draws - betas) @ self.q.centre, draws

    def predictor(self, X: Any, offset: FloatArray) -> Predictor:
        rows, shift, variance = self.background.rows(X, self.q.centre)
        return Predictor(self.q, rows, offset + shift, variance=self.q.noise_variance * variance)

    def cases(self, k: int) -> tuple[float, FloatArray, FloatArray]:
        """Group k's inclusion probability, and its means and covariances when out and when in."""
        q, background, (active, covariance, explained) = self.q, self.background, self._active
        columns = q.grouping.columns(k)
        to_user, own = background.to_user[columns], np.flatnonzero(q.grouping.codes[active] == k)
        rows = to_user @ background.columns
        spread = (
            q.noise_variance * background.ratio * ((to_user @ to_user.T).toarray() - rows @ rows.T)
        )
        slopes = -rows @ explained.T  # in the active coefficients
        direct, slopes[:, own] = np.eye(len(columns), len(own)) + slopes[:, own], 0
        out = spread + slopes @ covariance @ slopes.T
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
