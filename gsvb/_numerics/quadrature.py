"""Integrals against normal distributions and their mixtures."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr, ndtri

from gsvb._numerics.types import FloatArray, IntArray


@cache
def normal_nodes(count: int) -> tuple[FloatArray, FloatArray]:
    """Gauss-Hermite nodes and weights for an expectation under N(0, 1)."""
    nodes, weights = hermegauss(count)
    return nodes, weights / weights.sum()


def log_sum_exp(values: FloatArray) -> float:
    """As SciPy's, without the overhead that would show in an inner loop."""
    top = values.max()
    return float(top + np.log(np.exp(values - top).sum()))


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """A mixture of normals for each row, all with the same weights."""

    weights: FloatArray
    means: FloatArray  # rows by components
    sds: FloatArray

    def rows(self, rows: IntArray | slice) -> "NormalMixture":
        return NormalMixture(self.weights, self.means[rows], self.sds[rows])

    def merged(self) -> "NormalMixture":
        """One normal for each row, with the same mean and variance."""
        means = (self.means @ self.weights)[:, None]
        variances = ((self.means - means) ** 2 + self.sds**2) @ self.weights
        return NormalMixture(np.ones(1), means, np.sqrt(variances)[:, None])

    def widen(self, variances: FloatArray, shares: FloatArray) -> "NormalMixture":
        """Add independent normal noise whose variance takes several values."""
        sds = np.sqrt(self.sds[:, :, None] ** 2 + variances).reshape(len(self.sds), -1)
        means = np.repeat(self.means, len(shares), axis=1)
        return NormalMixture(np.outer(self.weights, shares).ravel(), means, sds)

    def span(self, tail: float) -> tuple[FloatArray, FloatArray]:
        """Points with at most `tail` of the mass below the first, and above the second."""
        reach = -ndtri(tail) * self.sds
        return (self.means - reach).min(axis=1), (self.means + reach).max(axis=1)

    def quantile(self, probability: float) -> FloatArray:
        from scipy.optimize.elementwise import find_root

        # It lies among those of the components, and normal scores are nearly linear there.
        score, side = ndtri(probability), 1 if probability < 0.5 else -1
        low = (self.means + (score - 0.01) * self.sds).min(axis=1)
        width = (self.means + (score + 0.01) * self.sds).max(axis=1) - low

        def excess(share: FloatArray, rows: IntArray) -> FloatArray:
            point = (low[rows] + share * width[rows])[:, None]
            tail = ndtr(side * (point - self.means[rows]) / self.sds[rows]) @ self.weights
            return side * ndtri(tail.clip(1e-300, 1 - 1e-16)) - score

        bracket = (np.zeros(len(low)), np.ones(len(low)))
        tolerances = {"xatol": 1e-12, "fatol": 1e-13}
        root = find_root(excess, bracket, args=(np.arange(len(low)),), tolerances=tolerances)
        # Only a mixture too narrow for floating point has no sign change.
        return low + np.where(root.success, root.x, 0.5) * width

    def exceeds(
        self,
        threshold_cdf: Callable[[IntArray, FloatArray], FloatArray],
        threshold_nodes: FloatArray,
        threshold_sd: float | FloatArray,
    ) -> FloatArray:
        """The probability of exceeding an independent random threshold, in each row.

        Quadrature runs over the narrower of the two variables, so that its integrand is smooth.
        `threshold_nodes` are the threshold's quantiles at the ranks of the normal nodes, and
        `threshold_cdf` takes the rows and, for each, the values at which to evaluate.
        """
        nodes, shares = normal_nodes(threshold_nodes.shape[-1])
        thresholds = np.broadcast_to(threshold_nodes, (len(self.means), len(nodes)))
        result = np.empty(self.means.shape)
        narrow = self.sds < threshold_sd
        rows, means, sds = np.nonzero(narrow)[0], self.means[narrow], self.sds[narrow]
        result[narrow] = threshold_cdf(rows, means[:, None] + sds[:, None] * nodes) @ shares
        rows, means, sds = np.nonzero(~narrow)[0], self.means[~narrow], self.sds[~narrow]
        result[~narrow] = ndtr((means[:, None] - thresholds[rows]) / sds[:, None]) @ shares
        return np.clip(result @ self.weights, 0, 1)
