"""The runner with real processes: several workers, a crash, a kill and a cluster."""

import dataclasses
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from pandas.testing import assert_frame_equal

from tests.support.toy_study import STUDY
from theory_checks._runner import cluster as dask_runner
from theory_checks.studies import load_study, run_study

pytestmark = pytest.mark.slow

UNDRAWN = dataclasses.replace(STUDY, figures={})
ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def expected():
    return run_study(UNDRAWN, workers=1).rows


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def logged(path):
    return [line.split() for line in path.read_text().splitlines()] if path.exists() else []


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_workers_use_one_thread_and_give_the_same_rows(expected, monkeypatch, tmp_path):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    rows = run_study(UNDRAWN, workers=2, log=str(tmp_path / "log")).rows
    assert_frame_equal(rows, expected, check_exact=True)
    assert set(rows["threads"]) == {1}
    assert str(os.getpid()) not in {pid for *_, pid in logged(tmp_path / "log")}


def test_a_worker_that_dies_costs_only_its_own_cell():
    result = run_study(UNDRAWN, workers=2, trouble="crash", replicates=1)
    assert result.failures["n"].tolist() == [100]
    assert "worker died" in result.failures["error"][0]
    assert result.rows["n"].tolist() == [10, 10, 1000, 1000]


def test_a_killed_run_resumes_with_no_row_lost_or_doubled(expected, tmp_path):
    out, log = tmp_path / "out", tmp_path / "log"
    settings = {"trouble": "hang", "until": str(tmp_path / "go"), "log": str(log)}
    script = (
        "from tests.support.toy_study import STUDY; from theory_checks import run_study;"
        f"run_study(STUDY, {str(out)!r}, workers=2, **{settings!r})"
    )
    command = [sys.executable, "-c", script]
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: len(logged(log)) == 6 and (out / "results.csv").exists())
            children = psutil.Process(process.pid).children()
        finally:
            process.kill()
    wait_for(lambda: all(map(has_ended, children)))
    with pytest.raises(ValueError, match="unfinished"):
        load_study(out, UNDRAWN)

    (tmp_path / "go").touch()
    run_study(UNDRAWN, out, workers=1, **settings)
    assert_frame_equal(load_study(out, UNDRAWN).rows, expected, rtol=1e-12)
    # Of the six cells run before the kill, at most the three then in hand are run again.
    assert 18 <= len(logged(log)) <= 21


def test_a_dask_cluster_gives_the_same_rows(expected, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its status page, on a free port
    ) as cluster:
        address = cluster.scheduler_address
        result = run_study(UNDRAWN, scheduler=address, log=str(tmp_path / "log"))
        pids = {str(nanny.pid) for nanny in cluster.workers.values()}
        failing = run_study(UNDRAWN, scheduler=address, trouble="raise")
    assert_frame_equal(result.rows, expected, check_exact=True)
    assert {pid for *_, pid in logged(tmp_path / "log")} <= pids
    assert (len(failing.failures), len(failing.rows)) == (6, 24)


def test_an_absent_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(dask_runner, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as reserved:  # bound, so that nothing else listens there
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ConnectionError, match=f"No Dask scheduler answers at {address}"):
            run_study(UNDRAWN, scheduler=address)
