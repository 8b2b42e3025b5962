"""The studies that rest on orthogonal designs: each rule passes, and each can fail."""

from pathlib import Path

import numpy as np
import pytest

from gsvb import Prior
from theory_checks import orthogonal_risk
from theory_checks.studies import load_study, run_study

RESULTS = Path(__file__).parents[4] / "book" / "results"


def run(name, **settings):
    result = run_study(name, quick=True, workers=1, **settings)
    assert result.failures.empty, result.failures["error"][0]
    return result


def outcomes(verdict):
    return [reason[1 : reason.index("]")] for reason in verdict.reasons]


def failed(verdict):
    return [k for k, outcome in enumerate(outcomes(verdict)) if outcome == "inconsistent"]


def scaled(tables, name, columns, factor):
    table = tables[name].copy()
    table[table.filter(regex=columns).columns] *= factor
    return {**tables, name: table}


@pytest.fixture(scope="module")
def best():
    return run("best-rate", powers=100, group_sizes=3)


@pytest.mark.slow
def test_the_worst_risks_reach_their_limits_and_the_bound_is_sharp(best):
    assert best.verdict.outcome == "consistent"
    for name in best.study.figures:
        assert np.isfinite(best.figure(name).axes[0].lines[0].get_ydata()).all()


@pytest.mark.parametrize(
    ("table", "column", "factor", "rule"),
    [("groups", "bound", 1.02, 0), ("groups", "bound", 0.9, 1), ("limits", "limit", 1.1, 2)],
)
def test_a_wrong_bound_or_limit_is_inconsistent(best, table, column, factor, rule):
    assert failed(best.study.judge(scaled(best.summary, table, column, factor))) == [rule]


def test_the_tails_and_the_good_event_are_within_the_lemmas():
    result = run("true-tails")
    assert result.verdict.outcome == "consistent"
    assert len(result.figure().axes) == 2
    # With the greatest lambda, each extra group costs the prior's M^(1 - u) and little more.
    first = result.summary["tails"].query("prior == 'upper' and L == 1")["size"].item()
    assert first == pytest.approx(-0.5 - np.log(6) / (3 * np.log(1e10)), abs=1e-3)


@pytest.mark.parametrize(
    ("change", "rules"),
    [
        ({"fitted_u": 0.5, "priors": "upper"}, [0, 2]),
        ({"lam_factor": 30.0, "priors": "upper", "m": 1, "H0": 1.0}, [1, 2]),
    ],
)
def test_a_prior_outside_the_hypotheses_breaks_the_lemmas(change, rules):
    assert failed(run("true-tails", **change).verdict) == rules


@pytest.fixture(scope="module")
def strength():
    return run("signal-strength", replicates=12, M=20, n=200, priors="paper", signals=[0.5, 1, 2.5])


def test_selection_and_coverage_rise_with_the_signal(strength):
    lines = strength.summary["simulated"]
    for measure in ["selection", "coverage"]:
        assert lines[measure].to_numpy() == pytest.approx(lines[f"{measure}_exact"], abs=0.3)
        assert len(strength.figure(measure).axes[0].lines) == 2
    assert (strength.summary["needed"].eval("best < paper")).all()


def test_a_curve_that_rises_late_or_sets_that_miss_are_inconsistent(strength):
    rows, study = strength.rows, strength.study
    curve = 0.3 + 0.3 * (rows["signal"] > 2)
    late = rows.assign(selection=curve, coverage=curve)
    settings = type(study.quick)(M=20, n=200, priors=("paper",), signals=(0.5, 1, 2.5), powers=(3,))
    assert failed(study.judge(study.summarise(late, settings))) == [0, 1, 2, 3]


def test_learning_b0_lowers_the_risk_of_many_groups():
    result = run("learned-prior", replicates=5, sizes=[[60, 2, 20]], signals=1.3)
    worst = result.summary["worst"].set_index("prior")
    assert worst["ratio"]["both"] < worst["ratio"]["lam"] < worst["ratio"]["paper"]
    assert worst["over_exact"]["paper"] == pytest.approx(1, abs=0.25)
    assert len(result.figure().axes[0].lines) == 4


@pytest.mark.parametrize(("column", "rules"), [("over_exact", [0]), ("ratio", [1, 2])])
def test_learned_risks_twice_as_large_are_inconsistent(column, rules):
    stored = load_study(RESULTS / "learned-prior")
    assert stored.study.judge(stored.summary).outcome == "consistent"
    assert failed(stored.study.judge(scaled(stored.summary, "worst", column, 2))) == rules


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("best-rate", {"u": 0.5}, "u must be at least 1"),
        ("best-rate", {"powers": 400}, "at most 1e300"),
        ("true-tails", {"powers": 6}, r"at least 10\^9.6"),
        ("true-tails", {"u": 1.0}, "u above 1"),
        ("signal-strength", {"signals": [1, 1]}, "distinct positive"),
        ("learned-prior", {"sizes": [[5, 2, 6]]}, "more than the 5 groups"),
    ],
)
def test_impossible_settings_are_refused(name, change, message):
    with pytest.raises(ValueError, match=message):
        run(name, **change)


def test_the_contraction_figure_draws_the_exact_risk_through_the_simulated_one():
    stored = load_study(RESULTS / "contraction")
    point = stored.summary["worst"].query("regime == 'paper'").iloc[0]
    simulated, exact = stored.figure("signal").axes[1].lines[:2]
    M, m, s, n = (int(point[key]) for key in ("M", "m", "s", "n"))
    signal = exact.get_xdata()[20] * point["boundary"]
    expected = orthogonal_risk(M, m, s, signal, Prior(lam=1.0), n=n) / (s * np.log(M))
    assert exact.get_ydata()[20] == pytest.approx(expected)
    for panel in stored.figure("signal").axes:
        simulated, exact = panel.lines[:2]
        at = np.interp(simulated.get_xdata(), *exact.get_data())
        assert at == pytest.approx(simulated.get_ydata(), rel=0.15)
