"""How the effect of one variable depends on another."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gsvb._inputs.frames import as_frame
from gsvb._inputs.wording import listed
from gsvb._results.answers import Answers
from gsvb.plots._axes import LITERAL, axes_for, percent, text, texts

_GRID_POINTS = 60
_MOST_CURVES = 8


def interaction(
    posterior: Answers,
    data: Any,
    x: Hashable,
    by: Hashable,
    *,
    at: Any = None,
    level: float = 0.95,
    offset: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the mean response against `x`, with a curve and a band for each value of `by`.

    Every other column is held at its median, or if it is not a number, at its commonest value.
    Outside the Gaussian family the link bends the curves, so they need not be parallel even where
    there is no interaction; `Posterior.contrast` compares rows on the link's scale.

    Parameters
    ----------
    posterior : Posterior or Draws
        Fitted to a formula or to a data frame.
    data : data frame
        Rows like the training rows, from which the values are taken.
    x, by : column names
    at : sequence, optional
        The values of `by`. By default these are all that it has; or if it is a number with more
        than eight, its 10th, 50th and 90th percentiles.
    level, offset
        As for `Posterior.mean_interval`, though the offset must be one number or a column's name.
    ax : Axes, optional
    """
    data = as_frame(data)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a data frame; got {type(data).__name__}.")
    if x == by or x not in data.columns or by not in data.columns:
        raise ValueError(f"x and by must be two of the columns {listed(data.columns)}.")
    at = _values(data[by], [0.1, 0.5, 0.9], _MOST_CURVES) if at is None else list(at)
    if not 0 < len(at) <= _MOST_CURVES:
        raise ValueError(
            f"There is room for 1 to {_MOST_CURVES} values of {by!r}, not {len(at)}; give `at`."
        )
    grid = _values(data[x], np.linspace(0, 1, _GRID_POINTS), _GRID_POINTS)
    rows = pd.DataFrame({name: _typical(data[name]) for name in data.columns}, range(len(grid)))
    rows[x], ax = grid, axes_for(ax)
    labels = texts(f"{value:g}" if isinstance(value, float) else value for value in at)
    for place, (value, label) in enumerate(zip(at, labels, strict=True)):
        rows[by] = value
        mean = posterior.predict(rows, offset)
        lower, upper = posterior.mean_interval(rows, level, offset=offset).to_numpy().T
        colour = f"C{place}"
        if _is_number(data[x]):
            ax.plot(grid, mean, color=colour, label=label)
            ax.fill_between(grid, lower, upper, color=colour, alpha=0.2, linewidth=0)
        else:
            places = np.arange(len(grid)) + 0.06 * (place - (len(at) - 1) / 2)
            ax.plot(places, mean, "o-", color=colour, label=label)
            ax.vlines(places, lower, upper, color=colour)
            ax.set_xticks(range(len(grid)), texts(grid), **LITERAL)
    ax.set_xlabel(text(x), **LITERAL)
    ax.set_ylabel(f"Mean response, {percent(level)} interval")
    legend = ax.legend(handles=ax.lines[-len(at) :], title=text(by))
    for each in (legend.get_title(), *legend.get_texts()):
        each.set(**LITERAL)
    return ax


def _is_number(column: pd.Series) -> bool:
    return column.dtype.kind in "iuf"


def _values(column: pd.Series, quantiles: Any, most: int) -> list[Any]:
    """Only values that it has, since a number may stand for a factor's level."""
    column = column.dropna()
    if _is_number(column) and column.nunique() > most:
        column = column.quantile(quantiles, interpolation="nearest")
    return column.drop_duplicates().sort_values().tolist()


def _typical(column: pd.Series) -> Any:
    if _is_number(column):
        return column.quantile(0.5, interpolation="nearest")
    return next(iter(column.mode()), None)
