"""Mixtures of normals, one for each row: their quantiles, and their chance to pass a threshold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from gsvb._numerics.compile import kernel_in_place, kernel_part
from gsvb._numerics.exp import normal_tail
from gsvb._numerics.quadrature import normal_nodes
from gsvb._numerics.types import FloatArray, IntArray

# Up to this deviation, over the threshold's scale, so many nodes give ten decimals.
_ENOUGH_NODES = {0.04: 3, 0.25: 8}
_OUTLINES = (1, 8)  # the components of the coarser mixtures that are tried first
_THIRD_MOMENT = 1.6  # the most that a normal's E |x|^3 can be, where its E x^2 is 1


class Threshold(NamedTuple):
    """A random variable for each row, whose law is smooth over its deviation, or over 1."""

    cdf: Callable[[IntArray, FloatArray], FloatArray]  # takes rows, and some values for each
    quantiles: Callable[[IntArray, FloatArray], FloatArray]  # takes rows, and normal scores
    sd: FloatArray
    nodes: int = 16  # of the quadrature, where neither variable is much the narrower

    @property
    def scale(self) -> FloatArray:
        """The third derivative of `cdf` is at most one over its cube."""
        return np.minimum(self.sd, 1.0)


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """A mixture of normals for each row, all with the same weights."""

    weights: FloatArray
    means: FloatArray  # rows by components
    sds: FloatArray

    @classmethod
    def of_draws(cls, draws: FloatArray, count: int, variance: FloatArray) -> "NormalMixture":
        """Each component has the moments of a run of a row's draws, which are sorted in place."""
        draws.sort(axis=1)
        starts = _runs(draws.shape[1], count)
        means, variances = np.empty((2, len(draws), len(starts) - 1))
        _moments_of_runs(draws, starts, means, variances)
        sds = np.sqrt(variances + (variance[:, None] + 1e-200))
        return cls(np.diff(starts) / starts[-1], means, sds)

    def span(self, tail: float) -> tuple[FloatArray, FloatArray]:
        """Points with at most `tail` of the mass below the first, and above the second."""
        reach = -ndtri(tail) * self.sds
        return (self.means - reach).min(axis=1), (self.means + reach).max(axis=1)

    def quantile(
        self, probability: float, noise: tuple[FloatArray, FloatArray] | None = None
    ) -> FloatArray:
        """To ten digits. `noise` is an added normal's possible variances, and their weights."""
        variances, shares = noise or (np.zeros(1), np.ones(1))
        side, tail = (1.0, 1 - probability) if probability > 0.5 else (-1.0, probability)
        weights, result = np.outer(shares, self.weights).ravel(), np.empty(len(self.means))
        law, space = (weights, side * self.means, self.sds, variances), np.empty((2, len(weights)))
        _upper_quantiles(*law, tail, -ndtri(tail), space[0], space[1], result)
        return side * result

    def exceeds(self, threshold: Threshold, rows: IntArray | None = None) -> FloatArray:
        """The probability of exceeding an independent threshold, in these rows or in all.

        Quadrature runs over the narrower of the two variables, so that its integrand is smooth.
        """
        rows = np.arange(len(self.means)) if rows is None else rows
        means, sds = self.means[rows], self.sds[rows]
        result, left = np.empty(means.shape), np.ones(means.shape, bool)
        rules = [(width * threshold.scale, count) for width, count in _ENOUGH_NODES.items()]
        for limits, count in [*rules, (threshold.sd, threshold.nodes)]:
            (nodes, shares), now = normal_nodes(count), left & (sds < limits[rows, None])
            values = means[now] + nodes[:, None] * sds[now]
            result[now] = shares @ threshold.cdf(rows.repeat(now.sum(axis=1)), values)
            left &= ~now
        counts = left.sum(axis=1)
        values = threshold.quantiles(rows[counts > 0], nodes[:, None]).repeat(counts[counts > 0], 1)
        result[left] = shares @ ndtr((means[left] - values) / sds[left])
        return np.clip(result @ self.weights, 0, 1)

    def exceeds_roughly(self, threshold: Threshold, rows: IntArray, mark: float) -> FloatArray:
        """As `exceeds`, but only well enough to be on the same side of `mark`.

        Merging components keeps two moments, so Taylor's theorem bounds the error by the third.
        """
        result, places = np.empty(len(rows)), np.arange(len(rows))
        for outline, third_moments in self._outlines:
            result[places] = outline.exceeds(threshold, rows[places])
            errors = (third_moments / threshold.scale**3)[rows[places]] / 6 + 1e-9
            places = places[~(np.abs(result[places] - mark) > errors)]
        result[places] = self.exceeds(threshold, rows[places])
        return result

    @cached_property
    def _outlines(self) -> list[tuple["NormalMixture", FloatArray]]:
        return [self._merged(count) for count in _OUTLINES if count < len(self.weights)]

    def _merged(self, count: int) -> tuple["NormalMixture", FloatArray]:
        """With runs of components merged, and a bound on their third moments, before plus after."""
        starts = _runs(len(self.weights), count)
        members = np.repeat(np.eye(count), np.diff(starts), axis=0) * self.weights[:, None]
        weights = members.sum(axis=0)
        means = self.means @ members / weights
        squares = (self.means - means.repeat(np.diff(starts), axis=1)) ** 2 + self.sds**2
        sds = np.sqrt(squares @ members / weights)
        cubes = squares * np.sqrt(squares) @ self.weights + sds**3 @ weights
        return NormalMixture(weights, means, sds), _THIRD_MOMENT * cubes


def _runs(length: int, count: int) -> IntArray:
    """Where each of at most `count` nearly equal runs starts, and where the last ends."""
    return np.unique(np.arange(count + 1) * length // count)


@kernel_in_place
def _moments_of_runs(
    draws: FloatArray, starts: IntArray, means: FloatArray, variances: FloatArray
) -> None:
    for row in range(len(draws)):
        for k in range(len(starts) - 1):
            run = draws[row, starts[k] : starts[k + 1]]
            total = squares = 0.0
            for j in range(len(run)):
                total += run[j] - run[0]
                squares += (run[j] - run[0]) * (run[j] - run[0])
            means[row, k] = run[0] + total / len(run)
            variances[row, k] = abs(squares - total * total / len(run)) / len(run)


@kernel_in_place
def _upper_quantiles(
    weights: FloatArray,
    means: FloatArray,
    sds: FloatArray,
    noises: FloatArray,
    tail: float,
    score: float,
    centres: FloatArray,
    slopes: FloatArray,
    result: FloatArray,
) -> None:
    """Halley's method on the log of the tail, with bisection wherever a step does not halve.

    The quantile lies among those of the components, of which there is one for each noise.
    """
    count = means.shape[1]
    for row in range(len(means)):
        for noise in range(len(noises)):
            own = slice(noise * count, (noise + 1) * count)
            _widen(means[row], sds[row], noises[noise], centres[own], slopes[own])
        low, high, steepest, mean, variance = _extent(weights, centres, slopes, score)
        point, step = min(max(mean + score * np.sqrt(variance), low), high), 2.0 * (high - low)
        resolution = 1e-13 * step + 1e-15 * abs(point)
        while high - low > resolution:
            mass, density, bend = _tail(weights, centres, slopes, point)
            low, high = (point, high) if mass > tail else (low, point)
            hazard, excess, last = density / mass, np.log(mass / tail), step
            step = excess / (hazard + excess * (hazard - bend / density) / 2.0)
            if abs(excess) < 1e-13 or abs(excess) * steepest < 1e-4 * hazard:
                point += step if abs(step) * steepest < 1.0 else 0.0
                break
            if not (low < point + step < high and abs(step) < abs(last) / 2.0):
                step = (low + high) / 2.0 - point
            point += step
        result[row] = point


@kernel_part
def _widen(
    means: FloatArray, sds: FloatArray, noise: float, centres: FloatArray, slopes: FloatArray
) -> None:
    for j in range(len(means)):
        centres[j], slopes[j] = means[j], 1.0 / np.sqrt(sds[j] * sds[j] + noise)


@kernel_part
def _extent(
    weights: FloatArray, centres: FloatArray, slopes: FloatArray, score: float
) -> tuple[float, float, float, float, float]:
    """The least and greatest quantile of a component, the steepest slope, and two moments."""
    low, high, steepest, mean, squares = np.inf, -np.inf, 0.0, 0.0, 0.0
    for j in range(len(weights)):
        sd, shift = 1.0 / slopes[j], centres[j] - centres[0]
        low, high = min(low, centres[j] + score * sd), max(high, centres[j] + score * sd)
        steepest = max(steepest, slopes[j])
        mean += weights[j] * shift
        squares += weights[j] * (shift * shift + sd * sd)
    return low, high, steepest, centres[0] + mean, abs(squares - mean * mean)


@kernel_part
def _tail(
    weights: FloatArray, centres: FloatArray, slopes: FloatArray, point: float
) -> tuple[float, float, float]:
    """The mass above a point, the density there, and how fast that falls."""
    mass = density = bend = 0.0
    for j in range(len(weights)):
        z = (point - centres[j]) * slopes[j]
        above, height = normal_tail(z)
        mass += weights[j] * above
        density += weights[j] * height * slopes[j]
        bend += weights[j] * height * z * slopes[j] * slopes[j]
    return mass, density, bend
