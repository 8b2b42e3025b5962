"""Summaries of a posterior that is held as draws: a model average, or the sampler's chains."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gsvb._numerics.mixture import NormalMixture
from gsvb._numerics.types import BoolArray, FloatArray, IntArray
from gsvb._results.distribution import Sample
from gsvb._results.predictor import Predictor
from gsvb._results.summaries import Effects

_COMPONENTS = 128  # of the mixture of normals that stands for a row's draws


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
        """The unlikely cases are the highest twentieth of the draws."""
        draws = self._draws()
        kept = draws.shape[1] - draws.shape[1] // 20
        draws.partition(kept - 1, axis=1)
        top = draws[:, kept - 1 :].max(axis=1)
        draws -= top[:, None]
        rates = np.exp(draws, out=draws)
        whole, usual = rates.mean(axis=1), rates[:, :kept].mean(axis=1)
        return top + np.log(whole), np.log(whole / usual.clip(1e-300))

    @cached_property
    def mixture(self) -> NormalMixture:
        further = self.variance + np.zeros(len(self.offset))
        return NormalMixture.of_draws(self._draws(), _COMPONENTS, further)

    def _draws(self) -> FloatArray:
        """The rows by the draws."""
        q = self.distribution
        (common, rare), (dense, scattered) = q.by_frequency
        parts = (self.X[:, columns] for columns in (common, rare))
        usual, unusual = (each.toarray() if sparse.issparse(each) else each for each in parts)
        usual = np.column_stack([usual - q.centre[common], np.ones(len(usual))])
        unusual = unusual - q.centre[rare]
        shift = self.mean() - usual @ dense.mean(axis=1) - unusual @ scattered.mean(axis=0)
        draws = np.column_stack([usual, shift]) @ np.vstack([dense, np.ones(dense.shape[1])])
        if len(rare):
            draws += (scattered @ unusual.T).T
        return draws
