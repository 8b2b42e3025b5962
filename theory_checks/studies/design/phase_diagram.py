"""The rows that each start needs to find the true groups, beside those that the theory asks for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from theory_checks._any_design.bounds import centred_objective, risk_bound
from theory_checks._orthogonal.priors import named_prior
from theory_checks._random_design.rows import group_lasso_rows, rows_needed
from theory_checks._runner.study import MEASURED, Finding, Row, Tables
from theory_checks._simulate import simulate
from theory_checks.studies import Cell, Design, Settings, Study, Verdict, grid
from theory_checks.studies._experiment.designs import check_size
from theory_checks.studies._experiment.losses import Geometry, exact_losses
from theory_checks.studies._shared.bands import log_axis, mean_table, panels, ratio_band
from theory_checks.studies._shared.fits import fit_known_noise
from theory_checks.studies._shared.plots import draw_curves, split
from theory_checks.studies._shared.rules import check_range, decide

_LABELS = {
    "paper": "the paper's start",
    "search": "our search",
    "best": "the highest of the three fits",
    "truth": "a start at the truth",
}


@dataclass(frozen=True)
class PhaseSettings(Settings):
    """The paper's Setting 1, under the theorem's prior, with known noise.

    Attributes
    ----------
    M, m : int
    s : tuple of int
    fewest, most : float
        The range of n, as multiples of the rows that the group lasso needs.
    steps : int
        The values of n in that range, in equal ratios.
    """

    replicates: int = 20
    M: int = 200
    m: int = 5
    s: tuple[int, ...] = (1, 2, 5, 10, 20)
    fewest: float = 0.25
    most: float = 1.6
    steps: int = 14

    def __post_init__(self) -> None:
        for s in self.s:
            check_size(2, self.M, self.m, s)
        if not 0 < self.fewest < self.most or self.steps < 2:
            raise ValueError("The range of n needs 0 < fewest < most, and at least two steps.")

    def rows(self, s: int) -> list[int]:
        multiples = np.geomspace(self.fewest, self.most, self.steps)
        return sorted({max(round(each), 2) for each in multiples * group_lasso_rows(*self.size(s))})

    def size(self, s: int) -> tuple[int, int, int]:
        return self.M, self.m, s


def run(cell: Cell, settings: PhaseSettings) -> Iterator[Row]:
    """Fit more and more of one data set's rows, from each start."""
    M, m, s = settings.size(cell["s"])
    data = simulate(settings.rows(s)[-1], M * m, m, s, random_state=cell.seed)
    starts = {"paper": "group_lasso", "search": "search", "truth": data.beta}
    for n in settings.rows(s):
        X, y, prior = data.X[:n], data.y[:n], named_prior("theorem", M, m, s, n, 1.5).for_fit(n)
        fits = {name: fit_known_noise(X, y, m, prior, init) for name, init in starts.items()}
        fits["best"] = max(fits.values(), key=lambda fit: fit.elbo)
        centred = centred_objective(X, y, m, data.beta, prior)
        geometry = Geometry.of(Design(X, data.groups))
        bound = risk_bound(X, m, data.beta, prior)
        for start, fit in fits.items():
            yield {
                "n": n,
                "start": start,
                "recovered": np.array_equal(np.flatnonzero(fit.inclusion > 0.5), data.support),
                "shortfall": centred - fit.elbo,
                "loss": exact_losses(fit, data.beta, geometry)["prediction_loss"],
                "bound": bound,
            }


def summarise(rows: pd.DataFrame, settings: PhaseSettings) -> Tables:
    """Each point of the grid, each start's threshold, and the ratios of those thresholds."""
    rows = rows.assign(short=rows["shortfall"] > 0, recovered=rows["recovered"].astype(float))
    measures = ["recovered", "short", "shortfall", "loss", "bound"]
    needed = rows.groupby(["s", "replicate", "start"]).apply(_needed, include_groups=False)
    lines = needed.rename("n").reset_index()
    thresholds = mean_table(lines, ["s", "start"], "n")
    sizes = [settings.size(s) for s in thresholds["s"].tolist()]
    thresholds["compatibility"] = [rows_needed(*size) for size in sizes]
    thresholds["lasso"] = [group_lasso_rows(*size) for size in sizes]
    wide = needed.unstack().reset_index()
    ratios = {"band": ("search", "best"), "gain": ("paper", "search")}
    return {
        "points": mean_table(rows, ["s", "n", "start"], *measures),
        "thresholds": thresholds,
        "ratios": ratio_band(wide.assign(of="all"), ["of"], **ratios),
    }


def _needed(fits: pd.DataFrame) -> float:
    """The area above one data set's curve of recovery, whose mean is the mean threshold."""
    fits = fits.sort_values("n")
    return float(fits["n"].iloc[0] + np.trapezoid(1 - fits["recovered"], fits["n"]))


def judge(tables: Tables) -> Verdict:
    """The bound must hold where its condition does, and the starts must come in order."""
    points, search = tables["points"], tables["thresholds"].query("start == 'search'")
    covered = points.query("shortfall <= 0")
    shares = covered.filter(like="loss").div(covered["bound"], axis=0)
    ends = points.sort_values("n").groupby(["s", "start"])["recovered"].agg(["first", "last"])
    spans = (ends["first"] <= 0.25).all() and (ends["last"] >= 0.75).all()
    excess = search["compatibility"] / search["n"]
    span = "The range of n should span every threshold."
    asked = (
        f"Compatibility asks for {excess.min():.1f} to {excess.max():.1f} times the rows that "
        "the search needs."
    )
    risk = "Where fits reach the centred objective, their risk over the bound should be below 1"
    gain = "The rows that the paper's start needs, over the search's, should be above 1"
    band = "The rows that the search needs, over the highest fit's, should be above 1"
    checks: dict[str, Finding] = {
        **decide(span, spans, advice="To widen it, change fewest or most."),
        asked: MEASURED,
        **check_range(risk, shares, "loss", high=1),
        **check_range(gain, tables["ratios"], "gain", low=1),
        **check_range(band, tables["ratios"], "band", low=1),
    }
    return Verdict.from_checks(checks)


def draw(tables: Tables) -> Figure:
    """Each threshold against s."""
    figure, (axes,) = panels(figsize=(6.8, 4.2))
    table = tables["thresholds"]
    theory = table.drop_duplicates("s").sort_values("s")
    axes.plot(theory["s"], theory["compatibility"], "k-", label="compatibility is positive")
    axes.plot(theory["s"], theory["lasso"], "k--", label="the group lasso, with no noise")
    draw_curves(axes, split(table, "start", _LABELS), "s", "n")
    log_axis(axes, table["s"])
    axes.set(xlabel="true groups, s", ylabel="rows needed, n", yscale="log")
    ticks = [n for n in (10, 30, 100, 300, 1000, 3000) if n < math.ceil(axes.get_ylim()[1])]
    axes.set_yticks(ticks, map(str, ticks))
    figure.legend(loc="outside upper center", ncols=2)
    return figure


STUDY = Study(
    name="phase-diagram",
    about="How many rows does it take to find the true groups, from each start?",
    full=PhaseSettings(),
    quick=PhaseSettings(replicates=8, M=40, m=3, s=(2, 5), steps=7, most=2.0),
    cells=lambda settings: grid(replicate=range(settings.replicates), s=settings.s),
    run=run,
    summarise=summarise,
    judge=judge,
    figures={"thresholds": draw},
)
