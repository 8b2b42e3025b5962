"""Programs written against a release keep working, and what it stored opens whole."""

import json
import pickle
import shutil
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import gsvb
import theory_checks
from tests.support import release

FOLDERS = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
FAMILIES = list(release.RESPONSES)
LATER_FITS = [
    pytest.param(folder, path.stem, id=f"{folder.name}-{path.stem}")
    for folder in FOLDERS
    for path in sorted(folder.glob("*.gsvb"))
    if path.stem not in FAMILIES
]


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def folder(request):
    return request.param


@pytest.fixture
def data(folder):
    return pd.read_csv(folder / "data.csv")


def read(folder, name):
    return json.loads((folder / f"{name}.json").read_text())


def assert_same(figures, expected, tol=1e-9):
    for name, values in expected.items():
        np.testing.assert_allclose(figures[name], values, rtol=tol, atol=tol, err_msg=name)


def accepts_old_calls(old, new):
    """Old parameters keep their kind, default and position, and new ones are optional.

    One that was required may gain a default.

    A `method` may come to default to None, which leaves the choice to the fit. The tests below
    show that stored and fully specified fits still choose what they did.
    """
    if any(name == "method" and default == "None" for name, _, default in new):
        old = [[*each[:2], "None"] if each[0] == "method" else each for each in old]
    optional = {(name, kind): default for name, kind, default in new if default is not None}
    old = [[name, kind, default or optional.get((name, kind))] for name, kind, default in old]
    by_position = [each for each in old if each[1] != "KEYWORD_ONLY" and "VAR" not in each[1]]
    added = [each for each in new if each not in old]
    return (
        new[: len(by_position)] == by_position
        and all(each in new for each in old)
        and all(default is not None or "VAR" in kind for _, kind, default in added)
    )


def test_the_releases_are_on_record():
    assert {"504eaf5", "be623f5", "34de118"} <= {folder.name for folder in FOLDERS}


def test_public_names_and_parameters_remain(folder):
    old, new = read(folder, "interface"), release.interface()
    assert not old.keys() - new.keys()
    assert not [name for name in old if old[name] and not accepts_old_calls(old[name], new[name])]


def test_a_changed_signature_is_noticed():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts_old_calls([a, b], [a, b, ["c", "KEYWORD_ONLY", "None"]])
    assert accepts_old_calls([a, b], [[*a[:2], "None"], b])
    for new in (
        [a],
        [b, a],
        [a, [*b[:2], None]],
        [a, [*b[:2], "2"]],
        [a, b, ["c", "KEYWORD_ONLY", None]],
    ):
        assert not accepts_old_calls([a, b], new)


def test_flags_and_their_defaults_remain(folder):
    new = release.flags()
    for command, old in read(folder, "flags").items():
        assert old.items() <= new[command].items()
        arguments = [flag for flag in old if not flag.startswith("-")]
        assert [flag for flag in new[command] if not flag.startswith("-")] == arguments


def test_studies_keep_their_names_settings_and_figures(folder):
    new = release.studies()
    for name, old in read(folder, "studies").items():
        assert set(old) <= set(new[name])


def test_the_first_releases_studies_import_from_where_they_were():
    for name in read(Path(__file__).parent / "504eaf5", "studies"):
        assert import_module(f"theory_checks.studies.{name.replace('-', '_')}").STUDY.name == name


def test_fully_specified_models_keep_their_numbers(folder, data):
    fits = dict(release.specified_fits(data))
    for name, expected in read(folder, "specified").items():
        assert_same(release.figures_of(fits[name], data), expected, tol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("suffix", ["gsvb", "pickle"])
def test_stored_fits_open_whole_and_can_be_stored_again(folder, data, family, suffix, tmp_path):
    path = folder / f"{family}.{suffix}"
    fit = gsvb.load(path) if suffix == "gsvb" else pickle.loads(path.read_bytes())
    fit.save(tmp_path / "again")
    for copy in (fit, gsvb.load(tmp_path / "again"), pickle.loads(pickle.dumps(fit))):
        assert_same(release.figures_of(copy, data), read(folder, "stored")[family])
        assert "bs(age, df=4)" in repr(copy)


@pytest.mark.parametrize(("folder", "name"), LATER_FITS)
def test_later_kinds_of_stored_fit_keep_their_numbers(folder, data, name, tmp_path):
    fit = gsvb.load(folder / f"{name}.gsvb")
    fit.save(tmp_path / "again")
    pickled = pickle.loads((folder / f"{name}.pickle").read_bytes())
    for copy in (fit, gsvb.load(tmp_path / "again"), pickled):
        figures = release.figures_of(copy, data) | release.averages_of(copy, data)
        assert_same(figures, read(folder, "stored")[name])


@pytest.mark.parametrize("family", FAMILIES)
def test_pickled_estimators_predict_and_refit(folder, data, family):
    estimator = joblib.load(folder / f"{family}.joblib")
    expected = read(folder, "stored")[release.ESTIMATORS[family]]
    assert_same(release.figures_of(estimator.posterior_, data), expected)
    X, y = data[release.COLUMNS], data[release.RESPONSES[family]]
    assert estimator.get_params()["b0"] == 2
    assert estimator.score(X, y) == pytest.approx(clone(estimator).fit(X, y).score(X, y), abs=0.05)


def test_other_pickled_results_open(folder, data):
    others = pickle.loads((folder / "others.pickle").read_bytes())
    for copy in (others, pickle.loads(pickle.dumps(others))):
        figures = {name: release.figures_of_other(item, data) for name, item in copy.items()}
        assert_same(figures, read(folder, "stored")["others"])


def test_a_study_folder_opens_and_resumes(folder, tmp_path):
    copy = shutil.copytree(folder / "study", tmp_path / "study")
    stored = theory_checks.load_study(copy)
    assert len(stored.rows) == 12 and stored.figure().axes[0].has_data()
    with pytest.warns(UserWarning, match="kept, but gsvb 0.[12].0 computed them"):
        resumed = theory_checks.run_study("slab-rate", copy, workers=1, **release.STUDY_SETTINGS)
    pd.testing.assert_frame_equal(resumed.rows, stored.rows)
    assert resumed.verdict == stored.verdict


def test_an_experiments_folder_opens_resumes_and_gains_estimators(tmp_path):
    copy = shutil.copytree(Path(__file__).parent / "34de118" / "experiment", tmp_path / "old")
    stored = theory_checks.load_study(copy)
    assert len(stored.rows) == 30 and stored.verdict.reasons
    assert stored.study.judge(stored.summary).outcome in (stored.verdict.outcome, "undecided")
    assert all(stored.figure(name).axes[0].has_data() for name in ("rate", "signal"))
    estimators = {"least squares": release.least_squares, "again": release.least_squares}
    with pytest.warns(UserWarning, match="'least squares' cannot resume.*another release"):
        rows = release.run_experiment(estimators, copy).rows
    for name in estimators:
        own = rows[rows["estimator"] == name].merge(stored.rows, on=["n", "replicate", "signal"])
        assert set(stored.rows["loss"].round(6)) <= set(own["loss_x"].round(6))


def test_a_folder_resumes_although_its_study_has_gained_settings(tmp_path):
    copy = shutil.copytree(Path(__file__).parents[1] / "data" / "optima-be623f5", tmp_path / "old")
    stored = theory_checks.load_study(copy)
    given = {"replicates": 1, "scenarios": [("gaussian", 40, 20, 2, 2)], "designs": [1]}
    for notice in (pytest.warns(UserWarning, match="gsvb 0.1.0 computed"), nullcontext()):
        with notice:
            resumed = theory_checks.run_study("optima", copy, workers=1, **given)
        pd.testing.assert_frame_equal(resumed.rows, stored.rows)


def test_a_later_versions_folder_is_refused(tmp_path):
    copy = shutil.copytree(Path(__file__).parent / "34de118" / "study", tmp_path / "study")
    manifest = copy / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"gsvb": "0.2.0"', '"gsvb": "99.0.0"'))
    with pytest.raises(FileExistsError, match=r"gsvb = 99\.0\.0"):
        theory_checks.run_study("slab-rate", copy, workers=1, **release.STUDY_SETTINGS)


def test_new_pickles_name_nothing_private(folder, data):
    arrays = data[release.COLUMNS], data["y"], release.GROUPS
    items = [
        gsvb.fit_formula(f"y ~ {release.TERMS}", data),
        gsvb.GSVBRegressor().fit(*arrays[:2]),
        pickle.loads((folder / "others.pickle").read_bytes())["draws"],
        gsvb.sample_posterior(*arrays, chains=2, draws=200, random_state=0),
        gsvb.Prior(),
    ]
    for item in items:
        assert b"gsvb" in pickle.dumps(item) and b"gsvb._" not in pickle.dumps(item)
