"""The bounds that ask nothing of the design: how large they are, and how often they fail."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import gsvb
from gsvb._model.families import FAMILIES, PAPER_FAMILIES
from gsvb._numerics.types import FloatArray
from theory_checks._any_design.bounds import centred_objective, dimension_bound, risk_bound
from theory_checks._any_design.certificate import certify
from theory_checks._any_design.unknown_noise import noise_share
from theory_checks._runner.study import Row, Tables
from theory_checks._simulate import simulate, simulate_design
from theory_checks.studies import Cell, Design, Settings, Study, Verdict, grid
from theory_checks.studies._experiment import families
from theory_checks.studies._experiment.losses import Geometry
from theory_checks.studies._experiment.truths import TRUTHS, Patterns
from theory_checks.studies._shared.bands import ratio_band
from theory_checks.studies._shared.rules import check_range

_LEVEL = 0.95
_SMALL = 60, 20, 2, 2  # n, M, m and s, at which the statements are tried
_SIGNALS = (2.0, 4.0, 6.0, 12.0)  # each true group's effect, around the detection boundary
_TRUE_GROUPS = {"gaussian": 10, "binomial": 5, "poisson": 2}  # of 200 groups of five
_PLAIN: dict[str, Any] = {"intercept": False, "standardize": False, "average": False}


@dataclass(frozen=True)
class BoundsSettings(Settings):
    """`replicates` is for each line of the table of sizes.

    Attributes
    ----------
    factors : tuple of int
        On the rows of the paper's small simulation: 200, or 400 for the other families.
    trials : int
        Data sets for each family, kind of truth and signal, on which the statements are tried.
    """

    replicates: int = 5
    factors: tuple[int, ...] = (1, 3, 10)
    trials: int = 84


def cells(settings: BoundsSettings) -> list[Row]:
    """A cell for each data set of the table, and one for each truth of the trials."""
    sizes = grid(
        replicate=range(settings.replicates), family=PAPER_FAMILIES, factor=settings.factors
    )
    return [*sizes, *grid(family=PAPER_FAMILIES, truth=TRUTHS, signal=_SIGNALS)]


def run(cell: Cell, settings: BoundsSettings) -> Iterator[Row]:
    """The prior is the theorem's, unless it is learned."""
    with warnings.catch_warnings(action="ignore"):  # on tiny data the notes are beside the point
        yield from _trials(cell, settings.trials) if "truth" in cell.keys else _sizes(cell)


def _models(family: str, n: int, M: int, m: int) -> dict[str, dict[str, Any]]:
    prior = gsvb.Prior(lam=np.sqrt(n * m) / M ** (1 / m), b0=M**1.5)
    if family != "gaussian":
        return {family: {"prior": prior, "family": family}}
    return {
        "known noise": {"prior": prior, "noise_variance": 1},
        "learned prior": {"prior": gsvb.Prior(), "noise_variance": 1},
        "unknown noise": {"prior": prior, "noise_variance": None},
    }


def _loss(predictors: FloatArray, true: FloatArray, family: str) -> float:
    return float(np.mean(families.FAMILIES[family].loss(predictors, true)))


def _sizes(cell: Cell) -> Iterator[Row]:
    family = cell["family"]
    n = (200 if family == "gaussian" else 400) * cell["factor"]
    data = simulate(n, 1000, 5, _TRUE_GROUPS[family], family=family, random_state=cell.seed)
    X, y, true = data.X, data.y, data.X @ data.beta
    for name, model in _models(family, n, 200, 5).items():
        fit = gsvb.fit(X, y, 5, **model, **_PLAIN)
        yield {
            "model": name,
            "n": n,
            "bound": risk_bound(X, 5, data.beta, **model, level=_LEVEL),
            "loss": _loss(fit.sample(100, 0) @ X.T, true, family),
            "empty": _loss(0 * true, true, family),
            "short": float(fit.elbo < centred_objective(X, y, 5, data.beta, **model)),
        }


def _trials(cell: Cell, count: int) -> Iterator[Row]:
    """Each statement's quantity over its bound. That is NaN where a fit fails the conditions."""
    (n, M, m, s), family, rng = _SMALL, cell["family"], np.random.default_rng(cell.seed)
    X = simulate_design(n, M * m, m, setting=2, random_state=rng)
    patterns = Patterns(
        Geometry.of(Design(X, np.arange(M * m) // m)), np.arange(s), np.random.SeedSequence(0)
    )
    beta = TRUTHS[cell["truth"]].coefficients(patterns, cell["signal"])
    true = X @ beta * (scale := 1 if family == "gaussian" else min(1, 4 / np.abs(X @ beta).max()))
    truth, models = (X, m, scale * beta), _models(family, n, M, m)
    risks = {name: risk_bound(*truth, **model, level=_LEVEL) for name, model in models.items()}
    sizes = {
        name: dimension_bound(*truth, model["prior"], family=family, level=_LEVEL)
        for name, model in models.items()
        if name != "unknown noise"
    }
    for _ in range(count):
        y, ratios = FAMILIES[family].draw(true, np.ones(n), rng), {}
        for name, model in models.items():
            fit = gsvb.fit(X, y, m, **model, **_PLAIN, init="group_lasso")
            k = fit.inclusion.sum()
            is_high = fit.elbo >= centred_objective(X, y, *truth[1:], **model)
            met = 1.0 if is_high and k <= n / (2 * m) else np.nan
            ratios[f"risk, {name}"] = (
                met * _loss(fit.sample(50, 0) @ X.T, true, family) / risks[name]
            )
            ratios |= {f"dimension, {name}": met * k / sizes[name]} if name in sizes else {}
        ratios |= _against_overfitting(X, y, true, m, fit.mean) if family == "gaussian" else {}
        yield from ({"statement": name, "ratio": ratio} for name, ratio in ratios.items())


def _against_overfitting(X: Any, y: Any, true: Any, m: int, mean: Any) -> dict[str, float]:
    """The worst of a fit, and of least squares on the groups that best follow the noise."""
    (n, p), noise = X.shape, y - true
    order = np.argsort(-np.sum((noise @ X).reshape(-1, m) ** 2, axis=1))
    estimates, shares = [mean], []
    for k in (1, 4, 12):
        columns = np.isin(np.arange(p) // m, order[:k])
        estimates.append(np.zeros(p))
        estimates[-1][columns] = np.linalg.lstsq(X[:, columns], y)[0]
        basis = np.linalg.qr(np.c_[X[:, columns], true, np.ones(n)])[0]
        most = noise_share(k, n, p // m, m, 1 - _LEVEL, fixed=2)
        shares.append(np.sum((noise @ basis) ** 2) / (noise @ noise) / most)
    ratios = {"share of the noise": max(shares)}
    for name, variance in {"known": 1.0, "unknown": None}.items():
        limits = (certify(X, y, m, each, noise_variance=variance) for each in estimates)
        losses = (_loss(X @ each, true, "gaussian") for each in estimates)
        ratios[f"certificate, {name} noise"] = max(map(np.divide, losses, limits))
    return ratios


def summarise(rows: pd.DataFrame, settings: BoundsSettings) -> Tables:
    """Means over the data sets; and for each statement its failures, and its closest call."""
    sizes = rows.dropna(subset="model").astype({"n": int}).groupby(["model", "n"], as_index=False)
    tried = rows.dropna(subset="statement")
    tried = tried.assign(runs=1, failed=tried["ratio"] > 1, met=tried["ratio"].notna())
    totals = tried.groupby("statement", as_index=False).agg(
        runs=("runs", "sum"), met=("met", "mean"), closest=("ratio", "max")
    )
    return {
        "sizes": sizes[["bound", "loss", "empty", "short"]].mean(),
        "statements": totals.merge(ratio_band(tried, ["statement"], failed=("failed", "runs"))),
    }


def judge(tables: Tables) -> Verdict:
    """No statement may fail more often than its level allows."""
    claim = "The share of data sets on which a statement at 95% fails"
    return Verdict.from_checks(check_range(claim, tables["statements"], "failed", high=1 - _LEVEL))


STUDY = Study(
    name="bounds",
    about="How large are the bounds for any design, and do they hold on the hardest truths?",
    full=BoundsSettings(),
    quick=BoundsSettings(replicates=1, factors=(1,), trials=1),
    cells=cells,
    run=run,
    summarise=summarise,
    judge=judge,
    figures={},
)
