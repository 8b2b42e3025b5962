import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import theory_checks
from gsvb import Prior
from theory_checks import audit, run_study, simulate
from theory_checks._cli import main

# Eight orthogonal groups of two, so that ||X|| = 10 sqrt(2) and every constant is 1 / sqrt(2).
X, M, NORM = 10 * np.eye(16), 8, 10 * np.sqrt(2)
LOW, HIGH = NORM / np.sqrt(M), 6 * NORM * np.sqrt(np.log(M))


def test_every_number_on_an_orthogonal_design():
    found = audit(X, 2, [1, 5, 6], Prior(lam=10.0, b0=M**2))
    assert found.verdict == "holds"
    assert (found.dimension, found.group_norm) == (6, pytest.approx(NORM))
    numbers = found.table[["lower", "upper"]]
    assert numbers.loc["group size"].tolist() == pytest.approx([2 / 3] * 2)
    assert numbers.loc["sparsity"].tolist() == pytest.approx([2 * np.log(3) / np.log(M)] * 2)
    assert numbers.loc["lambda"].tolist() == pytest.approx([LOW, HIGH])
    assert numbers.loc["phi":].to_numpy() == pytest.approx(np.sqrt(0.5))
    rate = np.sqrt(6 * np.log(M))
    expected = [rate * np.sqrt(2), 2 * rate / NORM, 2 * 6 * np.sqrt(np.log(M)) / NORM]
    assert found.radii.to_numpy() == pytest.approx(np.c_[expected, expected])
    assert found.suggested_prior == Prior(lam=10.0, b0=M**2)


@pytest.mark.parametrize(("a0", "b0"), [(1, None), (1, 8.5), (2, 12), (0.5, 500), (3, 1)])
def test_the_model_size_exponents_are_those_of_the_binomial_prior(a0, b0):
    row = audit(X, 2, [0], Prior(a0=a0, b0=b0)).table.loc["model size"]
    ratios = np.diff(binom.logpmf(np.arange(M + 1), M, a0 / (a0 + (b0 or M)))) / np.log(M)
    assert [row["lower"], row["upper"]] == pytest.approx([-ratios.max(), -ratios.min()], abs=1e-12)
    assert row["verdict"] == ("holds" if ratios.max() < -1e-9 else "fails")


@pytest.mark.parametrize(
    ("lam", "verdict"),
    [
        (0.99 * LOW, "fails"),
        (LOW, "holds"),
        (HIGH, "holds"),
        (1.01 * HIGH, "fails"),
        ("auto", "undecided"),
    ],
)
def test_the_range_of_lambda_and_the_suggested_prior(lam, verdict):
    found = audit(X, 2, [0], Prior(lam=lam, a=2.0))
    assert found.table.loc["lambda", "verdict"] == verdict
    assert found.suggested_prior.a == 2
    assert audit(X, 2, [0], found.suggested_prior).verdict == "holds"


def test_the_papers_simulation_fails_three_hypotheses():
    data = simulate(200, 1000, 5, 5, random_state=0)
    found = audit(data.X, data.groups, data.support, Prior(lam=1.0), method="quick")
    failing = found.table.index[found.table["verdict"] == "fails"]
    assert failing.tolist() == ["lambda", "model size", "phi"]
    assert found.table.loc["phi-tilde", "verdict"] == "undecided"
    assert np.isinf(found.radii["upper"]).all()
    for bracket in (found.compatibility, found.uniform_compatibility, found.sparse_singular_value):
        assert bracket.verify(data.X, data.groups)


def test_rho_sets_the_dimension_and_a_zero_constant_gives_infinite_radii():
    assert [audit(X, 2, [0, 1, 2], rho=rho).dimension for rho in (1, 1.9, 50)] == [3, 5, M]
    found = audit(X[:15], 2, [0])
    assert found.table.loc["phi":, "verdict"].tolist() == ["holds", "fails", "fails"]
    assert np.isinf(found.radii).all(axis=None)
    assert "infinite" in str(found)


def test_it_prints_every_row_as_text_and_as_html():
    found = audit(X, 2, [0])
    lines, page = str(found).splitlines(), found._repr_html_()
    for name, verdict in found.table["verdict"].items():
        assert any(line.startswith(name) and verdict in line for line in lines)
        assert f"<th>{name}</th>" in page
    assert max(map(len, lines)) <= 100
    assert "m log m &lt;= K log M" in page


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((X, 2, []), {}, "support is empty"),
        ((X, 2, ["x"]), {}, "support names 'x'"),
        ((X, 16, [0]), {}, "at least two groups"),
        ((0 * X, 2, [0]), {}, "all zeros"),
        ((X, 2, [0]), {"rho": 0.5}, "rho must be at least 1"),
        ((X, 2, [0], {"lam": 1}), {}, "prior must be a gsvb.Prior"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        audit(*arguments, **options)


@pytest.fixture
def table(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((40, 5)), columns=list("yabcd"))
    frame.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "groups.csv").write_text("column,group\na,one\nb,two\nc,one\nd,three\n")
    return frame, str(tmp_path / "data.csv"), str(tmp_path / "groups.csv")


def test_the_command_prints_the_audit_of_a_file(table, capsys):
    frame, data, groups = table
    options = "--response y --support one,three --lam 5 --b0 30 --rho 1 --time-limit 600"
    assert main(["audit", data, "--groups", groups, *options.split()]) == 0
    labels, prior = ["one", "two", "one", "three"], Prior(lam=5.0, b0=30)
    expected = audit(frame[list("abcd")], labels, ["one", "three"], prior, rho=1)
    assert capsys.readouterr().out.strip() == str(expected)


def test_the_command_takes_a_term_that_holds_a_comma(table, capsys):
    arguments = ["audit", table[1], "--formula", "y ~ bs(a, df=4) + b + c"]
    assert main([*arguments, "--support", "bs(a, df=4)", "--method", "quick"]) == 0
    assert f"K = {4 * np.log(4) / np.log(3):.3g}" in capsys.readouterr().out
    assert main([*arguments, "--support", "z"]) != 0
    assert "'z'" in capsys.readouterr().err


def test_the_map_finds_zero_when_wide_and_positive_when_tall():
    study = run_study("compatibility-map", quick=True, workers=1, n=(15, 80), s=(3,))
    assert study.failures.empty
    assert (
        study.rows["status"].tolist() == np.where(study.rows["n"] > 60, "positive", "zero").tolist()
    )
    assert study.verdict.outcome == "consistent"
    assert len(study.figure("map").axes) == 4
    broken = {"map": study.summary["map"].assign(verified=0)}
    assert theory_checks.studies.design.compatibility_map.judge(broken).outcome == "inconsistent"


def test_the_tightness_study_ranks_the_methods():
    study = run_study("tightness", quick=True, workers=1, n=(20,))
    assert study.failures.empty
    shares = study.summary["methods"].set_index(["constant", "method"])["share"]["phi-tilde"]
    assert shares["scalable"] < shares["relaxation"] <= shares["exact"] == pytest.approx(1)
    assert study.verdict.outcome == "consistent"
    assert len(study.figure("methods").axes) == 6
