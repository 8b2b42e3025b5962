"""Both samplers against the exact posterior, and what they report."""

import _thread
import signal
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import gsvb
from gsvb import ConvergenceWarning, Prior
from gsvb._engine.chain.chain import Chain, Trace
from gsvb._model.families import FAMILIES
from gsvb._model.prepare import prepare
from gsvb._model.specification import Specification
from gsvb._sampler.assemble import make_draws
from gsvb.reference._sampler import sample_posterior as reference_sample
from theory_checks import exact_posterior, simulate
from theory_checks.studies._shared.genotypes import simulate_trait, stretch

PRIOR = Prior(lam=1.5, a0=1.0, b0=1.5)
PAPER = {"intercept": False, "standardize": False}
MODELS = [("gaussian", 0.8), ("gaussian", None), ("binomial", None), ("poisson", None)]
GROUPS = ["b", "a", "b", "c", "b", "d"]


def small(family="gaussian", n=30, p=6):
    return simulate(
        n, p, 1, 2, setting=2, family=family, coefficient_range=(0.3, 0.6), random_state=0
    )


def assert_agree(draws, exact):
    """Within 4.5 Monte Carlo standard errors, in the mean and in every model's probability."""
    posterior = draws.to_arviz()["posterior"]
    beta, included = posterior["beta"].values, posterior["included"].values
    allowed = 4.5 * beta.std(axis=(0, 1)) / np.sqrt(draws.ess) + 2e-3
    np.testing.assert_array_less(np.abs(draws.mean - exact.mean), allowed)
    shares = (included[:, :, None] == exact.models).all(axis=-1).mean(axis=(0, 1))
    allowed = 4.5 * np.sqrt(exact.probabilities * (1 - exact.probabilities) / draws.ess.min())
    np.testing.assert_array_less(np.abs(shares - exact.probabilities), allowed + 1e-3)


def compare(X, y, groups, **model):
    draws = gsvb.sample_posterior(X, y, groups, chains=2, draws=10_000, random_state=0, **model)
    exact = exact_posterior(X, y, groups, tol=1e-3, **model)
    assert draws.ess.min() > 1000
    assert_agree(draws, exact)
    return draws, exact


@pytest.mark.parametrize(("family", "noise"), MODELS)
def test_the_papers_model(family, noise):
    data = small(family)
    compare(data.X, data.y, GROUPS, family=family, prior=PRIOR, noise_variance=noise, **PAPER)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_every_option_at_once(family):
    data = small(family)
    X = sparse.csr_array(np.c_[np.maximum(data.X, 0) * [1, 10, 0.1, 1, 5, 1], np.ones(30)])
    draws, exact = compare(
        X,
        data.y,
        [*GROUPS, "constant"],
        family=family,
        prior=PRIOR,
        intercept=True,
        standardize="groups",
        always_in=["c"],
        offset=np.linspace(-0.3, 0.3, 30),
        sample_weight=np.arange(30) % 3 * 0.75,
    )
    assert draws.intercept == pytest.approx(exact.intercept, abs=0.03)
    assert list(draws.inclusion[[2, 4]]) == [1, 0]


def test_copies_of_a_strong_group_share_its_place():
    data = simulate(60, 4, 2, 2, coefficient_range=(1, 2), random_state=0)
    X = np.c_[data.X, data.X[:, :2], data.X[:, :2] * 1.2]
    draws, _ = compare(X, data.y, 2, prior=Prior(lam=2.0, b0=1e6), **PAPER)
    assert draws.inclusion.min() > 0.1


def test_rivals_under_a_slab_that_shrinks_hard():
    data = simulate(100, 2, 2, 1, coefficient_range=(2, 2), random_state=0)
    X = np.c_[data.X, data.X + 0.01 * simulate(100, 2, 2, 0, random_state=1).X]
    model = {"prior": Prior(lam=200.0, b0=1e4), "noise_variance": 1.0}
    draws, _ = compare(X, data.y, 2, **model, **PAPER)
    assert draws.inclusion.min() > 0.1


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_copies_and_near_copies_of_unequal_sizes_and_priors(family):
    data = simulate(80, 1, 1, 1, family=family, coefficient_range=(1, 1), random_state=0)
    X = data.X + [0, 0, 0.2, 0.2, 0.5] * np.random.default_rng(1).standard_normal((80, 5))
    prior = Prior(lam=1.0, b0=50.0, weights={"copy": 2.0}, group_lam={"near": 3.0})
    groups = ["true", "copy", "near", "pair", "pair"]
    compare(X, data.y, groups, family=family, prior=prior, **PAPER)


def test_more_copies_than_a_group_has_rivals_share_one_place():
    data = simulate(60, 1, 1, 1, coefficient_range=(2, 2), random_state=0)
    X, prior = np.repeat(data.X, 50, axis=1), Prior(lam=1.0, b0=1e6)
    draws = gsvb.sample_posterior(X, data.y, 1, prior=prior, threads=1, random_state=0)
    np.testing.assert_allclose(draws.inclusion, 1 / 50, atol=0.01)


@pytest.mark.slow
def test_wide_groups_under_a_slab_that_is_too_wide():
    data = simulate(100, 60, 20, 1, coefficient_range=(0.2, 0.3), random_state=0)
    compare(data.X, data.y, 20, prior=Prior(lam=4.0, b0=1e-3), noise_variance=1.0, **PAPER)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_pools_that_hold_few_of_the_groups_give_the_posterior_of_all(family, monkeypatch):
    monkeypatch.setattr(
        "gsvb._engine.chain.tuning._pool",
        lambda problem, scan, kept: (np.zeros(0, int), np.zeros(problem.n_groups), True),
    )
    monkeypatch.setattr("gsvb._engine.chain.tuning.find_exchanges", lambda *arguments: [])
    monkeypatch.setattr("gsvb._engine.chain.tuning.tailor", lambda *arguments: ([], 0.0))
    monkeypatch.setattr("gsvb._sampler.run._VISITORS", 2)
    monkeypatch.setattr("gsvb._sampler.run._BATCHES", (3, 3))
    data = small(family)
    compare(data.X, data.y, GROUPS, family=family, prior=PRIOR, **PAPER)


@pytest.mark.slow
@pytest.mark.parametrize("family", list(FAMILIES))
@pytest.mark.parametrize("structure", ["plain", "overlap", "bilevel"])
def test_every_family_and_structure_crosses_between_two_sums(family, structure):
    rng = np.random.default_rng(0)
    a, b, d = rng.standard_normal((3, 150))
    X = np.c_[a, b, (a + b + d) / 2, (a + b - d) / 2]
    y = FAMILIES[family].with_dispersion(0.3).draw(0.8 * (a + b), np.ones(150), rng)
    groups = {"plain": 1, "bilevel": 2, "overlap": {"a": [0], "b": [1], "ab": [0, 1], "c": [2, 3]}}
    model = {"family": family, "prior": Prior(lam=2.0, b0=1e4), "intercept": True}
    model |= {"standardize": True} | ({} if structure == "plain" else {structure: True})
    draws = gsvb.sample_posterior(X, y, groups[structure], chains=2, random_state=0, **model)
    exact = exact_posterior(X, y, groups[structure], tol=0.01, **model)
    assert np.sort(exact.inclusion)[-2] < 0.9
    assert draws.ess.min() > 400
    np.testing.assert_allclose(draws.pip, exact.inclusion, atol=0.05)
    np.testing.assert_allclose(draws.column_pip, exact.column_pip, atol=0.05)
    np.testing.assert_allclose(draws.mean, exact.mean, atol=0.07)


@pytest.mark.usefixtures("real_data")
def test_neighbouring_snps_have_the_exact_posterior():
    data = simulate_trait(stretch(0, 8), 1, 2, "gaussian", 0)
    compare(data.X, data.y, 1, prior=Prior(lam=5.0, b0=100.0), intercept=True, standardize=True)


@pytest.mark.slow
@pytest.mark.usefixtures("real_data")
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_chains_mix_on_real_genotypes_and_treat_identical_snps_alike(family):
    data = simulate_trait(stretch(0, 200), 1, 5, family, 0)
    options = {"prior": Prior(lam=3.0, b0=200.0), "draws": 600, "warmup": 200, "threads": 1}
    draws = gsvb.sample_posterior(data.X, data.y, 1, family=family, random_state=0, **options)
    _, first, kind = np.unique(data.X, axis=1, return_index=True, return_inverse=True)
    assert len(first) < 200
    np.testing.assert_allclose(draws.inclusion, draws.inclusion[first[kind]], atol=0.06)


def test_separated_classes():
    X = small().X[:15, :3]
    compare(X, 1.0 * (X[:, 0] > 0), 1, family="binomial", prior=Prior(lam=0.5), **PAPER)


def test_large_counts_and_a_rare_level():
    rng = np.random.default_rng(0)
    X = np.c_[np.arange(40) < 2, rng.standard_normal((40, 2))]
    y = rng.poisson(np.exp(5 + X @ [4, 0.03, 0]))
    compare(X, y, 1, family="poisson", prior=PRIOR, intercept=True, standardize=False)


def test_more_columns_than_rows():
    data = simulate(6, 12, 3, 1, random_state=0)
    compare(data.X, data.y, 3, prior=Prior(lam=1.0, b0=1.0, a=2.0, b=1.0), **PAPER)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "noise"), MODELS)
def test_the_papers_sampler(family, noise):
    # With more rows, its chains would need too long to give a sharp comparison.
    data, prior = small(family, n=5, p=3), Prior(lam=1.0, a0=1.0, b0=1.5, a=3.0, b=3.0)
    model = {"family": family, "prior": prior, "noise_variance": noise}
    draws = reference_sample(
        data.X, data.y, [0, 0, 1], chains=2, draws=4000, warmup=200, random_state=0, **model
    )
    assert_agree(draws, exact_posterior(data.X, data.y, [0, 0, 1], tol=1e-3, **model))


def test_the_papers_sampler_needs_a_fixed_lambda():
    with pytest.raises(ValueError, match="fixed lambda"):
        reference_sample(small().X, small().y, 2, prior=Prior())


def test_the_defaults_are_the_model_that_fit_uses():
    data = simulate(100, 20, 2, 2, coefficient_range=(1, 2), random_state=0)
    X, y = 5 + 3 * data.X, 20 + 10 * data.y
    draws, fit = gsvb.sample_posterior(X, y, 2, draws=500, random_state=0), gsvb.fit(X, y, 2)
    assert draws.prior == fit.prior
    assert draws.selected == fit.selected
    assert draws.noise_variance == pytest.approx(fit.noise_variance, rel=0.05)
    ours, theirs = draws.credible_sets(), fit.credible_sets()
    pd.testing.assert_frame_equal(ours, theirs, atol=0.1, rtol=0)


def test_draws_depend_on_the_seed_and_not_on_the_threads():
    data = small("binomial")

    def run(seed, threads):
        options = {"draws": 400, "warmup": 50, "threads": threads, "random_state": seed}
        return gsvb.sample_posterior(data.X, data.y, 2, family="binomial", prior=PRIOR, **options)

    first = run(1, 1).coefficients()
    np.testing.assert_array_equal(first, run(1, 3).coefficients())
    assert not np.array_equal(first, run(2, 1).coefficients())
    assert not np.array_equal(first[0], first[1])


def test_an_interrupt_stops_every_chain(monkeypatch, request):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    advance, once, done = Chain.sample, threading.Lock(), []

    def interrupting(self, rounds):
        done.append(rounds)
        if len(done) > 200 and once.acquire(blocking=False):
            _thread.interrupt_main()
        return advance(self, rounds)

    monkeypatch.setattr(Chain, "sample", interrupting)
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        gsvb.sample_posterior(small().X, small().y, 2, prior=PRIOR, draws=10**6, threads=2)
    assert set(threading.enumerate()) <= before
    assert sum(done) < 10**6


def test_short_runs_warn_at_the_callers_line(capsys):
    with pytest.warns(ConvergenceWarning, match="effective sample size is") as caught:
        gsvb.sample_posterior(small().X, small().y, 2, chains=1, draws=9, warmup=0, progress=True)
    assert caught[0].filename == __file__
    assert "Sampling" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["chains", "draws", "warmup", "threads"])
def test_bad_counts_are_named(name):
    with pytest.raises(ValueError, match=f"{name} must be an integer"):
        gsvb.sample_posterior(small().X, small().y, 2, **{name: -1})


def test_a_design_of_constants_leaves_the_intercept():
    y = small().y
    draws = gsvb.sample_posterior(np.ones((30, 2)), y, 1, draws=500, random_state=0)
    assert draws.intercept == pytest.approx(y.mean(), abs=0.03)
    assert draws.size_distribution()[0] == 1


def made_up(values):
    """Draws that hold an array of chains by draws by columns, a group to each column."""
    X = pd.DataFrame(np.eye(values.shape[2]), columns=list("uvwxyz")[: values.shape[2]])
    problem = prepare(
        Specification(X, X["u"], 1, family="gaussian", prior=PRIOR, noise_variance=1.0)
    )
    ones = np.ones(values.shape[1])
    traces = [Trace(0 * ones, sparse.csr_array(v), ones, 0 * ones) for v in values]
    return make_draws(problem, traces, np.random.default_rng(0))


def spike_and_slab(inclusion, mean, draws=1000):
    rng, shape = np.random.default_rng(0), (4, draws, np.shape(inclusion)[-1])
    return (rng.random(shape) < inclusion) * rng.normal(mean, 1, shape)


@pytest.mark.filterwarnings("error")
def test_groups_that_hardly_enter_raise_no_alarm():
    values = spike_and_slab([0, 0, 0.003, 0.5, 1], 0)
    values[0, 7, 1] = 3.0
    draws = made_up(values)
    assert (draws.rhat[0], draws.ess[0]) == (1, 4000)
    assert draws.rhat.max() < 1.01
    assert draws.ess.min() > 2500


@pytest.mark.parametrize("rates", [(1, 1, 0, 0), (0.3, 0, 0, 0), (0.9, 0.5, 0.5, 0.5)])
def test_chains_that_disagree_on_the_model_are_caught(rates):
    inclusion = np.c_[np.ones(4), rates][:, None, :]
    with pytest.warns(ConvergenceWarning, match="R-hat is"):
        draws = made_up(spike_and_slab(inclusion, 0))
    assert draws.rhat[0] < 1.01 < 1.05 < draws.rhat[1]
    assert np.isfinite(draws.ess).all()


def test_chains_that_disagree_on_a_value_are_caught():
    with pytest.warns(ConvergenceWarning, match="column 'u'"):
        made_up(spike_and_slab([1], np.arange(4)[:, None, None]))


def test_credible_sets_hold_their_level():
    inclusion, mean = np.array([0.02, 0.5, 0.97, 0.97, 1]), np.array([3, 3, 0.5, 5, -5])
    sets = made_up(spike_and_slab(inclusion, mean, draws=5000)).credible_sets(0.9)
    assert list(sets["contains_zero"]) == [True, True, True, False, False]
    slab = stats.norm.cdf(sets["upper"], mean) - stats.norm.cdf(sets["lower"], mean)
    mass = inclusion * slab + (1 - inclusion) * sets["contains_zero"]
    np.testing.assert_allclose(mass, [0.98, 0.9, 0.9, 0.9, 0.9], atol=0.01)


def test_arviz_reads_the_export():
    import arviz_stats

    X = pd.DataFrame(small().X, columns=list("uvwxyz"))
    draws = gsvb.sample_posterior(X, small().y, GROUPS, prior=PRIOR, draws=500, random_state=0)
    tree = draws.to_arviz(["c", "b"])
    posterior = tree["posterior"]
    assert list(posterior["column"].values) == ["u", "w", "x", "y"]
    assert set(posterior) == {"beta", "included", "model_size", "intercept", "noise_variance"}
    np.testing.assert_allclose(posterior["beta"].mean(["chain", "draw"]), draws.mean[[0, 2, 3, 4]])
    theirs = arviz_stats.rhat(tree, var_names="beta")["beta"].values
    np.testing.assert_allclose(theirs, draws.rhat[[0, 2, 3, 4]], atol=5e-3)
    assert draws.summary().loc["b", "rhat"] == draws.rhat[[0, 2, 4]].max()


def test_factors_are_named_as_in_a_fit():
    data = small()
    X = pd.DataFrame({"dose": data.X[:, 0], "site": np.resize(["p", "q", "r"], 30)})
    draws = gsvb.sample_posterior(X, data.y, list(X), draws=500, random_state=0)
    assert draws.credible_sets().index.equals(gsvb.fit(X, data.y, list(X)).credible_sets().index)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "p", "m"), [(400, 1000, 5), (200, 600, 2)])
def test_no_chain_is_trapped_in_a_start_that_separates_the_classes(n, p, m):
    data = simulate(n, p, m, 5, family="binomial", random_state=6)
    model = {"prior": gsvb.Prior(lam=1.0), "intercept": False, "standardize": False}
    options = {"family": "binomial", "draws": 250, "warmup": 150, "random_state": 0}
    draws = gsvb.sample_posterior(data.X, data.y, m, **model, **options)
    assert not draws.size_distribution()[12:].any()


def strong_effects(family, seed, rare):
    """Three true groups of 30. The sparsest start has only the first."""
    rng = np.random.default_rng(seed)
    X = (rng.random((1500, 60)) < 0.02) * 4.0 if rare else rng.standard_normal((1500, 60))
    mean = np.exp(X[:, [0, 1, 2, 4, 5]] @ [0.9, 0.6, 0.5, 0.4, -0.4] - rare)
    y = rng.random(1500) < mean / (1 + mean) if family == "binomial" else rng.poisson(mean)
    return X, y


@pytest.mark.filterwarnings("ignore::gsvb.ConvergenceWarning")
@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
@pytest.mark.parametrize("rare", [False, True])
def test_no_chain_is_left_without_a_strong_group(family, rare):
    for seed in range(3):
        X, y = strong_effects(family, seed, rare)
        model = {"family": family, "prior": Prior(lam=1.0)}
        draws = gsvb.sample_posterior(X, y, 2, **model, draws=50, warmup=50, random_state=seed)
        certain = gsvb.fit(X, y, 2, **model).inclusion > 1 - 1e-6
        assert certain.any() and np.isfinite(draws.mean).all()
        assert draws.inclusion[certain].min() > 0.99
