"""Saved fits come back unchanged, and a bad file gets a clear error."""

import datetime
import io
import json
import pickle
import zipfile
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import gsvb

TRIAL = pd.read_csv(Path(__file__).parents[3] / "examples" / "trial.csv")
# Written by gsvb 0.1.0. Every later version must read it, so it is never made again.
VERSION_1 = Path(__file__).parent / "data" / "version-1.gsvb"
ASSAYS = TRIAL.iloc[:, 4:13]
LABELS = [7, "7", 2.5, True, ("a", (1, 2.0)), np.inf, "é=\n", np.int64(3), 7]
TRANSFORMS = (
    "y ~ C(site, contr.sum) * log(dose) + bs(age, df=5) + cr(a1, df=4, constraints='center')"
    " + cc(b1, df=3) + poly(a2, 2) + scale(a3):center(b2) + I(c1 ** 2 / 2) + C(age // 30)"
)
FITS = {
    "array": lambda: gsvb.fit(ASSAYS.to_numpy(), TRIAL["y"], LABELS, noise_variance=2.0),
    "numbered columns": lambda: gsvb.fit(pd.DataFrame(ASSAYS.to_numpy()), TRIAL["y"], 3),
    "factors": lambda: gsvb.fit(TRIAL.iloc[:, 1:6], TRIAL["y"], 1, covariance="diagonal"),
    "formula": lambda: gsvb.fit_formula(TRANSFORMS, TRIAL),
    "binomial": lambda: gsvb.fit_formula("I(y > 10) ~ site + age", TRIAL, family="binomial"),
    "poisson": lambda: gsvb.fit_formula("np.round(y) ~ site + age", TRIAL, family="poisson"),
}
NEW = {"array": ASSAYS.to_numpy(), "numbered columns": pd.DataFrame(ASSAYS.to_numpy())}


def results(fit, X):
    fields = ["mean", "intercept", "inclusion", "slab_mean", "slab_covariances", "noise_variance"]
    fields += ["elbo_trace", "converged", "family", "covariance"]
    found = [getattr(fit, name) for name in fields]
    found += [repr((fit.groups, fit.column_names, fit.prior)), fit.predict(X), repr(fit)]
    for method in ["averaged", "joint", "mean_field"]:
        found += [
            fit.credible_sets(method=method).to_dict(),
            fit.summary(method=method).to_dict(),
            fit.predictive_interval(X, method=method).to_dict(),
            fit.sample(5, random_state=0, method=method),
            fit.sample_predictive(X, 5, random_state=0, method=method),
        ]
    return found


@pytest.mark.parametrize("kind", FITS)
def test_a_loaded_fit_is_identical(kind, tmp_path):
    fit, X = FITS[kind](), NEW.get(kind, TRIAL)[:4]
    fit.save(tmp_path / "fit")
    loaded = gsvb.load(str(tmp_path / "fit"))
    np.testing.assert_equal(results(loaded, X), results(fit, X))
    loaded.save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == (tmp_path / "fit").read_bytes()


def test_a_formula_fit_can_be_sent_to_another_process():
    fit = FITS["formula"]()
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(fit)).predict(TRIAL), fit.predict(TRIAL)
    )


def test_a_version_1_file_predicts_what_its_numbers_say():
    """The fit is y ~ site + bs(age, df=4) + log(dose); the prediction is redone from the JSON."""
    record = json.loads(VERSION_1.read_text())
    knots = record["recipe"]["factors"]["bs(age, df=4)"]["expression"]["state"]["knots"]
    row = np.concatenate([[0, 1, 0], BSpline(knots, np.eye(5), 3)(42)[1:], [np.log(3)]])
    q = record["mean_field"]
    mean = np.take(q["inclusion"], record["column_groups"]) * q["slab_mean"]

    fit = gsvb.load(VERSION_1)
    new = pd.DataFrame({"dose": [3], "site": ["south"], "age": [42]})
    assert record["format_version"] == 1
    assert fit.selected == ("site", "bs(age, df=4)")
    np.testing.assert_allclose(fit.predict(new), q["level"] + (row - q["centre"]) @ mean)


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_truncated_files(share, tmp_path):
    content = VERSION_1.read_bytes()
    (tmp_path / "fit").write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match="truncated"):
        gsvb.load(tmp_path / "fit")


@pytest.mark.parametrize("content", [b"y,x\n1,2\n", b"[1]", b'{"a": 1}', pickle.dumps({"a": 1})])
def test_other_files(content, tmp_path):
    (tmp_path / "fit").write_bytes(content)
    with pytest.raises(ValueError, match="not a saved gsvb fit"):
        gsvb.load(tmp_path / "fit")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 5', "version 5, which is newer.*upgrade"),
        ('"format_version": 1', '"format_version": "x"', "damaged: format_version"),
        ('"slab_mean"', '"slab"', "lacks the entry 'slab_mean'"),
        ('"centre": [', '"centre": [1, ', r"centre is not a finite array of shape \(8,\)"),
        ('"column_groups": [0', '"column_groups": [9', "group that does not exist"),
        ('"gaussian"', '"weibull"', "damaged: family"),
        ('"call": "log"', '"call": "eval"', "'eval', which is not a known transform"),
        ('"call": "log"', '"call": "np.load"', "'np.load', which is not a known transform"),
        ('{"constant": 4}', '{"constant": 4000000000}', "too large"),
        ('{"column": "dose"}', '{"column": "weight"}', "not listed"),
    ],
)
def test_edited_files(old, new, message, tmp_path):
    (tmp_path / "fit").write_text(VERSION_1.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        gsvb.load(tmp_path / "fit")


def test_the_text_of_a_term_is_only_a_name(tmp_path):
    code = f"open('{(tmp_path / 'made').as_posix()}', 'w')"
    (tmp_path / "fit").write_text(VERSION_1.read_text().replace("log(dose)", code))
    fit = gsvb.load(tmp_path / "fit")
    assert fit.group_names[-1] == code
    np.testing.assert_array_equal(fit.predict(TRIAL), gsvb.load(VERSION_1).predict(TRIAL))
    assert not (tmp_path / "made").exists()


def test_what_cannot_be_restored_is_not_saved(tmp_path):
    (tmp_path / "fit").write_text("old")
    # The user's function shadows a known one, which must not silently take its place.
    own = gsvb.fit_formula("y ~ log(age)", TRIAL, functions={"log": np.sqrt})
    with pytest.raises(ValueError, match=r"cannot be saved: .* own function 'log'"):
        own.save(tmp_path / "fit")
    dated = gsvb.fit(ASSAYS, TRIAL["y"], [datetime.date(2024, 1, 1)] * 9)
    with pytest.raises(ValueError, match=r"cannot be saved: .* is a date"):
        dated.save(tmp_path / "fit")
    assert (tmp_path / "fit").read_text() == "old"


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError("No space left on device")

    (tmp_path / "fit").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        gsvb.load(VERSION_1).save(tmp_path / "fit")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_version_1_file_says_that_it_lacks_pip():
    fit = gsvb.load(VERSION_1)
    assert "lacks pip and signals" in " ".join(repr(fit).split()) and "pip" not in fit.summary()
    for ask in (lambda: fit.pip, fit.signals):
        with pytest.raises(ValueError, match="fit it again"):
            ask()


def npy(array, **header):
    stream = io.BytesIO()
    if header:
        np.lib.format.write_array_header_1_0(
            stream, {"descr": "<f8", "fortran_order": False} | header
        )
    else:
        np.save(stream, array)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: npy(np.array([print], object)), "not the array that its header"),
        (lambda: npy(None, shape=(10**12,)), "not the array that its header"),
        (lambda: npy(np.zeros(3)).replace(b"(3,)", b"(3, "), "truncated or damaged"),
        (lambda: npy(np.zeros(3)).replace(b"'<f8'", b"'<f8\\"), "truncated or damaged"),
        (lambda: npy(np.zeros(3)).replace(b"'<f8'", b"',,8'"), "truncated or damaged"),
        (lambda: npy(np.zeros(10**7)), "would unpack to"),
        (lambda: npy(np.zeros(10**6)), None),
    ],
)
def test_an_archive_takes_no_code_and_no_memory_on_trust(content, message, tmp_path):
    gsvb.load(VERSION_1).save(path := tmp_path / "fit")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("other.npy", content())
    with pytest.raises(ValueError, match=message) if message else nullcontext():
        assert gsvb.load(path).selected == gsvb.load(VERSION_1).selected


def test_an_archive_that_is_cut_or_altered_is_refused_or_read_right(tmp_path):
    (fit := gsvb.load(VERSION_1)).save(path := tmp_path / "fit")
    content, refused = path.read_bytes(), 0
    for at in range(10, len(content), 37):
        for spoilt in (content[:at], content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :]):
            path.write_bytes(spoilt)
            try:
                assert gsvb.load(path).summary().equals(fit.summary())
            except ValueError:
                refused += 1
    assert refused > len(content) // 37


def test_a_background_takes_little_more_than_its_doubles(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 1500)).repeat(5, axis=0) + rng.normal(size=(100, 1500))
    fit = gsvb.fit(X, X.sum(axis=1) / 20 + rng.normal(size=100), 1, background=True)
    fit.save(tmp_path / "fit")
    assert fit.variance_shares["background"] > 0.1
    assert (tmp_path / "fit").stat().st_size < 1.15 * X.nbytes
