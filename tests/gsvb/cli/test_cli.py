"""`gsvb fit` and `gsvb predict`, against the same fits made in Python."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import gsvb

EXAMPLES = Path(__file__).parents[3] / "examples"
TRIAL, NEW = pd.read_csv(EXAMPLES / "trial.csv"), pd.read_csv(EXAMPLES / "new.csv")
GROUPED = "fit trial.csv --response y --groups groups.csv"


@pytest.fixture(scope="module")
def expected():
    groups = pd.read_csv(EXAMPLES / "groups.csv")["group"].tolist()
    return gsvb.fit(TRIAL.drop(columns="y"), TRIAL["y"], groups)


def selected(printed):
    """The groups of the printed table whose probability is over one half."""
    (table,) = (part for part in printed.out.split("\n\n") if "\ngroup " in part)
    rows = [line.rsplit(maxsplit=3) for line in table.split("\ngroup ")[1].splitlines()[1:]]
    return {name for name, pip, *_ in rows if float(pip) > 0.5}


def test_the_example_is_the_same_in_python_the_command_and_the_repository(command):
    pd.testing.assert_frame_equal(gsvb.datasets.load_trial(), TRIAL)
    pd.testing.assert_frame_equal(gsvb.datasets.load_trial(new=True), NEW)
    assert "trial.csv" in command("example").out
    written = {path.name: path.read_text() for path in Path("examples").iterdir()}
    assert written == {path.name: path.read_text() for path in EXAMPLES.glob("*.csv")}


def test_the_example_replaces_no_other_file_unasked(command):
    command("example .")  # the files there are already the example's
    Path("trial.csv").unlink()
    Path("new.csv").write_text("mine")
    assert "new.csv already exists" in command("example .", 1).err
    assert Path("new.csv").read_text() == "mine" and not Path("trial.csv").exists()
    command("example . --overwrite")
    pd.testing.assert_frame_equal(pd.read_csv("new.csv"), NEW)


@pytest.mark.parametrize(
    ("options", "groups"),
    [
        ("--response y --groups groups.csv", ["site", "age", "panel_a"]),
        ("--formula 'y ~ site + bs(age, df=4) + dose'", ["site", "bs(age, df=4)"]),
        ("--response Y --formula 'SITE + dose + age'", ["site", "age"]),
        ("--response y --formula '~ site + dose'", ["site"]),
        ("--response y --formula 'log(y) ~ site + dose' --b0 2", ["site"]),
        (
            "--formula 'y ~ age + poly(dose, 2)' --always-in 'poly(Dose,2)'",
            ["age", "poly(dose, 2)"],
        ),
        ("--formula 'y ~ b1 + c1'", []),
    ],
)
def test_fit_prints_the_selected_groups_and_writes_nothing(command, options, groups):
    before = set(Path().iterdir())
    assert selected(command(f"fit trial.csv {options}")) == set(groups)
    assert set(Path().iterdir()) == before


def test_without_groups_each_column_is_its_own(command):
    printed = command("fit trial.csv --response y")
    assert "of 21 groups" in printed.out
    assert selected(printed) == set(gsvb.fit_formula("y ~ .", TRIAL).selected)


def test_out_holds_tables_plots_and_a_fit_that_predicts(command, expected):
    command(f"{GROUPED} --out deep/results --level 0.9")
    folder = Path("deep/results")
    summary = pd.read_csv(folder / "summary.csv", index_col="group")
    pd.testing.assert_frame_equal(summary, expected.summary(0.9))
    coefficients = pd.read_csv(folder / "coefficients.csv", index_col="column")
    np.testing.assert_allclose(coefficients["mean"], [expected.intercept, *expected.mean])
    pd.testing.assert_frame_equal(coefficients.iloc[:, 2:5], expected.coefficients(0.9).iloc[:, 3:])
    np.testing.assert_allclose(coefficients["pip"], [1, *expected.column_pip])
    assert [imread(path).std() > 0.02 for path in folder.glob("*.png")] == [True] * 5

    printed = command("predict deep/results new.csv").out
    table = pd.read_csv(io.StringIO(printed))
    assert table["row"].tolist() == [1, 2, 3, 4, 5]
    np.testing.assert_allclose(table["prediction"], expected.predict(NEW))
    np.testing.assert_allclose(table[["lower", "upper"]], expected.predictive_interval(NEW))
    assert command("predict deep/results/fit.gsvb new.csv --out scores.csv").out == ""
    assert Path("scores.csv").read_text() == printed


def test_predict_reads_a_python_fit_and_a_spreadsheets_file(command, expected):
    expected.save("fit")
    new = NEW.assign(id=["=a", "b", "c", "d", "e"], age=NEW["age"].mask(NEW.index == 1))
    new.iloc[:, ::-1].rename(columns=str.upper).to_csv(
        "new.csv", sep=";", decimal=",", encoding="utf-16", index=False
    )
    assert "line 3, column 'AGE'" in command("predict fit new.csv", 1).err
    printed = command("predict fit new.csv --drop-missing --label id --interval mean --level 0.5")
    table = pd.read_csv(io.StringIO(printed.out))
    assert "dropped 1 row" in printed.err
    assert table["ID"].tolist() == ["'=a", "c", "d", "e"]
    np.testing.assert_allclose(table[["lower", "upper"]], expected.mean_interval(NEW.drop(1), 0.5))


def test_model_options_reach_the_fit_and_the_offset_is_remembered(command, no_plots):
    data = TRIAL[["site", "a1"]].assign(n=TRIAL["y"].round(), o=TRIAL["b1"] / 9, w=TRIAL["age"] % 3)
    data.to_csv("counts.csv", index=False)
    command(
        "fit counts.csv --response n --family poisson --offset o --weights w --lam 2 "
        "--covariance diagonal --no-intercept --out results"
    )
    expected = gsvb.fit_formula(
        "n ~ site + a1 - 1",
        data,
        family="poisson",
        offset=data["o"],
        sample_weight=data["w"],
        prior=gsvb.Prior(lam=2),
        covariance="diagonal",
    )
    table = pd.read_csv(io.StringIO(command("predict results counts.csv").out))
    np.testing.assert_allclose(table["prediction"], expected.predict(data, data["o"]))


def test_a_binomial_response_of_words(command):
    TRIAL.assign(y=np.where(TRIAL["y"] > 10, "ill", "well")).to_csv("words.csv", index=False)
    printed = command("fit words.csv --formula 'y ~ age + dose' --family binomial")
    assert "probability that y is 'well'" in printed.err
    assert selected(printed) == {"age"}


def test_names_stay_text_in_the_tables(command, no_plots):
    TRIAL[["y", "age", "a1"]].set_axis(["y", "=1+1", "[b]<i>"], axis=1).to_csv("odd.csv")
    assert selected(command("fit odd.csv --response y")) == {"=1+1", "[b]<i>"}
    command("fit odd.csv --response y --out results")
    for name in ["summary.csv", "coefficients.csv"]:
        assert pd.read_csv(f"results/{name}").iloc[-2:, 0].tolist() == ["'=1+1", "[b]<i>"]


def test_nothing_is_overwritten_unasked(command, no_plots):
    Path("results").mkdir()
    Path("results/summary.csv").write_text("mine")
    assert "--overwrite" in command(f"{GROUPED} --out results", 1).err
    assert [path.read_text() for path in Path("results").iterdir()] == ["mine"]
    command(f"{GROUPED} --out results --overwrite")
    assert Path("results/summary.csv").read_text().startswith("group,")
    assert "already exists" in command("predict results new.csv --out trial.csv", 1).err
    assert "is an input" in command("predict results new.csv --out new.csv --overwrite", 1).err


@pytest.mark.parametrize("in_a_kernel", [False, True])
def test_ctrl_c_leaves_no_partial_results(command, monkeypatch, in_a_kernel):
    def interrupt(*_):
        if in_a_kernel:
            raise SystemError from KeyboardInterrupt()
        raise KeyboardInterrupt

    monkeypatch.setattr("gsvb._cli.report._draw", interrupt)
    assert command(f"{GROUPED} --out results", 130).err == "Interrupted.\n"
    assert not list(Path("results").iterdir())


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fit", 2, "Missing argument"),
        ("fit trial.csv --respons y", 2, "No such option"),
        ("fit trial.csv --response y --family weibull", 2, "'weibull' is not one of"),
        ("fit trial.csv", 1, "--response"),
        ("fit trial.csv --formula age", 1, "--response"),
        ("fit absent.csv --response y", 1, "absent.csv does not exist"),
        ("fit trial.csv --response z", 1, "no column 'z'"),
        ("fit trial.csv --response site", 1, "must hold numbers"),
        ("fit trial.csv --response y --family binomial", 1, "0 or 1, but line 2 holds 15.44"),
        ("fit trial.csv --response age --formula 'y ~ dose'", 1, "formula's response is 'y'"),
        ("fit trial.csv --response y --formula 'y + dose'", 1, "among its predictors"),
        ("fit trial.csv --formula 'y ~ log(a1)'", 1, "not finite at line"),
        ("fit trial.csv --formula 'y ~ .**9'", 1, "limit of 20,000 terms"),
        (f"{GROUPED} --formula age", 1, "not both"),
        (f"{GROUPED} --always-in a1", 1, "no group 'a1'"),
        (f"{GROUPED} --offset y", 1, "cannot also be the offset"),
        (f"{GROUPED} --level 95", 1, "between 0 and 1"),
        (f"{GROUPED} --lam -1", 1, "lam must be"),
        (f"{GROUPED} --decimal x", 1, "--decimal must be"),
        (f"{GROUPED} --out new.csv/results", 1, "new.csv is a file"),
        ("predict absent new.csv", 1, "absent: No such file"),
        ("predict new.csv fit", 1, "not a saved gsvb fit"),
        ("predict fit groups.csv", 1, "no column 'site'"),
        ("predict fit moon.csv", 1, "unseen level 'moon' at line 2"),
        ("predict fit new.csv --out absent/scores.csv", 1, "no folder absent"),
        ("predict fit new.csv --out .", 1, "it is a folder"),
    ],
)
def test_a_users_error_is_one_line(command, expected, line, status, message):
    expected.save("fit")
    NEW.assign(site="moon").to_csv("moon.csv", index=False)
    printed = command(line, status)
    assert printed.out == ""
    (error,) = printed.err.splitlines()
    assert error.startswith("Error: ")
    assert message in error


def test_help_and_version(command):
    assert "predict" in command("").out
    assert "--drop-missing" in command("fit --help").out
    assert command("--version").out == f"gsvb {gsvb.__version__}\n"


def test_the_command_leads_with_signals_and_names_rivals(command):
    trial = pd.read_csv("trial.csv")
    trial.assign(months=12 * trial["age"]).to_csv("twins.csv", index=False)
    printed = command("fit twins.csv --formula 'y ~ site + age + months' --out results").out
    assert printed.split("\n\n")[1].startswith("2 signals") and "has rivals" in printed
    signals = pd.read_csv("results/signals.csv").set_index("group")
    assert (
        signals.loc["age", "signal"]
        == signals.loc["months", "signal"]
        != signals.loc["site", "signal"]
    )
    assert signals.loc["age", "pip"] == pytest.approx(signals.loc["months", "pip"], abs=0.01)


def test_the_command_advises_and_fits_a_background(command):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((300, 100))).add_prefix("x")
    table["y"] = table @ rng.normal(0, 0.1, 100) + rng.standard_normal(300)
    table.to_csv("dense.csv", index=False)
    assert "--background" in command("fit dense.csv --response y").out
    printed = command("fit dense.csv --response y --background --threads 1").out
    assert "Shares of the variance" in printed and "--background" not in printed
