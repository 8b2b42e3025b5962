"""Exact worst-case risks on orthogonal designs, beside the least that any estimator can have."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gsvb._inputs.checks import check_count
from theory_checks._orthogonal import minimax_lower_bound
from theory_checks._orthogonal.priors import LABELS, named_prior
from theory_checks._orthogonal.risk import total_risk, worst_risk
from theory_checks._orthogonal.sizes import check_sizes
from theory_checks._runner.study import Row, Tables
from theory_checks.studies import Cell, Settings, Study, Verdict, grid
from theory_checks.studies.theorems._best_rate_figures import FIGURES
from theory_checks.studies.theorems._exact_tables import split_rows

_TOLERANCE = 0.05


@dataclass(frozen=True)
class BestRateSettings(Settings):
    """The sizes to compute. Nothing is random, so `replicates` and `seed` have no effect.

    Attributes
    ----------
    powers : tuple of int
        The numbers of groups, as powers of ten.
    m, s, n : int
        Columns in a group, true groups, and the squared length of a column.
    u : float
        The theorem's priors have b0 = M ** u.
    group_sizes : tuple of int
        Further values of m, at ``M = 10 ** sizes_power``.
    sizes_power : int
    far_power : int
        The power of ten at which each worst risk is compared with its limit.
    """

    powers: tuple[int, ...] = (3, 6, 12, 25, 50, 100)
    m: int = 2
    s: int = 3
    n: int = 200
    u: float = 1.5
    group_sizes: tuple[int, ...] = (1, 2, 5, 10, 20, 50, 100)
    sizes_power: int = 6
    far_power: int = 10_000

    def __post_init__(self) -> None:
        if not (self.powers and self.group_sizes):
            raise ValueError("powers and group_sizes each need at least one value.")
        for power in (*self.powers, self.sizes_power):
            for m in (self.m, *self.group_sizes):
                check_sizes(10 ** check_count("each power", power), m, check_count("s", self.s))
        check_count("n", self.n)
        check_count("far_power", self.far_power, max(self.powers))
        if self.u < 1:
            raise ValueError(f"u must be at least 1, or the risk has no limit; got {self.u}.")


def cells(settings: BestRateSettings) -> list[Row]:
    """One cell for each size."""
    shown = sorted({settings.powers[i] for i in (0, len(settings.powers) // 2, -1)})
    return [
        *grid(table=["groups"], power=settings.powers, m=[settings.m]),
        *grid(table=["sizes"], power=[settings.sizes_power], m=settings.group_sizes),
        *grid(table=["limits"], power=[settings.far_power], m=[settings.m]),
        *grid(table=["signals"], power=shown, m=[settings.m]),
    ]


def run(cell: Cell, settings: BestRateSettings) -> Iterator[Row]:
    """Each prior's worst risks at one size, or the theorem prior's risk at each signal."""
    table, M, m, s = cell["table"], 10 ** cell["power"], cell["m"], settings.s
    priors = {name: named_prior(name, M, m, s, settings.n, settings.u) for name in LABELS}
    shared = {"s": s, "rate": s * math.log(M)}
    if table == "signals":
        group = priors["theorem"].group(m)
        for signal in np.linspace(0, 1.6, 65):
            risk = total_risk(group, M, s, signal * group.boundary, "posterior")
            yield shared | {"signal": signal, "posterior": risk, "limit": priors["theorem"].limit}
        return
    if table != "limits":
        shared["bound"] = minimax_lower_bound(M, m, s)
    for name, prior in priors.items():
        groups = {"": prior.group(m)}
        if table == "groups":
            groups["true_"] = prior.group(m, "true")
        yield {
            "prior": name,
            **shared,
            "mean_limit": prior.limit,
            "posterior_limit": prior.limit + prior.clutter,
            **{
                prefix + loss: worst_risk(group, M, s, loss)[0]
                for prefix, group in groups.items()
                for loss in ("mean", "posterior")
            },
        }


def judge(tables: Tables) -> Verdict:
    """The bound must be a bound, and nearly attained; each risk must reach its derived limit."""
    lines = pd.concat([tables["groups"], tables["sizes"]])
    least = lines[["mean", "true_mean"]].div(lines["bound"], axis=0).min(axis=None)
    last = tables["groups"].query("power == power.max()")
    closest = (last["mean"] / last["bound"]).min()
    far = tables["limits"]
    limits = far[["mean_limit", "posterior_limit"]].to_numpy()
    gap = (far[["mean", "posterior"]].div(far["rate"], axis=0) / limits - 1).abs()
    return Verdict.from_checks(
        {
            f"No worst risk is below the lower bound: the least ratio is {least:.3f}.": least >= 1,
            f"At M = 10^{last['power'].max()} the best prior is {closest - 1:.1%} above the bound; "
            f"the limit is {_TOLERANCE:.0%}.": closest - 1 < _TOLERANCE,
            f"At M = 10^{far['power'].max()} every worst risk is within {gap.max(axis=None):.1%} "
            f"of its derived limit; {_TOLERANCE:.0%} is allowed.": (gap < _TOLERANCE).all(
                axis=None
            ),
        }
    )


STUDY = Study(
    name="best-rate",
    about="How far is each prior's worst risk from the least possible, on orthogonal designs?",
    full=BestRateSettings(),
    quick=BestRateSettings(powers=(3, 10, 30, 100), group_sizes=(1, 10)),
    cells=cells,
    run=run,
    summarise=split_rows,
    judge=judge,
    figures=FIGURES,
)
