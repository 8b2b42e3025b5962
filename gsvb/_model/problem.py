"""The checked and standardised model that every algorithm works on."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import betaln

from gsvb._inputs.encoding import Encoding
from gsvb._inputs.latent import LatentGroups
from gsvb._model.families import Family
from gsvb._model.inclusion import EVEN, InclusionPrior
from gsvb._model.prior import Prior
from gsvb._model.rotation import Rotation
from gsvb._model.slab import SlabLaws
from gsvb._model.standardize import Standardization
from gsvb._numerics.design import Design, block_corners, correlate, group_norms
from gsvb._numerics.spectra import Spectra, decompose, explained
from gsvb._numerics.types import BoolArray, FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Problem:
    """A model in fitted units: the predictor is ``offset + centred_intercept + design @ beta``.

    That intercept belongs to the centred columns. Its prior is normal, centred on the
    model with no groups, and proper, so that the evidence is finite even for a constant
    response. With no intercept, the intercept and its prior variance are zero.
    """

    family: Family  # a dispersion starts as that of the model with no groups
    stored_design: Design  # which is `design`, unless that is whitened for a background
    y: FloatArray
    weights: FloatArray  # each row's likelihood is raised to this power; all positive
    offset: FloatArray
    always_in: BoolArray
    prior: Prior  # with b0 and df resolved
    user_noise_variance: float | None  # if known
    intercept_prior_mean: float
    wide_spread: float  # the scale of the priors of the intercept and of groups that are always in
    has_intercept: bool
    standardized: bool
    standardization: Standardization
    encoding: Encoding
    wide_rates: FloatArray  # of the groups that are always in; NaN for the others
    scale_means: FloatArray  # the prior mean of a random intercept's deviation; zero for the others
    filled: IntArray  # the user's columns in which gaps were filled
    learns_b0: bool = False  # whether b0 is only a start
    rotation: Rotation | None = None  # of the rows, if there is a background
    ratio: float = 0.0  # of the background's variance to the noise's
    # Successes out of trials are fitted as shares, y, with the trials as factors of the weights.
    trials: FloatArray | None = None
    latent: LatentGroups | None = None  # if the groups here are not simply the user's
    # Under a bilevel prior the groups here are subgroups. This has the user's, their parents.
    parent_standardization: Standardization | None = None
    learns_density: bool = False
    notes: tuple[str, ...] = ()  # on what was done to the data

    @property
    def design(self) -> Design:
        return self.rotation.whitened_design(self.ratio) if self.rotation else self.stored_design

    def with_ratio(self, ratio: float) -> Self:
        """The problem under a wider or a narrower background, if it has one."""
        if self.rotation is None or ratio == self.ratio:
            return self
        return replace(self, ratio=ratio, y=self.rotation.whitened_y(ratio))

    @property
    def intercept_prior_variance(self) -> float:
        return self.wide_spread**2 if self.has_intercept else 0.0

    @property
    def n_groups(self) -> int:
        return len(self.always_in)

    @property
    def is_random(self) -> BoolArray:
        """Which groups are random intercepts."""
        return self.scale_means > 0

    @property
    def noise_variance(self) -> float | None:
        """The noise variance in fitted units, if it is known."""
        return (
            self.user_noise_variance
            and self.user_noise_variance / self.standardization.response_scale**2
        )

    @property
    def noise_shape(self) -> float:
        """The posterior shape a' of the noise variance; infinite if there is nothing to learn."""
        unknown = self.family.has_noise and self.user_noise_variance is None
        return self.prior.a + self.total_weight / 2 if unknown else np.inf

    @property
    def log_jacobian(self) -> float:
        """What turns a log density of the fitted response into one of the user's."""
        scaling = self.total_weight * float(np.log(self.standardization.response_scale))
        whitening = self.rotation.log_volume(self.ratio) if self.rotation else 0.0
        return self._log_orderings - scaling - whitening

    @cached_property
    def _log_orderings(self) -> float:
        """The log of the product of the binomial coefficients."""
        if (n := self.trials) is None:
            return 0.0
        return -float(self.weights / n @ (np.log1p(n) + betaln(n * self.y + 1, n - n * self.y + 1)))

    @property
    def is_fixed(self) -> bool:
        """Whether a search would learn nothing of the prior, nor a dispersion or a background."""
        learns = self.prior.lam == "auto" or self.learns_b0 or self.learns_density
        return not (learns or self.family.dispersion or self.rotation or self.is_random.any())

    def fixed_at(self, lam: float, family: Family) -> Self:
        """The problem with nothing left to learn of its prior."""
        fixed = self.with_prior(lam=lam)
        return replace(fixed, learns_b0=False, learns_density=False, family=family)

    def nuisance_range(self, family: Family) -> tuple[float, float]:
        """The posterior shape of a family's nuisance parameter, and how far its log can fall.

        A dispersion acts much as a noise variance does, until it is too small to matter.
        """
        if family.dispersion is None:
            return self.noise_shape, np.inf
        scale = family.dispersion_scale(self.y, self.weights)
        return self.total_weight / 2, math.log1p(family.dispersion * scale)

    def residual_variance(self, predictor: FloatArray) -> float:
        """The estimated noise variance, given the predictor; 1 in a family that has none."""
        if not self.family.has_noise:
            return 1.0
        squares = self.weights @ (self.y - predictor) ** 2
        return float((self.prior.b + squares / 2) / (self.prior.a + self.total_weight / 2))

    def slab_laws(self, lam: float) -> SlabLaws:
        """Each group's slab. One that has a rate of its own is always the paper's."""
        return self._unit_laws.narrowed(np.where(np.isnan(self.own_rates), lam, self.own_rates))

    @cached_property
    def _unit_laws(self) -> SlabLaws:
        df = np.where(np.isnan(self.own_rates), self.prior.df or np.nan, np.nan)
        return SlabLaws.unit(self.sizes, df)

    @cached_property
    def typical_size(self) -> float:
        """The median number of columns in the groups that share lambda."""
        sizes = self.sizes[np.isnan(self.own_rates)]
        return float(np.median(sizes)) if len(sizes) else 1.0

    def with_prior(self, **changes: Any) -> Self:
        """The problem with some fields of its prior changed, and all that it knows of the data."""
        return self._knowing(replace(self, prior=replace(self.prior, **changes)))

    def with_wide_rates(self, rates: FloatArray) -> Self:
        """Likewise, with other rates for the groups that are always in."""
        return self._knowing(replace(self, wide_rates=rates))

    def _knowing(self, twin: Self) -> Self:
        of_the_prior = {"log_odds", "own_rates", "inclusion_prior", "_unit_laws", "_coarser"}
        for name in vars(self).keys() - vars(twin).keys() - of_the_prior:
            vars(twin)[name] = vars(self)[name]
        return twin

    def explained(self, rows: FloatArray) -> FloatArray:
        """What each group could fit of each row v, as ``v' X_k (X_k' W X_k)^-1 X_k' v``."""
        design = self.design
        return explained(design.starts, design.corners, self.spectra, correlate(design, rows))

    @cached_property
    def log_odds(self) -> FloatArray:
        """Each group's prior log odds of inclusion, while no sibling is in."""
        if self.parent_standardization:
            return self.inclusion_prior.log_odds(np.zeros(0, np.int64))
        assert isinstance(self.prior.b0, float)
        return (
            np.log(self._by_group("weights", 1.0)) + np.log(self.prior.a0) - np.log(self.prior.b0)
        )

    @cached_property
    def own_rates(self) -> FloatArray:
        """The rates of the groups that do not share lambda; NaN for those that do."""
        if self.parent_standardization:
            return self.group_level.own_rates[self.inclusion_prior.parents]
        given = self._by_group("group_lam", np.nan)
        return np.where(np.isnan(given), self.wide_rates, given)

    @cached_property
    def inclusion_prior(self) -> InclusionPrior:
        whole, density = self.group_level, self.prior.density or EVEN
        parents = (
            np.arange(self.n_groups)
            if whole is self
            else _holders(whole.standardization, self.standardization)
        )
        return InclusionPrior.of(parents, whole.log_odds, whole.always_in, density)

    @property
    def group_level(self) -> Self:
        """The problem in which the user's groups are in or out as a whole."""
        return self._coarser or self  # to cache itself would keep X until garbage is collected

    @cached_property
    def _coarser(self) -> Self | None:
        if self.parent_standardization is None:
            return None
        return replace(
            self.regrouped(self.parent_standardization),
            parent_standardization=None,
            learns_density=False,
        )

    def regrouped(self, units: Standardization) -> Self:
        """The same columns in finer or coarser groups. One that is always in must stay as it is."""
        design = self.design._replace(starts=units.starts, corners=block_corners(units.starts))
        own = _holders(self.standardization, units)
        return replace(
            self,
            stored_design=design,
            standardization=units,
            always_in=self.always_in[own],
            wide_rates=self.wide_rates[own],
            scale_means=self.scale_means[own],
        )

    def _by_group(self, name: str, default: float) -> FloatArray:
        given, grouping = getattr(self.prior, name), self.standardization.grouping
        values = np.full(len(grouping), default)
        if given:
            values[grouping.positions(list(given), f"The prior's {name}")] = list(given.values())
        return values[self.standardization.fitted_groups]

    @cached_property
    def total_weight(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def sizes(self) -> IntArray:
        return np.diff(self.stored_design.starts)

    @property
    def column_means(self) -> FloatArray:
        """Over the user's rows. Beside an intercept the columns are centred."""
        if self.rotation:
            return self.rotation.column_means
        if self.has_intercept:
            return np.zeros(len(self.design.centre))
        return correlate(self.design, self.weights) / self.total_weight

    @cached_property
    def spectra(self) -> Spectra:
        """The eigensystem of each X_k' W X_k."""
        return decompose(self.design, np.arange(self.n_groups), self.weights)

    @cached_property
    def informed_spectra(self) -> Spectra:
        """As `spectra`, with each row also weighted by the information in its response."""
        information = np.maximum(self.family.information(self.y), 1)
        return decompose(self.design, np.arange(self.n_groups), self.weights * information)

    @cached_property
    def null_gradient(self) -> FloatArray:
        """The log-likelihood's gradient in the model with no groups, at unit noise."""
        _, slope, _ = self.family.log_likelihood(self.y, self.offset + self.intercept_prior_mean)
        return correlate(self.design, self.weights * slope)

    @cached_property
    def scores(self) -> FloatArray:
        """The norm of each group's part of that."""
        return group_norms(self.design, self.null_gradient)

    @cached_property
    def typical_curvature(self) -> float:
        """A typical column's curvature in the model with no groups, at unit noise."""
        rows = self.family.log_likelihood(self.y, self.offset + self.intercept_prior_mean)[2]
        squares = self.spectra.diagonal
        if self.standardized:  # then no rotation within a group may matter
            squares = group_means(self.design, squares)
        column = np.median(squares) if self.n_groups else 1.0
        return float(column * (self.weights @ rows) / self.total_weight)

    @cached_property
    def null_variance(self) -> float:
        """The `residual_variance` of the model with no groups."""
        return self.residual_variance(self.offset + self.intercept_prior_mean)

    @cached_property
    def ranking(self) -> IntArray:
        """The groups by falling score: an order that does not depend on how they were listed."""
        return np.argsort(-self.scores, kind="stable")


def _holders(groups: Standardization, others: Standardization) -> IntArray:
    """Which of some groups holds the first column of each of some others."""
    return np.searchsorted(groups.starts, others.starts[:-1], side="right") - 1


def group_means(design: Design, values: FloatArray) -> FloatArray:
    return np.add.reduceat(values, design.starts[:-1]) / np.diff(design.starts)
