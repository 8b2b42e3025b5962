"""The paper's comparison with MCMC and the debiased spike-and-slab group lasso, at p = 1,000."""

from dataclasses import dataclass
from functools import partial

import pandas as pd

from gsvb._inputs.checks import check_count
from gsvb._sampler.diagnostics import LEAST_DRAWS
from theory_checks._runner.study import Tables
from theory_checks.studies import Study, Verdict
from theory_checks.studies._shared import methods
from theory_checks.studies._shared.comparison import (
    AUC_MARGIN,
    COVERAGE_MARGIN,
    L2_MARGIN,
    SCENARIO,
    ComparisonSettings,
    Scenario,
    check_block_against_diagonal,
    check_range,
    comparison_cells,
    contrast,
    metric_table,
    paired_table,
)
from theory_checks.studies._shared.comparison_figures import SCALE_FIGURES
from theory_checks.studies.paper._published import run_times

_CONTRASTS = [
    ("GSVB-B", "GSVB-D"),
    ("GSVB-B", "SSGL"),
    ("default", "GSVB-B"),
    *((method, "MCMC") for method in ("GSVB-D", "GSVB-B", "default", "SSGL")),
]


@dataclass(frozen=True)
class SmallScaleSettings(ComparisonSettings):
    """A comparison, and how much of it the slow methods get.

    Attributes
    ----------
    ssgl_replicates, mcmc_replicates : int
        On how many of the replicates each is run.
    draws : int
        The draws kept from each of four chains.
    """

    scenarios: tuple[Scenario, ...] = (
        ("gaussian", 200, 1000, 5, 5),
        ("gaussian", 200, 1000, 5, 10),
        ("binomial", 400, 1000, 5, 5),
        ("poisson", 400, 1000, 5, 2),
    )
    ssgl_replicates: int = 30
    mcmc_replicates: int = 10
    draws: int = 1000

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("draws", self.draws, LEAST_DRAWS)


def summarise(rows: pd.DataFrame, settings: SmallScaleSettings) -> Tables:
    """Each method's metrics, and paired contrasts by family and over all the data sets."""
    metrics = metric_table(rows, [*SCENARIO, "setting", "method"])
    return {
        "metrics": metrics.merge(run_times(), how="left"),
        "families": paired_table(rows, _CONTRASTS, ["family"]),
        "overall": paired_table(rows, _CONTRASTS),
    }


def judge(tables: Tables) -> Verdict:
    """The paper's claims on accuracy and coverage, family by family, and on sets, over all."""
    check = partial(check_range, advice="To decide this, raise mcmc_replicates.")
    families = contrast(tables["families"], "GSVB-B", "MCMC")
    overall, debiased = (contrast(tables["overall"], name, "MCMC") for name in ("GSVB-B", "SSGL"))
    close = f"coverage less MCMC's is within {COVERAGE_MARGIN} of zero"
    margins = -COVERAGE_MARGIN, COVERAGE_MARGIN
    checks: dict[str, bool | None] = {}
    for family, lines in families.groupby("family", sort=False):
        ours = f"In the {family} family, GSVB-B's"
        error = f"{ours} error over MCMC's is below {L2_MARGIN}"
        checks |= check(error, lines, "l2_ratio", high=L2_MARGIN)
        checks |= check(f"{ours} {close}", lines, "coverage_gain", *margins)
    auc = f"In each family, GSVB-B's AUC less MCMC's is above {-AUC_MARGIN}"
    return Verdict.from_checks(
        checks
        | check(auc, families, "auc_gain", low=-AUC_MARGIN)
        | check("GSVB-B's set size less MCMC's is negative", overall, "set_size_gain", high=0)
        | check("GSVB-B's coverage less MCMC's is negative", overall, "coverage_gain", high=0)
        | check_block_against_diagonal(tables["overall"])
        | check(f"Debiased SSGL's {close}", debiased, "coverage_gain", *margins)
    )


STUDY = Study(
    name="small-scale",
    about="At p = 1,000, does GSVB match MCMC and the debiased spike-and-slab group lasso?",
    full=SmallScaleSettings(),
    quick=SmallScaleSettings(
        replicates=5, scenarios=(("gaussian", 100, 200, 5, 3),), designs=(1, 3), draws=250
    ),
    cells=comparison_cells,
    run=partial(methods.score_methods, debias=True),
    summarise=summarise,
    judge=judge,
    figures=SCALE_FIGURES,
)
