"""The contraction study's figures."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from theory_checks._runner.study import Tables
from theory_checks.studies._shared.bands import divide_band, draw_band, log_axis, panels
from theory_checks.studies.theorems._contraction_summary import NORM_NAMES, POINT, SIZE
from theory_checks.studies.theorems._losses import NORMS

_RATIO = r"prediction loss / $s\,\log M$"


def draw_signal(tables: Tables) -> Figure:
    """The loss against the signal strength, at each M of the first sweep."""
    table = _like_first(_over_rate(tables["signals"]), "M")
    figure, axes = panels(1, table["regime"].nunique(), sharey=True)
    for panel, (regime, own) in zip(axes, table.groupby("regime", sort=False), strict=True):
        for M, curve in own.groupby("M"):
            draw_band(panel, curve, "signal", "prediction_loss", label=f"M = {M}")
        log_axis(panel, [0.5, 1, 2, 3])
        panel.set(title=f"{regime} regime", xlabel="signal / detection boundary")
    axes[0].set(ylabel=_RATIO, ylim=(0, None))
    axes[0].legend()
    return figure


def draw_rate(tables: Tables) -> Figure:
    """The worst case against M, with strong signals dashed."""
    table = _over_rate(tables["worst"])
    table["strong"] = table["strong_prediction_loss"] / (table["s"] * np.log(table["M"]))
    table = _like_first(table, "M", "m")
    table = table[table.groupby("m")["M"].transform("nunique") == table["M"].nunique()]
    figure, axes = panels(1, table["regime"].nunique(), sharey=True)
    for panel, (regime, own) in zip(axes, table.groupby("regime", sort=False), strict=True):
        for k, (m, curve) in enumerate(own.sort_values("M").groupby("m")):
            draw_band(panel, curve, "M", "prediction_loss", color=f"C{k}", label=f"m = {m}")
            panel.plot(curve["M"], curve["strong"], "--", marker="x", color=f"C{k}")
        log_axis(panel, own["M"])
        panel.set(title=f"{regime} regime", xlabel="groups, M")
    axes[0].set(ylabel=_RATIO, ylim=(0, None))
    axes[0].legend()
    return figure


def draw_sweeps(tables: Tables) -> Figure:
    """The worst case as each size varies alone, through the point with most neighbours."""
    table = _over_rate(tables["worst"])
    neighbours = sum(
        table.groupby([key for key in POINT if key != axis])[axis].transform("nunique")
        for axis in SIZE
    )
    table = table.loc[neighbours.sort_values(ascending=False, kind="stable").index]
    figure, axes = panels(2, 2, sharey=True)
    for panel, axis in zip(axes, SIZE, strict=True):
        sweep = _like_first(table, axis)
        for regime, curve in sweep.groupby("regime", sort=False):
            draw_band(panel, curve, axis, "prediction_loss", label=f"{regime} regime")
        log_axis(panel, sweep[axis])
        held = ", ".join(f"{key} = {sweep[key].iloc[0]}" for key in SIZE if key != axis)
        panel.set(xlabel=axis, title=held)
    axes[0].set_ylim(bottom=0)
    axes[0].legend()
    figure.supylabel(f"worst-case {_RATIO}", fontsize="medium")
    return figure


def draw_settings(tables: Tables) -> Figure:
    """The worst case against M in each setting: block family solid, diagonal dashed."""
    table = _like_first(_over_rate(tables["worst"]), "M", "setting", "covariance")
    figure, axes = panels(1, table["regime"].nunique(), sharey=True)
    for panel, (regime, own) in zip(axes, table.groupby("regime", sort=False), strict=True):
        for (setting, covariance), curve in own.groupby(["setting", "covariance"]):
            name = f"Setting {setting}" if setting else "your design"
            first = covariance == own["covariance"].min()
            style = {
                "color": f"C{max(setting - 1, 0)}",
                "ls": "-" if covariance == "block" else "--",
            }
            draw_band(panel, curve, "M", "prediction_loss", label=name if first else None, **style)
        log_axis(panel, own["M"])
        panel.set(title=f"{regime} regime", xlabel="groups, M")
    axes[0].set(ylabel=_RATIO, ylim=(0, None))
    axes[0].legend(ncols=2)
    return figure


def draw_outside(tables: Tables) -> Figure:
    """The worst-case mass outside each radius against rho, in the first regime."""
    table = _like_first(tables["outside"], "M")
    table = table[table["regime"] == table["regime"].iloc[0]]
    figure, axes = panels(1, 3, sharey=True)
    for panel, norm in zip(axes, NORMS, strict=True):
        for M, curve in table.groupby("M"):
            draw_band(panel, curve, "rho", norm, label=f"M = {M}")
        log_axis(panel, table["rho"])
        panel.set(title=f"{NORM_NAMES[norm]} radius", xlabel=r"$\rho$")
    axes[0].set(ylabel="worst-case mass outside", ylim=(-0.02, 1.02))
    axes[-1].legend()
    return figure


def _over_rate(table: pd.DataFrame) -> pd.DataFrame:
    return divide_band(table, "prediction_loss", table["s"] * np.log(table["M"]))


def _like_first(table: pd.DataFrame, *free: str) -> pd.DataFrame:
    """The lines whose point is that of the first line, but for the `free` keys."""
    held = [key for key in POINT if key not in free]
    return table[(table[held] == table[held].iloc[0]).all(axis=1)]


FIGURES = {
    "rate": draw_rate,
    "signal": draw_signal,
    "sweeps": draw_sweeps,
    "settings": draw_settings,
    "outside": draw_outside,
}
