"""Frames of every library give what the plain pandas frame gives."""

import datetime
from decimal import Decimal

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gsvb
import theory_checks
from tests.support.visits import visits

pytestmark = pytest.mark.filterwarnings("error")
TABLE = visits()
RAW = ["dose", "site", "smoker", "x"]
KINDS = {
    "polars": pl.from_pandas,
    "lazy": lambda table: pl.from_pandas(table).lazy(),
    "arrow": lambda table: pa.Table.from_pandas(table, preserve_index=False),
    "batch": lambda table: pa.RecordBatch.from_pandas(table, preserve_index=False),
    "arrow-backed": lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
    "nullable": lambda table: table.convert_dtypes(),
}


@pytest.fixture(params=KINDS)
def convert(request):
    return KINDS[request.param]


def test_a_formula_fits_and_predicts_by_name(convert):
    formula = "y ~ log(dose) + x + site + smoker"
    fit, expected = (gsvb.fit_formula(formula, data) for data in (convert(TABLE), TABLE))
    assert fit.column_names == expected.column_names
    assert_allclose(fit.mean, expected.mean)
    new = TABLE.iloc[:4, ::-1]
    assert_allclose(expected.predict(convert(new)), expected.predict(new))
    assert_allclose(expected.mean_interval(convert(new)), expected.mean_interval(new))


def test_raw_columns_are_never_taken_for_coded_ones(convert):
    fit = gsvb.fit_formula("y ~ log(dose) + x", TABLE)
    new = convert(pd.DataFrame({"dose": [40.0], "x": [0.0]}))
    assert_allclose(fit.predict(new), fit.intercept + np.log(40) * fit.mean[0])


def test_numeric_frames_are_matched_by_name(convert):
    fit = gsvb.fit(convert(TABLE[["dose", "x"]]), convert(TABLE[["y"]]), {"d": "dose", "x": "x"})
    assert_allclose(
        fit.predict(convert(TABLE[["x", "dose"]])), fit.predict(TABLE[["dose", "x"]].to_numpy())
    )


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (gsvb.fit, {}),
        (gsvb.reference.fit, {"tol": 0.5}),
        (gsvb.sample_posterior, {"chains": 1, "draws": 600, "warmup": 100, "random_state": 0}),
        (theory_checks.exact_posterior, {"prior": gsvb.Prior(lam=1.0)}),
    ],
)
def test_every_method_takes_a_polars_frame(method, options):
    table = pl.from_pandas(TABLE)
    result = method(table["x", "site"], table["y"], pl.Series(["x", "site"]), **options)
    expected = method(TABLE[["x", "site"]], TABLE["y"], ["x", "site"], **options)
    assert result.group_names == ("x", "site")
    assert_allclose(result.mean, expected.mean)


def test_the_plots_take_any_frame(convert):
    fit = gsvb.fit(TABLE[RAW], TABLE["y"], RAW)
    ax = gsvb.plots.predictive(fit, convert(TABLE[:5]))
    assert_allclose(ax.lines[0].get_ydata(), np.sort(fit.predict(TABLE[:5])))
    bars = [
        [bar.get_x() for bar in gsvb.plots.predictive_distribution(fit, row).patches]
        for row in (convert(TABLE[:1]), TABLE.iloc[0])
    ]
    assert_allclose(*bars)
    plt.close("all")


@pytest.mark.parametrize("column", ["site", "x", "smoker"])
def test_a_null_is_named_with_its_place(convert, column):
    table = TABLE.convert_dtypes()
    table.loc[3, column] = None
    with pytest.raises(ValueError, match=f"'{column}' holds NaN .* at row 3"):
        gsvb.fit(convert(table[RAW]), TABLE["y"], 1)


def test_declared_categories_keep_their_order():
    order = ["west", "east", "south", "north"]
    table = TABLE.assign(site=pd.Categorical(TABLE["site"], order))
    arrow = pa.Table.from_pandas(table)
    enum = pl.from_pandas(TABLE).with_columns(pl.col("site").cast(pl.Enum(order)))
    for data in (table, arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype), enum):
        fit = gsvb.fit_formula("y ~ site", data)
        assert fit.column_names == ("site[T.south]", "site[T.north]")
        with pytest.warns(match="'east'"):
            fit.predict(pl.DataFrame({"site": ["east"]}))


def test_polars_needs_no_pyarrow_and_unused_columns_may_hold_anything(monkeypatch):
    table = pl.from_pandas(TABLE).with_columns(
        pl.col("site").cast(pl.Categorical),
        price=pl.Series([Decimal(f"{value:.2f}") for value in TABLE["dose"]]),
        nested=pl.concat_list("x", "dose"),
        record=pl.struct("x", "site"),
        when=datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC),
        nothing=None,
    )
    for name in ("to_pandas", "to_arrow"):
        monkeypatch.delattr(pl.Series, name)
        monkeypatch.delattr(pl.DataFrame, name)
    expected = gsvb.fit_formula("y ~ site + price", TABLE.assign(price=TABLE["dose"].round(2)))
    assert_allclose(gsvb.fit_formula("y ~ site + price", table).mean, expected.mean)


def test_arrow_columns_serve_as_response_and_groups():
    table = pa.Table.from_pandas(TABLE)
    fit = gsvb.fit(table.select(["x"]), table["ward"], pa.chunked_array([["g"]]), family="binomial")
    assert (fit.group_names, fit.event) == (("g",), "b")
    expected = gsvb.fit(TABLE[["x"]], TABLE["ward"] == "b", 1, family="binomial")
    assert_array_equal(fit.mean, expected.mean)
