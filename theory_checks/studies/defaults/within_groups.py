"""Selection within groups, and groups that overlap: their error, and their calibration."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import gsvb
from gsvb._numerics.types import FloatArray
from theory_checks._runner.study import Row, Tables
from theory_checks._simulate import draw_response, simulate_design
from theory_checks.baselines._sparse_group_lasso import cross_validated_sparse_group_lasso
from theory_checks.studies import Cell, Settings, Study, Verdict, grid
from theory_checks.studies._shared.bands import mean_band, ratio_band
from theory_checks.studies._shared.genotypes import stretch
from theory_checks.studies._shared.plots import Facets
from theory_checks.studies._shared.rules import Checks, check_range

_M, _SIZE, _TRUE = 100, 10, 4
_TARGETS = {2: 0.8, 5: 1.1, 10: 1.3}  # by the number of a true group's columns that are not zero
_SURE, _LEAST_TRUE = 0.95, 0.93
_FAMILIES = ["gaussian", "binomial", "poisson", "negative_binomial"]
_SIGNAL = {"gaussian": 1.0, "binomial": 3.0, "poisson": 0.5, "negative_binomial": 1.0}
_PATHWAYS = 100


@dataclass(frozen=True)
class WithinSettings(Settings):
    """`replicates` is for each density, in the comparison of errors.

    Attributes
    ----------
    trust_replicates : int
        For each design in the test of the probabilities. The families take turns.
    real : bool
        Whether to use the mice's genotypes and the cell lines' pathways, which must be at hand.
    """

    replicates: int = 24
    trust_replicates: int = 32
    real: bool = True


def cells(settings: WithinSettings) -> list[Row]:
    designs = ["blocks", "sliding", *["genotypes", "pathways"] * settings.real]
    return [
        *grid(replicate=range(settings.replicates), design=["independent"], active=_TARGETS),
        *grid(replicate=range(settings.trust_replicates), design=designs, active=[0]),
        *grid(replicate=range(settings.real), design=["p53"], active=[0]),
    ]


def run(cell: Cell, settings: WithinSettings) -> Iterator[Row]:
    rng = np.random.default_rng(cell.seed)
    if cell["design"] == "p53":
        return _p53()
    if cell["active"]:
        return _errors(cell["active"], rng)
    return _trust(cell["design"], cell["replicate"], rng)


def _p53() -> Iterator[Row]:
    """The likeliest pathways behind the real response."""
    data = gsvb.datasets.load_p53()
    fit = gsvb.fit(data.X, data.y, data.groups, family="binomial", overlap=True)
    for name, line in fit.summary().nlargest(5, "pip").iterrows():
        yield {
            "pathway": name,
            "genes": line["size"],
            "pip": line["pip"],
            "pip_error": line["pip_error"],
        }


def _errors(active: int, rng: np.random.Generator) -> Iterator[Row]:
    X, beta = rng.standard_normal((200, _M * _SIZE)), np.zeros((_M, _SIZE))
    for k in rng.choice(_M, _TRUE, replace=False):
        sizes = rng.uniform(0.15, 0.45, active) * rng.choice([-1, 1], active)
        beta[k, rng.choice(_SIZE, active, replace=False)] = sizes
    y = X @ beta.ravel() + rng.standard_normal(200)
    estimates = {
        "both levels": gsvb.fit(X, y, _SIZE, bilevel=True).mean,
        "whole groups": gsvb.fit(X, y, _SIZE).mean,
        "single columns": gsvb.fit(X, y, 1).mean,
        "sparse group lasso": cross_validated_sparse_group_lasso(X, y, _SIZE),
    }
    for method, estimate in estimates.items():
        yield {"method": method, "error": np.sum((estimate - beta.ravel()) ** 2)}


def _trust(design: str, replicate: int, rng: np.random.Generator) -> Iterator[Row]:
    """Count the probabilities above 0.95, and those of them that are true."""
    overlap = design in ("sliding", "pathways")
    # Fifty rows can make a fit sure of a pathway only if they are measured precisely.
    family = "gaussian" if design == "pathways" else _FAMILIES[replicate % 4]
    X, groups = _design(design, replicate, rng)
    count = 1 if design == "pathways" else _TRUE
    beta, true = np.zeros(X.shape[1]), rng.choice(len(groups), count, replace=False)
    for k in true:
        active = len(groups[k]) if overlap else rng.choice(list(_TARGETS))
        beta[rng.choice(groups[k], active, replace=False)] += rng.standard_normal(active)
    predictor = (X - X.mean(axis=0)) / X.std(axis=0).clip(1e-9) @ beta
    variance = 10.0 if design == "pathways" else _SIGNAL[family]
    y = draw_response(predictor * np.sqrt(variance / predictor.var()), family, rng)
    fit = gsvb.fit(X, y, groups, family=family, overlap=overlap, bilevel=not overlap)
    levels = {
        "groups": (fit.pip, np.isin(np.array(fit.group_names), true)),
        "columns": (fit.column_pip, beta),
    }
    for level, (pip, truth) in levels.items():
        counts = {"sure": np.sum(pip > _SURE), "true": np.count_nonzero(truth[pip > _SURE])}
        yield {"level": level, "warned": fit._warning is not None, **counts}


def _design(
    name: str, replicate: int, rng: np.random.Generator
) -> tuple[FloatArray, dict[int, Any]]:
    """Windows of ten columns, which slide by five if they overlap; or some of the real pathways."""
    if name == "pathways":
        X, pathways = _cell_lines()
        chosen = [pathways[k] for k in rng.choice(len(pathways), _PATHWAYS, replace=False)]
        genes = np.unique(np.concatenate(chosen))
        return X[:, genes], {k: np.searchsorted(genes, own) for k, own in enumerate(chosen)}
    if name == "genotypes":
        X = rng.permutation(stretch(replicate, 500))[:600]
    else:
        X = simulate_design(400, 500, _SIZE, setting=3, random_state=rng)
    firsts = range(0, 500 - _SIZE + 1, _SIZE // 2 if name == "sliding" else _SIZE)
    return X, {k: np.arange(first, first + _SIZE) for k, first in enumerate(firsts)}


@cache
def _cell_lines() -> tuple[FloatArray, list[Any]]:
    """With the pathways that have no more genes than there are rows."""
    data = gsvb.datasets.load_p53()
    small = [genes for genes in data.groups.values() if len(genes) <= len(data.y)]
    return data.X.to_numpy(), [data.X.columns.get_indexer(genes) for genes in small]


def summarise(rows: pd.DataFrame, settings: WithinSettings) -> Tables:
    compared, trusted = rows[rows["active"] > 0], rows[rows["level"].notna()]
    pathways = rows.reindex(columns=["pathway", "genes", "pip", "pip_error"]).dropna()
    errors = mean_band(compared, ["active", "method"], "error")
    wide = compared.pivot(index=["active", "replicate"], columns="method", values="error")
    plain = wide[["whole groups", "single columns"]]
    wide["better"] = pd.concat(own[own.mean().idxmin()] for _, own in plain.groupby("active"))
    by = ["design", "level"]
    totals = trusted.astype({"warned": float}).groupby(by).agg({"sure": "sum", "warned": "mean"})
    return {
        "errors": errors,
        "p53": pathways.astype({"genes": int}),
        "ratios": ratio_band(wide.reset_index(), ["active"], ratio=("both levels", "better")),
        "trust": ratio_band(trusted, by, precision=("true", "sure")).merge(totals.reset_index()),
    }


def judge(tables: Tables) -> Verdict:
    checks: Checks = {}
    for active, most in _TARGETS.items():
        claim = (
            f"With {active} of 10 active, the error over the better plain fit's (at most {most})"
        )
        lines = tables["ratios"][tables["ratios"]["active"] == active]
        checks |= check_range(claim, lines, "ratio", high=most)
    for design, lines in tables["trust"].groupby("design"):
        claim = f"In the {design} design, the share of sure probabilities that are true"
        checks |= check_range(claim, lines, "precision", _LEAST_TRUE)
    return Verdict.from_checks(checks)


def draw(tables: Tables) -> Figure:
    """Each method's error against the density of the truth."""
    facets = Facets(tables["errors"], {"error": "squared error"})
    facets.curves("active", by="method")
    facets.axes[0].set(xticks=list(_TARGETS), yscale="log")
    facets.axes[0].yaxis.set_major_formatter("{x:g}")
    facets.axes[0].yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    facets.axes[0].minorticks_off()
    return facets.finish("columns that are not zero, of a true group's ten")


STUDY = Study(
    name="within-groups",
    about="Do selection within groups, and overlap, pay and stay calibrated? In full, needs data.",
    full=WithinSettings(),
    quick=WithinSettings(replicates=1, trust_replicates=1, real=False),
    cells=cells,
    run=run,
    summarise=summarise,
    judge=judge,
    figures={"errors": draw},
)
