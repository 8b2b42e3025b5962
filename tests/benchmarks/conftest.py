"""Benchmarks record their figures. With --store, the figures are written for the book."""

import json
import time
from pathlib import Path

import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from theory_checks._runner.manifest import new_manifest
from theory_checks.studies import Settings


def pytest_addoption(parser):
    parser.addoption("--store", type=Path, help="write the recorded figures to this folder")
    parser.addoption("--adelie", type=Path, help="the Python of an environment that has adelie")


@pytest.fixture(scope="session")
def record(request):
    """``record(table, **row)`` prints a row of figures and keeps it."""
    tables = {}

    def keep(table, **row):
        shown = {key: f"{v:.3g}" if isinstance(v, float) else v for key, v in row.items()}
        print(f"\n{table}:", ", ".join(f"{key} = {value}" for key, value in shown.items()))
        tables.setdefault(table, []).append(row)

    yield keep
    if folder := request.config.getoption("--store"):
        folder.mkdir(parents=True, exist_ok=True)
        for table, rows in tables.items():
            pd.DataFrame(rows).to_csv(folder / f"{table}.csv", index=False, float_format="%.4g")
        manifest = new_manifest("benchmarks", Settings())
        machine = {key: manifest[key] for key in ("versions", "hardware")}
        blas = next(each for each in threadpool_info() if each["user_api"] == "blas")
        machine["blas"] = f"{blas['internal_api']} {blas.get('architecture', '')}".strip()
        (folder / "machine.json").write_text(json.dumps(machine, indent=2) + "\n")


@pytest.fixture
def seconds():
    """Time some functions on one thread, warm and in turn, and give the least time of each."""

    def measure(*functions, rounds=7):
        times = [[] for _ in functions]
        with threadpool_limits(1):
            for _ in range(rounds + 1):
                for own, function in zip(times, functions, strict=True):
                    start = time.perf_counter()
                    function()
                    own.append(time.perf_counter() - start)
        return [min(own[1:]) for own in times]

    return measure
