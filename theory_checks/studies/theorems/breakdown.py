"""Dropping the theorems' hypotheses, and trying the cases that are conjectured."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gsvb._numerics.types import IntArray
from theory_checks._runner.study import Row, Tables, outcome_of
from theory_checks.studies import Cell, Design, Study, Verdict
from theory_checks.studies._experiment.designs import check_size, draw_design, draw_support
from theory_checks.studies._experiment.losses import Geometry, exact_losses, size_tails
from theory_checks.studies._experiment.worst_case import (
    GROWTH_LIMIT,
    MASS_LIMIT,
    Estimate,
    growth,
    is_below,
    worst_case,
)
from theory_checks.studies._shared.bands import MORE_REPLICATES, draw_band
from theory_checks.studies._shared.plots import Facets, split
from theory_checks.studies._shared.rules import Checks, decide
from theory_checks.studies.theorems._regimes import Model, SweepSettings, regime_model, sweep_signal

Case = Literal[
    "control",
    "top-of-range",
    "collinear",
    "huge-groups",
    "large-lambda",
    "small-lambda",
    "loose-prior",
    "unknown-noise",
    "binomial",
    "poisson",
]
_KINDS: dict[str, tuple[Case, ...]] = {
    "control": ("control", "top-of-range"),
    "dropped": ("collinear", "huge-groups", "large-lambda", "small-lambda", "loose-prior"),
    "conjectured": ("unknown-noise", "binomial", "poisson"),
}
_KIND_OF = {case: kind for kind, cases in _KINDS.items() for case in cases}
_LIMITS = {"prediction": GROWTH_LIMIT, "l2": GROWTH_LIMIT, "size": MASS_LIMIT}
_BREAKS = {"prediction": "large-lambda", "l2": "collinear", "size": "loose-prior"}


@dataclass(frozen=True)
class BreakdownSettings(SweepSettings):
    """The cases, and the sizes along which each is judged. The size check uses the largest rho.

    Attributes
    ----------
    cases : tuple of str
    path : tuple of (n, M)
        Two or more sizes, smallest first.
    m, s : int
        Columns per group, and true groups.
    """

    replicates: int = 40
    signals: tuple[float, ...] = (0.7, 0.85, 1.0, 2.0)
    rhos: tuple[float, ...] = (3.0,)
    cases: tuple[Case, ...] = tuple(_KIND_OF)
    path: tuple[tuple[int, int], ...] = ((200, 50), (400, 200), (800, 800))
    m: int = 2
    s: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(set(self.path)) < 2 or list(self.path) != sorted(self.path):
            raise ValueError(f"path needs two or more sizes, smallest first; got {self.path}.")
        for n, M in self.path:
            check_size(n, M, self.m, self.s)
            if max(2, *self.rhos) * self.s > M:
                raise ValueError(f"M={M} must be at least max(2, rho) times s={self.s}.")


def cells(settings: BreakdownSettings) -> Iterator[Row]:
    """One cell for each case and data set."""
    for case in settings.cases:
        for n, M in settings.path:
            for replicate in range(settings.replicates):
                yield {"case": case, "n": n, "p": M * settings.m, "replicate": replicate}


def run(cell: Cell, settings: BreakdownSettings) -> Iterator[Row]:
    """Sweep the signal. Every case starts from the same design and noise."""
    seed = cell.seed_from("n", "p", "replicate")
    geometry, support = _design(cell, settings, np.random.default_rng(seed))
    model = _model(cell["case"], geometry, settings.u)
    signals = settings.signals
    if model.family == "gaussian":
        # The theorem allows signals of any size; the conjectures for other families do not.
        signals = tuple(dict.fromkeys([*signals, cell["n"] / 50]))
    for trial in sweep_signal(geometry, support, model, signals, seed):
        yield {
            "M": len(geometry.grouping),
            "m": geometry.grouping.sizes.max(),
            "s": settings.s,
            "signal": trial.signal,
            **exact_losses(trial.fit, trial.beta, geometry),
            "expected_size": trial.fit.inclusion.sum(),
            "converged": trial.fit.converged,
            **size_tails(trial.fit, settings.s, settings.rhos),
        }


def _design(
    cell: Cell, settings: BreakdownSettings, rng: np.random.Generator
) -> tuple[Geometry, IntArray]:
    m, p = settings.m, cell["p"]
    design = draw_design(cell["n"], p // m, m, 1, rng)
    if cell["case"] == "huge-groups":  # the groups widen as p grows, and their number stays
        design = Design(design.X, np.arange(p) * settings.path[0][1] // p)
    if cell["case"] == "collinear":  # the second half of the groups copies the first
        half = p // m // 2 * m
        design.X[:, half : 2 * half] = design.X[:, :half]
    geometry = Geometry.of(design)
    return geometry, draw_support(geometry, settings.s, rng)


def _model(case: Case, geometry: Geometry, u: float) -> Model:
    model, M = regime_model("theorem", geometry, u), len(geometry.grouping)
    lowest, highest = float(model.prior.lam), 6 * geometry.norm * np.sqrt(np.log(M))
    priors = {
        "top-of-range": {"lam": highest},
        "large-lambda": {"lam": highest * M**0.25},
        "small-lambda": {"lam": lowest * np.exp(-M / 20)},
        "loose-prior": {"b0": 1.0},
    }
    return Model(
        dataclasses.replace(model.prior, **priors.get(case, {})),
        noise_variance=None if _KIND_OF[case] == "conjectured" else 1.0,
        family=case if case in ("binomial", "poisson") else "gaussian",
    )


def summarise(rows: pd.DataFrame, settings: BreakdownSettings) -> Tables:
    """Each case's worst-case figures at each size, and the three checks on them."""
    curves, checks = [], []
    for case, own in rows.groupby("case", sort=False):
        along = []
        for (n, p, M, m), point in own.groupby(["n", "p", "M", "m"]):
            along.append(_measure(point, n, settings.s * np.log(M), max(settings.rhos)))
            line = {"case": case, "n": n, "p": p, "M": M, "m": m}
            for check, estimate in along[-1].items():
                line |= estimate.columns(check)
            expected_size = point.groupby("signal")["expected_size"].mean().max()
            converged = point["converged"].mean()
            curves.append(line | {"expected_size": expected_size, "converged": converged})
        for check, limit in _LIMITS.items():
            estimates = [each[check] for each in along]
            figure = (estimates[-1] if check == "size" else growth(estimates)).columns("value")
            outcome = outcome_of(is_below(pd.DataFrame([figure]), "value", limit))
            line = {"case": case, "kind": _KIND_OF[case], "check": check}
            checks.append(line | figure | {"limit": limit, "outcome": outcome})
    return {"curves": pd.DataFrame(curves), "checks": pd.DataFrame(checks)}


def _measure(rows: pd.DataFrame, n: int, rate: float, rho: float) -> dict[str, Estimate]:
    return {
        "prediction": worst_case(rows, "prediction_loss").over(rate),
        "l2": worst_case(rows, "l2_loss").over(rate / n),
        "size": worst_case(rows, f"size_tail_{rho:g}"),
    }


def judge(tables: Tables) -> Verdict:
    """Controls and conjectures should pass, and each check should fail some dropped hypothesis.

    The hypotheses are only sufficient, so passing without one counts against nothing.
    """
    table = tables["checks"]
    found: Checks = {}
    for case, own in table.query("kind != 'dropped'").groupby("case", sort=False):
        figures = ", ".join(f"{line.check} {line.value:.3g}" for line in own.itertuples())
        outcomes = set(own["outcome"])
        sentence = f"The case {case} should keep within every limit: {figures}."
        held, broken = outcomes == {"consistent"}, "inconsistent" in outcomes
        found |= decide(sentence, held, broken, MORE_REPLICATES)
    failed = table.query("kind == 'dropped' and outcome == 'inconsistent'")
    for check in _LIMITS:
        cases = ", ".join(failed["case"][failed["check"] == check])
        sentence = f"The {check} check should be able to fail; it does for {cases or 'no case'}."
        advice = f"Add {_BREAKS[check]} to cases, or lengthen the path."
        found |= decide(sentence, cases, advice=advice)
    return Verdict.from_checks(found)


def _draw(tables: Tables, cases: tuple[str, ...], logarithmic: bool) -> Figure:
    labels = {
        "prediction": r"prediction loss / $s\,\log M$",
        "l2": r"$\ell_2$ loss / ($s\,\log M\,/\,n$)",
        "size": "mass on large models",
    }
    facets = Facets(tables["curves"], labels, figsize=(6.8, 3.6))
    for panel, table, check in facets:
        for case, curve in split(table, "case", {case: case for case in cases}):
            colour = "black" if case == "control" else f"C{cases.index(case) - 1}"
            draw_band(panel, curve, "p", check, label=case, color=colour)
        if check == "size":
            panel.set_ylim(-0.03, 1.03)
        elif logarithmic:
            panel.set_yscale("log")
        else:
            panel.set_ylim(bottom=0)
    return facets.finish("columns, p", log=tables["curves"]["p"])


def draw_dropped(tables: Tables) -> Figure:
    """The three checked figures along the path, for the controls and each dropped hypothesis."""
    return _draw(tables, ("control", *_KINDS["dropped"], "top-of-range"), logarithmic=True)


def draw_conjectured(tables: Tables) -> Figure:
    """The same for the conjectured cases."""
    return _draw(tables, ("control", *_KINDS["conjectured"]), logarithmic=False)


STUDY = Study(
    name="breakdown",
    about="What happens when a hypothesis of the theorems is dropped?",
    full=BreakdownSettings(),
    quick=BreakdownSettings(replicates=10, signals=(0.85, 2.0), path=((150, 25), (400, 300))),
    cells=cells,
    run=run,
    summarise=summarise,
    judge=judge,
    figures={"dropped": draw_dropped, "conjectured": draw_conjectured},
)
