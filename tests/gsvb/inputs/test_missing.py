"""Missing values, codes for them, and other data as users bring it."""

import gzip
import pickle
import subprocess
import sys
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import gsvb
from gsvb._cli import main
from gsvb._inputs.files import packed
from gsvb._inputs.files.layout import Layout
from gsvb._inputs.files.table import read_table
from gsvb._inputs.files.values import read_columns
from gsvb._model.prepare import prepare
from gsvb._model.specification import Specification
from gsvb._numerics.design import dense_matrix
from theory_checks._simulate import draw_response

RNG = np.random.default_rng(0)
WHOLE = RNG.integers(0, 3, (80, 6))
Y, WEIGHTS = WHOLE[:, 0] - WHOLE[:, 3] + RNG.normal(size=80), RNG.integers(1, 4, 80)
GAPS = RNG.random(WHOLE.shape) < 0.04
NANS, GAPPY = np.where(GAPS, np.nan, WHOLE), GAPS.any(axis=1)
FORMS = {
    "array": lambda: NANS,
    "lists": lambda: np.where(GAPS, None, WHOLE).tolist(),
    "masked": lambda: np.ma.array(WHOLE.astype(np.int8), mask=GAPS),
    "sparse": lambda: sparse.csc_array(NANS),
    "nullable": lambda: pd.DataFrame(NANS).astype("Int64"),
    "polars": lambda: pl.DataFrame(NANS, nan_to_null=True),
    "arrow": lambda: pa.Table.from_pandas(pd.DataFrame(NANS)),
}


def by_hand(rule, y):
    kept = ~np.isnan(y) & ~(GAPPY & (rule == "drop"))
    means = np.ma.average(np.ma.masked_invalid(NANS[kept]), axis=0, weights=WEIGHTS[kept])
    X = np.where(GAPS, means.data, WHOLE)
    return X, gsvb.fit(X[kept], y[kept], 2, sample_weight=WEIGHTS[kept])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rule", ["drop", "mean"])
def test_every_form_gives_the_fit_made_by_hand_and_keeps_its_rule(form, rule, tmp_path):
    y, X = np.where(np.arange(80) == 5, np.nan, Y), FORMS[form]()
    filled, expected = by_hand(rule, y)
    gsvb.fit(X, y, 2, sample_weight=WEIGHTS, missing=rule).save(tmp_path / "fit")
    fit = pickle.loads(pickle.dumps(gsvb.load(tmp_path / "fit")))
    assert fit.elbo == pytest.approx(expected.elbo)
    assert fit.notes[0].startswith(
        f"Left out {1 if rule == 'mean' else (GAPPY | np.isnan(y)).sum()} "
    )
    assert rule == "drop" or f"Filled {GAPS.sum() - GAPS[5].sum()} " in fit.notes[1]
    blank = GAPPY & (rule == "drop")
    assert_allclose(fit.predict(X), np.where(blank, np.nan, expected.predict(filled)), atol=1e-6)
    assert_array_equal(fit.predictive_interval(X)["upper"].isna(), blank)
    assert_array_equal(np.isnan(fit.sample_predictive(X, 2, 0)), [blank, blank])


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int16, bool])
def test_small_integers_stay_small_with_their_gaps_filled_exactly(dtype):
    X = np.ma.array(np.tile(WHOLE, (2200, 1)).astype(dtype), mask=np.tile(GAPS, (2200, 1)))
    model = {"family": "gaussian", "prior": gsvb.Prior(), "missing": "mean"}
    small, double = (
        prepare(Specification(each, np.tile(Y, 2200), 2, **model), compact=True)
        for each in (X, X.astype(float))
    )
    assert small.design.values.itemsize == X.itemsize
    assert np.abs(dense_matrix(small.design) - dense_matrix(double.design)).max() < 1e-12
    assert_array_equal(small.encoding.extent, double.encoding.extent)


def test_a_formula_fills_raw_columns_and_never_an_offset():
    trial = gsvb.datasets.load_trial().assign(unused=np.nan, band=lambda t: t["age"] // 30)
    gappy, formula = trial.copy(), "y ~ site + log(dose) + C(band) + offset(a1)"
    for row, name in enumerate(["site", "dose", "band", "a1", "y"]):
        gappy.loc[row, name] = np.nan
    kept = gappy.drop([3, 4])
    fills = {"dose": kept["dose"].mean()} | {
        name: kept[name].mode()[0] for name in ("site", "band")
    }
    fit, expected = (
        gsvb.fit_formula(formula, gappy, missing="mean"),
        gsvb.fit_formula(formula, kept.fillna(fills)),
    )
    assert fit.elbo == pytest.approx(expected.elbo)
    assert np.isnan(fit.predict(gappy.drop(columns="y"))).nonzero()[0].tolist() == [3]
    assert np.isnan(fit.predict(gappy)).nonzero()[0].tolist() == [3]
    assert fit.predict(gappy[:1]) == pytest.approx(expected.predict(gappy[:1].fillna(fills)))


@pytest.mark.parametrize("rule", ["drop", "mean"])
def test_the_estimators_follow(rule):
    y = np.where(np.arange(80) == 5, np.nan, Y)
    model = gsvb.GSVBRegressor(2, missing=rule).fit(FORMS["masked"](), y, sample_weight=WEIGHTS)
    fit = gsvb.fit(NANS, y, 2, sample_weight=WEIGHTS, missing=rule)
    assert_allclose(model.predict(NANS), fit.predict(NANS), atol=1e-6)
    assert model.posterior_.notes == fit.notes and 0.3 < model.score(NANS, y, WEIGHTS) < 1
    labels, frame = np.where(Y > 0, "up", "down"), pd.DataFrame(NANS).add_prefix("x")
    classifier = gsvb.GSVBClassifier(missing=rule).fit(frame, labels)
    assert_array_equal(pd.isna(classifier.predict(frame)), GAPPY & (rule == "drop"))
    assert classifier.score(frame, labels) > 0.6
    weights, kept = np.where(np.arange(80) < 9, np.nan, WEIGHTS), slice(9, None)
    assert model.score(NANS, y, weights) == model.score(NANS[kept], y[kept], WEIGHTS[kept])


@pytest.mark.parametrize("form", ["array", "masked", "sparse", "nullable"])
def test_an_estimators_error_counts_the_gaps_and_names_the_rules(form):
    model, remedy = gsvb.GSVBRegressor(), 'has {} missing value.*missing="drop".*missing="mean"'
    with pytest.raises(ValueError, match=remedy.format(GAPS.sum())):
        model.fit(FORMS[form](), Y)
    with pytest.raises(ValueError, match=remedy.format(GAPS.sum())):
        model.fit(WHOLE, Y).predict(FORMS[form]())
    with pytest.raises(ValueError, match=remedy.format(GAPPY.sum())):
        model.fit(WHOLE, np.ma.array(Y, mask=GAPPY))


@pytest.mark.filterwarnings("ignore::gsvb.ConvergenceWarning")
@pytest.mark.parametrize("rule", ["drop", "mean"])
def test_the_sampler_follows(rule):
    options = {"chains": 1, "draws": 20, "warmup": 0, "random_state": 0}
    draws = gsvb.sample_posterior(FORMS["masked"](), Y, 2, missing=rule, **options)
    kept = ~GAPPY | (rule == "mean")
    X = np.where(GAPS, np.nanmean(NANS, axis=0), WHOLE)[kept]
    expected = gsvb.sample_posterior(X, Y[kept], 2, **options).predict(X)
    predicted = pickle.loads(pickle.dumps(draws)).predict(NANS)
    assert_allclose(predicted[kept], expected, atol=1e-6)
    assert np.isnan(predicted[~kept]).all()
    assert ("Left out" if rule == "drop" else "Filled") in repr(draws)


def test_the_plots_leave_out_what_cannot_be_predicted():
    y = np.where(np.arange(80) < 9, np.nan, Y)
    fit = gsvb.fit(NANS, y, 2, missing="drop")
    drawn = gsvb.plots.predictive(fit, NANS, y).lines[-1].get_ydata()
    assert_array_equal(np.sort(drawn), np.sort(y[9:][~GAPPY[9:]]))
    with pytest.raises(ValueError, match="Every row has a missing value"):
        gsvb.plots.predictive(fit, NANS[GAPPY])
    with pytest.raises(ValueError, match="does not fill"):
        gsvb.plots.predictive_distribution(fit, NANS[GAPPY][0])


@pytest.mark.parametrize("rule", ["drop", "mean"])
def test_the_command_follows(rule, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gsvb._cli.report._draw", lambda *arguments: arguments[-1].touch())
    frame = pd.DataFrame(NANS).add_prefix("x")
    frame.assign(y=Y).to_csv("data.csv", index=False)
    assert main(["fit", "data.csv", "--response", "y", "--missing", rule, "--out", "out"]) == 0
    assert ("Left out" if rule == "drop" else "Filled") in capsys.readouterr().out
    assert main(["predict", "out", "data.csv", "--out", "new.csv"]) == 0
    expected = gsvb.fit(frame, Y, 1, missing=rule).predict(frame)
    assert_allclose(pd.read_csv("new.csv")["prediction"], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("X", "rule", "message"),
    [
        (NANS, "error", f'{GAPS.sum()} missing values.*missing="drop".*missing="mean"'),
        (NANS, "omit", "missing must be one of"),
        (np.c_[NANS, np.full(80, np.nan)], "mean", "Every value of column 6 is missing"),
        (np.c_[NANS, np.full(80, np.nan)], "drop", "Every row has a missing value"),
        (np.where(GAPS, np.inf, WHOLE), "mean", "infinity"),
    ],
)
def test_what_cannot_be_done_is_named(X, rule, message):
    with pytest.raises(ValueError, match=message):
        gsvb.fit(X, Y, 1, missing=rule)


@pytest.mark.parametrize(
    ("others", "code", "rows", "warns"),
    [
        (2, -9, 1, True),
        (4, -9, 1, True),
        (5, -9, 1, False),
        (80, -999, 3, True),
        (10, 99, 2, True),
        (10, 99, 1, False),
        (40, 99, 2, False),
        (2, -8, 3, False),
        (2, 9, 3, True),
        (4, 9, 3, False),
        (2, 65535, 3, True),
        (2, -(2**31), 1, True),
    ],
)
def test_a_code_is_noticed_only_if_it_is_far_off(others, code, rows, warns):
    X = WHOLE * others / 2
    X[:rows, 4] = code
    with warnings.catch_warnings(record=True, action="always") as caught:
        gsvb.fit(X, Y, 1, average=False)
    assert [f"Column 4 holds {code} " in str(each.message) for each in caught] == [True] * warns


def test_a_code_is_noticed_in_the_response_and_under_a_transform():
    coded = np.where(np.arange(80) < 3, -999, Y)
    with pytest.warns(match="The response holds -999 in 3 rows"):
        gsvb.fit(WHOLE, coded, 1, average=False)
    with pytest.warns(match="Column 'age' holds -999 in 3 rows"):
        gsvb.fit_formula("y ~ bs(age, df=4)", pd.DataFrame({"y": WEIGHTS, "age": coded}))


def test_wide_integers_are_numbers_in_a_series_too():
    y, weights = (pl.Series(each).cast(pl.UInt128) for each in (WHOLE[:, 0], WEIGHTS))
    X, expected = WHOLE[:, 1:], gsvb.fit(WHOLE[:, 1:], WHOLE[:, 0], 1, sample_weight=WEIGHTS).elbo
    assert gsvb.fit(X, y, 1, sample_weight=weights).elbo == expected
    assert gsvb.GSVBRegressor().fit(X, y, weights).posterior_.elbo == expected


def test_an_arrow_response_keeps_its_order_and_wide_integers_are_numbers():
    labels = pd.Categorical(np.where(Y > 0, "case", "control"), ["control", "case"])
    X = pl.DataFrame(WHOLE).cast(pl.UInt128)
    fit = gsvb.fit(X, pa.array(labels), 1, family="binomial")
    assert (fit.event, fit.elbo) == ("case", gsvb.fit(WHOLE, Y > 0, 1, family="binomial").elbo)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
def test_hidden_populations_get_a_note_whose_remedy_works(family):
    rng = np.random.default_rng(1)
    population = rng.integers(0, 2, 500) - 0.5
    X = rng.binomial(2, (0.5 + np.outer(population, rng.normal(0, 0.15, 600))).clip(0.02, 0.98))
    y = draw_response((2.5 if family == "binomial" else 1.0) * population, family, rng)
    components = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)[0][:, :2]
    with warnings.catch_warnings(action="ignore"):
        plain = gsvb.fit(X, y, 1, family=family, average=False)
    groups = [*range(600), "components", "components"]
    adjusted = gsvb.fit(
        np.c_[X, components], y, groups, family=family, always_in=["components"], average=False
    )
    assert "principal components" in plain.notes[-1]
    assert (adjusted.notes, adjusted.selected) == ((), ("components",))


def test_a_few_counts_are_named_as_the_cause_of_a_large_mean():
    X, y = np.random.default_rng(0).normal(size=(200, 4)), np.zeros(200)
    y[:3] = 1, 4, 20
    fit = gsvb.fit(X, y, 1, family="negative_binomial")
    assert "not zero (3 of 200) are too few" in fit.notes[0]
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit.predict(X)
    assert not any("skewed" in str(each.message) for each in caught)
    y[:60] = np.resize([1, 4, 20], 60)
    assert not gsvb.fit(X, y, 1, family="negative_binomial").notes


def test_a_compressed_file_may_hold_only_so_many_cells(tmp_path, monkeypatch, capsys):
    text = pd.DataFrame(WHOLE).add_prefix("x").assign(y=Y > 0).to_csv(index=False)
    (path := tmp_path / "data.csv.gz").write_bytes(gzip.compress(text.encode()))
    for limit, status in [(81 * 9, 0), (81 * 9 - 1, 1)]:
        monkeypatch.setattr(packed, "_MAX_CELLS", limit)
        assert main(["fit", str(path), "--response", "y"]) == status
    assert "too many cells" in capsys.readouterr().err


def test_a_tall_file_takes_little_room_for_each_cell(tmp_path):
    """The limit on cells rests on this."""
    (path := tmp_path / "tall.csv").write_text("x,y\n" + "0,1\n2,NA\n" * 10_000)
    tracemalloc.start()
    table = read_table(path, Layout())
    frame = read_columns(table, ["x", "y"], decimal=None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert frame.sum().tolist() == [20_000, 10_000] and frame.index[-1] == 20_001
    assert peak < 40 * frame.size


OVERLAPPING = """
import threading, numpy
from threadpoolctl import threadpool_info
from gsvb._numerics.threads import one_blas_thread
limits = lambda: [each["num_threads"] for each in threadpool_info()]
before, inside, leave = limits(), threading.Event(), threading.Event()
def first():
    with one_blas_thread():
        inside.set()
        leave.wait()
(thread := threading.Thread(target=first)).start()
inside.wait()
with one_blas_thread():
    leave.set()
    thread.join()
    assert max(limits()) == 1
assert limits() == before
"""


def test_fits_that_overlap_in_threads_give_blas_its_threads_back(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert subprocess.run([sys.executable, "-c", OVERLAPPING]).returncode == 0
