"""How often a fit reaches the optimum that a start at the true coefficients reaches."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gsvb
from theory_checks._runner.study import Row, Tables
from theory_checks.studies import Cell, Settings, Study, Verdict
from theory_checks.studies._shared.bands import panels
from theory_checks.studies._shared.comparison import (
    SCENARIO,
    ComparisonSettings,
    check_range,
    comparison_cells,
    mean_table,
    simulate_cell,
)
from theory_checks.studies._shared.comparison_figures import draw_points, shared_legend
from theory_checks.studies._shared.methods import PAPER_MODEL

_MODELS: dict[str, dict[str, Any]] = {"paper": PAPER_MODEL, "default": {}}
_STARTS = ["search", "group_lasso"]
_NEAR = 1.0  # nats
_TARGET = 0.95


def run(cell: Cell, settings: ComparisonSettings) -> Iterator[Row]:
    """Each start's objective against the true start's, under each model."""
    data = simulate_cell(cell)
    for model, options in _MODELS.items():
        if model == "default" and cell["replicate"] >= settings.default_replicates:
            continue
        problem = {"X": data.X, "y": data.y, "groups": data.groups, "family": cell["family"]}
        oracle = gsvb.fit(**problem, **options, init=data.beta)
        for init in _STARTS:
            posterior = gsvb.fit(**problem, **options, init=init)
            yield {
                "model": model,
                "method": init,
                "shortfall": oracle.elbo - posterior.elbo,
                "l2": np.linalg.norm(posterior.mean - data.beta),
            }


def summarise(rows: pd.DataFrame, settings: Settings) -> Tables:
    """The shares of fits that come near the true start's objective, and that clearly beat it."""
    rows = rows.assign(near=rows["shortfall"] < _NEAR, better=rows["shortfall"] < -_NEAR)
    keys = [*SCENARIO, "model", "method", "setting"]
    return {"rates": mean_table(rows.sort_values(keys), keys, "near", "better", "l2")}


def judge(tables: Tables) -> Verdict:
    """The search must come near in 95% of the Gaussian problems of each setting."""
    lines = tables["rates"].query("family == 'gaussian' and method == 'search'")
    claim = "The share of Gaussian searches within one nat of the true start"
    return Verdict.from_checks(check_range(claim, lines, "near", _TARGET))


def draw_rates(tables: Tables) -> Figure:
    """A row of panels for each model, and a column for each scenario."""
    table = tables["rates"]
    pieces = table.groupby(["model", *SCENARIO], sort=True)
    figure, axes = panels(len(_MODELS), len(pieces) // len(_MODELS), sharex=True, sharey=True)
    for panel, ((model, family, *_), own) in zip(axes, pieces, strict=True):
        draw_points(panel, own, "near", _STARTS)
        panel.set(title=f"{family}, {model} model", ylim=(-0.04, 1.04))
    figure.supxlabel("setting", fontsize="medium")
    figure.supylabel("share within one nat of the true start", fontsize="medium")
    shared_legend(figure)
    return figure


STUDY = Study(
    name="optima",
    about="Does the search find the optimum that a start at the true coefficients finds?",
    full=ComparisonSettings(
        scenarios=(
            ("gaussian", 200, 1000, 10, 10),
            ("binomial", 400, 1000, 5, 5),
            ("poisson", 200, 1000, 10, 5),
        )
    ),
    quick=ComparisonSettings(replicates=10, scenarios=(("gaussian", 200, 1000, 10, 10),)),
    cells=comparison_cells,
    run=run,
    summarise=summarise,
    judge=judge,
    figures={"rates": draw_rates},
)
