"""A study on a full disk, in a folder that cannot be written, and on a cluster in trouble."""

import dataclasses
import errno
import sqlite3
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.toy_study import STUDY
from theory_checks import _cli
from theory_checks._runner import cluster as dask_runner
from theory_checks._runner.cell import Task, run_cell
from theory_checks._runner.study import Cell
from theory_checks.studies import load_study, run_study

UNDRAWN = dataclasses.replace(STUDY, figures={})


@pytest.fixture
def command(monkeypatch, tmp_path, capsys):
    """Run the toy study into the folder "out"; return the lines that are not progress."""
    monkeypatch.setattr(_cli, "find_study", lambda name: UNDRAWN)
    monkeypatch.chdir(tmp_path)

    def run(*options, status):
        assert _cli.main(["run", "toy", "--out", "out", *options]) == status
        return [line for line in capsys.readouterr().err.splitlines() if line[:4] != "toy:"]

    return run


@pytest.fixture
def cluster(monkeypatch):
    """A scheduler in this process, with no worker yet. Each that is added has four threads."""
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(dask_runner, "_POLL_SECONDS", 0.1)
    with distributed.LocalCluster(
        n_workers=0,
        threads_per_worker=4,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as started:
        yield started


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_full_disk_is_one_line_and_the_run_resumes(command, monkeypatch):
    def cramped(*arguments, connect=sqlite3.connect, **options):
        database = connect(*arguments, **options)
        database.execute("PRAGMA max_page_count = 3")  # SQLite then fails as on a full disk
        return database

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", cramped)
        (line,) = command("--workers", "1", status=1)
    assert line.startswith("Error: Cannot write out/cells.sqlite: database or disk is full.")
    assert command("--workers", "1", status=0) == []
    assert len(load_study("out", UNDRAWN).rows) == 36


def test_an_unwritable_store_is_found_before_any_cell_runs(command, monkeypatch, tmp_path):
    def refuse(**_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("tempfile.NamedTemporaryFile", refuse)
    lines = command("--store", "kept", "--workers", "1", "--set", "log=log", status=1)
    assert lines == ["Error: Cannot write to kept: Read-only file system."]
    assert not list(tmp_path.iterdir())


def test_cells_in_threads_keep_their_own_warnings():
    together, first_ended = threading.Barrier(3, timeout=60), threading.Event()
    kinds = {"first": UserWarning, "last": RuntimeWarning}

    def run(cell, settings):
        together.wait()
        if cell["name"] == "last":
            first_ended.wait(60)
        if cell["name"] in kinds:
            warnings.warn("a warning", kinds[cell["name"]], stacklevel=1)
        return []

    before = list(warnings.filters), warnings.showwarning
    with ThreadPoolExecutor(3) as pool:
        cells = [Cell({"name": name}, 0) for name in ("first", "quiet", "last")]
        futures = [pool.submit(run_cell, Task(run, STUDY.full), cell) for cell in cells]
        futures[0].add_done_callback(lambda _: first_ended.set())
    assert [each.result().warnings for each in futures] == [
        ("UserWarning",),
        (),
        ("RuntimeWarning",),
    ]
    assert (warnings.filters, warnings.showwarning) == before


@pytest.mark.slow
def test_a_cluster_without_workers_says_so_once_and_then_counts_warnings(cluster, capsys):
    said = []
    with ThreadPoolExecutor(1) as pool:
        settings = {"scheduler": cluster.scheduler_address, "trouble": "warn", "replicates": 40}
        running = pool.submit(run_study, UNDRAWN, **settings)
        try:
            wait_for(lambda: said.append(capsys.readouterr().err) or any(said))
            time.sleep(0.3)
        finally:
            cluster.scale(1)
    assert running.result().manifest["cells_with_warnings"] == {"UserWarning": 40}
    assert "".join([*said, capsys.readouterr().err]).count("no workers; waiting") == 1

    def slow(cell, settings):
        time.sleep(0.3)
        return STUDY.run(cell, settings)

    study = dataclasses.replace(UNDRAWN, run=slow)
    run_study(study, scheduler=cluster.scheduler_address, replicates=1)
    assert "waiting" not in capsys.readouterr().err


def test_a_lost_scheduler_is_one_line(command, cluster, monkeypatch):
    def stop():
        wait_for(lambda: len(cluster.scheduler.tasks) > 18)
        cluster.close()

    monkeypatch.setattr(dask_runner, "_POLL_SECONDS", 2)
    address = cluster.scheduler_address
    with ThreadPoolExecutor(1) as pool:
        pool.submit(stop)
        lines = command("--scheduler", address, status=1)
    (line,) = [line for line in lines if "no workers" not in line]
    assert line.startswith(f"Error: Lost the Dask scheduler at {address}.")
