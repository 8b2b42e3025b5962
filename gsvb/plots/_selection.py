"""Which groups are in, and how large they are."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gsvb._inputs.checks import check_level
from gsvb._inputs.wording import counted
from gsvb._numerics.design import block_cells
from gsvb._numerics.types import FloatArray, IntArray
from gsvb._results.answers import Answers
from gsvb._results.distribution import Distribution
from gsvb.plots._axes import (
    LITERAL,
    MOST_ROWS,
    STRONG,
    WEAK,
    axes_for,
    draw_line,
    draw_rows,
    has_rows_for,
    name_above,
    percent,
    room,
    texts,
)


def pip(posterior: Answers, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Plot `Posterior.pip` along the groups, with the members of each signal in one colour.

    The signals are those of `Posterior.signals` at `level`. The layout is that of `inclusion`,
    and along a line it is each signal's likeliest group that is named. In a bilevel fit, small
    ticks beside each group show the `Posterior.column_pip` of its columns.
    """
    average = posterior._averaged()
    values, sets = average.pip, average.sets(check_level(level))
    colours = np.full(len(values), WEAK, dtype=object)
    for row, signal in enumerate(sets):
        colours[signal.groups] = f"C{row}"
    named = np.array(sorted({each.groups[0] for each in sets}, key=lambda k: -values[k]), np.int64)
    marks = colours.tolist(), named, f"{counted(len(sets), 'signal')} at {percent(level)}"
    ax = _by_group(posterior, (0 * values, values, values), "pip", ax, 1.0, marks)
    if (latent := posterior._latent) and latent.is_bilevel:
        points = latent.groups.codes, posterior.column_pip[latent.source]
        x, y, mark = (*points[::-1], "|") if ax.yaxis_inverted() else (*points, "_")
        ax.plot(x, y, mark, color="0.15", markersize=6, zorder=3, label="columns")
        ax.set_title("Groups, with a tick for each of their columns")
    return ax


def inclusion(posterior: Answers, *, ax: Axes | None = None) -> Axes:
    """Plot each group's inclusion probability, with the selected groups in colour.

    Up to 40 groups have a named row each, if `ax` is tall enough. Otherwise they lie along a
    line, in the order of ``posterior.group_names``, and up to 24 of those selected are named.
    A title says if any of them has rivals, which `pip` shows.
    """
    gamma = posterior.inclusion
    ax = _by_group(posterior, (0 * gamma, gamma, gamma), "Inclusion probability", ax, 1.0)
    threshold = ax.axvline if ax.yaxis_inverted() else ax.axhline
    threshold(0.5, color=WEAK, linewidth=0.8, linestyle="--", zorder=1)
    if rivals := posterior._average and posterior._average.rivals(gamma, 0.95):
        ax.set_title(f"There are rivals for {counted(len(rivals), 'selected group')}: see pip")
    return ax


def group_norms(
    posterior: Answers, *, level: float = 0.95, method: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot `Posterior.group_norms`, laid out as `inclusion` is.

    Norms are in the units of the columns, so they compare groups only where those units agree.
    """
    table = posterior.group_norms(level, method)
    lower, norm, upper = table[["lower", "norm", "upper"]].to_numpy().T
    label = f"Group norm, {percent(level)} interval"
    return _by_group(posterior, (lower, norm, upper), label, ax, max(upper.max(), norm.max()) or 1)


def coefficients(
    posterior: Answers,
    groups: Any = None,
    *,
    level: float = 0.95,
    method: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot posterior means with their credible sets.

    A ring at zero marks a set that holds zero as well as an interval away from it. If the standard
    deviations of the columns shown differ more than tenfold, each coefficient is multiplied by its
    column's, so that all can be read on one axis, whose label says so.

    Parameters
    ----------
    posterior : Posterior or Draws
    groups : sequence of group labels, optional
        The groups to show. By default these are all the groups of a fit with up to 40 columns,
        and otherwise those whose credible sets are more than the point zero.
    level, method
        As for `Posterior.credible_sets`.
    ax : Axes, optional
    """
    effects = posterior._effects(method)
    q = effects.by_group.q
    shown = _groups_to_show(q, groups, check_level(level))
    copies = np.concatenate([q.grouping.columns(k) for k in shown])
    columns = effects.source[copies]
    lower, upper, contains_zero = effects.credible_sets(level, columns)
    quantity, scales = _common_scale(posterior, copies)
    ends = lower * scales, effects.mean[columns] * scales, upper * scales
    rings = np.flatnonzero(contains_zero & ((lower > 0) | (upper < 0)))
    ring: dict[str, Any] = {"facecolors": "white", "edgecolors": WEAK, "s": 18, "zorder": 2.5}
    colours = _colours(effects.column_inclusion[columns])
    label = f"{quantity}, {percent(level)} credible set"
    extent = f"Columns of {len(shown):,} of the {len(q.inclusion):,} groups"
    edges = np.concatenate([[0], np.cumsum(q.grouping.sizes[shown])]) - 0.5

    if has_rows_for(ax, len(columns)):
        ax = axes_for(ax, len(columns))
        draw_rows(ax, _row_names(posterior, columns), ends, colours)
        ax.scatter(0 * rings, rings, **ring)
        ax.set(xlabel=label, ylabel="Column")
        if len(shown) < len(q.inclusion):
            ax.set_title(extent)
    else:
        ax = axes_for(ax)
        ax.axhline(0, color="0.75", linewidth=0.8, zorder=1)
        draw_line(ax, ends, colours)
        ax.scatter(rings, 0 * rings, **ring)
        _name_below(ax, edges, [posterior.group_names[k] for k in shown])
        ax.set(xlabel=extent, ylabel=label, xlim=(-1, len(columns)))
    if len(shown) <= MOST_ROWS:
        shade = ax.axhspan if ax.yaxis_inverted() else ax.axvspan
        for first, last in zip(edges[1::2], edges[2::2], strict=False):
            shade(first, last, color="0.5", alpha=0.1, linewidth=0, zorder=0)
    return ax


def _by_group(
    posterior: Answers,
    ends: tuple[FloatArray, ...],
    label: str,
    ax: Axes | None,
    top: float,
    marks: tuple[list[str], IntArray, str] | None = None,
) -> Axes:
    """`marks` are the colours, the groups to name and their count; by default, the selection's."""
    names = posterior.group_names
    colours, named, count = marks or _selection_marks(posterior, ends[1])
    if has_rows_for(ax, len(names)):
        ax = axes_for(ax, len(names))
        draw_rows(ax, names, ends, colours)
        ax.set(xlabel=label, ylabel="Group", xlim=(-0.03 * top, 1.03 * top))
        return ax
    ax = axes_for(ax)
    draw_line(ax, ends, colours)
    ax.set(xlabel=f"Position of the group ({count})", ylabel=label, ylim=(-0.03 * top, 1.12 * top))
    if len(named):
        name_above(ax, named, ends[2], names)
    return ax


def _selection_marks(posterior: Answers, heights: FloatArray) -> tuple[list[str], IntArray, str]:
    mean = posterior._under(None, "mean_field").by_group.mean
    gamma, norms = posterior.inclusion, posterior._grouping.norms(mean)
    selected = np.flatnonzero(gamma > 0.5)
    ranking = np.lexsort((-norms[selected], -heights[selected]))
    return _colours(gamma), selected[ranking], f"{len(selected):,} of {len(gamma):,} selected"


def _colours(gamma: FloatArray) -> list[str]:
    return np.where(gamma > 0.5, STRONG, WEAK).tolist()


def _common_scale(posterior: Answers, columns: IntArray) -> tuple[str, FloatArray | float]:
    """What to plot, and the factors that turn these columns' coefficients into it."""
    if (blocks := posterior._column_covariances) is not None:
        grouping = posterior._grouping
        variances = blocks[np.equal(*block_cells(grouping.starts))][np.argsort(grouping.order)]
        deviations = np.sqrt(np.maximum(variances[columns], 0))
        if deviations.max() > 10 * deviations[deviations > 0].min(initial=np.inf):
            return "Change for one standard deviation of the column", deviations
    return "Coefficient", 1.0


def _groups_to_show(q: Distribution, groups: Any, level: float) -> IntArray:
    gamma = q.inclusion
    if groups is not None:
        shown = q.grouping.positions(groups, "groups")
        if not len(shown):
            raise ValueError("groups is empty; name at least one group, or leave it out.")
        return shown
    if len(q.centre) <= MOST_ROWS:
        return np.arange(len(gamma))
    return np.union1d(np.flatnonzero(gamma > 1 - level), [gamma.argmax()])


def _row_names(posterior: Answers, columns: IntArray) -> list[Any]:
    """A column's name; or, where it has only a number, that with its group."""
    names, groups = posterior.column_names, posterior.groups
    return [
        f"{names[j]} (group {groups[j]})" if names[j] == j != groups[j] else names[j]
        for j in columns.tolist()
    ]


def _name_below(ax: Axes, edges: FloatArray, names: list[Any]) -> None:
    """Name each group at its middle, but for those that would touch the last name."""
    places, shown, slots = [-np.inf], [], room(ax, "width")
    gap = (edges[-1] - edges[0]) / slots
    for middle, name in zip((edges[:-1] + edges[1:]) / 2, names, strict=True):
        if middle - places[-1] >= gap:
            places.append(middle)
            shown.append(name)
    labels = texts(shown, 18)
    # A character is about half as wide as a line is high.
    upright = np.diff(places).min() >= gap * max(map(len, labels)) / 2
    ax.set_xticks(places[1:], labels, rotation=0 if upright else 90, fontsize="small", **LITERAL)
    ax.grid(False, axis="x")
