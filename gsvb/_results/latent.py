"""A distribution over copies and subgroups, seen in the user's columns and groups."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from gsvb._engine.averaging.average import DRAWS
from gsvb._inputs.groups import Grouping
from gsvb._inputs.latent import LatentGroups, ones_at
from gsvb._model.unions import any_drawn, any_independent
from gsvb._numerics.design import chunks
from gsvb._numerics.types import BoolArray, FloatArray, IntArray
from gsvb._results.coefficient_map import IDENTITY
from gsvb._results.distribution import Distribution, Sample, SpikeSlab
from gsvb._results.predictor import Predictor
from gsvb._results.sampled import SampledEffects
from gsvb._results.summaries import Effects


def inclusion_by_group(q: SpikeSlab, latent: LatentGroups | None) -> FloatArray:
    """In a bilevel fit, a group is included if any of its subgroups is."""
    if latent and latent.is_bilevel:
        return any_independent(q.inclusion, latent.by_group)
    return q.inclusion


def covariances_by_group(q: SpikeSlab, latent: LatentGroups | None) -> list[FloatArray]:
    """In a bilevel fit, a group's slab has a block for each of its subgroups."""
    blocks = [q.covariance(k) for k in range(len(q.inclusion))]
    if latent and latent.is_bilevel:
        ends = np.append(0, np.bincount(latent.parents).cumsum())
        return [block_diag(*blocks[first:last]) for first, last in pairwise(ends)]
    return blocks


@dataclass(frozen=True, eq=False)
class LatentEffects(Effects[Distribution]):
    """A sum of copies, or a group of subgroups, has no closed form, so those come from draws."""

    inner: Effects
    latent: LatentGroups
    group_inclusion: FloatArray

    @property
    def predictor_type(self) -> type[Predictor]:
        return self.inner.predictor_type

    @cached_property
    def by_group(self) -> Effects:
        if not self.latent.is_bilevel:
            return self.inner
        whole = replace(self._draws, grouping=self.latent.groups, inclusion=self.group_inclusion)
        return SampledEffects(whole, IDENTITY)

    @property
    def source(self) -> IntArray:
        return self.latent.source

    @property
    def column_groups(self) -> IntArray:
        return self.latent.likeliest(self.group_inclusion)

    @cached_property
    def column_inclusion(self) -> FloatArray:
        q = self.q
        if not self.latent.overlaps:
            return self.inner.column_inclusion
        if not isinstance(q, Sample):
            return any_independent(q.inclusion, self.latent.by_column)
        # A constant column is never drawn, so a subgroup is known by any column that is.
        present = abs(q.coefficients) @ ones_at(np.arange(len(self.source)), q.grouping.codes)
        return any_drawn(q.inclusion, present, self.latent.by_column)

    def credible_sets(
        self, level: float, columns: IntArray
    ) -> tuple[FloatArray, FloatArray, BoolArray]:
        if not self.latent.overlaps:
            return self.inner.credible_sets(level, columns)
        count = self.latent.n_columns
        sums = replace(
            self._draws,
            grouping=Grouping(tuple(range(count)), np.arange(count)),
            inclusion=self.column_inclusion,
            means=self.mean,
            coefficients=self.latent.summed(self._draws.coefficients).tocsc(),
        )
        return SampledEffects(sums, IDENTITY).credible_sets(level, columns)

    def contrasts(self, k: int, rows: FloatArray, level: float) -> tuple[FloatArray, ...]:
        return self.by_group.contrasts(k, rows, level)

    def norm_intervals(self, level: float) -> tuple[FloatArray, FloatArray]:
        return self.by_group.norm_intervals(level)

    @cached_property
    def _draws(self) -> Sample:
        q, rng = self.q, np.random.default_rng(0)
        if isinstance(q, Sample):
            return q
        parts = chunks(DRAWS, len(q.centre) // 64)
        batches = (q.sample(part.stop - part.start, rng) for part in parts)
        centred, draws = zip(
            *((a + b @ q.centre, sparse.csr_array(b)) for a, b in batches), strict=True
        )
        return Sample(
            **{name: getattr(q, name) for name in Distribution.__dataclass_fields__},
            means=q.mean,
            coefficients=sparse.vstack(draws).tocsc(),
            centred_intercepts=np.concatenate(centred),
        )
