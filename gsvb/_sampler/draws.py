"""The result of sampling."""

from collections.abc import Hashable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gsvb._engine.averaging.signals import Signal
from gsvb._inputs.checks import check_choice
from gsvb._inputs.encoding import Encoding
from gsvb._inputs.groups import Grouping
from gsvb._inputs.latent import LatentGroups
from gsvb._model.prior import Prior
from gsvb._numerics.types import BoolArray, FloatArray, IntArray, frozen
from gsvb._results import tables
from gsvb._results.answers import Answers
from gsvb._results.average import Average
from gsvb._results.coefficient_map import CoefficientMap
from gsvb._results.distribution import Sample
from gsvb._results.effects import effects_of
from gsvb._results.records import encoding_record, read_encoding, read_signals, signal_records
from gsvb._results.summaries import Effects

_OLD = "These draws were pickled by an earlier version of gsvb, which did not keep what this needs."


@dataclass(frozen=True, eq=False, repr=False)
class Draws(Answers):
    """Draws from the true posterior, in the order and units of the user's columns.

    They come from `gsvb.sample_posterior`. Only coefficients that are not zero are stored. A method
    that `Posterior` has too means the same here, where the only ``method`` is ``"averaged"``.

    Attributes
    ----------
    family : str
    prior : Prior
        With ``lam`` and ``b0`` resolved to numbers.
    chains, draws : int
        The number of chains, and of draws kept from each.
    column_names : tuple
        Each column's name, or its position if it had none.
    intercept : float
        The intercept's posterior mean; zero if the model has none.
    noise_variance : float or None
        The known noise variance or its posterior mean; None outside the Gaussian family.
    rhat, ess : ndarray of shape (p,)
        Split R-hat and effective sample size. Each coefficient gets the worse of two figures:
        the rank-normalised one of its own draws, and that of its group's inclusion indicator.
        A group that is in fewer than 1% of the draws is judged by its indicator alone, and one
        that is in none has R-hat 1 and the full sample size. Neither is ever NaN; R-hat is
        infinite if some chains always hold a group that the others never do. Where groups overlap,
        a coefficient gets the worst figures of its groups' parts of it.
    dispersion : float or None
        Its posterior mean in the negative binomial and gamma families; None in the others.
    notes : tuple of str
        What was done about missing values. Printing the draws shows them.
    """

    __module__ = "gsvb"  # for pickles

    family: str
    prior: Prior
    chains: int
    draws: int
    column_names: tuple[Hashable, ...]
    intercept: float
    noise_variance: float | None
    rhat: FloatArray
    ess: FloatArray
    _grouping: Grouping  # of the user's columns, or of their copies
    _sample: Sample  # chain after chain
    _to_user: CoefficientMap
    _included: Any  # CSC, with a row for each draw and a column for each group
    _scalars: dict[str, FloatArray]  # each of chains by draws
    dispersion: float | None = None

    _encoding: Encoding | None = None  # this and the next are None if an earlier release pickled it
    _signals: tuple[Signal, ...] | None = None
    notes: tuple[str, ...] = ()
    _column_covariances: FloatArray | None = None  # None in older pickles

    def __getstate__(self) -> dict[str, Any]:
        # Of plain values and arrays, so that a pickle names nothing private.
        encoding, signals, latent = self._encoding, self._signals, self._latent
        return _fields_of(self, but="_to_user") | {
            "_grouping": (self.group_names, self._grouping.codes),
            "_sample": _fields_of(self._sample, but="grouping"),
            "_encoding": encoding and (encoding_record(encoding), encoding.functions),
            "_signals": signals and signal_records(signals),
            "_latent": latent and (latent.source, latent.subgroups.codes),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = state["_grouping"]  # the first release pickled the object itself
        grouping = Grouping(*parts) if isinstance(parts, tuple) else parts
        encoding, signals = state.get("_encoding"), state.get("_signals")
        parts, width = state.pop("_latent", None), len(state["column_names"])
        latent = parts and LatentGroups.of(grouping, *parts)
        finest, sample = latent.subgroups if latent else grouping, state.get("_sample")
        sample = Sample(grouping=finest, **sample) if sample else _older_sample(state, finest)
        vars(self).update(
            state,
            _grouping=grouping,
            _sample=sample,
            _to_user=CoefficientMap(latent),
            _encoding=encoding and read_encoding(encoding[0], width, encoding[1]),
            _signals=signals and read_signals(signals, len(grouping)),
        )

    @cached_property
    def inclusion(self) -> FloatArray:
        """The share of the draws in which each group is included."""
        return frozen(np.diff(self._included.indptr) / (self.chains * self.draws))

    @property
    def pip(self) -> FloatArray:
        """`inclusion`, under the name that `Posterior` has for it."""
        return self.inclusion

    def coefficients(
        self, groups: Any = None, *, level: float | None = None, exponentiate: bool = False
    ) -> Any:
        """The draws as an array of chains by draws by columns; or, given a `level`, a table.

        The table is that of `Posterior.coefficients`, as is `exponentiate`, with which `level`
        is 0.95 unless it is given.

        `groups` lists the labels of the groups whose columns are wanted, in the order of X. By
        default all are, which as an array takes 8 bytes for each column and draw. A level may
        stand in its place, as in ``coefficients(0.9)``.
        """
        if isinstance(groups, float) and level is None and groups not in self.group_names:
            groups, level = None, groups
        effects, columns = self._under(None), self._columns(self._chosen(groups))
        if level is None and not exponentiate:
            draws = self._to_user.mean(self._sample.coefficients)
            return draws[:, columns].toarray().reshape(self.chains, self.draws, -1)
        table = self._table(effects, self.pip, 0.95 if level is None else level, columns)
        return tables.as_ratios(tables.enclosing_zero(table), self._likelihood, exponentiate)

    def size_distribution(self) -> FloatArray:
        """The shares of the draws in which 0, 1, ..., M groups are included."""
        sizes = self._scalars["model_size"].ravel().astype(np.int64)
        return np.bincount(sizes, minlength=len(self._grouping) + 1) / len(sizes)

    def summary(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Each group's ``size``, ``inclusion``, ``norm``, and worst ``rhat`` and ``ess``.

        The other columns are those of `Posterior.summary`.
        """
        grouping = self._grouping
        effects = self._under(None)
        norms = self.group_norms(level, method)
        columns, firsts = effects.source[grouping.order], grouping.starts[:-1]
        table = {
            "size": grouping.sizes,
            "inclusion": self.inclusion,
            "norm": norms["norm"].to_numpy(),
            "rhat": np.maximum.reduceat(self.rhat[columns], firsts),
            "ess": np.minimum.reduceat(self.ess[columns], firsts),
            "lower": norms["lower"].to_numpy(),
            "upper": norms["upper"].to_numpy(),
            "pip": self.pip,
            "spread": self._spreads(effects),
        }
        return pd.DataFrame({k: v for k, v in table.items() if v is not None}, norms.index)

    def to_arviz(self, groups: Any = None) -> Any:
        """The draws as the ``xarray.DataTree`` that ArviZ reads.

        Its posterior holds ``beta`` and ``included`` for `groups` (see `coefficients`),
        ``model_size``, and whichever of ``intercept``, ``noise_variance`` and ``dispersion``
        were sampled.
        """
        from arviz_base import from_dict

        chosen = self._chosen(groups)
        included = self._included[:, np.flatnonzero(chosen)].toarray().astype(np.int8)
        posterior = {
            "beta": self.coefficients(groups),
            "included": included.reshape(self.chains, self.draws, -1),
            **{name: values.copy() for name, values in self._scalars.items()},
        }
        coords = {
            "column": _coordinates(self.column_names)[self._columns(chosen)],
            "group": _coordinates(self.group_names)[chosen],
        }
        dims = {"beta": ["column"], "included": ["group"]}
        return from_dict({"posterior": posterior}, coords=coords, dims=dims)

    def __repr__(self) -> str:
        headline = (
            f"Draws ({self.family}): {self.chains} x {self.draws}, {len(self.selected)} of "
            f"{len(self._grouping)} groups selected, largest R-hat {self.rhat.max():.3f}, "
            f"least effective sample size {self.ess.min():.0f}."
        )
        return "\n".join([headline, *self.notes])

    @property
    def _coding(self) -> Encoding:
        if self._encoding is None:
            raise ValueError(_OLD)
        return self._encoding

    @property
    def _selected_columns(self) -> BoolArray:
        return self.column_pip > 0.5

    @property
    def _has_intercept(self) -> bool:
        return "intercept" in self._scalars

    @property
    def _average(self) -> Average | None:
        return None if self._signals is None else Average(self.pip, self._signals)

    def _averaged(self) -> Average:
        if (average := self._average) is None:
            raise ValueError(_OLD)
        return average

    def _effects(self, method: str | None, otherwise: str = "joint") -> Effects:
        check_choice("method", method or "averaged", ["averaged"])
        return self._sampled

    def _under(self, method: str | None, otherwise: str = "joint") -> Effects:
        return self._sampled

    @cached_property
    def _sampled(self) -> Effects:
        return effects_of(self._sample, self._to_user, self.inclusion)

    def _slab_covariance(self, k: int) -> FloatArray:
        draws = self._sample.coefficients[:, self._grouping.columns(k)].toarray()
        slab = draws[draws.any(axis=1)]
        centred = slab - slab.sum(axis=0) / max(len(slab), 1)
        return centred.T @ centred / max(len(slab), 1)

    def _columns(self, chosen: BoolArray) -> IntArray:
        """The user's columns that are in some groups."""
        return np.unique(self._sampled.source[chosen[self._grouping.codes]])

    def _chosen(self, groups: Any) -> np.ndarray:
        chosen = np.full(len(self._grouping), groups is None)
        if groups is not None:
            chosen[self._grouping.positions(groups, "groups")] = True
        return chosen


def _fields_of(instance: Any, but: str) -> dict[str, Any]:
    return {
        each.name: getattr(instance, each.name) for each in fields(instance) if each.name != but
    }


def _older_sample(state: dict[str, Any], grouping: Grouping) -> Sample:
    """From what earlier releases pickled in its place, which is taken out of `state`."""
    draws = state.pop("_coefficients")
    centre = state.pop("_centre", None)
    scalars = state["_scalars"]
    centre = np.zeros(draws.shape[1]) if centre is None else centre
    centred = np.ravel(scalars.get("intercept", 0.0)) + draws @ centre
    noises = np.ravel(scalars.get("noise_variance", state["noise_variance"] or 1.0))
    sample = Sample.of(
        grouping, draws, centred, noises, centre=centre, dispersion=state.get("dispersion")
    )
    if len(grouping) > state["_included"].shape[1]:  # they are subgroups
        return sample
    return replace(sample, inclusion=state["_included"].mean(axis=0))  # not so of total effects


def _coordinates(labels: tuple[Hashable, ...]) -> np.ndarray:
    """Labels as one array that NetCDF can store: whole numbers if all are, otherwise text."""
    whole = all(isinstance(label, int) for label in labels)
    return np.array(labels if whole else [str(label) for label in labels])
