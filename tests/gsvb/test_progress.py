"""Long work shows its progress on a terminal, unasked."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from gsvb._numerics import progress
from tests.support.small_data import small_data

WORK = {
    "sweeps, ELBO": lambda data, fit: data.fit(),
    "rounds of the average": lambda data, fit: data.fit(),
    "Predicting": lambda data, fit: fit.predictive_interval(data.X),
}


@pytest.fixture
def terminal(monkeypatch, capsys):
    """Runs some work with this patience, and gives what a terminal would show."""
    monkeypatch.setenv("TERM", "xterm")

    class Timer(threading.Timer):
        def start(self):
            super().start()
            self.join(timeout=0 if self.interval else None)  # or short work would outrun it

    def shown(work, patience, is_terminal=True):
        monkeypatch.setattr(progress, "_PATIENCE", patience)
        monkeypatch.setattr(threading, "Timer", Timer)
        monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
        before = set(threading.enumerate())
        work()
        for thread in set(threading.enumerate()) - before:
            thread.join(timeout=10)
            assert not thread.is_alive()
        return capsys.readouterr().err

    return shown


@pytest.mark.parametrize("text", WORK)
def test_only_long_work_on_a_terminal_is_shown(text, terminal):
    data = small_data("gaussian")
    fit = data.fit()

    def work():
        WORK[text](data, fit)

    def in_a_worker():
        with ThreadPoolExecutor(1) as pool:
            pool.submit(work).result()

    assert text in terminal(work, patience=0)
    assert text not in terminal(work, patience=3600)
    assert not terminal(work, patience=0, is_terminal=False)
    assert not terminal(in_a_worker, patience=0)
