"""The dimension theorem: the variational probability of rho times too many groups."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from theory_checks._runner.study import Row, Tables
from theory_checks.studies import Cell, Design, Study, Verdict, grid
from theory_checks.studies._shared.bands import draw_band, log_axis, panels
from theory_checks.studies.theorems._losses import Geometry, size_tails
from theory_checks.studies.theorems._signals import (
    Regime,
    SweepSettings,
    check_size,
    draw_design,
    draw_support,
    regime_model,
    sweep_signal,
)
from theory_checks.studies.theorems._worst_case import (
    MASS_LIMIT,
    is_below,
    quote_largest,
    worst_case,
)

_KEYS = ["regime", "n", "M", "m", "s"]


@dataclass(frozen=True)
class DimensionSettings(SweepSettings):
    """The sizes to run, and what to fit at each.

    Attributes
    ----------
    n, M : tuple of int
        Rows and groups. Every combination is run.
    m, s : int
        Columns per group, and true groups.
    setting : {1, 2, 3, 4}
    covariance : {"block", "diagonal"}
    regimes : tuple of {"theorem", "paper"}
    design : Design, optional
        The user's own design, which takes the place of n, M, m and setting.
    """

    replicates: int = 100
    signals: tuple[float, ...] = (0.85, 3.0)
    rhos: tuple[float, ...] = (1.5, 2.0, 3.0)
    n: tuple[int, ...] = (100, 400, 1600)
    M: tuple[int, ...] = (25, 100, 400, 1600)
    m: int = 2
    s: int = 2
    setting: Literal[1, 2, 3, 4] = 1
    covariance: Literal["block", "diagonal"] = "block"
    regimes: tuple[Regime, ...] = ("theorem", "paper")
    design: Design | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if min(self.rhos) <= 1:
            raise ValueError(f"rhos must exceed 1, which is the true size; got {self.rhos}.")
        if not self.regimes:
            raise ValueError("regimes needs at least one value.")


def cells(settings: DimensionSettings) -> Iterator[Row]:
    """One cell for each data set."""
    sizes = {"n": settings.n, "M": settings.M, "m": [settings.m]}
    if settings.design is not None:
        sizes = {name: [value] for name, value in settings.design.size.items()}
    for keys in grid(**sizes, s=[settings.s], replicate=range(settings.replicates)):
        check_size(keys["n"], keys["M"], keys["m"], keys["s"])
        yield keys


def run(cell: Cell, settings: DimensionSettings) -> Iterator[Row]:
    """The exact tail of the number of groups at each signal strength, in each regime."""
    rng = np.random.default_rng(cell.seed)
    design = settings.design or draw_design(cell["n"], cell["M"], cell["m"], settings.setting, rng)
    geometry = Geometry.of(design)
    support = draw_support(geometry, cell["s"], rng)
    for regime in dict.fromkeys(settings.regimes):
        model = regime_model(regime, geometry, settings.u, settings.covariance)
        for trial in sweep_signal(geometry, support, model, settings.signals, cell.seed):
            yield {
                "regime": regime,
                "signal": trial.signal,
                "expected_size": trial.posterior.inclusion.sum(),
                "false_groups": np.delete(trial.posterior.inclusion, support).sum(),
                "converged": trial.posterior.converged,
                **size_tails(trial.posterior, cell["s"], settings.rhos),
            }


def summarise(rows: pd.DataFrame, settings: DimensionSettings) -> Tables:
    """The worst case over the signal of the mean tail, and of the mean number of false groups."""
    tails, sizes = [], []
    for key, own in rows.groupby(_KEYS, sort=False):
        point: dict[str, Any] = dict(zip(_KEYS, key, strict=True))
        sizes.append(point | worst_case(own, "false_groups").columns("false_groups"))
        for rho in sorted(settings.rhos):
            column = f"size_tail_{rho:g}"
            median = own.groupby("signal")[column].median().max()
            mean = worst_case(own, column).columns("probability")
            tails.append({**point, "rho": rho, **mean, "median": median})
    return {"tails": pd.DataFrame(tails), "sizes": pd.DataFrame(sizes)}


def judge(tables: Tables) -> Verdict:
    """Judge the theorem regime at its largest size.

    The theorem lets rho grow, so only the largest rho can count against it.
    """
    tails = tables["tails"].query("regime == 'theorem' and n == n.max() and M == M.max()")
    if tails.empty:
        return Verdict.from_checks({"The theorem regime was not run.": None})
    largest = tails.query("rho == rho.max()")
    n, M, s, rho = largest[["n", "M", "s", "rho"]].iloc[0]
    if rho * s > M:
        return Verdict.from_checks({f"No model has {rho * s:g} groups, as M = {M:g}.": None})
    sentence = (
        f"At n = {n:g} and M = {M:g}, the mean probability of at least {rho:g} times the true "
        f"number of groups is {quote_largest(largest, 'probability')}; the limit is {MASS_LIMIT}."
    )
    return Verdict.from_checks({sentence: is_below(largest, "probability", MASS_LIMIT)})


def draw_tails(tables: Tables) -> Figure:
    """The tail against M: a row of panels for each regime, and a column for each rho."""
    table = tables["tails"]
    shape = table["regime"].nunique(), table["rho"].nunique()
    figure, axes = panels(*shape, sharex=True, sharey=True)
    pieces = table.groupby(["regime", "rho"], sort=False)
    for panel, ((regime, rho), own) in zip(axes, pieces, strict=True):
        _draw_by_n(panel, own, "probability")
        panel.set_title(rf"{regime} regime, $\rho$ = {rho:g}")
    figure.supxlabel("groups, M", fontsize="medium")
    figure.supylabel(r"mean probability of $\rho s$ groups or more", fontsize="medium")
    axes[0].legend()
    return figure


def draw_false_groups(tables: Tables) -> Figure:
    """The expected number of false groups against M."""
    table = tables["sizes"]
    figure, axes = panels(1, table["regime"].nunique(), sharey=True)
    for panel, (regime, own) in zip(axes, table.groupby("regime", sort=False), strict=True):
        _draw_by_n(panel, own, "false_groups")
        panel.set(title=f"{regime} regime", xlabel="groups, M")
    axes[0].set_ylabel("expected false groups")
    axes[0].legend()
    return figure


def _draw_by_n(panel: Any, table: pd.DataFrame, column: str) -> None:
    for n, curve in table.groupby("n"):
        draw_band(panel, curve, "M", column, label=f"n = {n}")
    log_axis(panel, table["M"])
    if (table[column] > 0).any():
        panel.set_yscale("log")


STUDY = Study(
    name="dimension",
    about="How much mass does the variational posterior give to models that are far too large?",
    full=DimensionSettings(),
    quick=DimensionSettings(replicates=15, n=(100, 400), M=(25, 100, 400)),
    cells=cells,
    run=run,
    summarise=summarise,
    judge=judge,
    figures={"tails": draw_tails, "false-groups": draw_false_groups},
)
