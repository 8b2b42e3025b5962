"""Counts, trials and the prior's options give the command the fits that Python gets."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gsvb

pytestmark = pytest.mark.usefixtures("no_plots")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=60), "z": RNG.normal(size=60)})
DATA["m"] = RNG.integers(1, 40, 60)
DATA["k"] = RNG.binomial(DATA["m"], 1 / (1 + np.exp(-DATA["x"])))
BINOMIAL = {"family": "binomial", "trials": "m"}
SPLINE = "k ~ x + bs(z, df=4)"


@pytest.fixture(autouse=True)
def data_file(command):
    DATA.to_csv("data.csv", index=False)


@pytest.mark.parametrize(
    ("flags", "formula", "options"),
    [
        ("--response k --family negative_binomial", "k ~ .", {"family": "negative_binomial"}),
        ("--response k --family binomial --trials m", "k ~ .", BINOMIAL),
        ("--formula 'cbind(k, m - k) ~ .' --family binomial", "k ~ .", BINOMIAL),
        ("--response k --b0 auto", "k ~ .", {"prior": gsvb.Prior(b0="auto")}),
        (
            f"--formula '{SPLINE}' --b0 7 --prior-weight 'bs(z,df=4)=30' --standardize groups",
            SPLINE,
            {"prior": gsvb.Prior(b0=7, weights={"bs(z, df=4)": 30}), "standardize": "groups"},
        ),
        ("--response k --standardize none", "k ~ .", {"standardize": False}),
    ],
)
def test_the_flags_are_the_arguments(command, flags, formula, options):
    command(f"fit data.csv --out out {flags}")
    saved, expected = gsvb.load("out/fit.gsvb"), gsvb.fit_formula(formula, DATA, **options)
    assert saved.elbo == pytest.approx(expected.elbo)
    assert (saved.prior.b0, saved.prior.weights) == (expected.prior.b0, expected.prior.weights)


@pytest.mark.parametrize(("flag", "trials"), [("", DATA["m"]), ("--trials 100", 100)])
def test_limits_are_shares_of_the_trials(command, flag, trials):
    command("fit data.csv --out out --response k --family binomial --trials m")
    table = pd.read_csv(io.StringIO(command(f"predict out data.csv {flag}").out))
    expected = gsvb.load("out/fit.gsvb").predictive_interval(DATA, trials=trials)
    assert_allclose(table[["lower", "upper"]].mul(table["trials"], axis=0), expected)
    assert table["prediction"].between(table["lower"], table["upper"]).mean() > 0.9


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--trials m", "--trials needs --family binomial"),
        ("--b0 many", "positive number or 'auto'"),
        ("--prior-weight z", "a group and a factor"),
        ("--prior-weight z=-1", "must be a positive number"),
        ("--prior-weight w=2", "no group 'w'"),
    ],
)
def test_a_bad_flag_is_explained(command, flags, message):
    assert message in command(f"fit data.csv --response k {flags}", status=1).err
