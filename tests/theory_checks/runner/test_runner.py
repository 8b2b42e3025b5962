import dataclasses
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tests.support.toy_study import STUDY
from theory_checks._runner.journal import open_journal
from theory_checks._runner.study import find_study, study_names
from theory_checks.studies import Cell, Verdict, load_study, run_study
from theory_checks.studies._shared.bands import mean_band, quantile_band

UNDRAWN = dataclasses.replace(STUDY, figures={})


def run(out=None, **options):
    return run_study(UNDRAWN, out, **{"workers": 1, **options})


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_run_writes_rows_summary_figure_and_manifest(tmp_path):
    result = run_study(STUDY, tmp_path / "new" / "folder", workers=1, seed=3)
    loaded = load_study(tmp_path / "new" / "folder", STUDY)
    assert_frame_equal(loaded.rows, result.rows, rtol=1e-12)
    assert_frame_equal(loaded.summary["errors"], result.summary["errors"], rtol=1e-5)
    assert loaded.verdict == result.verdict
    assert loaded.verdict.outcome == "consistent"
    assert loaded.manifest["format_version"] == 1
    assert loaded.manifest["settings"]["seed"] == 3
    assert loaded.manifest["versions"]["numpy"] == np.__version__
    assert (tmp_path / "new/folder/figure-errors.png").read_bytes().startswith(b"\x89PNG")


def test_a_folder_in_format_version_1_opens_whole():
    result = load_study(Path(__file__).parents[2] / "data" / "study-version-1")
    assert result.manifest["settings"]["M"] == [10, 20]
    assert result.rows.shape == (16, 14)
    assert result.rows["expected_size"][1] == pytest.approx(2.088048288137645)
    assert set(result.summary) == {"tails", "sizes"}
    assert result.verdict.outcome == "undecided"
    assert result.figure("tails").axes[0].has_data()


def test_a_row_can_be_remade_from_its_seed():
    row = run().rows.query("method == 'mean'").iloc[7]
    assert row["error"] == abs(np.random.default_rng(row["seed"]).standard_normal(row["n"]).mean())


def test_rows_do_not_depend_on_the_rest_of_the_grid():
    small = run(n=[1000], replicates=2).rows
    large = run().rows.query("n == 1000 and replicate < 2").reset_index(drop=True)
    assert_frame_equal(small, large)
    assert not set(run(seed=1).rows["seed"]) & set(run().rows["seed"])


def test_cells_share_a_seed_only_through_the_keys_asked_for():
    first, second = Cell({"n": 5, "method": "a"}), Cell({"method": "b", "n": 5.0})
    assert first.seed != second.seed
    assert first.seed_from("n") == second.seed_from("n") != Cell({"n": 6}).seed_from("n")


def test_a_value_listed_twice_runs_once():
    assert_frame_equal(run(n=[10, 10]).rows, run(n=[10]).rows)


def test_failed_cells_are_reported_while_the_rest_go_on_and_are_retried(tmp_path):
    options = {"trouble": "raise", "until": str(tmp_path / "mended"), "log": str(tmp_path / "log")}
    result = run(tmp_path / "out", store=tmp_path / "kept", **options)
    assert set(result.rows["n"]) == {10, 1000}
    assert result.verdict.outcome == "undecided"
    failures = load_study(tmp_path / "out", STUDY).failures
    assert failures["n"].tolist() == [100] * 6
    assert set(failures["error"]) == {"ArithmeticError: this cell fails"}
    assert not (tmp_path / "kept").exists()
    with pytest.raises(ValueError, match="failed cells"):
        result.store(tmp_path / "kept")

    (tmp_path / "mended").touch()
    assert_frame_equal(run(tmp_path / "out", **options).rows, run().rows)
    assert len((tmp_path / "log").read_text().splitlines()) == 18
    assert load_study(tmp_path / "out", STUDY).failures.empty


def test_a_run_in_which_every_cell_fails_is_undecided(tmp_path):
    run(tmp_path, n=100, trouble="raise")
    result = load_study(tmp_path, STUDY)
    assert (result.verdict.outcome, len(result.failures)) == ("undecided", 6)


def test_warnings_are_counted_and_not_printed(recwarn):
    assert run(trouble="warn").manifest["cells_with_warnings"] == {"UserWarning": 6}
    assert not recwarn


@pytest.mark.parametrize("change", [{"seed": 1}, {"quick": True}, {"X": np.eye(2), "groups": 1}])
def test_a_folder_with_other_settings_is_refused_untouched(tmp_path, change):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(FileExistsError, match="other settings"):
        run(tmp_path, **change)
    assert contents(tmp_path) == before


def test_folders_that_are_not_ours_are_refused(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(FileExistsError, match="other files"):
        run(tmp_path)
    with pytest.raises(NotADirectoryError, match="is a file"):
        run(tmp_path / "results.csv")
    (tmp_path / "manifest.json").write_text("[]")
    with pytest.raises(ValueError, match="not the manifest of a study"):
        run(tmp_path)
    assert contents(tmp_path) == {"results.csv": b"mine", "manifest.json": b"[]"}


def test_cells_whose_manifest_is_lost_are_not_taken_for_ours(tmp_path):
    run(tmp_path)
    for path in tmp_path.iterdir():
        if path.name != "cells.sqlite":
            path.unlink()
    with pytest.raises(FileExistsError, match="other files"):
        run(tmp_path, scale=2)


def test_two_runs_cannot_share_a_folder(tmp_path):
    with open_journal(tmp_path), pytest.raises(BlockingIOError, match="Another run"):
        run(tmp_path)


def test_a_stored_copy_has_no_rows_or_paths_and_still_draws(tmp_path):
    result = run(tmp_path / "out", store=tmp_path / "kept")
    files = contents(tmp_path / "kept")
    assert set(files) == {"manifest.json", "verdict.json", "summary-errors.csv"}
    assert os.fsencode(tmp_path) not in b"".join(files.values())
    stored = load_study(tmp_path / "kept", STUDY)
    assert stored.rows is None
    drawn = stored.figure().axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, result.summary["errors"]["error"], rtol=1e-5)
    with pytest.raises(FileExistsError, match="seed = 0, not 1"):
        run(store=tmp_path / "kept", seed=1)
    with pytest.raises(FileExistsError, match="whole run"):
        result.store(tmp_path / "out")


def test_loading_names_what_is_wrong(tmp_path):
    with pytest.raises(FileNotFoundError, match="holds no study"):
        load_study(tmp_path)
    manifest = run(tmp_path).manifest
    for change, message in [({"format_version": 2}, "version 2"), ({"finished": False}, "resume")]:
        (tmp_path / "manifest.json").write_text(json.dumps(manifest | change))
        with pytest.raises(ValueError, match=message):
            load_study(tmp_path, STUDY)


def test_a_design_reaches_the_cells_and_is_known_by_its_hash(tmp_path):
    X = pd.DataFrame({"a": [1.0, 2.0], "b": [3.0, 4.0]})
    assert set(run(tmp_path, X=X, groups={"g": ["a", "b"]}).rows["total"]) == {10.0}
    with pytest.raises(FileExistsError, match="design"):
        run(tmp_path, X=X + 1, groups={"g": ["a", "b"]})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"size": 3}, "'n', 'scale'.*got 'size'"),
        ({"n": [10, 2.5]}, "n must be an integer; got 2.5"),
        ({"n": []}, "no cells"),
        ({"scale": float("nan")}, "finite"),
        ({"scale": True}, "finite number"),
        ({"replicates": 0}, "at least 1"),
        ({"seed": -1}, "at least 0"),
        ({"workers": 0}, "workers"),
        ({"scheduler": "unused"}, "not both"),
        ({"X": np.eye(2)}, "both its matrix"),
        ({"X": [[np.nan]], "groups": 1}, "NaN"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        run(tmp_path / "out", **change)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("found", "outcome"),
    [
        ([True, np.True_], "consistent"),
        ([True, None], "undecided"),
        ([], "undecided"),
        ([None, np.False_, True], "inconsistent"),
    ],
)
def test_checks_combine_into_a_verdict(found, outcome):
    assert Verdict.from_checks({str(k): each for k, each in enumerate(found)}).outcome == outcome


def test_bands_match_normal_theory():
    rows = pd.DataFrame({"k": 0, "x": np.random.default_rng(0).standard_normal(4000)})
    mean, middle = mean_band(rows, ["k"], "x").iloc[0], quantile_band(rows, ["k"], "x").iloc[0]
    assert mean["x_high"] - mean["x_low"] == pytest.approx(2 * 1.96 / 4000**0.5, rel=0.15)
    assert [middle["x_low"], middle["x_high"]] == pytest.approx([-1.645, 1.645], abs=0.12)


@pytest.mark.parametrize("name", study_names())
def test_every_study_is_named_after_its_module_and_has_cells(name):
    study = find_study(name)
    assert study.name == name
    assert 0 < len(list(study.cells(study.quick))) <= len(list(study.cells(study.full)))
