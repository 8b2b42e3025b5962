"""The negative binomial family, successes out of trials, and the check for overdispersion."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from scipy.special import expit

import gsvb
import theory_checks
from tests.support.monte_carlo import assert_same_pip
from tests.support.saved import edited
from theory_checks import baselines

pytestmark = pytest.mark.filterwarnings("error")

NB = {"family": "negative_binomial"}
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"x": RNG.normal(size=80), "z": RNG.normal(size=80)})
TABLE["n"] = np.append(0, RNG.integers(1, 40, 79))
TABLE["k"] = RNG.binomial(TABLE["n"], expit(0.6 * TABLE["x"] - 1))
COLUMNS = TABLE[["x", "z"]]


def counts(n, p, mean, dispersion, seed=0, effects=(0.5,)):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    rate = mean * np.exp(X[:, : 3 * len(effects) : 3] @ effects)
    return X, rng.poisson(rate * (rng.gamma(1 / dispersion, dispersion, n) if dispersion else 1))


def by_formula(formula="cbind(k, n - k) ~ .", table=TABLE, **options):
    return gsvb.fit_formula(formula, table, **{"family": "binomial"} | options)


@pytest.mark.parametrize("mean", [1, 12, 1000])
def test_many_rows_give_the_estimates_and_errors_of_statsmodels(mean):
    X, y = counts(5000, 9, mean, 0.7)
    offset = np.random.default_rng(1).normal(0, 0.1, len(y))
    fit = gsvb.fit(X, y, 3, offset=offset, prior=gsvb.Prior(lam=1.0), **NB)  # it hardly shrinks
    theirs = sm.NegativeBinomial(y, sm.add_constant(X[:, :3]), offset=offset).fit(disp=0)
    assert fit.selected == (0,)
    ours = np.r_[fit.intercept, fit.mean[:3], fit.dispersion]
    assert np.abs((ours - theirs.params) / theirs.bse).max() < 0.15
    for method, error in {"joint": 0.01, "averaged": 0.08}.items():
        sets = fit.credible_sets(method=method)[:3]
        assert_allclose((sets["upper"] - sets["lower"]) / 3.92, theirs.bse[1:4], rtol=error)


@pytest.mark.parametrize("mean", [1, 1000])
def test_counts_with_less_than_poisson_variance_get_the_poisson_fit(mean):
    X = counts(200, 12, mean, 0)[0]
    y = np.round(mean * np.exp(0.5 * X[:, 0]))
    options = {"prior": gsvb.Prior(lam=1.0), "tol": 1e-6}
    fit, poisson = (
        gsvb.fit(X, y, 3, **NB, **options),
        gsvb.fit(X, y, 3, family="poisson", **options),
    )
    assert fit.dispersion * mean < 1e-8 and poisson.dispersion is None
    assert fit.elbo == pytest.approx(poisson.elbo, abs=1e-5)
    assert_same_pip(fit, poisson)
    assert_allclose(*(each.predictive_interval(X[:9], method="joint") for each in (fit, poisson)))


@pytest.mark.parametrize("y", [np.zeros(50), np.full(50, 7), np.r_[90, np.zeros(49)]])
def test_degenerate_counts_give_finite_answers(y):
    X = counts(50, 6, 1, 0)[0]
    fit = gsvb.fit(X, y, 3, **NB)
    assert fit.converged and np.isfinite(fit.predictive_interval(X).to_numpy()).all()
    assert np.isfinite([fit.elbo, fit.dispersion, *fit.pip]).all()


def test_weights_are_repeats_and_a_sparse_matrix_is_its_values():
    X, y = counts(150, 12, 3, 0.5, effects=(0.8,))
    X[np.abs(X) < 1] = 0
    copies = np.arange(150) % 3
    expected = gsvb.fit(X.repeat(copies, axis=0), y.repeat(copies), 3, **NB)
    for matrix in (X, sparse.csc_array(X)):
        fit = gsvb.fit(matrix, y, 3, sample_weight=copies, **NB)
        assert (fit.elbo, fit.dispersion) == pytest.approx((expected.elbo, expected.dispersion))
        assert_allclose([fit.pip, fit.inclusion], [expected.pip, expected.inclusion], atol=1e-6)


def test_pip_and_the_dispersion_agree_with_the_sampler():
    """With so few rows, a dispersion that did not follow the model would show."""
    X, y = counts(40, 12, 30, 0.3, effects=(0.5, 0.3))
    fit = gsvb.fit(X, y, 3, **NB)
    options = {"chains": 2, "draws": 10000, "threads": 1, "random_state": 0}
    draws = gsvb.sample_posterior(X, y, 3, prior=fit.prior, **NB, **options)
    assert ((fit.pip > 0.1) & (fit.pip < 0.9)).any()
    assert_allclose(fit.pip, draws.inclusion, atol=0.05)
    assert fit.dispersion == pytest.approx(draws.dispersion, rel=0.2)


def test_the_sampler_has_the_posterior_of_a_grid():
    y = np.array([0, 3, 1, 14, 2, 0, 7, 5])
    x = np.array([-1.0, 0.3, -0.2, 1.5, 0.4, -1.2, 0.1, 0.9])
    beta, share = np.meshgrid(np.linspace(-6, 8, 701), (np.arange(400) + 0.5) / 400)
    size = 1 / share - 1  # the share, alpha / (1 + alpha), is uniform

    def likelihood(beta):
        chance = size / (size + 3 * np.exp(x[:, None, None] * beta))
        return stats.nbinom.pmf(y[:, None, None], size, chance).prod(axis=0)

    slab = likelihood(beta) * stats.laplace.pdf(beta) * 0.02
    spike = 20 * likelihood(0 * beta) / 701
    model = {"intercept": False, "standardize": False, "offset": np.full(8, np.log(3))}
    draws = gsvb.sample_posterior(
        x[:, None], y, 1, prior=gsvb.Prior(lam=1.0, b0=20), threads=1, random_state=0, **NB, **model
    )
    total, alpha = (slab + spike).sum(), draws._scalars["dispersion"]
    assert draws.inclusion[0] == pytest.approx(slab.sum() / total, abs=0.02)
    assert np.mean(alpha / (1 + alpha)) == pytest.approx(
        (share * (slab + spike)).sum() / total, abs=0.015
    )


@pytest.mark.parametrize(("mean", "dispersion"), [(1, 3.0), (12, 0.5), (1000, 0.01)])
def test_predictions_are_those_of_the_draws(mean, dispersion):
    X, y = counts(100, 6, mean, dispersion)
    fit = gsvb.fit(X, y, 3, **NB)
    draws = fit.sample_predictive(X[:4], 40_000, 0)
    assert_allclose(draws.mean(axis=0), fit.predict(X[:4]), rtol=0.05)
    assert_holds_its_level(fit.predictive_interval(X[:4], 0.8), draws)


def assert_holds_its_level(limits, draws):
    for end, tail in zip(limits.to_numpy().T, [0.1, 0.9], strict=True):
        assert ((draws <= end).mean(axis=0) > tail - 0.006).all()
        assert ((draws < end).mean(axis=0) < tail + 0.006).all()


def test_a_saved_fit_keeps_its_dispersion(tmp_path):
    fit = by_formula("k ~ x + z + offset(log(n + 1))", **NB)
    fit.save(tmp_path / "fit")
    for copy in (gsvb.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert copy.dispersion == fit.dispersion
        assert_array_equal(copy.sample_predictive(TABLE, 5, 0), fit.sample_predictive(TABLE, 5, 0))
    assert gsvb.plots.effect(fit, "x").has_data() and gsvb.plots.predictive(fit, TABLE).has_data()
    plt.close("all")
    with edited(tmp_path / "fit") as record:
        record["joint"]["dispersion"] = -1
    with pytest.raises(ValueError, match="damaged: dispersion"):
        gsvb.load(tmp_path / "fit")


def test_the_estimator_is_the_fit_and_takes_prior_weights():
    data = theory_checks.simulate(100, 12, 3, 1, random_state=0, **NB)
    estimator = gsvb.GSVBNegativeBinomialRegressor(3, prior_weights={1: 5}).fit(data.X, data.y)
    fit = gsvb.fit(data.X, data.y, 3, prior=gsvb.Prior(weights={1: 5}), **NB)
    assert estimator.dispersion_ == fit.dispersion > 0.1
    assert_array_equal(estimator.posterior_.inclusion, fit.inclusion)


@pytest.mark.parametrize(
    "function",
    [
        gsvb.reference.fit,
        gsvb.reference.start,
        baselines.cross_validated_group_lasso,
    ],
)
def test_the_papers_tools_refuse_the_family(function):
    with pytest.raises(ValueError, match="family must be"):
        function(*counts(20, 3, 1, 0), 3, **NB)


@pytest.mark.parametrize("prior", [gsvb.Prior(b0="auto"), gsvb.Prior(weights={0: 2})])
def test_the_audit_refuses_a_prior_that_the_theorems_do_not_have(prior):
    with pytest.raises(ValueError, match=r"^audit "):
        theory_checks.audit(np.eye(4), 2, [0], prior)


def test_trials_fit_as_their_rows_would_but_for_the_binomial_coefficient():
    k, n = TABLE["k"], TABLE["n"]
    rows = np.tile(COLUMNS, (2, 1)), np.repeat([1, 0], 80), 1
    long = {"family": "binomial", "sample_weight": np.r_[k, n - k]}
    expected = gsvb.fit(*rows, **long)
    orderings = (stats.binom.logpmf(k, n, 0.5) + n * np.log(2)).sum()
    for fit in (
        by_formula(),
        by_formula("k ~ .", trials="n"),
        by_formula("cbind(k, f) ~ x + z", TABLE.assign(f=n - k)),
        gsvb.fit(TABLE[["x", "n", "z"]], k, 1, family="binomial", trials="n"),
        gsvb.fit(COLUMNS, k, 1, family="binomial", trials=n),
    ):
        assert_allclose([fit.mean, fit.pip], [expected.mean, expected.pip], atol=1e-6)
        assert fit.elbo == pytest.approx(expected.elbo + orderings)
        assert_allclose(fit.predict(COLUMNS), expected.predict(COLUMNS.to_numpy()), rtol=1e-6)

    short = {"family": "binomial", "trials": n, "intercept": True, "standardize": True}
    exact = theory_checks.exact_posterior(COLUMNS, k, 1, **short)
    draws = gsvb.sample_posterior(COLUMNS, k, 1, draws=500, threads=1, random_state=0, **short)
    assert 0 < exact.log_evidence - fit.elbo < 1
    assert_allclose([draws.inclusion, fit.pip], [exact.inclusion] * 2, atol=0.03)


def test_two_distinct_counts_are_not_taken_for_classes():
    fit = gsvb.fit(COLUMNS, np.tile([4, 6], 40), 1, family="binomial", trials=20)
    assert_allclose(fit.predict(COLUMNS), 0.25, atol=0.01)


def test_new_rows_bring_their_trials(tmp_path):
    by_formula().save(tmp_path / "fit")
    fit, new = gsvb.load(tmp_path / "fit"), TABLE[["x", "z", "n"]][:5]
    limits, draws = fit.predictive_interval(new, 0.8), fit.sample_predictive(new, 40_000, 0)
    assert_holds_its_level(limits, draws)
    assert_allclose(draws.mean(axis=0), new["n"] * fit.predict(new), rtol=0.02)
    assert_array_equal(fit.predictive_interval(COLUMNS[:5], 0.8, trials=new["n"]), limits)
    many = fit.predictive_interval(new, trials=10**7) / 10**7
    assert_allclose(many, fit.mean_interval(new), atol=1e-4)
    with pytest.warns(match="each gets one. Include the column 'n'"):
        assert fit.predictive_interval(COLUMNS).to_numpy().max() == 1
    points = gsvb.plots.predictive(fit, TABLE[1:], TABLE["k"][1:]).lines[-1].get_ydata()
    assert_allclose(np.sort(points), np.sort((TABLE["k"] / TABLE["n"])[1:]))
    assert gsvb.plots.predictive_distribution(fit, new.iloc[1], trials=500).get_xlim()[1] > 50
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: by_formula(family="poisson"), "needs the binomial family"),
        (lambda: by_formula(trials="n"), "gives the trials already"),
        (lambda: by_formula("cbind(k) ~ x"), "two arguments"),
        (lambda: by_formula("cbind(n, k - n) ~ x"), "must be a count, but row"),
        (lambda: by_formula("k ~ x"), r"write cbind\(k, n - k\)"),
        (lambda: by_formula("n ~ x", trials="k"), "from 0 to the trials, but row"),
        (lambda: by_formula("k ~ x", trials="z"), "non-negative whole number"),
        (lambda: by_formula("k ~ x", trials="n", family="poisson"), "applies to the binomial"),
        (lambda: by_formula("x ~ z", **NB), "must be a count"),
        (lambda: gsvb.fit([[1], [2]], [0.5, 1], 1, family="binomial", trials=4), "not proportions"),
        (lambda: gsvb.fit([[1], [2]], [0, 0], 1, family="binomial", trials=0), "zero in every row"),
        (
            lambda: by_formula("x ~ z", family="gaussian").predictive_interval(TABLE, trials=2),
            "applies",
        ),
    ],
)
def test_bad_counts_are_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_overdispersion_is_reported_although_false_groups_have_absorbed_it():
    X, y = counts(120, 450, 12, 0.5)
    with pytest.warns(match="negative_binomial") as caught:
        fit = gsvb.fit(X, y, 3, family="poisson")
    assert fit.notes[0] == str(caught[0].message) and caught[0].filename == __file__
    rate = fit.variational.predict(X)
    assert len(fit.selected) > 10 and np.mean((y - rate) ** 2 / rate) < 1.4  # of a true 7
    assert gsvb.fit(X, y, 3, **NB).notes == ()


def test_overdispersed_successes_are_reported_and_the_advice_ends_that():
    rng = np.random.default_rng(0)
    table = TABLE.assign(n=30, k=rng.binomial(30, rng.beta(3, 6, 80)))
    with pytest.warns(match=r"negative_binomial.*divide each row's weight by [34]\.\d"):
        by_formula(table=table)  # the true factor is 1 + 29 / 10
    assert by_formula(table=table, sample_weight=np.full(80, 1 / 3.9)).notes == ()


@pytest.mark.parametrize("exposure", [0.02, 50.0])
def test_rates_with_exposures_as_weights_are_not_overdispersed(exposure):
    X, y = counts(300, 6, 4, 0)
    estimator = gsvb.GSVBPoissonRegressor(3).fit(X, y / exposure, np.full(300, exposure))
    assert estimator.posterior_.notes == ()
