"""An experiment's folder gives back a cell only to the code that made it."""

import os
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from theory_checks import contraction_experiment, load_study
from theory_checks._runner import result

SMALL = [(30, 4, 2, 1), (40, 10, 2, 1)]
pytestmark = pytest.mark.filterwarnings("error")


def run(estimators, **options):
    quick = {"replicates": 2, "signals": [1.0], "workers": 1}
    return contraction_experiment(estimators, SMALL, **quick | options)


class Shrunk:
    """Least squares times a factor. It logs its calls, and fails on request, out of sight."""

    def __init__(self, factor):
        self.factor = factor

    def __call__(self, X, y, groups):
        log = Path(os.environ["CALLS"])
        if log.stat().st_size >= int(os.environ.get("MOST_CALLS", 10**6)):
            raise ZeroDivisionError("enough")
        with log.open("a") as file:
            file.write(".")
        return self.factor * np.linalg.lstsq(X, y)[0]


@pytest.fixture(autouse=True)
def without_pictures(monkeypatch):
    monkeypatch.setattr(result, "write_figures", lambda *given: None)


@pytest.fixture
def calls(tmp_path_factory, monkeypatch):
    """The number of fits since this was last called."""
    log = tmp_path_factory.mktemp("log") / "calls"
    log.touch()
    monkeypatch.setenv("CALLS", str(log))

    def count():
        made = log.stat().st_size
        log.write_text("")
        return made

    return count


def fail_after(fits, estimators, out, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ValueError) as error:
        patch.setenv("MOST_CALLS", str(fits))
        run(estimators, out=out)
    return str(error.value)


@pytest.mark.parametrize("short", [40, 1], ids=["in the first round", "in the last"])
def test_a_failure_is_one_error_and_the_finished_cells_are_kept(
    short, calls, tmp_path, monkeypatch
):
    expected, total = run({"mine": Shrunk(1)}).rows, calls()
    message = fail_after(total - short, {"mine": Shrunk(1)}, tmp_path, monkeypatch)
    assert all(part in message for part in ["'mine'", "enough", "The truth was", "are kept"])
    calls()
    pd.testing.assert_frame_equal(run({"mine": Shrunk(1)}, out=tmp_path).rows, expected)
    assert short <= calls() < short + 14  # a cell of the first round has 14 fits


def test_changed_code_does_not_inherit_the_cells_of_a_failed_run(calls, tmp_path, monkeypatch):
    fail_after(30, {"mine": Shrunk(1)}, tmp_path, monkeypatch)
    resumed = run({"mine": Shrunk(0.5)}, out=tmp_path)
    pd.testing.assert_frame_equal(resumed.rows, run({"mine": Shrunk(0.5)}).rows)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mine", "007", "NA", 'a, "b"'])
def test_changed_code_is_run_afresh_with_a_warning_and_the_old_cells_stay(name, calls, tmp_path):
    old = run({name: Shrunk(1)}, out=tmp_path).rows
    with pytest.warns(UserWarning, match="other code"):
        new = run({name: Shrunk(0.5)}, out=tmp_path).rows
    pd.testing.assert_frame_equal(new, run({name: Shrunk(0.5)}).rows)
    calls()
    with pytest.warns(UserWarning, match="other code"):
        pd.testing.assert_frame_equal(run({name: Shrunk(1)}, out=tmp_path).rows, old)
    assert not calls()


def test_a_change_is_noticed_after_another_estimator_has_run(calls, tmp_path):
    run({"A": Shrunk(1)}, out=tmp_path)
    run({"B": Ridge()}, out=tmp_path)
    resumed = run({"A": Shrunk(0.5)}, out=tmp_path)
    pd.testing.assert_frame_equal(resumed.rows, run({"A": Shrunk(0.5)}).rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"truth": lambda X, groups, s, signal, rng: signal * (groups < s)},
        {"loss": lambda X, draws, beta: np.abs(draws - beta).sum()},
        {"noise": lambda n, rng: rng.standard_normal(n) * (1 if n == 30 else 2)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_another_model_is_run_afresh(change, tmp_path):
    run(Ridge(), out=tmp_path)
    with pytest.warns(UserWarning, match="other code"):
        resumed = run(Ridge(), out=tmp_path, **change)
    pd.testing.assert_frame_equal(resumed.rows, run(Ridge(), **change).rows)


def test_code_that_cannot_be_read_is_never_resumed_and_says_so(calls, tmp_path):
    estimator = Shrunk(1)
    estimator.lock = threading.Lock()
    fits = len(run(estimator).rows)  # with no folder there is nothing to warn of
    for _ in range(2):
        calls()
        with pytest.warns(UserWarning, match="no fingerprint.*lock"):
            run(estimator, out=tmp_path)
        assert calls() == fits


def test_a_folder_gains_estimators_and_refuses_other_settings(calls, tmp_path):
    run({"mine": Shrunk(1)}, out=tmp_path)
    calls()
    both = run({"mine": Shrunk(1), "ridge": Ridge()}, out=tmp_path)
    assert not calls() and set(both.rows["estimator"]) == {"mine", "ridge"}
    for change, message in [
        ({"noise": lambda n, rng: rng.laplace(size=n)}, "data = "),
        ({"rate": lambda n, M, m, s: M}, "rates = "),
        ({"family": "poisson"}, "family = "),
    ]:
        with pytest.raises(FileExistsError, match=message):
            run({"other": Ridge()}, out=tmp_path, **change)
    stored = load_study(tmp_path)
    assert stored.verdict == both.verdict
    assert stored.study.judge(stored.summary).outcome == both.verdict.outcome
    assert [len(stored.figure(name).axes[0].lines) for name in ("rate", "signal")] == [2, 2]
