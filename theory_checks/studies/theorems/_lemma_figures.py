"""The figures of the lemmas study. A part that was not run leaves its panels empty."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from theory_checks._runner.study import Tables
from theory_checks.studies._shared.bands import draw_band, log_axis, panels


def draw_divergence(tables: Tables) -> Figure:
    """The divergence over s log M, against M and against s."""
    figure, axes = panels(1, 2, sharey=True)
    axes[0].set(xlabel="groups, M", ylabel="divergence / (s log M)")
    axes[1].set(xlabel="true groups, s")
    if "divergence" in tables:
        for panel, x, fixed in zip(axes, "Ms", "sM", strict=True):
            value = tables["divergence"][fixed].mode()[0]
            table = tables["divergence"][tables["divergence"][fixed] == value]
            for limit, curve in table.groupby("limit"):
                draw_band(panel, curve, x, "ratio", label=rf"$\lambda$ at its {limit} limit")
            log_axis(panel, table[x])
            panel.set_title(f"{fixed} = {value}")
        axes[0].set_ylim(bottom=0)
        axes[0].legend()
    return figure


def draw_transfer(tables: Tables) -> Figure:
    """The two posteriors' tails, and the bound that one gives the other."""
    figure, axes = panels(1, 2, sharey=True)
    labels = {"bound": "bound", "posterior_mass": "true", "variational_mass": "variational"}
    for panel, (limit, table) in zip(axes, _pieces(tables, "transfer", "limit"), strict=False):
        for column, label in labels.items():
            panel.semilogy(table["size"], table[column], marker="o", label=label)
        panel.set(xlabel="j", title=rf"$\lambda$ at its {limit} limit")
        panel.legend()
    axes[0].set_ylabel("mean probability of j groups or more")
    return figure


def draw_remark(tables: Tables) -> Figure:
    """The loss of spoilt fits against M, a panel for each way of spoiling them."""
    figure, axes = panels(1, 3, sharey=True)
    for panel, (spoiler, table) in zip(axes, _pieces(tables, "remark", "spoiler"), strict=False):
        for gap, curve in table.groupby("gap"):
            draw_band(panel, curve, "M", "loss", label=f"gap {gap:g} s log M")
        log_axis(panel, table["M"])
        panel.set(xlabel="groups, M", title=spoiler)
    if "remark" in tables:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    axes[0].set(ylabel="prediction loss / (s log M)", ylim=(0, None))
    return figure


def _pieces(tables: Tables, name: str, by: str) -> list[tuple[Any, pd.DataFrame]]:
    return list(tables[name].groupby(by, sort=False)) if name in tables else []
