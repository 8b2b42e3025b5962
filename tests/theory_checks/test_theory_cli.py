import dataclasses
import json
import tomllib

import numpy as np
import pandas as pd
import pytest

from tests.support.toy_study import STUDY
from theory_checks import _cli
from theory_checks._runner.settings import change_settings
from theory_checks._runner.study import find_study, study_names


@pytest.fixture
def run_toy(monkeypatch, tmp_path):
    """Run the command on the toy study, in a folder of its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_cli, "find_study", lambda name: dataclasses.replace(STUDY, figures={}))
    return lambda *more: _cli.main(["run", "toy", "--workers", "1", "--out", "out", *more])


def settings_in(folder):
    return json.loads((folder / "manifest.json").read_text())["settings"]


def test_a_run_shows_its_progress_and_verdict_and_says_when_it_resumes(run_toy, capsys, tmp_path):
    assert run_toy("--quick", "--store", "kept") == 0
    printed = capsys.readouterr()
    assert "Verdict: consistent" in printed.out
    assert "toy: 6 of 6 cells" in printed.err
    assert settings_in(tmp_path / "kept")["replicates"] == 2
    assert run_toy("--quick") == 0
    assert "resuming with 6 of 6" in capsys.readouterr().err


def test_flags_outrank_the_file_which_outranks_the_defaults(run_toy, tmp_path):
    (tmp_path / "my.toml").write_text("replicates = 3\nseed = 4\nscale = 2\nn = [5, 6]\n")
    assert run_toy("--config", "my.toml", "--seed", "7", "--set", "n=20,30") == 0
    settings = settings_in(tmp_path / "out")
    assert [settings[name] for name in ("replicates", "seed", "scale", "n")] == [3, 7, 2, [20, 30]]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("3", 3),
        ("0.5, 1e3", [0.5, 1000]),
        ("block", "block"),
        ("[block, diagonal]", ["block", "diagonal"]),
        ("[1,2],[3,4]", [[1, 2], [3, 4]]),
        ("[]", []),
    ],
)
def test_values_on_the_command_line(text, value):
    assert _cli._parse_value(text) == value


def test_the_listed_settings_say_what_they_mean(capsys):
    assert _cli.main(["list", "dimension"]) == 0
    comments = [line for line in capsys.readouterr().out.splitlines() if line.startswith("#")]
    assert {"# n, M : tuple of int", "# rhos : tuple of float"} <= set(comments)


def test_list_names_every_study(capsys):
    assert _cli.main(["list"]) == 0
    listed = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert listed == study_names()
    assert {"contraction", "dimension", "breakdown"} <= set(listed)


@pytest.mark.parametrize("name", study_names())
def test_the_listed_settings_read_back_as_the_same_settings(name, capsys):
    assert _cli.main(["list", name, "--quick"]) == 0
    study = find_study(name)
    assert change_settings(study.full, tomllib.loads(capsys.readouterr().out)) == study.quick


def test_a_design_is_the_same_from_a_table_as_from_an_array(run_toy, tmp_path):
    X = np.arange(20.0).reshape(5, 4) ** 2
    pd.DataFrame(X, columns=list("abcd")).assign(y=1.5).to_csv("X.csv", index=False)
    (tmp_path / "groups.csv").write_text("column,group\na,one\nb,one\nc,two\nd,two\n")
    np.save("X.npy", X)
    np.save("groups.npy", ["p", "p", "q", "q"])
    # Each later run resumes the first, which it could not if its design were another.
    assert run_toy("--design", "X.csv", "--groups", "groups.csv", "--ignore", "y") == 0
    assert run_toy("--design", "X.npy", "--group-size", "2") == 0
    assert run_toy("--design", "X.npy", "--groups", "groups.npy") == 0
    assert run_toy("--design", "X.npy", "--group-size", "1") == 1
    assert run_toy("--design", "X.npy", "--groups", "X.npy") == 1
    assert set(pd.read_csv("out/results.csv")["total"]) == {X.sum()}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "n"], "NAME=VALUE"),
        (["--set", "workers=2"], "got 'workers'"),
        (["--set", "n=ten"], "n must be an integer"),
        (["--replicates", "many"], "--replicates"),
        (["--config", "absent.toml"], "absent.toml"),
        (["--config", "text.npy"], "not a TOML file"),
        (["--group-size", "2"], "need --design"),
        (["--design", "text.npy"], "--groups or --group-size"),
        (["--design", "text.npy", "--group-size", "2"], "not a plain .npy"),
        (["--store", "out"], "must not hold the run's folder"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(run_toy, capsys, tmp_path, arguments, message):
    (tmp_path / "text.npy").write_text("just some words")
    assert run_toy(*arguments) != 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("Error: ")
    assert message in line
    assert not (tmp_path / "out").exists()


def test_an_unknown_study_is_answered_with_the_known_ones(capsys, tmp_path):
    assert _cli.main(["run", "contration", "--out", str(tmp_path)]) == 1
    assert "'contraction'" in capsys.readouterr().err


def test_failed_cells_give_a_failing_status(run_toy, capsys):
    assert run_toy("--set", "trouble=raise") == 1
    assert "6 of 18 cells failed" in capsys.readouterr().err.splitlines()[-1]
