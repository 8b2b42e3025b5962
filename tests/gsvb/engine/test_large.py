"""What makes large problems quick changes no answer: working sets, threads and compact input."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from threadpoolctl import threadpool_limits

import gsvb
from gsvb import reference
from gsvb._engine.chain import tuning
from gsvb._engine.search import proposals, working
from gsvb._engine.search import solve as search
from gsvb._model import standardize
from gsvb._model.prepare import prepare
from gsvb._model.specification import Specification
from gsvb._numerics import design, threads
from tests.support.monte_carlo import assert_same_average, assert_same_pip
from tests.support.small_data import FAMILIES
from theory_checks import simulate
from theory_checks._simulate import draw_response

pytestmark = pytest.mark.filterwarnings("error")


def wide(family, seed=0):
    """Enough groups for a working set and a pool."""
    return simulate(300, 1200, 3, 4, setting=3, family=family, random_state=seed)


@pytest.fixture
def small_parts(monkeypatch):
    """Make small problems take the paths of large ones."""
    monkeypatch.setattr(threads, "_WORTH_SHARING", 0)
    monkeypatch.setattr(design, "_CHUNK", 2000)
    monkeypatch.setattr(standardize, "_LEAST_COMPACT", 0)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_working_sets_and_a_pool_give_the_answer_of_all_the_groups(family, monkeypatch):
    data = [simulate(300, 600, 3, 4, setting=3, family=family, random_state=k) for k in range(3)]
    quick = [gsvb.fit(d.X, d.y, 3, family=family) for d in data]
    monkeypatch.setattr(working, "LEAST_NEW_GROUPS", 10**6)
    monkeypatch.setattr(proposals, "_IN_VIEW", 10**6)
    monkeypatch.setattr(tuning, "_LEAST_POOL", 10**6)
    for each, fit in zip(data, quick, strict=True):
        slow = gsvb.fit(each.X, each.y, 3, family=family)
        assert fit.elbo > slow.elbo - 0.01
        assert_same_pip(fit, slow)


@pytest.mark.parametrize("kind", [np.asarray, np.asfortranarray, sparse.csr_array, np.int8])
def test_each_columns_range_is_that_of_the_rows_with_weight(kind, small_parts):
    rng = np.random.default_rng(0)
    X, weights = rng.integers(-90, 90, (12, 700)) * rng.integers(0, 2, (12, 700)), np.arange(12) % 3
    options = {"family": "gaussian", "prior": gsvb.Prior(), "intercept": True, "standardize": True}
    groups, y = rng.permutation(700) // 2, rng.random(12)
    problem = prepare(
        Specification(kind(1.0 * X), y, groups, sample_weight=weights, **options), compact=True
    )
    assert_array_equal(problem.encoding.extent, [X[weights > 0].min(0), X[weights > 0].max(0)])


def test_the_result_is_a_fixed_point_of_the_references_full_sweep():
    data, prior = wide("gaussian"), gsvb.Prior(1.0)
    fit = gsvb.fit(data.X, data.y, 3, prior=prior, intercept=False, standardize=False, tol=1e-9)
    again = reference.fit(data.X, data.y, 3, prior=prior, init=fit)
    assert again.n_iter == 1 and fit.inclusion.min() > 0
    assert_allclose(again.inclusion, fit.inclusion, rtol=1e-6)


def test_a_tall_problem_gives_the_same_fit_from_its_rotated_rows(monkeypatch):
    data = simulate(2500, 40, 2, 4, setting=3, coefficient_range=(0.03, 0.1), random_state=0)
    rng = np.random.default_rng(0)
    X = np.column_stack([data.X, data.X[:, :2]])
    model = {"sample_weight": rng.integers(1, 3, 2500), "offset": rng.random(2500), "tol": 1e-8}
    sizes, rotate = [], search.fewer_rows
    monkeypatch.setattr(search, "fewer_rows", lambda p: sizes.append(q := rotate(p)) or q)
    rotated = gsvb.fit(X, data.y, 2, always_in=[5], **model)
    monkeypatch.setattr(search, "fewer_rows", lambda problem: problem)
    plain = gsvb.fit(X, data.y, 2, always_in=[5], **model)
    assert len(sizes[0].y) == 42 and rotated.elbo == pytest.approx(plain.elbo, abs=1e-7)
    assert_allclose(
        rotated.group_norms(method="joint"), plain.group_norms(method="joint"), atol=1e-5
    )
    assert_same_average(rotated, plain)


@pytest.mark.parametrize("family", [*FAMILIES, "negative_binomial"])
def test_any_number_of_threads_gives_the_same_bits(family, small_parts):
    data, before = wide(family), threading.active_count()
    one, three = (gsvb.fit(data.X, data.y, 3, family=family, threads=count) for count in (1, 3))
    assert_array_equal(one.mean, three.mean)
    assert_array_equal(one.pip, three.pip)
    assert threading.active_count() == before


def workers(count=None):
    meeting = threading.Barrier(2)

    def name(_):
        if threading.current_thread() is not caller:
            meeting.wait(10)
        return threading.get_ident()

    caller = threading.current_thread()
    with threads.own_threads(count):
        return len(set(threads.for_each(name, range(2), 1 << 30)))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_are_used_when_asked_for_but_never_within_another_pool():
    with threadpool_limits(2):
        assert workers() == 2 and workers(1) == 1
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(workers).result() == 1 and pool.submit(workers, 2).result() == 2
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.apply(workers) == 1 and pool.apply(workers, [2]) == 2
    with threadpool_limits(1):
        assert workers() == 1
    with pytest.raises(ValueError, match="threads"):
        gsvb.fit(np.eye(3), np.ones(3), 1, threads=0)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {}),
        ("gaussian", {"standardize": "shared", "sample_weight": np.arange(200) % 3}),
        ("gaussian", {"standardize": False, "intercept": False}),
        ("binomial", {}),
    ],
)
def test_a_memory_map_of_bytes_gives_the_fit_of_doubles(family, options, small_parts, tmp_path):
    rng = np.random.default_rng(0)
    X = rng.binomial(2, 0.3, (200, 60)).astype(np.int8)
    X[:, 7], X[:, 9] = 2, X[:, 0]
    y, groups = draw_response(X[:, 0] - 1.5 * X[:, 20], family, rng), np.arange(60) % 30
    np.save(tmp_path / "X.npy", X)
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    model = {"family": family, **options}
    compact, double = (gsvb.fit(each, y, groups, **model) for each in (mapped, X.astype(float)))
    assert_allclose(compact.summary(), double.summary(), atol=1e-7)
    assert_allclose(compact.predict(mapped), double.predict(X), atol=1e-7)


@pytest.mark.parametrize("dtype", [np.int8, np.bool_, np.float32])
def test_a_compact_design_keeps_its_size_and_reads_as_doubles_do(dtype, small_parts):
    rng = np.random.default_rng(0)
    X = (rng.integers(0, 3, (50, 70)) + 1000.25 * (dtype == np.float32)).astype(dtype)
    model = {"family": "gaussian", "prior": gsvb.Prior(), "intercept": True, "standardize": True}
    compact, double = (
        prepare(Specification(X, rng.random(50), 2, **model), compact=flag).design
        for flag in (True, False)
    )
    assert compact.values.nbytes == X.nbytes and double.values.nbytes == 8 * X.size
    assert_allclose(design.dense_matrix(compact), design.dense_matrix(double), atol=1e-11)
