"""A study in a user's file, its folder without the file, and the recipes of the page on studies."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from theory_checks import _cli, load_study, run_study
from theory_checks._runner import run as runner
from theory_checks._runner.study import Verdict

PAGE = (Path(__file__).parents[2] / "book" / "howto" / "run-a-study.md").read_text()
STUDY = """
from __future__ import annotations
from dataclasses import dataclass
from typing import Literal
from matplotlib.figure import Figure
from beside_a_study import FACTOR
from theory_checks.studies import Settings, Study, Verdict, grid

@dataclass(frozen=True)
class Mine(Settings):
    k: tuple[Literal[1, 2, 3], ...] = (1, 2)

def draw(tables):
    figure = Figure()
    figure.subplots().plot(tables["all"]["value"])
    return figure

STUDY = Study(
    "mine", "Is it positive?", Mine(), Mine(), lambda settings: grid(k=settings.k),
    lambda cell, settings: [{"value": FACTOR * cell["k"]}], lambda rows, settings: {"all": rows},
    lambda tables: Verdict.from_checks({"It is.": True}), {"values": draw},
)
"""


@pytest.fixture(autouse=True)
def _own_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend("nowhere")  # so that the path is restored


@pytest.mark.slow
def test_a_file_runs_on_processes_and_its_folder_opens_without_it(tmp_path):
    file = tmp_path / "code" / "mine.py"
    file.parent.mkdir()
    file.write_text(STUDY)
    file.with_name("beside_a_study.py").write_text("FACTOR = 10")
    assert (
        _cli.main(["run", "code/mine.py", "--set", "k=1,3", "--workers", "2", "--out", "out"]) == 0
    )
    run_study(file, store="kept", workers=1)
    file.unlink()
    stored = load_study("out")
    assert stored.rows["value"].tolist() == [10, 30] and stored.verdict.outcome == "consistent"
    assert stored.figure("values").axes[0].images
    with pytest.raises(ValueError, match="code of the study 'mine'"):
        run_study(stored.study)
    with pytest.raises(ValueError, match="no figures"):
        load_study("kept").figure()

    manifest = json.loads(Path("out/manifest.json").read_text())
    Path("marker.py").write_text("open('ran', 'w').close()")
    for name in ("marker.py", "marker", str(tmp_path / "marker.py")):
        Path("out/manifest.json").write_text(json.dumps(manifest | {"study": name}))
        assert load_study("out").study.name == name and not Path("ran").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "no file mine.py"),
        ("x = 1", "name STUDY"),
        ("x = 1\n1 / 0", "line 2: ZeroDivisionError"),
        ("def (", "SyntaxError"),
    ],
)
def test_a_faulty_file_gets_one_line(text, message, capsys):
    if text:
        Path("mine.py").write_text(text)
    assert _cli.main(["run", "mine.py", "--out", "out"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not Path("out").exists()


def test_a_measurement_counts_neither_way():
    assert Verdict.from_checks({"a": "measured", "b": True}).outcome == "consistent"
    assert Verdict.from_checks({"a": "measured"}) == Verdict("undecided", ("[measured] a",))


@pytest.mark.slow
def test_each_command_on_the_page_works(monkeypatch, capsys):
    """Only a study's first cell is run, and here, not on the page's cluster."""
    real_cells, real_run = runner._list_cells, runner.Workers
    monkeypatch.setattr(runner, "_list_cells", lambda *given: real_cells(*given)[:1])
    monkeypatch.setattr(runner, "Workers", lambda task, *_: real_run(task, 1))
    monkeypatch.setattr(runner.files, "write_figures", lambda *given: None)
    X = np.random.default_rng(0).standard_normal((40, 20))
    np.save("X.npy", X)
    table = pd.DataFrame(X).add_prefix("x")
    table.assign(outcome=1).to_csv("data.csv", index=False)
    pd.DataFrame({"column": table.columns, "group": np.arange(20) // 2}).to_csv(
        "groups.csv", index=False
    )
    Path("my_study.py").write_text(re.search(r"from dataclasses.*?(?=```)", PAGE, re.S)[0])
    commands = re.findall(r"^\$ gsvb-theory (.*)", PAGE.replace("\\\n", ""), re.M)
    assert len(commands) == 9
    for command in commands:
        arguments, _, target = command.partition(" > ")
        status, printed = _cli.main(shlex.split(arguments)), capsys.readouterr()
        assert status == 0, printed.err
        if target:
            Path(target).write_text(printed.out)
    assert load_study("null-run").rows["p"].tolist() == [10]


def test_the_audit_is_the_same_from_an_array_as_from_a_table(capsys):
    X = np.random.default_rng(0).standard_normal((30, 6))
    np.save("X.npy", X)
    np.save("labels.npy", [0, 0, 1, 1, 2, 2])
    pd.DataFrame(X, columns=list("abcdef")).to_csv("X.csv", index=False)
    Path("groups.csv").write_text("column,group\na,0\nb,0\nc,1\nd,1\ne,2\nf,2\n")

    def audit(arguments):
        status = _cli.main(["audit", "--method", "quick", "--support", "0,2", *arguments.split()])
        return status, capsys.readouterr()

    status, expected = audit("X.csv --groups groups.csv")
    assert status == 0
    for arguments in ("X.npy --group-size 2", "X.npy --groups labels.npy", "X.csv --group-size 2"):
        assert audit(arguments)[1].out == expected.out
    assert audit("X.npy")[1].out not in ("", expected.out)
    for arguments, message in {
        "X.npy --group-size 3": "2",
        "X.npy --group-size 2 --groups labels.npy": "not both",
        "X.npy --response y": "need a table",
        "X.npy --groups groups.csv": "not a plain .npy",
    }.items():
        status, printed = audit(arguments)
        assert status == 1 and message in printed.err
