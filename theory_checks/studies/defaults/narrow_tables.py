"""The default prior on ordinary tables: false groups among few, and a slope beside a factor."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import gsvb
from gsvb._model.families import FAMILIES
from theory_checks._runner.study import Row, Tables
from theory_checks._simulate import simulate_design
from theory_checks.studies import Cell, Settings, Study, Verdict, grid
from theory_checks.studies._shared.bands import mean_table, ratio_band
from theory_checks.studies._shared.plots import Facets
from theory_checks.studies._shared.rules import check_range

_GROUPS, _SURE, _SLOPE = 20, 0.95, 0.5
_MOST_FALSE_PIP = {0: 0.05, 3: 0.1}  # by the number of true groups
_INFORMATION = {"gaussian": 1.0, "binomial": 0.2, "poisson": 1.2}  # about that in a row


@dataclass(frozen=True)
class NarrowSettings(Settings):
    """The tables to fit.

    Attributes
    ----------
    counts : tuple of int
        Of true groups among 20. Each table draws its rows, its groups' size and its signal.
    levels : tuple of int
        Of a factor that stands beside one slope. These have twice the replicates.
    """

    replicates: int = 150
    counts: tuple[int, ...] = (0, 3, 10)
    levels: tuple[int, ...] = (2, 6, 30, 100, 200)


def cells(settings: NarrowSettings) -> list[Row]:
    """One cell for each table."""
    sparse = grid(replicate=range(settings.replicates), family=_INFORMATION, s=settings.counts)
    return [*sparse, *grid(replicate=range(2 * settings.replicates), levels=settings.levels)]


def run(cell: Cell, settings: NarrowSettings) -> Iterator[Row]:
    """A true group's strength is from 3 to 8 standard errors, so some are missed."""
    rng = np.random.default_rng(cell.seed)
    if "levels" in cell.keys:
        yield _beside_a_factor(cell["levels"], rng)
        return
    family, s, n, m = cell["family"], cell["s"], rng.choice([150, 400, 1000]), rng.choice([1, 1, 3])
    X = simulate_design(int(n), _GROUPS * int(m), int(m), setting=2, random_state=rng)
    true, effects = rng.permutation(_GROUPS) < s, rng.choice([-1, 1], (_GROUPS, m))
    sizes = true * rng.uniform(3, 8, _GROUPS) / np.sqrt(n * m * _INFORMATION[family])
    y = FAMILIES[family].draw(X @ (sizes[:, None] * effects).ravel(), np.ones(n), rng)
    pip = gsvb.fit(X, y, int(m), family=family).pip
    yield {"false_pip": pip[~true].mean(), "sure": sum(pip > _SURE), "true": sum(pip[true] > _SURE)}


def _beside_a_factor(levels: int, rng: np.random.Generator) -> Row:
    site = np.arange(max(300, 3 * levels)) % levels
    x, noise = rng.normal(size=(2, len(site)))
    y = _SLOPE * x + 0.7 * rng.normal(size=levels)[site] + noise
    fit = gsvb.fit_formula("y ~ x + C(site)", pd.DataFrame({"site": site, "x": x, "y": y}))
    slope = fit.coefficients().loc["x"]
    return {"covered": float(slope["lower"] <= _SLOPE <= slope["upper"]), "slope": slope["mean"]}


def summarise(rows: pd.DataFrame, settings: NarrowSettings) -> Tables:
    """Means over the tables, and the share of the sure groups that are true."""
    sparse, by = rows.dropna(subset="s").astype({"s": int}), ["family", "s"]
    right = ratio_band(sparse[sparse["s"] > 0], by, right=("true", "sure"))
    factors = rows.dropna(subset="levels").astype({"levels": int})
    return {
        "selection": mean_table(sparse, by, "false_pip", "sure").merge(right, how="left"),
        "factors": mean_table(factors, ["levels"], "covered", "slope"),
    }


def judge(tables: Tables) -> Verdict:
    """Adapting must cost neither selection nor coverage."""
    lines = tables["selection"]
    checks = check_range("Of the groups with pip over 0.95, the share true", lines, "right", _SURE)
    for s, most in _MOST_FALSE_PIP.items():
        claim = f"With {s} true groups of {_GROUPS}, the false ones' mean pip"
        checks |= check_range(claim, lines[lines["s"] == s], "false_pip", high=most)
    claim = "Beside a factor, the coverage of a slope's 95% set"
    return Verdict.from_checks(checks | check_range(claim, tables["factors"], "covered", 0.92))


def draw_factors(tables: Tables) -> Figure:
    """The slope's estimate and coverage, against the factor's levels."""
    labels = {"slope": f"mean estimate of {_SLOPE}", "covered": "coverage"}
    facets = Facets(tables["factors"].assign(method="default"), labels)
    facets.curves("levels", by="method")
    return facets.finish("levels of the factor", xscale="log")


STUDY = Study(
    name="narrow-tables",
    about="On ordinary tables, does the default keep false groups unlikely, and cover a slope?",
    full=NarrowSettings(),
    quick=NarrowSettings(replicates=5, counts=(0, 3), levels=(6, 30)),
    cells=cells,
    run=run,
    summarise=summarise,
    judge=judge,
    figures={"factors": draw_factors},
)
