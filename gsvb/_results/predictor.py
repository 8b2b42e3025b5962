"""The distribution of the linear predictor in new rows."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Generic, Self

import numpy as np
from scipy import sparse

from gsvb._numerics.design import Design, copy_columns, make_design, multiply_groups
from gsvb._numerics.mixture import NormalMixture
from gsvb._numerics.moments import log_mgf, moments
from gsvb._numerics.progress import shown_progress
from gsvb._numerics.types import FloatArray, IntArray
from gsvb._results.distribution import Q, SpikeSlab

_ENUMERATED = 8  # groups whose inclusion is enumerated
_DECIDED = 3e-4  # a group with a smaller gamma (1 - gamma) is not worth enumerating
_RARE = 1e-6  # a combination of less weight is left out
_BATCH = 512  # rows


@dataclass(frozen=True, eq=False)
class Predictor(ABC, Generic[Q]):
    """``offset + intercept + X beta``, with the intercept and beta drawn from `distribution`."""

    distribution: Q
    X: Any
    offset: FloatArray
    trials: FloatArray | None = None  # of a binomial response
    variance: FloatArray | float = 0.0  # of a further, independent normal term

    def mean(self) -> FloatArray:
        return self.offset + self.distribution.intercept + self.X @ self.distribution.mean

    def batches(self) -> Iterator[Self]:
        """For some rows at a time. To bound the memory, ask only a batch for what follows."""
        X = self.X.tocsr() if sparse.issparse(self.X) else self.X
        variance = np.broadcast_to(self.variance, len(self.offset))
        with shown_progress("Predicting", len(self.offset)) as show:
            for first in range(0, len(self.offset), _BATCH):
                rows = slice(first, first + _BATCH)
                offset = self.offset[rows]
                trials = None if self.trials is None else self.trials[rows]
                yield replace(
                    self, X=X[rows], offset=offset, trials=trials, variance=variance[rows]
                )
                show(advance=len(offset))

    @abstractmethod
    def log_mean_rate(self) -> tuple[FloatArray, FloatArray]:
        """log E exp of the predictor, and the part of that which unlikely cases add."""

    @cached_property
    @abstractmethod
    def mixture(self) -> NormalMixture:
        """The predictor as a mixture of normals."""


@dataclass(frozen=True, eq=False)
class SlabPredictor(Predictor[SpikeSlab]):
    """The predictor under a spike and slab, by quadrature."""

    def log_mean_rate(self) -> tuple[FloatArray, FloatArray]:
        """The groups must be independent."""
        q = self.distribution
        selected, doubtful = (
            log_mgf(self._design, np.flatnonzero(which), *self._slabs(q.inclusion))
            for which in (q.inclusion > 0.5, q.inclusion <= 0.5)
        )
        intercept = q.centred_intercept + q.joint_covariance[0, 0] / 2
        return self.offset + intercept + selected + doubtful, doubtful

    @cached_property
    def mixture(self) -> NormalMixture:
        """The exact mixture has 2^M components.

        The most uncertain groups are enumerated, and the others enter through their mean and
        variance.
        """
        q = self.distribution
        doubt = q.inclusion * (1 - q.inclusion)
        enumerated = np.argsort(-doubt, kind="stable")[:_ENUMERATED]
        enumerated = enumerated[doubt[enumerated] > _DECIDED]
        switches = np.array(list(product([0.0, 1.0], repeat=len(enumerated))))
        gamma = q.inclusion[enumerated]
        weights = np.where(switches, gamma, 1 - gamma).prod(axis=1)
        switches, weights = switches[weights > _RARE], weights[weights > _RARE]

        rest = np.setdiff1d(q.independent_groups, enumerated)
        variance = moments(self._design, rest, *self._slabs(q.inclusion))[1]
        variance += self.variance + self._joint_variance(np.setdiff1d(q.joint_groups, enumerated))
        means = np.repeat(self.mean()[:, None], len(weights), axis=1)
        variances = np.repeat(variance[:, None], len(weights), axis=1)
        for k, switch in zip(enumerated, switches.T, strict=True):
            mean, spread = moments(self._design, np.array([k]), *self._slabs(np.ones(len(doubt))))
            means += np.outer(mean, switch - q.inclusion[k])
            if k not in q.joint_groups:
                variances += np.outer(spread, switch)
        return NormalMixture(weights / weights.sum(), means, np.sqrt(np.maximum(variances, 1e-200)))

    @cached_property
    def _design(self) -> Design:
        q = self.distribution
        order = q.grouping.order
        return make_design(copy_columns(self.X, order), q.grouping.starts.copy(), q.centre[order])

    def _slabs(self, inclusion: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Writable copies, as the kernels are compiled for those."""
        q = self.distribution
        return inclusion.copy(), q.slab_mean[q.grouping.order], q.blocks.copy()

    def _joint_variance(self, averaged: IntArray) -> FloatArray:
        """The variance of the intercept and the joint slabs, and of switching `averaged` groups."""
        q = self.distribution
        joint = self.X[:, q.joint_columns]
        joint = (joint.toarray() if sparse.issparse(joint) else joint) - q.centre[q.joint_columns]
        joint = np.column_stack([np.ones(len(joint)), joint])
        variance = (joint @ q.joint_covariance * joint).sum(axis=1)
        switching = np.sqrt(q.inclusion * (1 - q.inclusion))
        mean = q.slab_mean[q.grouping.order]
        for k in averaged[switching[averaged] > 0]:
            variance += multiply_groups(self._design, np.array([k]), switching, mean) ** 2
        return variance
