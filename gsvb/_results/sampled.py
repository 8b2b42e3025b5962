"""A posterior that is held as draws: the average over models, or the sampler's chains."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gsvb._numerics.quadrature import NormalMixture
from gsvb._numerics.types import BoolArray, FloatArray, IntArray
from gsvb._results.distribution import Distribution
from gsvb._results.predictor import ROWS_AT_ONCE, Predictor
from gsvb._results.summaries import Effects

_COMMON = 0.05  # of the draws, above which a dense product is the quicker
_FEW_COLUMNS = 200
_COMPONENTS = 128  # of the mixture of normals that stands for a row's draws


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(Distribution):
    """Draws of the coefficients, with a mean and inclusion probabilities that may be finer."""

    means: FloatArray
    coefficients: Any  # CSC, with a row for each draw
    centred_intercepts: FloatArray
    noises: FloatArray | None = None  # the variances; kept for a background, from version 4

    @property
    def mean(self) -> FloatArray:
        return self.means

    @cached_property
    def by_frequency(self) -> tuple[tuple[IntArray, IntArray], tuple[FloatArray, Any]]:
        """The common and the rare columns, and their draws. The first end with the intercept's."""
        counts = np.diff(self.coefficients.indptr)
        is_common = counts > _COMMON * len(self.centred_intercepts)
        # A few rare columns cost less as dense ones than a second pass over the result would.
        is_common |= (counts > 0) & (np.count_nonzero(counts) <= _FEW_COLUMNS)
        common, rare = np.flatnonzero(is_common), np.flatnonzero((counts > 0) & ~is_common)
        dense = np.vstack([self.coefficients[:, common].T.toarray(), self.centred_intercepts])
        return (common, rare), (dense, self.coefficients[:, rare].tocsr())

    def sample(self, size: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """No draw is given twice until all have been given."""
        picks = np.resize(rng.permutation(len(self.centred_intercepts)), size)
        draws = self.coefficients.tocsr()[picks].toarray()
        return self.centred_intercepts[picks] - draws @ self.centre, draws

    def size_distribution(self) -> FloatArray:
        """That of the draws, tilted by the little that gives it the mean of `inclusion`."""
        draws, count = self.coefficients.tocoo(), len(self.grouping)
        pairs = np.unique(draws.row.astype(np.int64) * count + self.grouping.codes[draws.col])
        sizes = np.bincount(pairs // count, minlength=len(self.centred_intercepts))
        shares = np.bincount(sizes, minlength=count + 1) / len(sizes)
        slope = (self.inclusion.sum() - sizes.mean()) / (sizes.var() or np.inf)
        shares *= np.maximum(1 + slope * (np.arange(count + 1) - sizes.mean()), 0)
        return shares / shares.sum()


def noise_law(noises: FloatArray) -> dict[str, float]:
    """The inverse-gamma law of `Distribution` whose precision has the draws' two moments."""
    ratios = noises[0] / noises
    shape = max(ratios.mean() ** 2 / ratios.var(), 0.5) if ratios.var() else np.inf  # of one row
    return {"noise_variance": float(noises[0] / ratios.mean()), "noise_shape": float(shape)}


@dataclass(frozen=True, eq=False)
class SampledEffects(Effects[Sample]):
    """What can be said of the coefficients, from draws."""

    def credible_sets(
        self, level: float, columns: IntArray
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        q, sets = self.q, np.zeros((3, len(columns)))
        inclusion, sets[2] = q.inclusion[q.grouping.codes[columns]], True
        inclusion[np.diff(q.coefficients.indptr)[columns] == len(q.centred_intercepts)] = 1.0
        for place in np.flatnonzero(inclusion > 1 - level):
            first, last = q.coefficients.indptr[columns[place] :][:2]
            slab = q.coefficients.data[first:last]
            slab = slab if len(slab) else q.means[columns[[place]]] / inclusion[place]
            sets[:, place] = _credible_set(slab, inclusion[place], level)
        return sets[0], sets[1], sets[2] > 0

    def contrasts(self, k: int, rows: FloatArray, level: float) -> tuple[FloatArray, ...]:
        (draws,) = self._by_group(np.array([k]))
        lower, upper = np.quantile(draws @ rows.T, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return lower, rows @ self.mean[self.q.grouping.columns(k)], upper

    def norm_intervals(self, level: float) -> tuple[FloatArray, FloatArray]:
        ends, tails = np.zeros((2, len(self.q.grouping))), [(1 - level) / 2, (1 + level) / 2]
        groups = np.flatnonzero(self._nonzero > tails[0])
        for k, draws in zip(groups, self._by_group(groups), strict=True):
            ends[:, k] = np.quantile(np.linalg.norm(draws, axis=1), tails)
        return ends[0], ends[1]

    @property
    def predictor_type(self) -> type[Predictor]:
        return SampledPredictor

    @property
    def _nonzero(self) -> FloatArray:
        """That each group's effect is not zero. With a background it is in every draw."""
        q = self.q
        is_dense = np.diff(q.coefficients.indptr) == len(q.centred_intercepts)
        return np.where(np.bincount(q.grouping.codes, is_dense) > 0, 1.0, q.inclusion)

    def _by_group(self, groups: IntArray) -> Iterator[FloatArray]:
        """Each group's draws in turn."""
        return (self.q.coefficients[:, self.q.grouping.columns(k)].toarray() for k in groups)


def _credible_set(slab: FloatArray, inclusion: float, level: float) -> tuple[float, float, bool]:
    """By the rule of `summaries.credible_sets`, where the spike alone is not enough."""

    def central(mass: float) -> FloatArray:
        return np.quantile(slab, [(1 - mass) / 2, (1 + mass) / 2])

    if inclusion > level:
        lower, upper = central(level / inclusion)
        if lower > 0 or upper < 0:
            return lower, upper, False
    lower, upper = central(1 - (1 - level) / inclusion)
    return lower, upper, True


@dataclass(frozen=True, eq=False)
class SampledPredictor(Predictor[Sample]):
    """The predictor's draws, moved to have the mean that is known better."""

    def log_mean_rate(self) -> tuple[FloatArray, FloatArray]:
        whole, usual = [], []
        for draws in self._sorted_draws():
            kept = draws.shape[1] - draws.shape[1] // 20
            whole.append(_log_mean_exp(draws))
            usual.append(_log_mean_exp(draws[:, :kept]))
        return np.concatenate(whole), np.concatenate(whole) - np.concatenate(usual)

    @cached_property
    def mixtures(self) -> list[NormalMixture]:
        """Each component has the mean and variance of a run of the sorted draws."""
        count = len(self.distribution.centred_intercepts)
        firsts = np.unique(np.arange(_COMPONENTS) * count // _COMPONENTS)
        sizes, further = np.diff(firsts, append=count), self.variance + np.zeros(len(self.offset))
        mixtures = []
        for batch, draws in enumerate(self._sorted_draws()):
            means = np.add.reduceat(draws, firsts, axis=1) / sizes
            variances = np.add.reduceat((draws - means.repeat(sizes, 1)) ** 2, firsts, 1) / sizes
            variances += further[batch * ROWS_AT_ONCE :][: len(means), None]
            mixtures.append(NormalMixture(sizes / count, means, np.sqrt(variances + 1e-200)))
        return mixtures

    def _sorted_draws(self) -> Iterator[FloatArray]:
        """For a batch of rows at a time."""
        q, mean = self.distribution, self.mean()
        (common, rare), (dense, scattered) = q.by_frequency
        X = self.X.tocsr() if sparse.issparse(self.X) else self.X
        for first in range(0, len(mean), ROWS_AT_ONCE):
            rows = slice(first, first + ROWS_AT_ONCE)
            parts = (X[rows][:, columns] for columns in (common, rare))
            usual, unusual = (each.toarray() if sparse.issparse(each) else each for each in parts)
            draws = np.column_stack([usual - q.centre[common], np.ones(len(usual))]) @ dense
            if len(rare):
                draws += (scattered @ (unusual - q.centre[rare]).T).T
            draws += (mean[rows] - draws.mean(axis=1))[:, None]
            draws.sort(axis=1)
            yield draws


def _log_mean_exp(ordered: FloatArray) -> FloatArray:
    return ordered[:, -1] + np.log(np.exp(ordered - ordered[:, -1:]).mean(axis=1))
