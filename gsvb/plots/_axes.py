"""Layouts that the plots share: named rows for a few items, a numbered line for many."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties

from gsvb._numerics.types import FloatArray, IntArray

MOST_ROWS = 40
_MOST_NAMES = 24  # along the top edge
_PARTINGS = 3  # tries at telling long names apart
STRONG, WEAK, OBSERVED = "C0", "0.55", "C1"
# The user's labels are neither mathtext nor TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_for(ax: Axes | None, rows: int | None = None) -> Axes:
    """`ax`, or the Axes of a new figure that is tall enough for some named rows."""
    if ax is not None:
        return ax
    from matplotlib import pyplot as plt

    width, height = plt.rcParams["figure.figsize"]
    size = (width, height if rows is None else (7.5 + 1.35 * rows) * _line_height() / 72)
    return plt.subplots(figsize=size, layout="constrained")[1]


def room(ax: Axes, side: str) -> int:
    """How many lines of small text fit side by side along the "width" or "height" of `ax`."""
    points = getattr(ax.bbox, side) * 72 / ax.figure.dpi
    return max(int(points / _line_height()), 1)


def _line_height() -> float:
    return 1.4 * FontProperties(size="small").get_size_in_points()


def has_rows_for(ax: Axes | None, count: int) -> bool:
    """Whether so many items can have a named row each."""
    return count <= MOST_ROWS and (ax is None or count <= room(ax, "height"))


def text(label: Hashable) -> str:
    """A label on one line, and not too long."""
    return texts([label])[0]


def texts(labels: Iterable[Hashable], longest: int = 36) -> list[str]:
    """Labels on one line each, which differ if the labels do.

    A long one loses its middle, as the ends usually tell columns apart. If that makes it the same
    as another, it shows the place where they part; and if even that fails, it stays whole.
    """
    lines = ["".join(c if c.isprintable() else " " for c in str(label)) for label in labels]
    half, third = (longest - 1) // 2, longest // 3
    short = {line: f"{line[:half]}\u2026{line[-half:]}" for line in lines if len(line) > longest}
    for _ in range(_PARTINGS):
        for alike in _confused(short):
            parting = next(k for k, c in enumerate(zip_longest(*alike)) if len(set(c)) > 1)
            start = max(parting - 3, third)
            end = start + longest - third - 2
            short |= {line: f"{line[:third]}\u2026{line[start:end]}\u2026" for line in alike}
    for alike in _confused(short):
        short |= {line: line for line in alike}
    return [short.get(line, line) for line in lines]


def _confused(short: dict[str, str]) -> list[list[str]]:
    """The sets of lines that have been shortened to the same text."""
    sets = defaultdict(list)
    for line, shown in short.items():
        sets[shown].append(line)
    return [lines for lines in sets.values() if len(lines) > 1]


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def draw_rows(
    ax: Axes, names: Sequence[Hashable], ends: Iterable[FloatArray], colours: Sequence[str]
) -> None:
    """A named row for each item, from the top. `ends` are the lower ends, dots and upper ends."""
    (lower, dots, upper), rows = ends, np.arange(len(names))
    ax.axvline(0, color="0.75", linewidth=0.8, zorder=1)
    ax.hlines(rows, lower, upper, colors=colours)
    ax.scatter(dots, rows, c=colours, s=18, zorder=3)
    named = rows[:: math.ceil(len(rows) / room(ax, "height"))]
    ax.set_yticks(named, texts(names[row] for row in named), fontsize="small", **LITERAL)
    ax.set_ylim(len(rows) - 0.4, -0.6)


def draw_line(ax: Axes, ends: Iterable[FloatArray], colours: Sequence[str]) -> None:
    """Items at positions 0, 1, ... along the horizontal axis; the weak ones lie underneath."""
    (lower, dots, upper), shades = ends, np.array(colours)
    at = np.argsort(shades != WEAK, kind="stable")
    crowded = np.count_nonzero(shades != WEAK) > 200
    sizes = np.where(crowded | (shades[at] == WEAK), 4, 14)
    ax.vlines(at, lower[at], upper[at], colors=list(shades[at]), linewidth=0.5 if crowded else 1)
    ax.scatter(at, dots[at], c=list(shades[at]), s=sizes, linewidths=0, zorder=3)


def name_above(ax: Axes, ranked: IntArray, heights: FloatArray, names: Sequence[Hashable]) -> None:
    """Name as many of the `ranked` items as fit along the top edge, with a line to each."""
    (left, right), (bottom, top), slots = ax.get_xlim(), ax.get_ylim(), room(ax, "width")
    at = np.sort(ranked[: min(slots, _MOST_NAMES)])
    places = _spread(at.astype(float), (right - left) / slots, left, right)
    elbow = top - 0.07 * (top - bottom)
    leaders = [
        [(x, height), (x, max(height, elbow)), (place, top)]
        for x, height, place in zip(at, heights[at], places, strict=True)
    ]
    ax.add_collection(LineCollection(leaders, colors="0.8", linewidths=0.6, zorder=1), False)
    edge = ax.secondary_xaxis("top")
    edge.spines["top"].set_visible(False)
    edge.tick_params(length=0)
    labels = texts([names[k] for k in at], 18)
    edge.set_xticks(places, labels, rotation=90, fontsize="small", **LITERAL)


def _spread(wanted: FloatArray, gap: float, left: float, right: float) -> FloatArray:
    """The nearest increasing places that are `gap` apart and inside the limits."""
    from scipy.optimize import isotonic_regression

    steps = gap * np.arange(len(wanted))
    first = isotonic_regression(wanted - steps).x
    return np.clip(first, left + gap / 2, right - gap / 2 - steps[-1]) + steps
