"""The arguments of `fit`: refusals, warnings, standardisation and sparse storage."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import gsvb
from tests.support.monte_carlo import assert_same_pip
from tests.support.small_data import FAMILIES, small_data


def spoil(array, place, value):
    array = np.array(array, dtype=object if isinstance(value, str) else float)
    array[place] = value
    return array


X, Y = small_data("gaussian").X, small_data("gaussian").y
COUNTS = np.ones(len(Y))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": spoil(X, ([9, 7], [2, 4]), np.nan)}, "X holds NaN.* row 7, column 4"),
        ({"X": sparse.csr_array(spoil(X, ([9, 7], [2, 4]), np.inf))}, "infinity.* 7, column 4"),
        ({"X": spoil(X, (3, 1), "three")}, "X must hold numbers; row 3, column 1"),
        ({"X": X * 1j}, "X must hold real numbers"),
        ({"X": X * 1e200}, "too large to square in column 0"),
        ({"X": X * np.r_[1e9, np.ones(21)], "standardize": False}, "group 0 differ in scale"),
        ({"X": X[:0], "y": Y[:0]}, "at least one row"),
        ({"y": spoil(Y, 5, -np.inf)}, "y holds infinity at row 5"),
        ({"y": Y[1:]}, "y has 149 values, but X has 150 rows"),
        ({"y": spoil(COUNTS, 4, 2), "family": "binomial"}, "y must be 0 or 1.* row 4 holds 2"),
        ({"y": spoil(COUNTS, 6, 1.5), "family": "poisson"}, "y must be .*count.* row 6 holds 1.5"),
        ({"y": spoil(COUNTS, 2, -1), "family": "poisson"}, "row 2 holds -1"),
        (
            {"y": COUNTS, "family": "poisson", "offset": 30.0 * np.arange(150)},
            "log of the exposure",
        ),
        ({"y": COUNTS, "family": "poisson", "noise_variance": 1}, "noise_variance applies to"),
        ({"groups": [0, 1]}, "groups has 2 labels, but X has 22 columns"),
        ({"groups": 5}, "does not divide"),
        ({"groups": [0] * 21 + [None]}, "missing label at column 21"),
        ({"groups": {"a": range(21)}}, "leaves column 21 out"),
        ({"always_in": ["age"]}, "always_in names 'age'"),
        ({"offset": spoil(Y, 1, np.nan)}, "offset holds NaN.* row 1"),
        ({"sample_weight": spoil(COUNTS, 8, -1)}, "sample_weight must be non-negative; row 8"),
        ({"sample_weight": 0 * COUNTS}, "sample_weight is zero"),
        ({"init": np.ones(3)}, "init has 3 values, but X has 22 columns"),
        ({"init": "lasso"}, "init must be one of 'search'"),
        ({"family": "weibull"}, "family must be"),
        ({"covariance": "full"}, "covariance must be"),
        ({"order": "best"}, "order must be"),
        ({"standardize": "yes"}, "standardize must be"),
        ({"noise_variance": 0}, "noise_variance must be a positive"),
        ({"tol": -1}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"random_state": "seed"}, "random_state must be"),
    ],
)
def test_bad_input_is_refused_with_its_name_and_place(changes, message):
    with pytest.raises(ValueError, match=message):
        small_data("gaussian").fit(**changes)


@pytest.mark.parametrize("name", ["lam", "a0", "b0", "a", "b"])
@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "large"])
def test_bad_hyperparameters_are_refused(name, value):
    with pytest.raises(ValueError, match=f"^{name} must be a positive"):
        gsvb.Prior(**{name: value})


@pytest.mark.parametrize("init", ["search", "group_lasso"])
def test_running_out_of_iterations_warns_and_says_what_to_change(init):
    with pytest.warns(gsvb.ConvergenceWarning, match="Raise max_iter"):
        posterior = small_data("binomial").fit(max_iter=1, init=init)
    assert not posterior.converged
    assert posterior.n_iter == 1


def test_repeated_columns_at_a_huge_scale_share_their_effect():
    repeated, y = 1e8 * X[:, [0, 0, 1, 1]], 1e8 * (X[:, 0] + 0.1 * X[:, 5])
    options = {"intercept": False, "standardize": False, "init": "group_lasso"}
    posterior = gsvb.fit(repeated, y, 2, prior=gsvb.Prior(lam=1.0), **options)
    assert_allclose(posterior.mean[:2], 0.5, atol=0.02)


def test_weights_that_sum_to_one_earn_a_warning():
    with pytest.warns(UserWarning, match="Weights are frequencies"):
        small_data("gaussian").fit(sample_weight=COUNTS / len(COUNTS))


@pytest.mark.parametrize("family", FAMILIES)
def test_standardising_groups_is_fitting_orthonormal_ones(family):
    data = small_data(family)
    centred = data.X - data.X.mean(axis=0)
    bases = [np.linalg.qr(centred[:, data.groups == k])[0] for k in range(8)]
    orthonormal = np.sqrt(len(centred)) * np.hstack(bases)
    ours, theirs = data.fit(standardize="groups", tol=1e-8), data.fit(X=orthonormal, tol=1e-8)
    assert ours.elbo == pytest.approx(theirs.elbo, abs=1e-8)
    assert_same_pip(ours, theirs)
    pairs = (ours, data.X), (theirs, orthonormal)
    assert_allclose(*(fit.variational.predict(X) for fit, X in pairs), rtol=1e-6, atol=1e-7)
    assert_allclose(*(fit.mean_interval(X, method="joint") for fit, X in pairs), atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("covariance", ["block", "diagonal"])
@pytest.mark.parametrize("standardize", [True, False, "groups"])
def test_a_mostly_zero_matrix_gives_the_dense_fit(family, covariance, standardize):
    data, rng = small_data(family), np.random.default_rng(0)
    dense = (data.X + 1) * (rng.random(data.X.shape) < np.where(data.groups == 0, 0.8, 0.1))
    options = {"covariance": covariance, "standardize": standardize, "tol": 1e-8}
    options["sample_weight"] = rng.integers(4, size=len(dense))
    expected, found = data.fit(X=dense, **options), data.fit(X=sparse.coo_array(dense), **options)
    assert found.elbo == pytest.approx(expected.elbo, abs=1e-8)
    assert_allclose(found.slab_mean, expected.slab_mean, atol=1e-6)
    rows = sparse.csr_matrix(dense)
    assert_allclose(found.predict(rows), expected.predict(dense), rtol=1e-6, atol=1e-7)
    assert_allclose(found.mean_interval(rows), expected.mean_interval(dense), rtol=1e-5, atol=1e-6)


def test_a_matrix_that_could_never_be_dense_is_fitted():
    rng = np.random.default_rng(0)
    shape, count = (200_000, 400_000), 20_000  # 640 GB if dense
    noise = sparse.coo_array((np.ones(count), rng.integers(shape, size=(count, 2)).T), shape)
    signal = sparse.coo_array((np.ones(500), (np.arange(500), np.zeros(500, int))), shape)
    y = rng.standard_normal(shape[0]) + (np.arange(shape[0]) < 500)
    posterior = gsvb.fit(noise + signal, y, 4, prior=gsvb.Prior(lam=1.0), init="group_lasso")
    assert posterior.selected == (0,)
    assert posterior.mean[0] == pytest.approx(1, abs=0.2)


def test_fits_that_overlap_in_threads_agree_and_give_blas_its_threads_back():
    data = small_data("binomial")
    expected = data.fit().mean
    with threadpool_limits(2, user_api="blas"), ThreadPoolExecutor(3) as pool:
        before = threadpool_info()
        for posterior in pool.map(lambda _: data.fit(), range(9)):
            assert_allclose(posterior.mean, expected, rtol=1e-12)
        assert threadpool_info() == before


@pytest.mark.slow
def test_fitting_loads_neither_cvxpy_nor_matplotlib():
    program = "import sys, gsvb; gsvb.fit, gsvb.Posterior; print(*sys.modules)"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    modules = set(result.stdout.decode().split())
    assert "numba" in modules
    assert not modules & {"cvxpy", "matplotlib", "sklearn"}


@pytest.mark.parametrize("m", [32, 33])
def test_a_large_groups_covariance_is_the_inverse_of_its_curvature_and_ridge(m):
    rng, model = np.random.default_rng(0), {"intercept": False, "standardize": False}
    X, prior = rng.normal(size=(60, m)), gsvb.Prior(lam=2.0)
    fit = gsvb.fit(X, rng.normal(size=60), m, prior=prior, noise_variance=1, average=False, **model)
    (covariance,) = fit.slab_covariances
    ridge = 2 / np.sqrt(np.trace(covariance) + fit.slab_mean @ fit.slab_mean)
    assert covariance == pytest.approx(np.linalg.inv(X.T @ X + ridge * np.eye(m)))
