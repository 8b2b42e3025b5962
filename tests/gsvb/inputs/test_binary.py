"""A binomial response may be written with any two values, and the fit says which is the event."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gsvb
from tests.support.visits import visits

pytestmark = pytest.mark.filterwarnings("error")
TABLE = visits()
X, HIGH = TABLE[["x", "dose"]], (TABLE["y"] > 6).to_numpy()
WAYS = [
    lambda y: gsvb.fit(X, y, 1, family="binomial"),
    lambda y: gsvb.fit_formula("y ~ x + dose", X.assign(y=y), family="binomial"),
]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("y", "event"),
    [
        (np.where(HIGH, 1.0, -1.0), 1),
        (np.where(HIGH, "yes", "no").tolist(), "yes"),
        (pd.Categorical(np.where(HIGH, "case", "control"), ["control", "lost", "case"]), "case"),
    ],
)
def test_two_values_give_the_fit_of_zeros_and_ones(way, y, event, tmp_path):
    way(y).save(tmp_path / "fit")
    fit, expected = gsvb.load(tmp_path / "fit"), way(HIGH)
    assert_array_equal(fit.mean, expected.mean)
    assert fit.event == event and f"The event is {event!r}." in repr(fit)
    assert expected.event == 1 and "event" not in repr(expected)
    points = [
        gsvb.plots.predictive(fit, X[:9], each[:9]).lines[1].get_ydata() for each in (y, HIGH)
    ]
    assert_array_equal(*points)
    plt.close("all")


@pytest.mark.parametrize("way", WAYS)
def test_codes_that_could_go_either_way_are_announced(way):
    with pytest.warns(match="holds 1 and 2, and 2 is taken as the event"):
        assert_array_equal(way(HIGH + 1).mean, way(HIGH).mean)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.arange(200) % 3, "0 or 1.* row 2 holds 2"),
        ([2, *[0] * 199], "0 or 1.* row 0 holds 2"),
        (np.full(200, 2), "0 or 1.* row 0 holds 2"),
        (["a", None, *["b"] * 198], "missing value.* row 1"),
    ],
)
def test_other_responses_are_refused(way, y, message):
    with pytest.raises(ValueError, match=message):
        way(y)
