"""The averaged posterior beside long MCMC and susieR, from one true group to a hundred."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import gsvb
from gsvb._numerics.types import FloatArray
from theory_checks._runner.study import Row, Tables
from theory_checks._simulate import Simulation, simulate_design
from theory_checks.studies import Cell, grid
from theory_checks.studies._shared.bands import ratio_band
from theory_checks.studies._shared.genotypes import simulate_trait, stretch
from theory_checks.studies._shared.rules import check_range
from theory_checks.studies._shared.susie import has_susie, run_susie
from theory_checks.studies.defaults._problems import FAMILIES

_COUNTS, _SUSIE_COUNTS = (1, 5, 40, 100), (5, 40)
_FITTED, _MICE = 1500, 1814  # rows; the others are held out
_CONDITION = ["design", "family", "s"]
_ERRORS = ["pip_error", "coefficient_error", "prediction_error"]
_MOST_FALSE, _OVER_MCMC, _COVERAGE_GAP = 0.05, 1.05, 0.03


def cells(replicates: int, susie_replicates: int, has_genotypes: bool) -> list[Row]:
    designs = ["genotypes"] * has_genotypes + ["blocks"]
    peers = {"design": designs[:-1], "family": ["gaussian"], "s": _SUSIE_COUNTS}
    return [
        *grid(replicate=range(replicates), design=designs, family=FAMILIES, s=_COUNTS),
        *grid(replicate=range(susie_replicates), **peers),
    ]


def run(cell: Cell, columns: int, with_mcmc: bool, with_susie: bool) -> Iterator[Row]:
    """Genotypes have one column a group. The paper's Setting 3, of blocks, has two here."""
    family, s, m = cell["family"], cell["s"], 1 if cell["design"] == "genotypes" else 2
    rng = np.random.default_rng([cell.seed, 1])
    if m == 1:
        X = rng.permutation(stretch(cell["replicate"], columns))
    else:
        X = simulate_design(_MICE, columns, m, setting=3, random_state=rng)
    # More groups explain more between them, though each explains less.
    data = simulate_trait(X, m, s, family, cell.seed, strength=np.sqrt(s / 5))
    problem: dict[str, Any] = {"X": X[:_FITTED], "y": data.y[:_FITTED], "groups": m}
    fit = gsvb.fit(**problem, family=family)
    yield _score("averaged", data, fit.pip, fit.mean, fit.credible_sets())
    paper = fit.variational
    yield _score("one model", data, paper.pip, paper.mean, fit.credible_sets(method="joint"))
    if with_mcmc:
        chains: dict[str, Any] = {"chains": 4, "draws": 500, "warmup": 250, "threads": 1}
        draws = gsvb.sample_posterior(
            **problem, **chains, family=family, prior=fit.prior, random_state=cell.seed
        )
        yield _score("MCMC", data, draws.pip, draws.mean, draws.credible_sets())
    if with_susie and (family, m) == ("gaussian", 1) and s in _SUSIE_COUNTS and has_susie():
        peer = run_susie(problem["X"], problem["y"], effects=max(s, 10))
        yield _score("susieR", data, peer.pip, peer.mean)


def _score(
    method: str, data: Simulation, pip: FloatArray, mean: FloatArray, sets: Any = None
) -> Row:
    """Totals that add up over data sets."""
    true = data.beta != 0
    row = {
        "method": method,
        "pip_error": np.sum((pip - np.isin(np.arange(len(pip)), data.support)) ** 2),
        "coefficient_error": np.sum((mean - data.beta) ** 2),
        "prediction_error": np.var(data.X[_FITTED:] @ (mean - data.beta)),
    }
    if sets is None:
        return row
    claimed = ~sets["contains_zero"].to_numpy()
    covered = sets["lower"].le(data.beta) & sets["upper"].ge(data.beta)
    counts = {"claims": claimed, "false": claimed & ~true, "true": true, "covered": covered & true}
    return row | {name: int(values.sum()) for name, values in counts.items()}


def summarise(rows: pd.DataFrame) -> Tables:
    """Ratios of totals over a peer's, on the data sets that both were given."""
    tables = {}
    for name, peer in {"mcmc": "MCMC", "susie": "susieR"}.items():
        theirs, ours = rows[rows["method"] == peer], rows[~rows["method"].isin(["MCMC", "susieR"])]
        pairs = ours.merge(theirs.drop(columns=_CONDITION), on="seed", suffixes=("", "_peer"))
        pairs = pairs.assign(gain=pairs["covered"] - pairs["covered_peer"], runs=1)
        ratios: dict[str, Any] = {error: (error, f"{error}_peer") for error in _ERRORS}
        if peer == "MCMC":
            ratios["false_share"], ratios["coverage"] = ("false", "claims"), ("covered", "true")
            ratios["false_share_peer"] = "false_peer", "claims_peer"
            ratios["coverage_gain"] = "gain", "true"
        by = [*_CONDITION, "method"]
        totals = pairs.groupby(by)[["runs", "claims", "false"]].sum().reset_index()
        tables[name] = totals.merge(ratio_band(pairs, by, **ratios)) if len(pairs) else totals
    return tables


def checks(tables: Tables) -> dict[str, bool | None]:
    mcmc, susie = (tables[name].query("method == 'averaged'") for name in ("mcmc", "susie"))
    claim = "Where long MCMC keeps to 5%, the share of the sets that exclude zero falsely"
    achieved = mcmc[mcmc.get("false_share_peer", mcmc["runs"]) <= _MOST_FALSE]
    found = check_range(claim, achieved, "false_share", high=_MOST_FALSE)
    claim = "The coverage of true coefficients, less long MCMC's"
    found |= check_range(claim, mcmc, "coverage_gain", -_COVERAGE_GAP, _COVERAGE_GAP)
    for column in _ERRORS[:2]:
        claim = f"The squared {column.replace('_', ' ')} over long MCMC's"
        found |= check_range(claim, mcmc, column, high=_OVER_MCMC)
    for s in _SUSIE_COUNTS:
        for column in _ERRORS:
            claim = f"With {s} effects, the squared {column.replace('_', ' ')} over susieR's"
            found |= check_range(claim, susie[susie["s"] == s], column, high=1)
    return found
