"""The contraction, dimension and breakdown studies, end to end at small sizes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import theory_checks
from theory_checks.studies import Verdict, load_study, run_study
from theory_checks.studies.theorems import contraction

SMALL = {"quick": True, "workers": 1, "n": 120, "m": 2, "s": 3, "draws": 30}


def run(name, **settings):
    result = run_study(name, **{"quick": True, "workers": 1, **settings})
    assert result.failures.empty, result.failures["error"][0]
    return result


@pytest.fixture(scope="module")
def contracted():
    return run("contraction", **SMALL, M=[6, 30, 180], signals=[0.5, 0.85, 3], replicates=12)


@pytest.mark.slow
def test_contraction_rows_have_the_promised_columns(contracted):
    keys = ["regime", "n", "M", "m", "s", "signal", "seed"]
    rows = contracted.rows
    assert not rows.duplicated(keys).any()
    assert len(rows) == 2 * 3 * 3 * 12
    assert (rows[["prediction_loss", "l2_loss", "l21_loss", "expected_size"]] > 0).all(axis=None)


def test_log_M_shows_at_the_boundary_and_not_with_strong_signals(contracted):
    worst = contracted.summary["worst"].query("regime == 'theorem'")
    ratio = worst["prediction_loss"] / (3 * np.log(worst["M"]))
    assert ratio.max() / ratio.min() < 1.6
    # A group that is surely found costs m from the error of its mean, and m from its spread.
    assert worst["strong_prediction_loss"].to_numpy() == pytest.approx(2 * 3 * 2, rel=0.4)
    assert worst["prediction_loss"].iloc[-1] > 2 * worst["strong_prediction_loss"].iloc[-1]
    assert contracted.verdict.outcome == "consistent"


def test_the_audit_marks_the_points_that_the_theorem_covers(contracted):
    audit = contracted.summary["audit"].set_index(["regime", "M"])["audit"]
    assert audit["theorem", 6] == "holds"
    assert audit["theorem", 180] != "holds"
    assert set(audit["paper"]) == {"fails"}


def test_contraction_is_inconsistent_with_losses_that_outgrow_the_rate(contracted):
    rows = contracted.rows.assign(l2_loss=lambda rows: rows["l2_loss"] * np.log(rows["M"]))
    verdict = contraction.judge(contraction.summarise(rows, contraction.STUDY.quick))
    assert verdict.outcome == "inconsistent"
    assert [line for line in verdict.reasons if "[inconsistent]" in line and "l2 loss" in line]


def test_strong_signals_alone_decide_nothing(contracted):
    rows = contracted.rows.query("signal == 3")
    verdict = contraction.judge(contraction.summarise(rows, contraction.STUDY.quick))
    assert verdict.outcome == "undecided"


def test_contraction_draws_from_a_stored_summary(contracted, tmp_path):
    contracted.store(tmp_path)
    stored = load_study(tmp_path)
    assert stored.study.judge(stored.summary).outcome == "consistent"
    for name in stored.study.figures:
        assert np.isfinite(stored.figure(name).axes[0].lines[0].get_ydata()).all()


def test_the_full_study_reaches_a_million_columns_with_p_outgrowing_n():
    n, M, m, _ = np.transpose(contraction.STUDY.full.path)
    assert (M * m).max() == 1_000_000
    assert (np.diff(M * m / n) > 0).all()


def test_a_huge_design_is_in_bytes_and_gives_the_rows_that_its_doubles_give(monkeypatch):
    design = contraction.draw_byte_design(500, 1000, 2, np.random.default_rng(0))
    assert design.X.dtype == np.int8 and design.X.shape == (500, 2000)
    assert design.X.var() == pytest.approx(1, abs=0.005) and abs(design.X.mean()) < 0.005

    monkeypatch.setattr(contraction, "_HUGE", 100)
    settings = SMALL | {"M": 50, "signals": [0.5, 3], "replicates": 2}
    in_bytes, draw = run("contraction", **settings), contraction.draw_byte_design
    assert in_bytes.verdict.reasons[0].startswith("[undecided] No design was audited")

    def in_doubles(*size):
        drawn = draw(*size)
        return replace(drawn, X=1.0 * drawn.X)

    monkeypatch.setattr(contraction, "draw_byte_design", in_doubles)
    pd.testing.assert_frame_equal(in_bytes.rows, run("contraction", **settings).rows)


def test_a_folder_with_the_first_releases_default_path_resumes_with_that_path(tmp_path):
    study = replace(contraction.STUDY, cells=lambda settings: [{"last": settings.path[-1][1]}])
    study = replace(study, run=one_row, summarise=lambda rows, settings: {"rows": rows})
    study = replace(study, judge=lambda tables: Verdict("consistent", ("Ran.",)), figures={})
    former = contraction.STUDY.full.path[:4]
    run_study(study, tmp_path / "old", workers=1, path=former)
    assert run_study(study, tmp_path / "old", workers=1).rows["last"].tolist() == [10_000]
    assert run_study(study, tmp_path / "new", workers=1).rows["last"].tolist() == [200_000]
    run_study(study, tmp_path / "own", workers=1, path=former[:3])
    with pytest.raises(FileExistsError, match="other settings"):
        run_study(study, tmp_path / "own", workers=1)


def one_row(cell, settings):
    yield {"value": 1.0}


def test_studies_take_a_design_with_unequal_and_dependent_groups():
    X = theory_checks.simulate_design(60, 12, 1, setting=2, random_state=0)
    X[:, 1], X[:, -1] = X[:, 0], 0.0
    own = {"X": X, "groups": list("aabbbcddeefg"), "replicates": 2, "regimes": "theorem"}
    result = run("contraction", s=2, **own)
    assert result.rows[["n", "M", "m"]].drop_duplicates().to_numpy().tolist() == [[60, 7, 3]]
    assert result.verdict.outcome == "undecided"
    assert "infinite" in result.verdict.reasons[-1]
    assert "log M is untested. That takes 16 groups" in str(result.verdict)
    assert set(run("dimension", **own).rows["M"]) == {7}
    with pytest.raises(ValueError, match="takes no design"):
        run("breakdown", X=X, groups=1)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("contraction", {"s": 31}, "more than the 30 groups"),
        ("contraction", {"M": 1}, "M must be an integer of at least 2"),
        ("contraction", {"signals": [1, 1]}, "distinct positive"),
        ("contraction", {"regimes": "best"}, "'theorem', 'paper'"),
        ("contraction", {"sizes": [[10, 10, 1]]}, "4 values"),
        ("dimension", {"rhos": 1}, "exceed 1"),
        ("breakdown", {"path": [[100, 20]]}, "two or more"),
    ],
)
def test_impossible_settings_are_refused(name, change, message):
    with pytest.raises(ValueError, match=message):
        run(name, **change)


@pytest.mark.parametrize(("u", "outcome"), [(1.5, "consistent"), (0.5, "inconsistent")])
def test_dimension_holds_under_the_size_prior_and_fails_without_it(u, outcome):
    result = run("dimension", n=150, M=[20, 100], replicates=6, regimes="theorem", u=u)
    assert result.verdict.outcome == outcome
    # A wide slab keeps false groups out by itself, so only the narrow one can show the failure.
    assert result.verdict.reasons[0].startswith("[consistent] With lambda at its lower limit")
    tails = result.summary["tails"].query("M == 100")["probability"]
    assert tails.is_monotonic_decreasing
    for name in result.study.figures:
        assert len(result.figure(name).axes[0].lines[0].get_xdata()) == 2


def test_dimension_rows_without_the_narrow_slab_still_summarise():
    result = run("dimension", n=60, M=12, replicates=5)
    rows = result.rows.drop(columns=result.rows.filter(like="narrow").columns)
    tables = result.study.summarise(rows, result.study.quick)
    assert list(tables) == ["tails", "sizes"]
    assert "again in a new folder" in result.study.judge(tables).reasons[-1]
    assert len(replace(result, summary=tables).figure("false-groups").axes) == 2


def test_breakdown_passes_its_control_and_fails_each_check_somewhere():
    cases = ["control", "collinear", "large-lambda", "loose-prior"]
    result = run("breakdown", cases=cases, path=[[100, 12], [300, 100]], signals=0.85, replicates=8)
    failed = result.summary["checks"].query("outcome == 'inconsistent'")
    found = set(zip(failed["case"], failed["check"], strict=True))
    assert found >= {("collinear", "l2"), ("large-lambda", "prediction"), ("loose-prior", "size")}
    assert ("collinear", "prediction") not in found
    assert result.verdict.outcome == "consistent"
    assert len(result.figure("dropped").axes[0].lines) == 4


def test_every_breakdown_case_changes_the_fit():
    rows = run("breakdown", path=[[50, 10], [100, 20]], signals=1, replicates=1).rows
    last = rows.query("n == 100 and signal == 1")
    assert last["prediction_loss"].round(6).nunique() == len(last) == 10
