"""What a fit and the sampler's draws both say of the groups and the coefficients."""

from abc import abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gsvb._inputs.checks import check_count, check_level, check_seed
from gsvb._inputs.groups import Grouping
from gsvb._inputs.latent import LatentGroups
from gsvb._numerics.types import BoolArray, FloatArray, IntArray, Seed, frozen
from gsvb._results import tables
from gsvb._results.average import Average
from gsvb._results.coefficient_map import CoefficientMap
from gsvb._results.predictions import Predictions
from gsvb._results.random_intercepts import scale_table
from gsvb._results.summaries import Effects


class Answers(Predictions):
    """The base of `Posterior` and `Draws`, and what the plots take."""

    _to_user: CoefficientMap
    _column_covariances: FloatArray | None  # within each group, flat

    if TYPE_CHECKING:  # each is a field of one class, and a property of the other

        @property
        def inclusion(self) -> FloatArray: ...
        @property
        def column_names(self) -> tuple[Hashable, ...]: ...
        @property
        def _grouping(self) -> Grouping: ...
        @property
        def _average(self) -> Average | None: ...

    @property
    @abstractmethod
    def _has_intercept(self) -> bool: ...

    @abstractmethod
    def _averaged(self) -> Average:
        """`_average`, with an error if there is none, and a warning if it is unreliable."""

    @abstractmethod
    def _under(self, method: str | None, otherwise: str = "joint") -> Effects:
        """As `_effects`, with no check and no warning."""

    @abstractmethod
    def _slab_covariance(self, k: int) -> FloatArray:
        """Of a group's coefficients, given that it is included."""

    @property
    def _latent(self) -> LatentGroups | None:
        """If there are any, the distributions are over their copies and subgroups."""
        return self._to_user.latent

    @cached_property
    def mean(self) -> FloatArray:
        """Each coefficient's posterior mean, with any background's part."""
        return frozen(self._under(None, "mean_field").mean)

    @property
    def column_pip(self) -> FloatArray:
        """The probability that each coefficient is not zero.

        That is the `pip` of its group, unless groups overlap or columns are selected within them.
        A constant column that the fit left out has zero.
        """
        pip = self._averaged().pip
        nested = self._latent and self._under("averaged", "mean_field")
        return frozen(
            (nested.column_inclusion if nested else pip[self._grouping.codes]) * self._live
        )

    @property
    def _live(self) -> BoolArray:
        """Which columns were fitted. Version 1 of a saved fit does not say."""
        low, high = (0, 1) if self._coding.extent is None else self._coding.extent
        return (low < high) | (self.mean != 0)

    @property
    def group_names(self) -> tuple[Hashable, ...]:
        """The groups' labels, in order of first appearance."""
        return self._grouping.names

    @property
    def groups(self) -> tuple[Hashable, ...]:
        """Each column's group label; or if groups overlap, a tuple of all its labels."""
        if self._latent:
            return tuple(self._latent.labels())
        return tuple(self.group_names[k] for k in self._grouping.codes)

    @property
    def selected(self) -> tuple[Hashable, ...]:
        """The labels of the groups whose inclusion probability is above one half."""
        return tuple(self.group_names[k] for k in np.flatnonzero(self.inclusion > 0.5))

    @property
    def event(self) -> Hashable | None:
        """The value of a binomial response whose probability is modelled; otherwise None."""
        is_binary = self._likelihood.support == "classes"
        return (self._coding.classes or (0, 1))[1] if is_binary else None

    def signals(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each distinct signal that is there with probability `level` or more.

        ``groups`` is the smallest set that holds the signal's true group with that probability,
        from the ``likeliest`` down. ``probability`` is what the set does hold. ``purity`` is
        the correlation, in size, of its two least alike members; for groups of several columns,
        the root mean square of their canonical correlations. ``likeness`` is another name for it.
        Groups that are always in are not signals.
        """
        return self._averaged().table(self.group_names, check_level(level))

    def credible_sets(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Marginal credible sets for the coefficients.

        Each set is the interval from ``lower`` to ``upper``, together with the point zero where
        ``contains_zero`` is true. Its mass is `level`, or more if it is the point zero alone.
        With a background no coefficient is exactly zero, and each set is an equal-tailed interval.
        """
        return tables.credible_sets(self._effects(method), self.column_names, level)

    def group_norms(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Each group's ``norm`` at the mean, and equal-tailed ``lower`` and ``upper`` limits.

        The limits are those of ``||beta_k||``, which tends to exceed the norm of its mean.
        """
        effects = self._effects(method)
        lower, upper = effects.norm_intervals(check_level(level))
        columns = {
            "norm": self._grouping.norms(effects.by_group.mean),
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(columns, index=tables.index(self.group_names, "group"))

    def random_scales(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each random intercept, such as ``(1 | site)``, with its number of ``levels``.

        ``sd`` is the posterior median of the standard deviation of the levels' effects, on the
        scale of the linear predictor. ``lower`` and ``upper`` are its equal-tailed limits.
        """
        return scale_table(self._coding, check_level(level))

    def sample(
        self, size: int, random_state: Seed = None, *, method: str | None = None
    ) -> FloatArray:
        """Draw coefficient vectors, one in each of `size` rows.

        A fit's average has 2,048 draws. Beyond as many as are held, they are repeated.
        """
        rng = check_seed(random_state)
        return self._effects(method, "mean_field").sample(check_count("size", size), rng)[1]

    def _table(
        self, effects: Effects, pip: FloatArray, level: float, columns: IntArray | None = None
    ) -> pd.DataFrame:
        names = self.column_names
        table = tables.coefficients(effects, names, pip, level, self._has_intercept, columns)
        if "column_pip" in table:
            live = self._live if columns is None else self._live[columns]
            table["column_pip"] *= np.append([True] * self._has_intercept, live)
        return table

    def _spreads(self, effects: Effects) -> FloatArray | None:
        blocks = self._column_covariances
        return None if blocks is None else tables.spreads(effects, blocks)
