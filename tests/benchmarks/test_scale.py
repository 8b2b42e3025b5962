"""How time and memory grow, and what the first call costs."""

import os
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import gsvb
from gsvb._engine.ascent.sweeps import begin
from gsvb._engine.search.starts import make_start
from gsvb._model.prepare import prepare
from gsvb._model.specification import Specification
from gsvb._numerics.design import stored_columns
from theory_checks import simulate

MEMORY = """
import resource, sys, time
import numpy as np, gsvb
rng = np.random.default_rng(0)
X = rng.standard_normal((2000, 100_000))
y = X[:, :100] @ rng.uniform(-1, 1, 100) + rng.standard_normal(2000)
start = time.perf_counter()
assert gsvb.fit(X, y, 10).selected == tuple(range(10))
if sys.platform == "linux":  # where ru_maxrss starts from the parent's peak
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(time.perf_counter() - start, peak / X.nbytes)
"""
FIRST_CALL = """
import sys, time
start = time.perf_counter()
import numpy as np, gsvb
X = np.random.default_rng(0).standard_normal((100, 40))
gsvb.fit(X, X[:, 0] + X[:, 9] > 0, 4, family=sys.argv[1])
print(time.perf_counter() - start)
"""


def run_python(program, *arguments, **environment):
    command = [sys.executable, "-c", program, *arguments]
    result = subprocess.run(command, capture_output=True, check=True, env=os.environ | environment)
    return [float(word) for word in result.stdout.split()]


def sweep_and_read(n, p, m):
    """A sweep over all the groups, and a product that reads the same memory once."""
    data = simulate(n, p, m, 10, random_state=0)
    problem = prepare(
        Specification(data.X, data.y, m, family="gaussian", prior=gsvb.Prior(lam=1.0))
    )
    state = begin(problem, make_start(problem, data.beta, None), diagonal=False)
    order, columns = np.arange(p // m), stored_columns(problem.design)
    return lambda: state.update_groups(order, 0.0), lambda: columns @ data.y


def test_a_sweep_beside_one_reading_of_x(seconds, record):
    for n, p, m in [(200, 1000, 5), (500, 5000, 10), (2000, 20_000, 10)]:
        sweep, read = seconds(*sweep_and_read(n, p, m), rounds=15)
        record("sweeps", n=n, p=p, m=m, sweep=sweep, read=read)
        assert sweep < 10 * read


@pytest.mark.parametrize("grown", ["n", "p"])
@pytest.mark.parametrize(("n", "p"), [(200, 1000), (500, 5000), (1000, 10_000)])
def test_a_sweep_is_linear_in_n_and_in_p(n, p, grown, seconds, record):
    """Where X outgrows the processor's cache, even a bare read grows more than tenfold."""
    larger = (10 * n, p) if grown == "n" else (n, 10 * p)
    before, after = (seconds(*sweep_and_read(*size, 10), rounds=15) for size in [(n, p), larger])
    sweep, read = np.divide(after, before)
    record("growth", n=n, p=p, grown=grown, sweep=sweep, read=read)
    assert sweep <= 1.2 * max(10, read)


def test_a_hundred_thousand_columns_need_one_copy(record):
    run_python(FIRST_CALL, "gaussian")
    elapsed, peak = run_python(MEMORY)
    record("memory", n=2000, p=100_000, seconds=elapsed, peak_over_x=peak)
    assert peak <= 2.3


def test_genotypes_in_bytes_stay_bytes_and_cost_time_in_proportion(record):
    rng, rates = np.random.default_rng(0), []
    gsvb.fit(rng.integers(0, 3, (600, 2000), np.int8), rng.random(600), 1)
    # A copy in doubles would add 8. The average's pool adds most of what is above 1.
    for n, p, ceiling in [(5000, 50_000, 5), (10_000, 100_000, 2.7), (20_000, 200_000, 1.5)]:
        X = rng.integers(0, 3, (n, p), np.int8)
        y = X[:, :: p // 10] @ np.full(10, 0.2) + rng.standard_normal(n)
        tracemalloc.start()
        start = time.perf_counter()
        fit = gsvb.fit(X, y, 1)
        elapsed, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        record("compact", n=n, p=p, seconds=elapsed, added_over_x=peak / X.nbytes)
        assert set(range(0, p, p // 10)) <= set(fit.selected) and peak <= ceiling * X.nbytes
        rates.append(elapsed / X.size)
    assert rates[-1] <= 1.5 * rates[0]


def test_sparse_fits_follow_the_non_zeros(seconds, record):
    rng, results = np.random.default_rng(0), []
    for n, count in [(20_000, 1_000_000), (200_000, 1_000_000), (20_000, 10_000_000)]:
        places = rng.integers((n, 20_000), size=(count, 2)).T
        X = sparse.csc_array((rng.standard_normal(count), places), (n, 20_000))
        y = X[:, :25] @ np.full(25, 2.0) + rng.standard_normal(n)

        def fit(X=X, y=y):
            return gsvb.fit(X, y, 5, init="group_lasso")

        (elapsed,) = seconds(fit, rounds=1)
        tracemalloc.start()
        fit()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        record("sparse", n=n, p=20_000, non_zeros=X.nnz, seconds=elapsed, peak_megabytes=peak / 1e6)
        results.append((elapsed, peak))
    # Ten times the rows with the same non-zeros would cost a dense method ten times as much.
    assert (np.array(results[1]) < 5 * np.array(results[0])).all()


def test_a_second_process_compiles_nothing(record, tmp_path):
    for family in ("gaussian", "binomial", "poisson"):
        cache = tmp_path / family
        (first,) = run_python(FIRST_CALL, family, NUMBA_CACHE_DIR=str(cache))
        compiled = {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}
        (second,) = run_python(FIRST_CALL, family, NUMBA_CACHE_DIR=str(cache))
        record("first-call", family=family, first_process=first, second_process=second)
        assert compiled
        assert compiled == {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}
