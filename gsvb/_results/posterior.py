"""The result of a fit."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gsvb._engine.averaging.signals import lone_signals
from gsvb._inputs.checks import check_choice
from gsvb._inputs.encoding import Encoding
from gsvb._inputs.groups import Grouping
from gsvb._inputs.wording import counted, warn
from gsvb._model.prior import Prior
from gsvb._numerics.types import BoolArray, FloatArray, frozen
from gsvb._results import display, storage, tables
from gsvb._results.answers import Answers
from gsvb._results.average import Average
from gsvb._results.coefficient_map import IDENTITY, CoefficientMap
from gsvb._results.distribution import Sample, SpikeSlab
from gsvb._results.effects import effects_of
from gsvb._results.latent import covariances_by_group, inclusion_by_group
from gsvb._results.random_intercepts import random_columns
from gsvb._results.summaries import Effects


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Answers):
    """A fitted posterior, in the order and units of the user's columns. It is immutable.

    Fits come from `gsvb.fit`, `gsvb.fit_formula`, `gsvb.reference.fit` and `gsvb.load`.

    Several methods take ``method``, which says what distribution answers:

    - ``"averaged"`` allows for doubt about which groups are in the model. Its inclusion
      probabilities are `pip`. It is held as 2,048 draws.
    - ``"mean_field"`` is the paper's variational family, in which groups are independent. Its
      inclusion probabilities are `inclusion`.
    - ``"joint"`` is that with one Gaussian refitted over the intercept and the selected groups.

    For a fit from the search, the default is ``"averaged"``, and `mean`, `intercept`, `predict`
    and `size_distribution` follow it. After a named or given start, and in fits that earlier
    versions stored, those and `sample` are the mean field's, and intervals are joint.

    The methods for new rows match a frame's columns by name, and an array's by position. Their
    ``offset`` is an array, one number or a column's name. It replaces the fit's own, which is
    otherwise read from the rows if the fit had it from a column or a formula. A factor's level
    that training lacked is an error, unless it was a declared category or the factor is not
    selected; then the average level stands in, with a warning. ``unseen="average"`` lets it
    stand in for any level, without one. A random intercept's new level is never an error: its
    effect is taken as normal, with the variance that is expected of a level.

    Outside the average, intervals for new rows and binomial predictions are computed by
    quadrature. The eight most uncertain groups are switched on and off exactly; any others enter
    through their mean and variance.

    Attributes
    ----------
    family, covariance : str
        As given to the fit.
    prior : Prior
        With all that was learned resolved to numbers.
    elbo_trace : ndarray
        The objective after each iteration.
    converged : bool
    notes : tuple of str
        What a reader should know of how the model fits. Printing the fit shows them.
    """

    __module__ = "gsvb"  # for pickles

    family: str
    covariance: str
    prior: Prior
    elbo_trace: FloatArray
    converged: bool
    _mean_field: SpikeSlab
    _joint: SpikeSlab | None  # None where too many columns were selected to refit
    _encoding: Encoding  # the first release's pickles give the fields up to here by position
    _to_user: CoefficientMap = IDENTITY
    _average: Average | None = None  # None in fits that the first release stored
    notes: tuple[str, ...] = ()
    _shares: tuple[float, ...] | None = None  # in fits with a background
    _sample: Sample | None = None  # of the average; None if earlier releases stored the fit
    _column_covariances: FloatArray | None = None  # within each group, flat; likewise
    _default: str | None = None  # the method of every answer, if they have just one

    def __post_init__(self) -> None:
        frozen(self.elbo_trace)

    def __getstate__(self) -> tuple[dict[str, Any], Any]:
        # A pickle holds the record of a saved fit, so it names nothing private and has a version.
        return storage.to_record(vars(self)), self._encoding.functions

    def __setstate__(self, state: tuple[dict[str, Any], Any]) -> None:
        Posterior.__init__(self, **storage.from_record("The pickle", *state))

    @cached_property
    def intercept(self) -> float:
        """The intercept's posterior mean; zero if the fit has none."""
        return self._under(None, "mean_field").intercept

    @cached_property
    def variational(self) -> "Posterior":
        """The same fit with the paper's answers: all are the mean field's, and so is ``pip``."""
        always_in = self._average.always_in if self._average else False
        average = Average(self.inclusion, tuple(lone_signals(self.inclusion, always_in)))
        notes = tuple(note for note in self.notes if note != self._warning)
        return replace(self, _average=average, _sample=None, _default="mean_field", notes=notes)

    @property
    def variance_shares(self) -> pd.Series | None:
        """How the variance divides between the ``groups``, the ``background`` and the ``noise``.

        Each part's expected variance over the training rows is divided by the sum of the three.
        It is None unless the fit was made with ``background=True``.
        """
        return None if self._shares is None else pd.Series(self._shares, display.PARTS)

    @cached_property
    def inclusion(self) -> FloatArray:
        """Each group's inclusion probability in the variational family (gamma_k).

        Of several groups that are alike it picks one, and is too sure of it. See `pip`.
        """
        return frozen(inclusion_by_group(self._mean_field, self._latent))

    @property
    def pip(self) -> FloatArray:
        """Each group's posterior inclusion probability, allowing for its rivals.

        It is a Monte Carlo estimate, the same for the same input, of what `gsvb.sample_posterior`
        gives. `summary` has its error.
        """
        return frozen(self._averaged().pip)

    @property
    def slab_mean(self) -> FloatArray:
        """Each coefficient's mean given that it is included (mu)."""
        if self._latent and self._latent.overlaps:
            effects = self._under("mean_field")
            return frozen(effects.mean / np.maximum(effects.column_inclusion, 1e-300))
        return frozen(self._mean_field.slab_mean)

    @cached_property
    def slab_covariances(self) -> tuple[FloatArray, ...]:
        """Each group's covariance given that it is included (Sigma_k).

        In a bilevel fit it has a block for each of the group's columns, or terms.
        """
        return tuple(map(frozen, covariances_by_group(self._mean_field, self._latent)))

    @property
    def noise_variance(self) -> float | None:
        """The known noise variance or its estimate b'/a'; None outside the Gaussian family."""
        return self._mean_field.noise_variance if self._likelihood.has_noise else None

    @property
    def dispersion(self) -> float | None:
        """The learned alpha, in a family that has one; otherwise None.

        The negative binomial has ``Var y = mu + alpha mu^2``, and counts that vary no more than
        Poisson counts give a value that is zero in all but name. The gamma family has
        ``Var y = alpha mu^2``.
        """
        return self._mean_field.dispersion

    @property
    def elbo(self) -> float:
        """The objective (F) with every constant, which is a lower bound on the log evidence.

        That is the evidence of the model with `prior`, and with any background, dispersion and
        scales that came from the data held at their fitted values.
        """
        return float(self.elbo_trace[-1])

    @property
    def n_iter(self) -> int:
        """The number of iterations, each with one sweep over all the groups."""
        return len(self.elbo_trace)

    @property
    def column_names(self) -> tuple[Hashable, ...]:
        """Each column's name, or its position if it had none."""
        return self._encoding.column_names or tuple(range(self._encoding.n_columns))

    def coefficients(self, level: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """A row for the ``Intercept``, if there is one, and for each column.

        It has the column's ``group``, that group's ``pip``, the ``mean``, and the columns of
        `credible_sets`, except that the limits here enclose the whole set, zero included. With
        `exponentiate`, the mean and the limits are exponentiated, which gives odds ratios or rate
        ratios, and ``contains_zero`` says whether the set holds 1.

        If groups overlap, ``group`` is the likeliest of the column's. Such a fit, and a bilevel
        one, also gives each ``column_pip``.
        """
        pip = self._average.pip if self._average else self.inclusion
        table = self._table(self._effects(None), pip, level)
        table.loc[:, "mean"] = [self.intercept] * self._has_intercept + self.mean.tolist()
        return tables.as_ratios(tables.enclosing_zero(table), self._likelihood, exponentiate)

    def size_distribution(self) -> FloatArray:
        """The probabilities that 0, 1, ..., M groups are included."""
        return self._under(None, "mean_field").by_group.q.size_distribution()

    def summary(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """A row for each group: its ``size``, ``inclusion``, `group_norms`, `pip` and more.

        ``rivals`` counts, for a selected group, the others that could stand in for it. ``spread``
        is the standard deviation, over the training rows, of what the group's mean adds to the
        linear predictor; unlike the norm, it depends neither on the columns' units nor on a
        factor's reference level. ``pip_error`` is the Monte Carlo standard error of ``pip``.
        """
        table = self.group_norms(level, method)
        table.insert(0, "inclusion", self.inclusion)
        table.insert(0, "size", self._grouping.sizes)
        if (average := self._average) is None:
            return table
        rivals = np.zeros(len(table), np.int64)
        for k, others in average.rivals(self.inclusion, level).items():
            rivals[k] = len(others)
        further = {"spread": self._spreads(self._under(method)), "pip_error": average.errors}
        known = {name: values for name, values in further.items() if values is not None}
        return table.assign(pip=average.pip, rivals=rivals, **known)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit to one file, which `gsvb.load` reads."""
        storage.write(vars(self), Path(path))

    def __repr__(self) -> str:
        return display.as_text(self._report())

    def _repr_html_(self) -> str:
        return display.as_html(self._report())

    def _report(self) -> display.Report:
        progress = "" if self.converged else ", not converged"
        headline = (
            f"Posterior ({self.family}, {self.covariance}): {self._tally()}, "
            f"ELBO {self.elbo:.2f}{progress}."
        ) + (f" The event is {self.event!r}." if self._encoding.classes else "")
        if self.dispersion is not None:
            headline += f" The dispersion is {self.dispersion:.3g}."
        return [headline, *self.notes, *self._findings(display.LEVEL)]

    def _tally(self) -> str:
        """How many groups are likely, by the probabilities that the printed tables show."""
        effects = self._under(None)
        pip, verb = effects.by_group.q.inclusion, "with pip over 0.5"
        verb = verb if effects.q is self._sample else "selected"
        return f"{np.count_nonzero(pip > 0.5)} of {counted(len(pip), 'group')} {verb}"

    def _findings(self, level: float) -> display.Report:
        effects = self._under(None)
        signals = display.signal_report(self._average, self.group_names, self.inclusion, level)
        rows = partial(self._table, effects, effects.by_group.q.inclusion, level)
        name = "pip" if effects.q is self._sample else "inclusion"
        spreads, hidden = self._spreads(effects), random_columns(self._encoding)
        report = [*signals, *display.leading(effects, name, spreads, rows, level, hidden)]
        report += display.scales(self.random_scales(level), level)
        return report + ([display.shares(self._shares)] if self._shares else [])

    def _slab_covariance(self, k: int) -> FloatArray:
        return self.slab_covariances[k]

    @property
    def _has_intercept(self) -> bool:
        return bool(self._mean_field.joint_covariance[0, 0])

    @property
    def _coding(self) -> Encoding:
        return self._encoding

    @property
    def _selected_columns(self) -> BoolArray:
        return self._under("mean_field").column_inclusion > 0.5

    @property
    def _grouping(self) -> Grouping:
        """The user's groups, of the columns or of their copies."""
        return self._latent.groups if self._latent else self._mean_field.grouping

    @property
    def _warning(self) -> str | None:
        return self._average.warning if self._average else None

    def _averaged(self) -> Average:
        if self._average is None:
            raise ValueError(display.NO_AVERAGE)
        if self._warning:
            warn(self._warning)
        return self._average

    def _effects(self, method: str | None, otherwise: str = "joint") -> Effects:
        """As `_under`, but it checks the method, and warns if that is not all it should be."""
        method = (self._default or otherwise) if method is None else method
        check_choice("method", method, ["averaged", "joint", "mean_field"])
        if method == "averaged" and self._warning:
            warn(self._warning)
        elif method == "averaged" and self._sample is None:
            raise ValueError(display.NO_DRAWS)
        elif method == "joint" and self._joint is None:
            warn("Too many columns were selected for a joint refit; using method='mean_field'.")
        return self._under(method, otherwise)

    def _under(self, method: str | None, otherwise: str = "joint") -> Effects:
        """The effects by a method, or else by the next that the fit has."""
        method = method or self._default or otherwise
        if method == "averaged" and self._sample and self._average:
            return effects_of(self._sample, self._to_user, self._average.pip)
        is_joint = (otherwise if method == "averaged" else method) == "joint"
        q = self._joint if is_joint and self._joint else self._mean_field
        return effects_of(q, self._to_user, self.inclusion)


def load(path: str | PathLike[str]) -> Posterior:
    """Read a fit that `Posterior.save` or ``gsvb fit --out`` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Posterior
        With the same predictions, intervals, summaries and draws as the fit that was saved.

    Raises
    ------
    ValueError
        If the file is not a saved fit, is truncated or damaged, or has a newer format.
    """
    return Posterior(**storage.read(Path(path)))
