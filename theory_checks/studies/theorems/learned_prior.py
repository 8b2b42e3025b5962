"""The worst risk of a prior that is learned from the data, simulated on an orthogonal design."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import sparse

import gsvb
from theory_checks._orthogonal import minimax_lower_bound
from theory_checks._orthogonal.priors import LABELS, named_prior
from theory_checks._orthogonal.risk import total_risk, worst_risk
from theory_checks._runner.study import Row, Tables
from theory_checks.studies import Cell, Settings, Study, Verdict
from theory_checks.studies._experiment.designs import check_size
from theory_checks.studies._experiment.worst_case import worst_case
from theory_checks.studies._shared.bands import divide_band, mean_band
from theory_checks.studies._shared.fits import fit_known_noise
from theory_checks.studies._shared.plots import Facets, split
from theory_checks.studies._shared.rules import check_range
from theory_checks.studies.theorems._regimes import check_distinct

_SIZE = ["M", "m", "s"]
_NAMES = {"lam": "learned λ", "both": "learned λ and b0", "paper": LABELS["paper"]}
_EXACT = ["theorem", "paper", "matched"]
_U = 1.5
_FEWEST_REPLICATES = 10


@dataclass(frozen=True)
class LearnedPriorSettings(Settings):
    """The data sets to fit. The design has ``X'X = n I``, and the noise is known.

    Attributes
    ----------
    sizes : tuple of (M, m, s)
        A loss over more than three true groups is steadier, so it gets fewer replicates.
    n : int
    priors : tuple of {"lam", "both", "paper"}
        ``Prior(b0=M)``, ``Prior()``, and ``Prior(lam=1.0)``, whose risk is known exactly.
    signals : tuple of float
        Each true group's ``||X_k beta_k||``, as multiples of the root of the lower bound over s.
    """

    replicates: int = 70
    sizes: tuple[tuple[int, int, int], ...] = (
        (1000, 2, 3),
        (1000, 10, 3),
        (1000, 2, 30),
        (1000, 2, 200),
    )
    n: int = 200
    priors: tuple[Literal["lam", "both", "paper"], ...] = ("lam", "both", "paper")
    signals: tuple[float, ...] = (0.8, 1.1, 1.3, 1.5, 1.75, 2.0, 2.5, 8.0)

    def __post_init__(self) -> None:
        for size in self.sizes:
            check_size(self.n, *size)
        check_distinct("signals", self.signals)


def cells(settings: LearnedPriorSettings) -> Iterator[Row]:
    """One cell for each noise vector."""
    for size in settings.sizes:
        fewer = max(math.ceil(settings.replicates * math.sqrt(3 / size[2])), _FEWEST_REPLICATES)
        for replicate in range(min(settings.replicates, fewer)):
            yield {**dict(zip(_SIZE, size, strict=True)), "replicate": replicate}


def run(cell: Cell, settings: LearnedPriorSettings) -> Iterator[Row]:
    """The loss of each prior's posterior mean at each signal."""
    M, m, s = (cell[key] for key in _SIZE)
    X = math.sqrt(settings.n) * sparse.eye_array(M * m, format="csc")
    noise = np.random.default_rng(cell.seed).standard_normal(M * m)
    unit = (np.arange(M * m) < s * m) * math.sqrt(minimax_lower_bound(M, m, s) / (s * m))
    priors = {"lam": gsvb.Prior(b0=M), "both": gsvb.Prior(), "paper": gsvb.Prior(lam=1.0)}
    for name in dict.fromkeys(settings.priors):
        # With a fixed prior this design has one optimum, and a search would find no other.
        prior, init = priors[name], "group_lasso" if name == "paper" else "search"
        for signal in settings.signals:
            posterior = fit_known_noise(X, signal * unit + noise, m, prior, init)
            error = X @ posterior.mean - signal * unit
            yield {"prior": name, "signal": signal, "loss": error @ error}


def summarise(rows: pd.DataFrame, settings: LearnedPriorSettings) -> Tables:
    """Risks over the lower bound: at each signal, at the worst, and for the fixed priors."""
    signals, worst, exact = [], [], []
    for key, own in rows.groupby(_SIZE, sort=False):
        M, m, s = map(int, key)
        size, bound = {"M": M, "m": m, "s": s}, minimax_lower_bound(M, m, s)
        groups = {name: named_prior(name, M, m, s, settings.n, _U).group(m) for name in _EXACT}
        exact.append(
            size | {name: worst_risk(groups[name], M, s, "mean")[0] / bound for name in _EXACT}
        )
        signals.append(
            divide_band(mean_band(own, [*_SIZE, "prior", "signal"], "loss"), "loss", bound)
        )
        known = max(
            total_risk(groups["paper"], M, s, signal * math.sqrt(bound / s), "mean")
            for signal in settings.signals
        )
        for prior, fits in own.groupby("prior", sort=False):
            risk = worst_case(fits, "loss")
            line = size | {"prior": prior} | risk.over(bound).columns("ratio")
            worst.append(
                line | (risk.over(known).columns("over_exact") if prior == "paper" else {})
            )
    return {
        "signals": pd.concat(signals),
        "worst": pd.DataFrame(worst),
        "exact": pd.DataFrame(exact),
    }


def judge(tables: Tables) -> Verdict:
    """The simulation must match what is known, and learning must come near the bound."""
    worst = tables["worst"]
    known = "The paper prior's simulated worst risk over the exact one should be from 0.8 to 1.25"
    lam = "With lambda learned and s at most 3, the worst risk over the bound should be below 2"
    both = "With b0 learned too, it should be below 2 at every size"
    return Verdict.from_checks(
        check_range(known, worst.query("prior == 'paper'"), "over_exact", 0.8, 1.25)
        | check_range(lam, worst.query("prior == 'lam' and s <= 3"), "ratio", high=2.0)
        | check_range(both, worst.query("prior == 'both'"), "ratio", high=2.0)
    )


def draw_signals(tables: Tables) -> Figure:
    """The risk against the signal, at each size."""
    sizes = split(tables["signals"], _SIZE, "M = {}, m = {}, s = {}")
    facets = Facets(sizes, {"loss": "risk / lower bound"}, columns=2)
    facets.curves("signal", "prior", _NAMES)
    for panel in facets.axes:
        panel.axhline(1, color="black", linestyle=":", linewidth=1)
    xlabel = r"signal / $\sqrt{\mathrm{lower\ bound}\,/\,s}$"
    return facets.finish(xlabel, log=[1, 2, 4, 8], ylim=(0, None))


STUDY = Study(
    name="learned-prior",
    about="How near does a prior that is learned from the data come to the least possible risk?",
    full=LearnedPriorSettings(),
    quick=LearnedPriorSettings(replicates=30, sizes=((100, 2, 3), (100, 2, 20))),
    cells=cells,
    run=run,
    summarise=summarise,
    judge=judge,
    figures={"signals": draw_signals},
)
