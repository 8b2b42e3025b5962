"""The reference as a user meets it. Its mathematics is tested in tests/gsvb/elbo."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse

import gsvb
from gsvb import reference
from gsvb.reference._ascent import sweep
from tests.support.elbo_cases import Case, Model, Setup, anywhere, block_models, every_model

SETUP = Setup(seed=0, n=50, sizes=(3, 1, 2))
GAUSSIAN = SETUP.simulate(Model("gaussian", "block"))
DATA = GAUSSIAN.X, GAUSSIAN.y, GAUSSIAN.groups


def test_the_defaults_are_the_papers_procedure():
    fit = reference.fit(*DATA)
    paper = gsvb.fit(
        *DATA, prior=gsvb.Prior(lam=1.0), intercept=False, standardize=False, init="group_lasso"
    )
    assert isinstance(fit, gsvb.Posterior)
    assert (fit.family, fit.covariance, fit.intercept) == ("gaussian", "block", 0)
    assert fit.prior == gsvb.Prior(lam=1.0, b0=3)
    assert fit.mean == pytest.approx(paper.mean, abs=1e-3)
    for method in ["joint", "mean_field"]:
        sets = [each.credible_sets(method=method) for each in (fit, paper)]
        pd.testing.assert_frame_equal(*sets, atol=2e-3)


def test_results_follow_the_users_columns_and_labels():
    order = [4, 0, 3, 1, 5, 2]
    frame = pd.DataFrame(GAUSSIAN.X[:, order], columns=list("uvwxyz"))
    labels = [["age", ("a", 1), 7][k] for k in GAUSSIAN.groups[order]]
    fit, plain = reference.fit(frame, GAUSSIAN.y, labels, tol=1e-8), reference.fit(*DATA, tol=1e-8)
    assert fit.group_names == (7, "age", ("a", 1))
    assert fit.column_names == tuple("uvwxyz")
    assert fit.mean == pytest.approx(plain.mean[order], abs=1e-6)
    resumed = reference.start(frame, GAUSSIAN.y, labels, init=fit)
    assert reference.objective(resumed) == pytest.approx(fit.elbo, abs=1e-9)


def test_a_sparse_matrix_gives_the_dense_fit():
    X = GAUSSIAN.X * (GAUSSIAN.X > 0)
    fits = [reference.fit(each, *DATA[1:], tol=1e-8) for each in (X, sparse.csr_array(X))]
    assert fits[0].mean == pytest.approx(fits[1].mean, abs=1e-6)


def test_zero_columns_are_left_out():
    X, groups = np.insert(GAUSSIAN.X, [1, 6], 0, axis=1), [0, 0, 0, 0, 1, 2, 2, 3]
    fit = reference.fit(X, GAUSSIAN.y, groups)
    assert np.delete(fit.mean, [1, 7]) == pytest.approx(reference.fit(*DATA).mean)
    assert not fit.mean[[1, 7]].any()
    resumed = reference.start(X, GAUSSIAN.y, groups, init=fit)
    assert reference.objective(resumed) == pytest.approx(fit.elbo)


@every_model
def test_a_sweep_is_the_single_updates_in_turn(model):
    q = first = anywhere(SETUP.simulate(model), SETUP.generator())
    before = reference.objective(first)
    for k in [2, 0, 1]:
        q = reference.update_inclusion(reference.update_slab(q, k), k)
    stepwise = reference.objective(reference.update_likelihood(q))
    assert reference.objective(sweep(first, [2, 0, 1])) == pytest.approx(stepwise, abs=1e-9)
    assert reference.objective(first) == before


@block_models
def test_the_slab_update_finds_what_the_papers_general_optimiser_finds(model):
    q = anywhere(SETUP.simulate(model), SETUP.generator())

    def loss(entries):
        U = np.diag(np.exp(entries[3:6]))
        U[np.triu_indices(3, 1)] = entries[6:]
        return -reference.objective(q.with_factor(0, mean=entries[:3], covariance=U.T @ U))

    guess = np.repeat([0.0, -2.0, 0.0], 3)
    best = optimize.minimize(loss, guess, method="L-BFGS-B", options={"ftol": 1e-13})
    assert reference.objective(reference.update_slab(q, 0)) == pytest.approx(-best.fun, abs=1e-5)


def awkward_cases():
    rng = np.random.default_rng(0)
    X, groups = rng.standard_normal((30, 6)), np.arange(6) // 2
    with_ones = np.column_stack([np.ones(30), X[:, 1:]])
    wide, wide_groups = rng.standard_normal((4, 12)), np.arange(12) // 6
    counts = rng.poisson(np.exp(12 + 0.8 * X[:, 2]))
    return {
        "large counts": ("poisson", with_ones, counts, groups),
        "no counts": ("poisson", with_ones, np.zeros(30), groups),
        "separable classes": ("binomial", X, X[:, 0] > 0, groups),
        "constant response": ("gaussian", X, np.full(30, 2.0), groups),
        "repeated columns": ("gaussian", X[:, [0, 0, 1, 1, 2, 3]], 2 * X[:, 0] + X[:, 5], groups),
        "wide Gaussian groups": ("gaussian", wide, [3, -1, 0.5, 2], wide_groups),
        "wide binomial groups": ("binomial", wide, [1, 0, 0, 1], wide_groups),
        "wide Poisson groups": ("poisson", wide, [30, 0, 0, 2], wide_groups),
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("covariance", ["block", "diagonal"])
@pytest.mark.parametrize("name", awkward_cases())
def test_awkward_data_do_not_overflow_and_both_engines_agree(name, covariance):
    family, X, y, groups = awkward_cases()[name]
    case = Case(X, np.array(y, float), groups, Model(family, covariance), gsvb.Prior(lam=1.0))
    fit = case.fit("reference", tol=1e-6)
    rounding = 1e-10 + 1e-13 * case.y.sum()
    assert (np.diff(fit.elbo_trace) >= -rounding).all()
    compiled = case.fit("compiled", tol=1e-6, average=True)
    assert fit.elbo == pytest.approx(compiled.elbo, abs=1e-4)
    assert np.isfinite(compiled.pip).all()


def test_running_out_of_sweeps_warns():
    with pytest.warns(gsvb.ConvergenceWarning, match="max_iter") as record:
        fit = reference.fit(*DATA, max_iter=2, tol=1e-12)
    assert (fit.converged, fit.n_iter) == (False, 2)
    assert record[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prior": gsvb.Prior()}, "number for lam"),
        ({"init": "search"}, "init"),
        ({"init": np.zeros(2)}, "init"),
        ({"covariance": "full"}, "covariance"),
        ({"order": "backwards"}, "order"),
        ({"tol": 0}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"family": "poisson"}, "row 0"),
        ({"noise_variance": -1}, "noise_variance"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        reference.fit(*DATA, **options)


def test_a_fit_of_other_groups_is_no_start():
    with pytest.raises(ValueError, match="other columns or groups"):
        reference.start(*DATA[:2], 2, init=reference.fit(*DATA))
