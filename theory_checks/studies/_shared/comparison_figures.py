"""Figures that set methods side by side, each always in its own colour and marker."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from theory_checks.studies._shared.bands import panels
from theory_checks.studies._shared.comparison import SCENARIO
from theory_checks.studies._shared.plots import REFERENCE, shared_legend

LABELS = {
    "l2": r"$\ell_2$ error",
    "relative_l2": r"relative $\ell_2$ error",
    "auc": "AUC",
    "coverage": "coverage",
    "set_size": "set size",
    "seconds": "CPU seconds",
}
_LOGARITHMIC = {"l2", "seconds"}
_METHODS = ["GSVB-B", "GSVB-D", "default", "SSGL", "MCMC"]
_MARKERS = "osD^vP"


def method_style(method: str, methods: Sequence[str]) -> dict[str, Any]:
    """The colour and marker of one of a figure's methods."""
    others = [name for name in methods if name not in _METHODS]
    taken = {_METHODS.index(name) for name in methods if name in _METHODS}
    free = [place for place in range(len(_MARKERS)) if place not in taken]
    place = _METHODS.index(method) if method in _METHODS else free[others.index(method)]
    return {"color": f"C{place}", "marker": _MARKERS[place], "label": method}


def draw_metrics(table: pd.DataFrame, metrics: Sequence[str]) -> Figure:
    """A row of panels for each scenario and a column for each metric, against the setting."""
    table = table.dropna(subset=list(metrics), how="all")
    scenarios = table.groupby(SCENARIO, sort=False)
    height = 0.8 + 1.5 * len(scenarios)
    figure, axes = panels(len(scenarios), len(metrics), figsize=(6.8, height), sharex=True)
    methods = list(table["method"].unique())
    for row, ((family, n, _, m, s), own) in zip(
        np.reshape(np.array(axes), (len(scenarios), -1)), scenarios, strict=True
    ):
        for panel, metric in zip(row, metrics, strict=True):
            draw_points(panel, own, metric, methods)
        row[0].set_ylabel(f"{family.capitalize()}\nn = {n}\nm = {m}, s = {s}", fontsize="small")
    for panel, metric in zip(axes, metrics, strict=False):
        panel.set_title(LABELS[metric])
    figure.supxlabel("setting", fontsize="medium")
    shared_legend(figure)
    return figure


def draw_points(panel: Axes, table: pd.DataFrame, metric: str, methods: Sequence[str]) -> None:
    """Each method's metric with its band, side by side in each setting."""
    for place, method in enumerate(methods):
        own = table[table["method"] == method].dropna(subset=metric)
        x = own["setting"] + 0.75 * ((place + 0.5) / len(methods) - 0.5)
        style = method_style(method, methods)
        panel.vlines(x, own[f"{metric}_low"], own[f"{metric}_high"], style["color"], linewidth=1.2)
        panel.plot(x, own[metric], linestyle="", **style)
    settings = np.unique(table["setting"])
    panel.set_xticks(settings)
    panel.set_xticks(settings[1:] - 0.5, minor=True)
    panel.tick_params(axis="x", which="both", length=0)
    panel.grid(False, axis="x")
    panel.grid(True, axis="x", which="minor", color="0.8")
    if metric.endswith("coverage"):
        panel.axhline(0.95, **REFERENCE)
    if metric == "auc":
        panel.set_ylim(min(panel.get_ylim()[0], 0.98), 1 + max(np.ptp(panel.get_ylim()), 0.02) / 15)
    if metric in _LOGARITHMIC:
        panel.set_yscale("log")
        wide = np.ptp(np.log10(panel.get_ylim())) > 1.8
        panel.yaxis.set_major_locator(LogLocator(subs=[1] if wide else [1, 2, 5]))
        panel.yaxis.set_major_formatter(FormatStrFormatter("%g"))
        panel.yaxis.set_minor_formatter(NullFormatter())


SCALE_FIGURES = {
    "accuracy": lambda tables: draw_metrics(tables["metrics"], ["l2", "auc"]),
    "sets": lambda tables: draw_metrics(tables["metrics"], ["coverage", "set_size"]),
}
