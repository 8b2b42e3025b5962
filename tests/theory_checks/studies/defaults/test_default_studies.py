"""The studies that measure the defaults of `gsvb.fit` against the paper's procedure."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from theory_checks import run_study
from theory_checks._runner.study import find_study
from theory_checks.studies import Cell
from theory_checks.studies.defaults import _map
from theory_checks.studies.defaults._problems import DESIGNS, FAMILIES, draw_problem, lasso_rows

SMALL = {"scenarios": [("gaussian", 100, 100, 5, 4)], "designs": [3]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings", "table", "column"),
    [
        ("optima", SMALL | {"problems": 0}, "rates", "near"),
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
        assert result.figure(figure).axes[0].has_data() == (figure != "map")
    plt.close("all")
    poor = result.summary[table].assign(**{column + end: 0.5 for end in ("", "_low", "_high")})
    assert study.judge({**result.summary, table: poor}).outcome == "inconsistent"


@pytest.mark.slow
def test_the_study_of_overdispersion_runs():
    settings = {"replicates": 1, "check_replicates": 1, "means": [12.0]}
    result = run_study("overdispersion", workers=1, **settings)
    assert result.failures.empty and result.figure("selection").axes[0].has_data()
    plt.close("all")
    poisson = result.summary["selection"].query("family == 'poisson'").set_index("alpha")
    assert poisson["alarm"].to_dict() == {0: 0, 0.5: 1}


@pytest.mark.parametrize("kind", sorted(DESIGNS.keys() - {"genotypes"}))
def test_random_problems_are_seeded_and_their_truth_is_their_support(kind):
    for seed, family in enumerate(FAMILIES):
        (data, _), (again, _) = (draw_problem(kind, family, seed) for _ in range(2))
        assert np.array_equal(data.y, again.y) and np.isfinite(data.X).all()
        assert set(data.groups[data.beta != 0]) <= set(data.support)
        assert 50 <= len(data.y) <= 20_000 and 5 <= data.groups.max() + 1 <= 20_000


def test_the_rows_that_a_lasso_needs_are_the_known_ones():
    # With one column a group this is Donoho and Tanner's curve, which has 0.193 of 0.5 active.
    assert lasso_rows(1000, 1, np.array([193]))[0] == pytest.approx(500, rel=0.01)


@pytest.mark.slow
def test_the_map_sets_problems_apart_and_judges_the_rest():
    cells = [Cell({"kind": "steps", "family": "gaussian", "replicate": k}) for k in range(5)]
    rows = pd.DataFrame({**cell.keys, **row} for cell in cells for row in _map.run(cell))
    tables = _map.summarise(rows.assign(apart=False))
    assert all(_map.checks(tables).values()) and _map.draw(tables).axes[0].has_data()
    plt.close("all")
    trapped = pd.concat([rows.assign(apart=False), rows.assign(apart=True, shortfall=9.0)])
    assert all(_map.checks(_map.summarise(trapped)).values())
    assert not all(_map.checks(_map.summarise(trapped.assign(apart=False))).values())
