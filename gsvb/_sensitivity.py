"""How much the inclusion probabilities depend on the prior."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gsvb._fit import fit
from gsvb._inputs.wording import counted
from gsvb._model.formula import read_formula
from gsvb._model.prior import Prior, check_prior
from gsvb._results import display, tables
from gsvb._results.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDTH, _ODDS = 3.0, 5.0  # the factors by which the other priors differ
_FITTED = "as fitted"
_MOVED = 0.25  # a range of pip that is worth a reader's attention
_SHOWN = 15


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The fits of one model under several priors, from `gsvb.prior_sensitivity`.

    Attributes
    ----------
    fits : dict of Posterior
        By the name of each prior. The first is ``"as fitted"``.
    table : DataFrame
        Each group's `Posterior.pip`, with a column for each prior.
    """

    __module__ = "gsvb"  # for pickles

    fits: dict[Hashable, Posterior]
    table: pd.DataFrame

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Plot the table, for the 15 groups at most whose pip is highest under some prior."""
        from gsvb.plots._sensitivity import draw_sensitivity

        return draw_sensitivity(self._leading(self.table.max(axis=1)), ax)

    def __repr__(self) -> str:
        return display.as_text(self._report())

    def _repr_html_(self) -> str:
        return display.as_html(self._report())

    def _report(self) -> display.Report:
        ranges = self.table.max(axis=1) - self.table.min(axis=1)
        moved = int((ranges > _MOVED).sum())
        shown = self._leading(self.table.max(axis=1) + (ranges > _MOVED))
        headline = (
            f"Over {counted(len(self.fits), 'prior')}, pip varies by more than {_MOVED} for "
            f"{moved} of {counted(len(ranges), 'group')}."
        )
        bounds = ", ".join(f"{name} {each.elbo:.1f}" for name, each in self.fits.items())
        return [headline, shown.map("{:.2f}".format), f"The ELBO: {bounds}."]

    def _leading(self, scores: pd.Series) -> pd.DataFrame:
        return self.table.iloc[np.argsort(-scores.round(2).to_numpy(), kind="stable")[:_SHOWN]]


def prior_sensitivity(
    X: Any,
    y: Any,
    groups: Any = None,
    *,
    priors: Mapping[Hashable, Prior] | None = None,
    **options: Any,
) -> Sensitivity:
    """Fit a model, and then refit it under other priors, to see which findings depend on them.

    Parameters
    ----------
    X, y, groups
        As for `gsvb.fit`; or a formula, its data and any groups, as for `gsvb.fit_formula`.
    priors : mapping from name to Prior, optional
        By default there are five, each a change to the prior that was fitted: a slab three times
        as wide, one a third as wide, prior odds of a fifth, five times those odds but no more
        than even, and the paper's ``Prior(lam=1.0)``. If `lam` was given, the last is the default
        prior instead.
    **options
        For every fit. A ``prior`` among them is that of the first.

    Returns
    -------
    Sensitivity
    """
    if priors is not None and (not isinstance(priors, Mapping) or _FITTED in priors):
        raise TypeError(
            f"priors must map names, other than {_FITTED!r}, to priors; got {priors!r}."
        )
    others = {name: check_prior(prior) for name, prior in (priors or {}).items()}
    if isinstance(X, str):
        model = read_formula(X, y, options.pop("functions", None), groups, options)
    elif groups is None:
        raise TypeError("Give either X, y and groups, or a formula and its data.")
    else:
        model = {"X": X, "y": y, "groups": groups, **options}
    first = fit(**model)
    fits: dict[Hashable, Posterior] = {_FITTED: first}
    for name, prior in (others or _neighbours(first.prior, model.get("prior", Prior()))).items():
        fits[name] = fit(**model | {"prior": prior})
    pips = np.column_stack([each.pip for each in fits.values()])
    names = tables.index(first.group_names, "group"), tables.index(list(fits), "prior")
    return Sensitivity(fits, pd.DataFrame(pips, *names))


def _neighbours(fitted: Prior, given: Prior) -> dict[Hashable, Prior]:
    def widened(factor: float) -> Prior:
        own = {group: rate / factor for group, rate in (fitted.group_lam or {}).items()}
        return replace(fitted, lam=float(fitted.lam) / factor, group_lam=own)

    b0 = float(fitted.b0 or 1.0)
    other: dict[Hashable, Prior] = (
        {"the paper's": replace(given, lam=1.0, df=None)}
        if given.lam == "auto"
        else {"the default": replace(given, lam="auto", b0=None)}
    )
    return {
        "wider slab": widened(_WIDTH),
        "narrower slab": widened(1 / _WIDTH),
        "fewer groups": replace(fitted, b0=b0 * _ODDS),
        "more groups": replace(fitted, b0=min(max(b0 / _ODDS, fitted.a0), b0)),
        **other,
    }
