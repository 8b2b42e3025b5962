import shlex

import pytest

from gsvb._cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command line among the example files; return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(shlex.split(line)) == status, capsys.readouterr().err
        return capsys.readouterr()

    run("example .")
    return run


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("gsvb._cli.report._draw", lambda *arguments: arguments[-1].touch())
