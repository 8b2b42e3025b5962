"""What a fit expects of new rows."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gsvb._inputs.binary import as_events
from gsvb._inputs.checks import check_vector
from gsvb._inputs.frames import as_frame
from gsvb._numerics.types import FloatArray, Seed
from gsvb._results.answers import Answers
from gsvb.plots._axes import MOST_ROWS, OBSERVED, STRONG, axes_for, percent

_DRAWS = 20_000
_MOST_BINS = 60
_LEGEND_ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "frameon": False}


def predictive(
    posterior: Answers,
    X: Any,
    y: Any = None,
    *,
    level: float = 0.95,
    offset: Any = None,
    method: str | None = None,
    ax: Axes | None = None,
    unseen: str = "error",
    trials: Any = None,
) -> Axes:
    """Plot each row's predictive mean and interval, in order of the mean.

    For the binomial family the interval is that of the probability, since a class can only be
    0 or 1. Successes out of trials are drawn as shares of their trials. If the fit has a rule for
    missing values, the rows that it cannot predict, or that lack y, are left out.

    Parameters
    ----------
    posterior : Posterior or Draws
    X, level, offset, method, unseen, trials
        As for `Posterior.predictive_interval`.
    y : array of shape (n,), optional
        Observed responses, to be drawn as points.
    ax : Axes, optional
    """
    X = as_frame(X)
    if (coding := posterior._coding).imputer:
        trials = coding.new_trials(X, trials, np.shape(X)[0]) if coding.trials else trials
        X, offset, y, trials = coding.answerable(X, offset, y=y, trials=trials)
    y = None if y is None else as_events(y, posterior._coding.classes)
    mean = posterior.predict(X, offset, unseen=unseen)
    observed = None if y is None else check_vector("y", y, len(mean))
    order = np.argsort(mean, kind="stable")
    options: dict[str, Any] = {"offset": offset, "method": method, "unseen": unseen}
    counts = posterior._coding.new_trials(X, trials, len(mean))
    if posterior._likelihood.support == "classes" and counts is None:
        label, limits = "Probability", posterior.mean_interval(X, level, **options)
    else:
        label = "Response"
        limits = posterior.predictive_interval(X, level, trials=counts, **options)
    if counts is not None:
        counts = np.where(counts > 0, counts, np.nan)
        label, limits = "Share of successes", limits.div(counts, axis=0)
        observed = None if observed is None else observed / counts
    lower, upper = limits.to_numpy()[order].T

    ax, ranks = axes_for(ax), np.arange(1, len(mean) + 1)
    band: dict[str, Any] = {"color": STRONG, "alpha": 0.25, "label": f"{percent(level)} interval"}
    if len(mean) <= MOST_ROWS:
        ax.vlines(ranks, lower, upper, linewidth=5, **band)
        ax.plot(ranks, mean[order], "_", color=STRONG, markersize=9, mew=1.5, label="Mean")
    else:
        ax.fill_between(ranks, lower, upper, step="mid", linewidth=0, **band)
        ax.plot(ranks, mean[order], color=STRONG, label="Mean", zorder=3)
    if observed is not None:
        size = float(np.clip(40 / np.sqrt(len(mean)), 1.5, 4))
        ax.plot(ranks, observed[order], "o", color=OBSERVED, ms=size, mew=0, label="Observed")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Row, in order of the mean", ylabel=label)
    ax.legend(ncols=3, **_LEGEND_ABOVE)
    return ax


def predictive_distribution(
    posterior: Answers,
    row: Any,
    y: Any = None,
    *,
    offset: float | str | None = None,
    method: str | None = None,
    random_state: Seed = 0,
    ax: Axes | None = None,
    unseen: str = "error",
    trials: int | str | None = None,
) -> Axes:
    """Plot a histogram of 20,000 new responses for one row.

    Parameters
    ----------
    posterior : Posterior or Draws
    row : Series, array of shape (p,), or anything of one row that `Posterior.predict` takes
    y : float or class, optional
        The observed response, to be drawn as a line.
    offset, method, random_state, unseen, trials
        As for `Posterior.sample_predictive`.
    ax : Axes, optional
    """
    X = _one_row(as_frame(row))
    shift = offset if offset is None or isinstance(offset, str) else np.ravel(offset)
    options: dict[str, Any] = {"offset": shift, "method": method, "unseen": unseen}
    draws = posterior.sample_predictive(X, _DRAWS, random_state, trials=trials, **options)[:, 0]
    if np.isnan(draws).all():
        raise ValueError("The row has a missing value that the fit does not fill.")
    classes = posterior._coding.classes
    observed = None if y is None else check_vector("y", as_events(np.ravel(y), classes), 1)[0]
    whole = posterior._likelihood.support in ("classes", "counts")
    edges = _bin_edges(draws, whole)
    heights = np.histogram(draws, edges)[0] / (_DRAWS * np.diff(edges))

    ax = axes_for(ax)
    widths = np.diff(edges) * (0.9 if whole else 1)
    ax.bar((edges[:-1] + edges[1:]) / 2, heights, widths, color=STRONG, alpha=0.5, linewidth=0)
    if observed is not None:
        ax.axvline(observed, color=OBSERVED, label="Observed")
        ax.legend(**_LEGEND_ABOVE)
    if whole:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="New response", ylabel="Probability" if whole else "Density")
    return ax


def _one_row(row: Any) -> Any:
    if isinstance(row, pd.Series):
        return row.to_frame().T.infer_objects()
    if np.ndim(row) == 1:
        return np.reshape(row, (1, -1))
    if np.shape(row)[:1] != (1,):
        raise ValueError(f"row must be one row; got shape {np.shape(row)}. See plots.predictive.")
    return row


def _bin_edges(draws: FloatArray, whole: bool) -> FloatArray:
    """Bins over all but the far tails. Those of counts each hold equally many integers."""
    low, high = np.quantile(draws, [0.0005, 0.9995], method="nearest")
    if not whole:
        return np.histogram_bin_edges(draws, _MOST_BINS, (low, high))
    width = np.ceil((high - low + 1) / _MOST_BINS)
    return low - 0.5 + width * np.arange((high - low) // width + 2)
