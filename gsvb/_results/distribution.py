"""Distributions of the coefficients, in the user's units."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from gsvb._inputs.groups import Grouping
from gsvb._inputs.latent import ones_at
from gsvb._numerics.design import block_corners, columns_of
from gsvb._numerics.types import FloatArray, IntArray

_COMMON = 0.05  # of the draws, above which a dense product is the quicker
_FEW_COLUMNS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Distribution(ABC):
    """A distribution of the coefficients, in which each group is zero or included.

    The centred intercept is the linear predictor at the point `centre`. The noise variance is
    inverse-gamma with shape a' (infinite if it is known) and scale ``a' * noise_variance``.
    """

    grouping: Grouping
    inclusion: FloatArray
    centre: FloatArray
    centred_intercept: float
    noise_variance: float
    noise_shape: float
    dispersion: float | None = None  # in a family that has one

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "level" in state:  # its name in the first release's pickles
            state["centred_intercept"] = state.pop("level")
        vars(self).update(state)

    @property
    @abstractmethod
    def mean(self) -> FloatArray:
        """Of the coefficients."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """Draws of the intercept and of the coefficients."""

    @abstractmethod
    def size_distribution(self) -> FloatArray:
        """The probabilities of 0, ..., M included groups."""

    @property
    def intercept(self) -> float:
        return float(self.centred_intercept - self.centre @ self.mean)

    def sample_noise(self, size: int, rng: np.random.Generator) -> FloatArray:
        """Draws of the noise variance."""
        if np.isinf(self.noise_shape):
            return np.full(size, self.noise_variance)
        return self.noise_variance * self.noise_shape / rng.gamma(self.noise_shape, size=size)


Q = TypeVar("Q", bound=Distribution)


@dataclass(frozen=True, eq=False, kw_only=True)
class SpikeSlab(Distribution):
    """Each group is zero or, with its inclusion probability, takes a Gaussian slab's value.

    The slabs are independent, but for those of `joint_groups`, which are jointly Gaussian with
    the intercept.
    """

    slab_mean: FloatArray
    blocks: FloatArray  # the covariances of the independent slabs, flat
    joint_groups: IntArray  # in increasing order
    joint_covariance: FloatArray  # of the intercept, then of `joint_columns`

    @cached_property
    def corners(self) -> IntArray:
        return block_corners(self.grouping.starts)

    @cached_property
    def joint_columns(self) -> IntArray:
        return self.grouping.order[columns_of(self.grouping.starts, self.joint_groups)]

    @cached_property
    def independent_groups(self) -> IntArray:
        return np.setdiff1d(np.arange(len(self.grouping)), self.joint_groups)

    @property
    def mean(self) -> FloatArray:
        return self.inclusion[self.grouping.codes] * self.slab_mean

    @property
    def slab_sd(self) -> FloatArray:
        """Each coefficient's standard deviation, given that its group is included."""
        grouping = self.grouping
        codes = grouping.codes[grouping.order]
        within = np.arange(len(codes)) - grouping.starts[codes]
        variance = np.empty(len(codes))
        variance[grouping.order] = self.blocks[
            self.corners[codes] + within * (grouping.sizes[codes] + 1)
        ]
        variance[self.joint_columns] = np.diag(self.joint_covariance)[1:]
        return np.sqrt(np.maximum(variance, 0))

    def covariance(self, k: int) -> FloatArray:
        """The slab covariance of the group at position k."""
        size = self.grouping.sizes[k]
        if len(self.joint_groups) and k in self.joint_groups:
            first = 1 + self.grouping.sizes[self.joint_groups[self.joint_groups < k]].sum()
            return self.joint_covariance[first : first + size, first : first + size]
        return self.blocks[self.corners[k] : self.corners[k + 1]].reshape(size, size)

    def sample(self, size: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        joint = _normal_draws(self.joint_covariance, size, rng)
        draws = np.zeros((size, len(self.slab_mean)))
        draws[:, self.joint_columns] = self.slab_mean[self.joint_columns] + joint[:, 1:]
        for k in self.joint_groups:
            draws[np.ix_(rng.random(size) >= self.inclusion[k], self.grouping.columns(k))] = 0
        counts = rng.binomial(size, self.inclusion[self.independent_groups])
        for k, count in zip(self.independent_groups[counts > 0], counts[counts > 0], strict=True):
            rows, columns = rng.choice(size, count, replace=False), self.grouping.columns(k)
            slab = self.slab_mean[columns] + _normal_draws(self.covariance(k), count, rng)
            draws[np.ix_(rows, columns)] = slab
        return self.centred_intercept + joint[:, 0] - draws @ self.centre, draws

    def size_distribution(self) -> FloatArray:
        """It is Poisson-binomial."""
        probabilities = np.zeros(len(self.inclusion) + 1)
        probabilities[0], top = 1.0, 0
        for gamma in self.inclusion:
            raised = gamma * probabilities[: top + 1]
            probabilities[: top + 1] *= 1 - gamma
            probabilities[1 : top + 2] += raised
            # Sizes whose probability has underflowed need no more work.
            top += int(probabilities[top + 1] > 0)
        return probabilities


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(Distribution):
    """Draws of the coefficients, with a mean and inclusion probabilities that may be finer."""

    means: FloatArray
    coefficients: Any  # CSC, with a row for each draw
    centred_intercepts: FloatArray
    noises: FloatArray | None = None  # the variances; kept for a background, from version 4

    @classmethod
    def of(
        cls, grouping: Grouping, draws: Any, centred: FloatArray, noises: FloatArray, **rest: Any
    ) -> "Sample":
        """With the draws' own averages, and the noise law whose precision has their two moments."""
        ratios = noises[0] / noises  # a shape of 0.5 is that of one row
        shape = max(ratios.mean() ** 2 / ratios.var(), 0.5) if ratios.var() else np.inf
        return cls(
            grouping=grouping,
            inclusion=np.diff(included_in(draws, grouping).indptr) / len(centred),
            centred_intercept=float(centred.mean()),
            noise_variance=float(noises[0] / ratios.mean()),
            noise_shape=float(shape),
            means=draws.sum(axis=0) / len(centred),
            coefficients=draws,
            centred_intercepts=centred,
            **rest,
        )

    @property
    def mean(self) -> FloatArray:
        return self.means

    @property
    def intercepts(self) -> FloatArray:
        return self.centred_intercepts - self.coefficients @ self.centre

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


def included_in(draws: Any, grouping: Grouping) -> Any:
    """Which groups each of some sparse draws includes, as a CSC array."""
    membership = ones_at(np.arange(len(grouping.codes)), grouping.codes)
    return (abs(draws) @ membership).astype(bool).tocsc()


def covariance_root(covariance: FloatArray) -> FloatArray:
    """R for which R'R is the covariance, which may be singular, with its scales far apart."""
    sd = np.sqrt(np.maximum(np.diag(covariance), 0))
    divisor = np.where(sd > 0, sd, 1)
    values, axes = np.linalg.eigh(covariance / np.outer(divisor, divisor))
    return axes * np.sqrt(np.maximum(values, 0)) @ axes.T * sd


def _normal_draws(covariance: FloatArray, size: int, rng: np.random.Generator) -> FloatArray:
    return rng.standard_normal((size, len(covariance))) @ covariance_root(covariance)
