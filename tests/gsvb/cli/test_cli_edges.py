"""Identifiers, codings, offsets and new rows, alike in the command and in Python."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gsvb

pytestmark = pytest.mark.usefixtures("no_plots")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=120), "site": ["north", "south", "west"] * 40})
DATA["years"] = RNG.uniform(1, 30, 120)
DATA["log_years"] = np.log(DATA["years"])
DATA["n"] = RNG.poisson(DATA["years"] * np.exp(0.4 * DATA["x"]))
DATA["y"] = DATA["x"] + 2 * (DATA["site"] == "south") + RNG.normal(size=120)
COUNTS = "fit data.csv --family poisson --out out --formula"


@pytest.fixture(autouse=True)
def data_file(command):
    DATA.to_csv("data.csv", index=False)


def predictions(printed):
    return pd.read_csv(io.StringIO(printed.out))["prediction"]


def test_sorted_row_numbers_do_not_take_the_signal(command):
    ordered = DATA.sort_values("y")[["x", "y"]].set_index(np.arange(1, 121))
    ordered.to_csv("sorted.csv", index_label="rownames")
    printed = command("fit sorted.csv --response y")
    assert "Left out 'rownames'" in printed.err
    assert printed.out == command("fit sorted.csv --formula 'y ~ x'").out
    printed = command("fit sorted.csv --response y --always-in rownames")
    assert "rownames" in printed.out and not printed.err


@pytest.mark.parametrize("codes", [(-1, 1), (1, 2), ("<=50K", ">50K")])
def test_a_two_valued_response_names_its_event(command, codes):
    high = DATA["y"] > 1
    DATA.assign(y=np.take(codes, high)).to_csv("coded.csv", index=False)
    printed = command("fit coded.csv --formula 'y ~ x' --family binomial --out out")
    assert printed.err == (
        f"Note: The fit gives the probability that y is {codes[1]!r}, not {codes[0]!r}.\n"
    )
    expected = gsvb.fit_formula("y ~ x", DATA.assign(y=high), family="binomial").predict(DATA)
    np.testing.assert_allclose(predictions(command("predict out coded.csv")), expected)
    assert gsvb.load("out/fit.gsvb").event == codes[1]


@pytest.mark.parametrize(
    "model",
    [
        "'n ~ x + offset(log(Years))'",
        "'n ~ x' --offset LOG_YEARS",
        "'n ~ x + offset(log(years))' --offset log_years",
        "'n ~ . + offset(log_years)' --ignore y,site,years",
    ],
)
def test_an_offset_is_used_once_by_the_command_and_by_python(command, model):
    fit = gsvb.fit_formula("n ~ x", DATA, family="poisson", offset=DATA["log_years"].to_numpy())
    expected = fit.predict(DATA, DATA["log_years"])
    assert command(f"{COUNTS} {model}").err == ""
    np.testing.assert_allclose(gsvb.load("out/fit.gsvb").predict(DATA), expected)
    for option, scale in [("", 1), ("--offset log_years", 1), ("--offset 0", DATA["years"])]:
        printed = command(f"predict out data.csv {option}")
        np.testing.assert_allclose(predictions(printed) * scale, expected)
        assert printed.err == ""


def test_an_offset_is_never_dropped_in_silence(command):
    DATA[["x"]].to_csv("bare.csv", index=False)
    command(f"{COUNTS} 'n ~ x + offset(log(years))'")
    assert "no column 'years'" in command("predict out bare.csv", 1).err
    assert command("predict out bare.csv --offset 0").err == ""
    gsvb.fit(DATA[["x"]], DATA["n"], 1, family="poisson", offset=np.zeros(120) + 1).save("fit")
    (note,) = command("predict fit bare.csv").err.splitlines()
    assert "had an offset" in note and "--offset 0" in note


def test_unseen_levels_and_far_rows(command):
    command("fit data.csv --formula 'y ~ x + site' --out out")
    assert command("predict out data.csv").err == ""
    Path("new.csv").write_text("x,site\n0,north\n0,south\n0,west\n0,east\n")
    error = command("predict out new.csv", 1).err
    assert "'east' at line 5" in error and "--unseen average" in error
    printed = command("predict out new.csv --unseen average")
    assert predictions(printed)[3] == pytest.approx(predictions(printed)[:3].mean())
    assert printed.err == ""
    Path("new.csv").write_text("x,site\n0,north\n90,north\n")
    (note,) = command("predict out new.csv").err.splitlines()
    assert "far outside" in note and "line 3, column 'x'" in note


def test_an_unseen_level_of_a_factor_that_was_left_out_is_a_note(command):
    command(f"{COUNTS} 'n ~ x + site + offset(log_years)'")
    DATA.assign(site="east").to_csv("new.csv", index=False)
    (note,) = command("predict out new.csv").err.splitlines()
    assert note.startswith("Note: ") and "'east'" in note


LEVELS = {
    "numbers": [0.5, 1.0, 2.0],
    "dates": pd.to_datetime(["2024-01-05", "2024-02-01", "2024-03-01"]),
    "truth": [True, False, True],
    "text": ['5" , tall', "two  spaces", "padded "],
}
WRITERS = {
    "plain.csv": lambda frame, name: frame.to_csv(name, index=False),
    "european.csv": lambda frame, name: frame.to_csv(name, index=False, sep=";", decimal=","),
    "book.xlsx": lambda frame, name: frame.to_excel(name, index=False),
}


@pytest.mark.parametrize("levels", LEVELS.values(), ids=LEVELS)
def test_levels_match_between_python_csv_and_xlsx(command, levels):
    frame = DATA[["y", "x"]].assign(level=list(levels) * 40)
    fit = gsvb.fit_formula("y ~ x + level", frame.astype({"level": "category"}))
    assert "level" in fit.selected
    fit.save("python")
    for name, write in WRITERS.items():
        write(frame, name)
        printed = command(f"predict python {name}")
        np.testing.assert_allclose(predictions(printed), fit.predict(frame))
    for name in WRITERS:
        command(f"fit {name} --response y --factor level --out out --overwrite")
        expected = gsvb.load("out/fit.gsvb").predict(frame)
        for other in WRITERS:
            np.testing.assert_allclose(predictions(command(f"predict out {other}")), expected)


def test_the_results_are_written_though_nobody_reads_the_output(command, monkeypatch):
    def closed(*_, **__):
        raise BrokenPipeError

    monkeypatch.setattr("gsvb._cli.fit.print", closed, raising=False)
    command("fit data.csv --formula 'y ~ x' --out out", 1)
    assert gsvb.load("out/fit.gsvb").selected == ("x",)
