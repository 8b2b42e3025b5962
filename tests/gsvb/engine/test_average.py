"""The average over models, against exact answers, the sampler, and symmetries."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import gsvb
from gsvb._engine.averaging import average
from gsvb._engine.chain import tuning
from gsvb._engine.diagnostics import reliability
from tests.support.monte_carlo import assert_same_pip
from tests.support.small_data import FAMILIES, small_data
from theory_checks import exact_posterior, simulate
from theory_checks._simulate import draw_response
from theory_checks.studies import Cell
from theory_checks.studies._shared.comparison import simulate_cell
from theory_checks.studies._shared.genotypes import simulate_trait, stretch
from theory_checks.studies._shared.methods import PAPER_MODEL

pytestmark = pytest.mark.filterwarnings("error")
STRENGTH = {"gaussian": 1.0, "binomial": 2.0, "poisson": 0.6, "negative_binomial": 1.0}


def correlated(family, seed, n=80, M=4, m=1, rho=0.95, signal=0.5):
    """Groups that are all alike, of which the first and the last are true."""
    rng = np.random.default_rng(seed)
    X = np.sqrt(rho) * np.tile(rng.standard_normal((n, m)), M)
    X += np.sqrt(1 - rho) * rng.standard_normal((n, M * m))
    beta = np.zeros((M, m))
    beta[[0, -1]] = signal * STRENGTH[family] * rng.standard_normal((2, m))
    return X, draw_response(X @ beta.ravel(), family, rng), m


def regions(family, seed=0, n=400, m=1, count=6, width=5):
    """Separate regions of groups that are nearly alike, with a signal in each of the first half."""
    rng = np.random.default_rng(seed)
    X = np.repeat(rng.standard_normal((n, count, 1, m)), width, axis=2)
    X = (X + 0.15 * rng.standard_normal(X.shape)).reshape(n, -1)
    beta = np.zeros((count, width, m))
    beta[: count // 2, 0] = 0.4 * STRENGTH[family]
    return X, draw_response(X @ beta.ravel(), family, rng), m


@pytest.mark.parametrize(
    ("family", "m", "M"),
    [("gaussian", 1, 5), ("gaussian", 3, 4), ("binomial", 1, 4), ("poisson", 1, 4)],
)
def test_pip_and_the_mean_are_the_exact_posteriors_where_the_mean_fields_are_not(family, m, M):
    errors = []
    for seed in range(6):
        data = correlated(family, seed, M=M, m=m, rho=[0.8, 0.98][seed % 2])
        fit = gsvb.fit(*data, family=family)
        model = {"family": family, "prior": fit.prior, "intercept": True, "standardize": True}
        exact = exact_posterior(*data, **model, tol=0.02)
        errors.append([np.abs(each - exact.inclusion).max() for each in (fit.pip, fit.inclusion)])
        assert (np.abs(fit.mean - exact.mean) < fit.sample(2048, 0).std(axis=0) / 8).all()
        assert_allclose(fit.size_distribution(), exact.size_distribution(), atol=0.06)
    averaged, mean_field = np.max(errors, axis=0)
    assert averaged < 0.04 and mean_field > 0.3


@pytest.mark.parametrize("family", FAMILIES)
def test_pip_is_exact_with_offsets_weights_covariates_and_prior_weights(family):
    X, y, m = correlated(family, 0, rho=0.9, signal=1.0)
    rng = np.random.default_rng(1)
    model = {
        "family": family,
        "offset": 0.3 * rng.standard_normal(len(y)),
        "sample_weight": rng.integers(0, 3, len(y)),
        "always_in": [1],
        "prior": gsvb.Prior(lam=1.5, weights={2: 6.0}, group_lam={3: 0.7}),
        "intercept": True,
        "standardize": True,
    }
    fit, exact = gsvb.fit(X, y, m, **model), exact_posterior(X, y, m, **model, tol=0.02)
    assert_allclose(fit.pip, exact.inclusion, atol=0.04)
    assert fit.intercept == pytest.approx(exact.intercept, abs=0.03)
    assert fit.pip[1] == 1 and all(1 not in groups for groups in fit.signals(0.5)["groups"])


@pytest.mark.slow
@pytest.mark.parametrize("family", STRENGTH)
def test_many_signals_with_many_rivals_agree_with_the_sampler(family):
    data = regions(family, count=10)
    fit = gsvb.fit(*data, family=family)
    chains = {"chains": 2, "draws": 1500, "threads": 1, "random_state": 0}
    draws = gsvb.sample_posterior(*data, family=family, prior=fit.prior, **chains)
    assert (
        np.abs(fit.pip - draws.inclusion).max() < 0.08 < 0.4 < np.abs(fit.inclusion - fit.pip).max()
    )
    for each in (fit, draws):
        found = [{k // 5 for k in groups} for groups in each.signals()["groups"]]
        assert found == [{r} for r in range(5)]
    ours, theirs = (each.mean_interval(data[0][:50]).to_numpy() for each in (fit, draws))
    assert (np.abs(ours - theirs) < 0.15 * np.ptp(theirs, axis=1, keepdims=True)).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("copies", [2, 7])
def test_identical_groups_tie(family, copies):
    data = small_data(family)
    X = np.column_stack([data.X, *[data.X[:, :3]] * (copies - 1)])
    groups = [*data.groups, *np.repeat(np.arange(8, 7 + copies), 3)]
    fit = data.fit(X=X, groups=groups, prior=gsvb.Prior(b0=7 + copies))
    twins = [0, *range(8, 7 + copies)]
    assert_allclose(fit.pip[twins], fit.pip[0], atol=2e-3 + 4 * fit.summary()["pip_error"][0])
    assert 1 <= fit.pip[twins].sum() < 1.4
    row = fit.signals().iloc[0]
    assert set(row["groups"]) == set(twins) and row["likeness"] == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_order_of_the_groups_and_the_storage_of_x_change_nothing(family):
    X, y, m = regions(family, m=2)
    X = np.where(np.abs(X) > 0.5, X, 0)
    labels, order = np.arange(X.shape[1]) // m, np.random.default_rng(0).permutation(X.shape[1])
    fit = gsvb.fit(X, y, labels, family=family)
    assert fit.summary()["rivals"].any()
    for other in (
        gsvb.fit(X[:, order], y, labels[order], family=family),
        gsvb.fit(sparse.csc_array(X), y, labels, family=family),
    ):
        assert_same_pip(other, fit, np.argsort(other.group_names))
        assert sorted(other.signals()["likeliest"] // 5) == list(fit.signals()["likeliest"] // 5)


def test_a_signals_set_is_the_smallest_that_reaches_its_level():
    X, y, m = regions("gaussian")
    fit = gsvb.fit(X, y, m, prior=gsvb.Prior(b0=30))  # so that two rivals are seldom both in
    for level in (0.5, 0.9, 0.99):
        table = fit.signals(level)
        assert len(table) == 3 and (table["probability"] >= level).all()
        for groups, likeliest, _, likeness, purity in table.itertuples(index=False):
            own = fit.pip[list(groups)]
            assert likeliest == groups[0] and own.sum() >= level > own[:-1].sum() - 0.1
            assert likeness == purity == pytest.approx(np.corrcoef(X[:, groups].T).min())
    assert fit.signals(0.5)["groups"].map(len).sum() < fit.signals(0.99)["groups"].map(len).sum()
    with pytest.raises(ValueError, match="level"):
        fit.signals(95)


def test_a_signal_is_found_where_no_one_group_is_selected():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 400))
    X[:, :100] = X[:, [0]]
    noise = rng.standard_normal(400)
    y = 0.2 * X[:, 0] + noise - X[:, 0] * (X[:, 0] @ noise) / (X[:, 0] @ X[:, 0])
    fit = gsvb.fit(X, y, 1, prior=gsvb.Prior(lam=1.0))
    assert not fit.selected
    (groups,) = fit.signals(0.8)["groups"]
    assert set(groups) <= set(range(100))


def test_the_printed_fit_leads_with_signals_and_names_the_rivals():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.standard_normal((200, 4)), columns=["height", "age", "u", "v"])
    y = X["height"] + X["age"] + rng.standard_normal(200)
    plain = gsvb.fit(X, y, X.columns)
    assert "rival" not in repr(plain) and not plain.summary()["rivals"].any()
    X["inches"] = X["height"] / 2.54
    fit = gsvb.fit(X, y, X.columns)
    assert repr(fit).splitlines()[1].startswith("2 signals")
    for text in (" ".join(repr(fit).split()), fit._repr_html_()):
        assert "is selected but has rivals" in text
    assert fit.summary().loc[["height", "inches"], "rivals"].sum() == 1


def test_saved_and_pickled_fits_keep_them(tmp_path):
    X, y, _ = regions("gaussian")
    labels = [("snp", k) for k in range(30)]
    fit = gsvb.fit(X, y, labels, prior=gsvb.Prior(weights={("snp", 3): 2}))
    fit.save(tmp_path / "fit.gsvb")
    for copy in (gsvb.load(tmp_path / "fit.gsvb"), pickle.loads(pickle.dumps(fit))):
        assert_array_equal(copy.pip, fit.pip)
        pd.testing.assert_frame_equal(copy.signals(0.99), fit.signals(0.99))
        assert copy.prior == fit.prior and repr(copy) == repr(fit)


@pytest.mark.slow
def test_the_reported_error_is_the_real_one(monkeypatch):
    X, y, m = regions("binomial")
    fits, generator = [], np.random.default_rng
    for seed in range(12):
        monkeypatch.setattr(np.random, "default_rng", lambda _=None, k=seed: generator(k))
        fits.append(gsvb.fit(X, y, m, family="binomial").summary())
    scatter = np.var([fit["pip"] for fit in fits], axis=0, ddof=1).sum()
    reported = np.mean([fit["pip_error"] ** 2 for fit in fits], axis=0).sum()
    assert 0.6 < np.sqrt(scatter / reported) < 1.6


@pytest.mark.slow
def test_identical_groups_tie_in_a_large_model():
    rng = np.random.default_rng(0)
    Z = rng.standard_normal((1500, 3 * 90))
    y = Z[:, : 3 * 70] @ rng.choice([-0.4, 0.4], 3 * 70) + rng.standard_normal(1500)
    fit = gsvb.fit(np.hstack([Z, Z]), y, 3, prior=gsvb.Prior(b0=180))  # so that few have both twins
    assert_allclose(fit.pip[:90], fit.pip[90:], atol=0.03)
    assert {frozenset(each) for each in fit.signals()["groups"]} == {
        frozenset([k, 90 + k]) for k in range(70)
    }


@pytest.mark.slow
def test_hundreds_of_covariates_leave_the_rivals_their_due():
    rng = np.random.default_rng(0)
    Z, covariates = rng.standard_normal((1200, 20)), rng.standard_normal((1200, 610))
    y, groups = (
        0.4 * Z[:, 3] + rng.standard_normal(1200),
        [*range(40), *np.repeat(np.arange(40, 101), 10)],
    )
    fit = gsvb.fit(np.hstack([Z, Z, covariates]), y, groups, always_in=range(40, 101))
    assert [set(each) for each in fit.signals()["groups"]] == [{3, 23}]


def with_a_crowd(count):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 1)) + 0.01 * rng.standard_normal((400, count))
    return gsvb.fit(X, 0.4 * X[:, 5] + rng.standard_normal(400), 1)


def test_a_signal_lists_as_many_rivals_as_its_level_needs():
    (groups,) = with_a_crowd(1200).signals()["groups"]
    assert 0.92 * 1200 < len(groups) <= 0.95 * 1200 + 1


def assert_everything_warns(fit, message):
    assert message in fit.notes[-1] and message in " ".join(repr(fit).split())
    row = np.zeros((1, len(fit.groups)))
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        for ask in (each.signals, each.credible_sets, each.coefficients, lambda f=each: f.pip):
            with pytest.warns(UserWarning, match=message):
                ask()
        with pytest.warns(UserWarning, match=message):
            each.predictive_interval(row)
    assert not fit.variational.signals().empty and len(fit.credible_sets(method="joint"))


@pytest.mark.parametrize(("room", "chance"), [(200, 0), (0, 1)])
def test_two_groups_that_only_together_replace_two_members_are_pooled(room, chance, monkeypatch):
    """By symmetry, the first pair is as likely as each of the 10,000 pairs of copies."""
    monkeypatch.setattr(tuning, "_MOST_TIED", room)
    monkeypatch.setattr(tuning, "find_exchanges", lambda *arguments: [])
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(np.column_stack([np.ones(400), rng.standard_normal((400, 4))]))[0]
    common, one, other, noise = 20 * axes.T[1:]
    pairs = [common + one, common - one, *[common + other, common - other] * 100]
    X = np.column_stack([*pairs, rng.standard_normal((400, 298))])
    fit = gsvb.fit(X, common + noise, 1, init=np.repeat([0.5, 0], [2, 498]))
    assert fit.selected == (0, 1)
    assert_allclose(fit.pip[:2], chance, atol=0.03)


def test_a_pool_with_no_room_for_the_rivals_is_not_passed_over_in_silence(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_POOLED", 100)
    assert len(with_a_crowd(100).signals()) == 1
    assert_everything_warns(with_a_crowd(110), "could not take in all the groups")


def test_nor_is_a_model_too_large_to_average(monkeypatch):
    monkeypatch.setattr(average, "_MOST_WORK", 1e6)
    small, large = (simulate(400, 200, 4, s, random_state=0) for s in (10, 30))
    assert gsvb.fit(small.X, small.y, 4).notes == ()
    fit = gsvb.fit(large.X, large.y, 4)
    assert_everything_warns(fit, "too many columns")
    assert_array_equal(fit.mean, fit.variational.mean)


def test_nor_is_a_large_monte_carlo_error(monkeypatch):
    data = regions("gaussian")
    error = gsvb.fit(*data).summary()["pip_error"].max()
    monkeypatch.setattr(reliability, "_UNRELIABLE", 1.01 * error)
    assert gsvb.fit(*data).notes == ()
    monkeypatch.setattr(reliability, "_UNRELIABLE", 0.99 * error)
    assert_everything_warns(gsvb.fit(*data), "Monte Carlo error")


@pytest.mark.slow
def test_a_run_goes_on_until_its_error_is_small(monkeypatch):
    def error(aim):
        monkeypatch.setattr(average, "_AIM", aim)
        fit = gsvb.fit(*regions("binomial"), family="binomial", prior=gsvb.Prior(b0=30))
        return fit.summary()["pip_error"].max()

    monkeypatch.setattr(average, "_WORK", 0)
    with pytest.warns(UserWarning, match="unreliable"):  # of a group that is in no draw
        assert error(0.01) <= 0.01 < error(1.0)


def test_the_average_leaves_a_poor_start_behind():
    data = simulate(150, 600, 3, 4, setting=3, random_state=0)
    model = {"prior": gsvb.Prior(lam=2.0), "max_iter": 1}
    with pytest.warns(gsvb.ConvergenceWarning):
        fit = gsvb.fit(data.X, data.y, 3, init=np.zeros(600), **model, order="sequential")
    assert_same_pip(fit, gsvb.fit(data.X, data.y, 3, prior=model["prior"]))


@pytest.mark.slow
def test_on_real_genotypes_sets_seldom_exclude_zero_falsely(real_data):
    false = np.zeros(2)
    for seed in range(10):
        data = simulate_trait(stretch(seed, 300), 1, 5, "gaussian", seed)
        fit = gsvb.fit(data.X, data.y, 1)
        sets = (fit.credible_sets(method=method) for method in ("averaged", "joint"))
        false += [(~each["contains_zero"] & (data.beta == 0)).sum() for each in sets]
    assert false[0] <= 1 and false[1] >= 8


@pytest.mark.slow
def test_a_trapped_fit_to_huge_counts_has_finite_answers():
    keys = {
        "family": "poisson",
        "m": 10,
        "n": 200,
        "p": 1000,
        "replicate": 31,
        "s": 5,
        "setting": 4,
    }
    data = simulate_cell(Cell(keys))
    with pytest.warns(match="overdispersed"):
        fit = gsvb.fit(data.X, data.y, 10, family="poisson", init="group_lasso", **PAPER_MODEL)
    assert 10 * len(fit.selected) > 200 and np.isfinite(fit.summary()).all(axis=None)
