"""The studies that measure the defaults of `gsvb.fit` against the paper's procedure."""

import matplotlib.pyplot as plt
import pytest

from theory_checks import run_study
from theory_checks._runner.study import find_study

SMALL = {"scenarios": [("gaussian", 100, 100, 5, 4)], "designs": [3]}


@pytest.mark.parametrize(
    ("name", "settings", "table", "column"),
    [
        ("optima", SMALL, "rates", "near"),
        ("slab-rate", {"p": 100, "s": 4, "n": 600}, "selection", "found"),
        ("calibration", SMALL, "families", "coverage"),
    ],
)
def test_a_study_runs_and_its_verdict_can_fail(name, settings, table, column):
    result = run_study(name, quick=True, workers=1, replicates=6, **settings)
    assert result.failures.empty
    assert result.verdict.outcome != "inconsistent"
    study = find_study(name)
    for figure in study.figures:
        assert result.figure(figure).axes[0].has_data()
    plt.close("all")
    poor = result.summary[table].assign(**{column + end: 0.5 for end in ("", "_low", "_high")})
    assert study.judge({**result.summary, table: poor}).outcome == "inconsistent"


def test_the_study_of_overdispersion_runs():
    settings = {"replicates": 1, "check_replicates": 1, "means": [12.0]}
    result = run_study("overdispersion", workers=1, **settings)
    assert result.failures.empty and result.figure("selection").axes[0].has_data()
    plt.close("all")
    poisson = result.summary["selection"].query("family == 'poisson'").set_index("alpha")
    assert poisson["alarm"].to_dict() == {0: 0, 0.5: 1}
