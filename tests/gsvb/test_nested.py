"""Groups that overlap, and selection within groups."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from scipy.special import expit, rel_entr
from scipy.stats import betabinom, binom

import gsvb
from gsvb import Prior, plots, reference
from gsvb._model.prepare import prepare
from gsvb._model.specification import Specification
from gsvb.reference._factor import Slab, slab_divergence
from theory_checks import exact_posterior
from theory_checks._simulate import draw_response

FAMILIES = ["gaussian", "binomial", "poisson", "negative_binomial"]
OPTIONS = {
    "bilevel": {"groups": list("aabbba"), "bilevel": True},
    "overlap": {"groups": {"a": [0, 1, 2], "b": [2, 3], "c": [3, 4, 5]}, "overlap": True},
}
each_option = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
PLAIN = {"intercept": False, "standardize": False, "noise_variance": 1.0}


def small(family="gaussian", seed=0, n=80, size=0.35):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 6)) + 0.5 * rng.normal(size=(n, 1))
    return X, draw_response(size * (X[:, 0] - X[:, 2]), family, rng)


def log_prior(model, groups, odds, density):
    """From SciPy's distributions, one group at a time."""
    total = 0.0
    for label in set(groups):
        own = model[np.array(groups) == label]
        m, r, law = len(own), own.sum(), betabinom(len(own), 1, 1 / density - 1)
        subsets = 2**m * binom.pmf(r, m, 0.5)
        total += np.log(odds * law.pmf(r) / law.sf(0) / subsets if r else 1) - np.log1p(odds)
    return total


@each_option
@pytest.mark.parametrize("family", FAMILIES)
def test_the_elbo_is_a_bound_and_the_average_is_the_exact_posterior(options, family):
    X, y = small(family)
    rng = np.random.default_rng(1)
    model = {"family": family, "offset": rng.normal(0, 0.2, 80), **options}
    model |= {"sample_weight": rng.integers(0, 3, 80), "intercept": True, "standardize": True}
    fit = gsvb.fit(X, y, **model)
    exact = exact_posterior(X, y, **model, prior=fit.prior, tol=0.02)
    assert exact.log_evidence - 5 < fit.elbo < exact.log_evidence + exact.error
    assert fit.pip == pytest.approx(exact.inclusion, abs=0.06)
    assert fit.column_pip == pytest.approx(exact.column_pip, abs=0.06)
    assert fit.mean == pytest.approx(exact.mean, abs=0.03)


@pytest.mark.parametrize("seed", range(12))
def test_the_bilevel_objective_and_update_agree_with_enumeration(seed):
    rng, (X, y) = np.random.default_rng(seed), small(seed=seed, n=30)
    groups, density = rng.integers(0, 3, 6).tolist(), rng.choice([0.15, 0.5, 0.97])
    prior = Prior(lam=rng.uniform(1, 4), b0=rng.uniform(0.5, 5), density=density)
    fit = gsvb.fit(X, y, groups, bilevel=True, prior=prior, init="ridge", tol=1e-9, **PLAIN)
    gamma, order = (
        fit.variational.column_pip,
        np.argsort(pd.factorize(np.array(groups))[0], stable=True),
    )
    variances = np.empty(6)
    variances[order] = np.concatenate([block.diagonal() for block in fit.slab_covariances])
    factors = [
        reference.Factor(X[:, [j]], gamma[j], fit.slab_mean[[j]], np.array([[variances[j]]]))
        for j in range(6)
    ]
    models = np.array(list(itertools.product([False, True], repeat=6)))
    priors = np.exp([log_prior(model, groups, 1 / prior.b0, density) for model in models])
    assert priors.sum() == pytest.approx(1)
    residual = y - X @ fit.mean
    squares = residual @ residual + sum(factor.row_variance.sum() for factor in factors)
    slabs = np.array([slab_divergence(factor, Slab(prior.lam, prior.df)) for factor in factors])
    choice = rel_entr(np.where(models, gamma, 1 - gamma).prod(axis=1), priors).sum()
    assert fit.elbo == pytest.approx(
        -(squares + 30 * np.log(2 * np.pi)) / 2 - gamma @ slabs - choice
    )
    assert np.diff(fit.elbo_trace).min() > -1e-9
    exact = exact_posterior(X, y, groups, bilevel=True, prior=prior, tol=0.01, **PLAIN)
    assert fit.elbo < exact.log_evidence + exact.error

    for j, mean in enumerate(fit.slab_mean):
        column, siblings = X[:, j], (np.array(groups) == groups[j]) & (np.arange(6) != j)
        gain = mean * column @ (residual + column * fit.mean[j])
        gain -= column @ column * (mean**2 + variances[j]) / 2
        odds = reference.bilevel_log_odds(gamma[siblings], 1 / prior.b0, density)
        assert gamma[j] == pytest.approx(expit(odds + gain - slabs[j]), abs=1e-6)


@pytest.mark.parametrize(
    "groups",
    [
        OPTIONS["overlap"]["groups"],
        {"all": range(6), "nested": [0, 2]},
        {"one": [0, 2], "twin": [2, 0], "rest": [1, 3, 4, 5]},
    ],
)
def test_overlap_is_the_fit_to_copies_made_by_hand(groups):
    X, y = small(size=0.6)
    source = np.concatenate([sorted(own) for own in groups.values()])
    labels = [name for name, own in groups.items() for _ in own]
    fit, copied = gsvb.fit(X, y, groups, overlap=True), gsvb.fit(X[:, source], y, labels)
    assert fit.elbo == pytest.approx(copied.elbo)
    assert fit.pip == pytest.approx(copied.pip)
    assert fit.mean == pytest.approx(np.bincount(source, copied.mean))
    assert fit.mean_interval(X).to_numpy() == pytest.approx(copied.mean_interval(X[:, source]))
    assert fit.summary().equals(copied.summary())
    for method in ("averaged", "joint", "mean_field"):
        draws, sets = fit.sample(2048, 0, method=method), fit.credible_sets(method=method)
        inside = (sets["lower"].to_numpy() <= draws) & (draws <= sets["upper"].to_numpy())
        inside = np.where(draws == 0, sets["contains_zero"], inside)
        assert inside.mean(axis=0).min() > 0.92
    assert (fit.sample(2048, 0) != 0).mean(axis=0) == pytest.approx(fit.column_pip, abs=0.03)


def test_identical_groups_share_a_signal_and_their_columns_are_sure():
    X, y = small(size=1.0)
    fit = gsvb.fit(X, y, {"one": [0, 2], "twin": [0, 2], "rest": [1, 3, 4, 5]}, overlap=True)
    assert fit.pip[0] == pytest.approx(fit.pip[1], abs=0.03)
    assert set(fit.signals()["groups"][0]) == {"one", "twin"}
    assert fit.column_pip[[0, 2]].min() > 0.99
    assert fit.groups[0] == ("one", "twin")


def test_options_that_have_nothing_to_do_change_nothing():
    X, y = small()
    assert gsvb.fit(X, y, 1, bilevel=True).elbo == gsvb.fit(X, y, 1).elbo
    assert gsvb.fit(X, y, {0: [0, 1, 2], 1: [3, 4, 5]}, overlap=True).elbo == gsvb.fit(X, y, 3).elbo


@each_option
def test_a_fit_is_shown_drawn_and_stored_whole(options, tmp_path):
    X, y = small(size=0.8)
    X[:, 4] = 1.0
    fit = gsvb.fit(pd.DataFrame(X), y, **options)
    table = fit.coefficients()
    assert list(table)[-1] == "column_pip" and "column_pip" in repr(fit)
    assert table["mean"].tolist() == pytest.approx([fit.intercept, *fit.mean])
    assert fit.predict(X) == pytest.approx(fit.intercept + X @ fit.mean)
    assert fit.size_distribution() @ np.arange(len(fit.pip) + 1) == pytest.approx(
        fit.pip.sum(), abs=0.02
    )
    assert fit.sample_predictive(X, 3, 0).shape == (3, 80)
    for plot in (plots.pip, plots.inclusion, plots.group_norms, plots.coefficients):
        assert plot(fit, ax=Figure().subplots()).has_data()
    fit.save(tmp_path / "fit")
    for other in (gsvb.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert other.coefficients().equals(table) and repr(other) == repr(fit)
        assert other.variational.summary().equals(fit.variational.summary())
        assert other.predictive_interval(X).equals(fit.predictive_interval(X))


@each_option
def test_sparse_and_compact_designs_stay_so(options):
    X, y = small(size=0.8)
    X = X.round()
    assert gsvb.fit(sparse.csr_array(X), y, **options).elbo == pytest.approx(
        gsvb.fit(X, y, **options).elbo
    )
    model = {"family": "gaussian", "prior": Prior(), **options}
    assert prepare(Specification(sparse.csr_array(X), y, **model), compact=True).design.is_sparse
    tall = np.tile(X.astype(np.int8), (2200, 1))
    problem = prepare(Specification(tall, np.tile(y, 2200), **model), compact=True)
    assert problem.design.values.dtype == np.int8


@each_option
def test_a_group_that_is_always_in_is_whole_and_no_signal(options):
    X, y = small(size=0.8)
    fit = gsvb.fit(X, y, **options, always_in=["b"], prior=Prior(b0="auto", weights={"a": 2}))
    assert fit.pip[1] == 1 and fit.column_pip[[2, 3]].tolist() == [1, 1]
    assert fit.signals()["likeliest"].tolist() == ["a"]


@each_option
def test_the_estimators_follow(options):
    X, y = small(size=0.8)
    model, fit = gsvb.GSVBRegressor(**options).fit(X, y), gsvb.fit(X, y, **options)
    assert model.pip_ == pytest.approx(fit.column_pip) and model.coef_ == pytest.approx(fit.mean)
    assert model.predict(X) == pytest.approx(fit.predict(X))
    assert model.support_[[0, 2]].all()


def test_a_factor_and_a_spline_are_each_one_unit():
    trial = gsvb.datasets.load_trial()
    terms = ["site", "bs(age, df=4)", "dose", "a1"]
    formula = "y ~ a2 + a3 + " + " + ".join(terms)
    fit = gsvb.fit_formula(formula, trial, groups={"all": terms}, bilevel=True)
    pip = pd.Series(fit.column_pip, fit.column_names)
    assert pip.filter(like="site").nunique() == pip.filter(like="bs(").nunique() == 1
    assert pip["dose"] < 0.9 < 0.99 < pip["a1"] and fit.group_names == ("a2", "a3", "all")
    frame = gsvb.fit(trial[["site", "dose", "a1"]], trial["y"], [0, 0, 0], bilevel=True)
    assert len(set(frame.column_pip[:-2])) == 1


def test_a_shared_factor_keeps_a_prior_that_ignores_its_reference_level():
    trial, groups = gsvb.datasets.load_trial(), {"a": ["site", "dose"], "b": ["a1", "site"]}
    X = trial[["dose", "site", "a1"]].astype({"site": "category"})
    other = X.assign(site=X["site"].cat.reorder_categories(X["site"].cat.categories[::-1]))
    first, second = (gsvb.fit(each, trial["y"], groups, overlap=True) for each in (X, other))
    assert first.elbo == pytest.approx(second.elbo)
    by_formula = gsvb.fit_formula("y ~ dose + site + a1", trial, groups=groups, overlap=True)
    assert by_formula.elbo == pytest.approx(first.elbo)


@pytest.mark.parametrize(("active", "density"), [(1, 0.15), (20, 0.97)])
def test_the_density_is_learned_and_weak_columns_are_found_together(active, density):
    rng = np.random.default_rng(0)
    X, beta = rng.normal(size=(400, 400)), np.zeros((20, 20))
    beta[:4, :active] = 0.6 / active**0.5
    fit = gsvb.fit(X, X @ beta.ravel() + rng.normal(size=400), 20, bilevel=True, average=False)
    assert (fit.prior.density, fit.selected) == (density, (0, 1, 2, 3))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("z", [1.0, 2.05, 2.15, 2.25, 4.0])
def test_a_group_of_many_weak_columns_is_switched_as_a_whole(z):
    """On an orthogonal design the columns' Bayes factors multiply, and each is one integral."""
    rng, prior = np.random.default_rng(0), Prior(lam=10.0, b0=1e6, density=0.97)
    X = np.linalg.qr(rng.normal(size=(200, 60)))[0] * 200**0.5
    y = X[:, :20].sum(axis=1) * z / 200**0.5
    beta, b = np.linspace(-2, 2, 40_001), 1 / 0.97 - 1
    factor = np.trapezoid(5 * np.exp(200**0.5 * z * beta - 100 * beta**2 - 10 * abs(beta)), beta)
    counts = betabinom(20, 1, b).pmf(np.arange(1, 21))
    odds = 1e-6 * counts @ factor ** np.arange(1, 21) / counts.sum()
    fit = gsvb.fit(X, y, 20, bilevel=True, prior=prior, **PLAIN)
    assert fit.pip[0] == pytest.approx(odds / (1 + odds), abs=0.07)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": OPTIONS["overlap"]["groups"]}, "overlap=True"),
        ({**OPTIONS["overlap"], "bilevel": True}, "bilevel=True cannot be combined with overlap"),
        ({**OPTIONS["overlap"], "background": True}, "background=True .* overlap"),
        ({**OPTIONS["bilevel"], "background": True}, "background=True .* bilevel"),
        ({**OPTIONS["bilevel"], "standardize": "groups"}, "standardize='groups'"),
        ({"groups": 2, "prior": Prior(density=0.3)}, "only with bilevel"),
        ({"groups": {"a": [0, 1], "b": [1, 2]}, "overlap": True}, "leaves column 3 out"),
        ({"groups": 2, "overlap": "yes"}, "overlap must be"),
    ],
)
def test_what_is_not_supported_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        gsvb.fit(*small(), **options)
