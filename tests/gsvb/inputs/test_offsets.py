"""An offset reaches new rows, once, or its loss is announced."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsvb
from gsvb._inputs.encoding import Encoding
from tests.support.visits import visits

# Some cases spoil or leave out what the counts depend on, which does overdisperse them.
pytestmark = pytest.mark.filterwarnings("error", "ignore:The counts are overdispersed")
TABLE = visits()
VERSION_1 = Path(__file__).parents[1] / "results" / "data" / "version-1.gsvb"


def poisson(formula, data=TABLE, **options):
    return gsvb.fit_formula(formula, data, family="poisson", **options)


def columns(names, groups, **options):
    return gsvb.fit(TABLE[names], TABLE["count"], groups, family="poisson", **options)


@pytest.fixture(scope="module")
def by_values():
    return columns(["x"], 1, offset=TABLE["log_years"].to_numpy())


WAYS = {
    "term": lambda: poisson("count ~ x + offset(log_years)"),
    "expression": lambda: poisson("count ~ offset(log(years)) + x"),
    "two terms": lambda: poisson("count ~ x + offset(log(years / dose)) + offset(log(dose))"),
    "dot": lambda: poisson("count ~ . + offset(log(years))", TABLE[["count", "x", "years"]]),
    "name": lambda: poisson("count ~ .", TABLE[["count", "x", "log_years"]], offset="log_years"),
    "both": lambda: poisson("count ~ x + offset(log(years))", offset=TABLE["log_years"]),
    "size": lambda: columns(["log_years", "x"], 1, offset="log_years"),
    "labels": lambda: columns(["log_years", "x"], ["x"], offset="log_years"),
    "all labels": lambda: columns(["log_years", "x"], ["unused", "x"], offset="log_years"),
    "mapping": lambda: columns(["log_years", "x"], {"x": "x"}, offset="log_years"),
}


@pytest.mark.parametrize("way", WAYS)
def test_an_offset_from_the_frame_is_saved_and_used_once(way, by_values, tmp_path):
    fit, new = WAYS[way](), TABLE[:5]
    assert fit.column_names == ("x",)
    fit.save(tmp_path / "fit")
    for copy in (fit, gsvb.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert_allclose(copy.predict(new), by_values.predict(new, new["log_years"]))
    for method in ("mean_interval", "predictive_interval"):
        expected = getattr(by_values, method)(new, offset="log_years")
        assert_allclose(getattr(fit, method)(new), expected)
    assert_allclose(fit.predict(new, new["log_years"]), fit.predict(new))
    assert_allclose(fit.predict(new, offset=0) * new["years"], fit.predict(new))


def test_predicting_without_the_offset_warns_at_the_callers_line(by_values):
    with pytest.warns(match="had an offset.*offset=0") as caught:
        rates = by_values.predict(TABLE)
    assert caught[0].filename == __file__
    assert_allclose(rates, by_values.predict(TABLE, offset=0))
    with pytest.warns(match="had an offset"):
        pickle.loads(pickle.dumps(by_values)).sample_predictive(TABLE, 1)
    with pytest.warns(match="Include the column 'years'"):
        assert_allclose(WAYS["expression"]().predict(TABLE[["x"]]), rates)


def test_an_offset_of_zeros_is_not_missed():
    fit = columns(["x"], 1, offset=np.zeros(len(TABLE)))
    assert_allclose(fit.predict(TABLE), columns(["x"], 1).predict(TABLE))


def test_a_different_offset_replaces_the_formulas_aloud(by_values):
    with pytest.warns(match=r"replaces the formula's, offset\(dose\)"):
        fit = poisson("count ~ x + offset(dose)", offset="log_years")
    assert_allclose(fit.predict(TABLE), by_values.predict(TABLE, "log_years"))


def test_weights_by_name_are_no_predictor_and_new_rows_need_none():
    expected = columns(["x", "site"], 1, sample_weight=TABLE["copies"])
    for fit in (
        columns(["x", "copies", "site"], 1, sample_weight="copies"),
        poisson("count ~ .", TABLE[["count", "x", "copies", "site"]], sample_weight="copies"),
    ):
        assert_allclose(fit.predict(TABLE[["x", "site"]]), expected.predict(TABLE))


def test_the_first_releases_offset_column_is_used(tmp_path):
    record = json.loads(VERSION_1.read_text()) | {"offset_column": "known"}
    (tmp_path / "fit").write_text(json.dumps(record))
    new = pd.DataFrame({"dose": [3], "site": ["south"], "age": [42], "known": [5.0]})
    assert_allclose(gsvb.load(tmp_path / "fit").predict(new), gsvb.load(VERSION_1).predict(new) + 5)

    pickled = object.__new__(Encoding)
    pickled.__setstate__({"n_columns": 1, "column_names": ("age",), "offset_column": "known"})
    assert pickled.new_rows(new, None, "error", np.ones(1, bool))[1] == 5


def test_a_function_of_the_users_may_still_be_called_offset():
    fit = poisson("count ~ offset(x)", functions={"offset": lambda x: x + 1})
    assert fit.group_names == ("offset(x)",)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: poisson("count ~ x * offset(dose)"), "cannot be part of an interaction"),
        (lambda: poisson("count ~ x + offset(site)"), "one number for each row"),
        (lambda: poisson("count ~ x + offset(dose, x)"), "takes one argument"),
        (lambda: poisson("count ~ x + offset(log(copies))"), "not finite at row"),
        (lambda: poisson("count ~ x", offset="log_year"), "nearest is 'log_years'"),
        (lambda: poisson("count ~ x", sample_weight="site"), "'site' must hold finite numbers"),
        (lambda: gsvb.fit(np.eye(3), [1, 2, 3], 1, offset="t"), "X has no column names"),
        (lambda: columns(["x", "dose"], {"g": ["x", "dose"]}, offset="dose"), "it is the offset"),
    ],
)
def test_faulty_offsets(call, message):
    with pytest.raises(ValueError, match=message):
        call()
