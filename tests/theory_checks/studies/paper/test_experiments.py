"""The studies that reproduce the paper's simulations."""

import numpy as np
import pandas as pd
import pytest

import gsvb
from theory_checks import Simulation, run_study, simulate
from theory_checks.studies._shared import comparison as _comparison
from theory_checks.studies._shared import methods
from theory_checks.studies._shared.comparison import check_range, paired_table
from theory_checks.studies.paper import large_scale

TINY = [("gaussian", 60, 40, 2, 2)]
TRUTH = Simulation(
    X=None,
    y=None,
    groups=np.arange(8) // 2,
    beta=np.array([3.0, 0, 0, 0, 0, 4, 0, 0]),
    support=[0, 2],
)


def test_scores_of_an_estimate():
    estimate = np.array([3.0, 0, 3, 0, 0, 0, 0, 0])
    scores = methods.score_estimate(TRUTH, estimate, np.array([1, 0.9, 0.1, 0]), (0, 1))
    assert scores == {"l2": 5, "relative_l2": 1, "auc": 0.75, "found": 0.5, "false_groups": 1}


def test_sets_are_scored_on_the_coefficients_that_are_not_zero():
    sets = pd.DataFrame({"lower": [2.0, *[0] * 7], "upper": [5.0, 9, 9, 9, 9, 1, 9, 9]})
    assert methods.score_sets(TRUTH, sets) == {"coverage": 0.5, "set_size": 2}


def test_the_papers_procedure_is_that_of_the_reference():
    data = simulate(60, 40, 2, 2, setting=2, random_state=0)
    for method, covariance in methods.COVARIANCES.items():
        reference = gsvb.reference.fit(data.X, data.y, data.groups, covariance=covariance)
        scores = methods.score_paper(data, "gaussian", method)
        assert scores["elbo"] == pytest.approx(reference.elbo, abs=0.01)
        assert scores["l2"] == pytest.approx(np.linalg.norm(reference.mean - data.beta), abs=0.01)


def test_contrasts_use_only_the_data_sets_that_both_methods_saw():
    seeds = np.arange(10.0)
    common = {"coverage": 1.0, "set_size": 1.0, "elbo": 0.0}
    ours = pd.DataFrame({"method": "a", "seed": seeds, "l2": seeds + 1, "auc": seeds, **common})
    theirs = ours[:3:-1].assign(method="b", l2=ours["l2"] * 4, auc=ours["auc"] - 0.5)
    few = theirs[:2].assign(method="c")
    table = paired_table(pd.concat([ours, theirs, few]), [("a", "b"), ("a", "c"), ("a", "d")])
    assert table["runs"].tolist() == [6, 2]
    np.testing.assert_allclose(table[["l2_ratio", "auc_gain"]], [[0.25, 0.5]] * 2)
    np.testing.assert_allclose(table["l2_ratio_high"], [0.25, np.nan])


@pytest.mark.parametrize(
    ("limits", "found"),
    [((0, 9), True), ((1.5, 9), None), ((3.5, 9), False), ((0, 5), None), ((0, 3.5), False)],
)
def test_a_claim_needs_every_interval_inside_its_range(limits, found):
    lines = pd.DataFrame({"x": [2, 5], "x_low": [1, 4], "x_high": [3, 6]})
    assert list(check_range("Claim", lines, "x", *limits).values()) == [found]
    assert check_range("Claim", lines[:0], "x", *limits) == {"Claim: too few runs to tell.": None}


@pytest.mark.parametrize(("ratio", "outcome"), [(0.8, "consistent"), (1.5, "inconsistent")])
def test_the_large_scale_verdict_follows_the_errors(ratio, outcome):
    rows = pd.DataFrame({"seed": range(6), "l2": 1.0, "auc": 1.0, "elbo": 0.0, "setting": 1})
    rows = pd.concat(
        rows.assign(method=method, l2=l2, coverage=size, set_size=size)
        for method, l2, size in [("GSVB-B", ratio, 0.9), ("GSVB-D", 1, 0.8), ("SSGL", 1, np.nan)]
    )
    table = paired_table(rows, [("GSVB-B", "GSVB-D"), ("GSVB-B", "SSGL")])
    assert large_scale.judge({"conditions": table, "overall": table}).outcome == outcome


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings", "runs"),
    [
        (
            "small-scale",
            {"ssgl_replicates": 2, "mcmc_replicates": 1, "draws": 100},
            {"SSGL": 2, "MCMC": 1},
        ),
        (
            "large-scale",
            {"scenarios": [("binomial", 150, 40, 2, 2)], "ssgl_replicates": 2},
            {"SSGL": 2},
        ),
        ("starts-and-orders", {}, {"GSVB-B, ridge start": 3, "GSVB-D, random order": 3}),
        ("large-groups", {"ssgl_replicates": 2}, {"true start": 1, "SSGL": 2}),
    ],
)
def test_a_comparison_runs_each_method_as_often_as_asked(name, settings, runs):
    settings = {"scenarios": TINY, "designs": [2], "default_replicates": 1, **settings}
    result = run_study(name, workers=1, replicates=3, **settings)
    assert result.failures.empty
    metrics = result.summary["metrics"].set_index("method")
    expected = {"GSVB-D": 3, "GSVB-B": 3, "default": 1, **runs}
    assert metrics.loc[list(expected), "runs"].to_dict() == expected
    assert metrics.loc["GSVB-B", "relative_l2"] < 1
    assert result.verdict.outcome == "undecided"
    assert result.figure().axes


def test_larger_coefficients_are_easier():
    result = run_study(
        "coefficient-size", workers=1, replicates=6, scenarios=TINY, designs=[1], sizes=[0.05, 3]
    )
    assert all(reason.startswith("[consistent]") for reason in result.verdict.reasons[:2])
    found = result.summary["metrics"].groupby("size")["found"].mean()
    assert found[0.05] < 0.1 < 0.9 < found[3]
    assert len(result.figure().axes) == 3


def test_published_run_times_match_the_scenarios_that_are_run():
    from theory_checks.studies.paper import _published, small_scale

    published = set(_published.run_times()[_comparison.SCENARIO].itertuples(index=False))
    assert published == {*small_scale.STUDY.full.scenarios, *large_scale.STUDY.full.scenarios}


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("small-scale", {"scenarios": [("gaussian", 50, 21, 2, 1)]}, "p a multiple of m"),
        ("small-scale", {"scenarios": [("gaussian", 50, 20, 2, 10)]}, "s below p / m"),
        ("small-scale", {"mcmc_replicates": -1}, "mcmc_replicates must be"),
        ("small-scale", {"draws": 2}, "draws must be"),
        ("coefficient-size", {"sizes": [1.0]}, "at least two"),
        ("coefficient-size", {"sizes": [0.0, 1.0]}, "must be a positive"),
        ("coefficient-size", {"scenarios": TINY * 2}, "one scenario"),
    ],
)
def test_bad_settings_are_refused_before_any_cell_runs(name, settings, message):
    with pytest.raises(ValueError, match=message):
        run_study(name, **settings)
