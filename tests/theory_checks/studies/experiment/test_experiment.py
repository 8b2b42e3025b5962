"""Contraction experiments on estimators whose risks are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import norm
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor

import gsvb
from theory_checks import baselines, contraction_experiment, orthogonal_risk
from theory_checks.studies._experiment.worst_case import fit_rate, rate_checks, worst_case

SMALL = [(30, 4, 2, 1), (40, 10, 2, 1)]
MEANS = [(M, M, 1, 4) for M in (16, 300)]  # normal means, with the design below
QUICK = {"replicates": 5, "signals": [1.0], "workers": 1}


def run(estimator, sizes=SMALL, **options):
    return contraction_experiment(estimator, sizes, **QUICK | options)


def identity(n, M, m, rng):
    return np.eye(n)


def least_squares(X, y, groups):
    return np.linalg.lstsq(X, y)[0]


def threshold(power, factor=1.0):
    return lambda X, y, groups: y * (np.abs(y) > factor * (2 * np.log(len(y))) ** (power / 2))


def test_the_losses_of_thresholding_are_those_of_quadrature():
    M, s = 40, 3
    t, unit = np.sqrt(2 * np.log(M)), np.sqrt(2 * np.log(M) + 1)

    def risk(a):
        return 1 + quad(lambda y: (a * a - (y - a) ** 2) * norm.pdf(y - a), -t, t)[0]

    given = {"design": identity, "signals": [0.3, 0.9, 1.6], "replicates": 150}
    result = run(threshold(1), [(M, M, 1, s)], **given)
    curve, (worst,) = result.summary["signals"], result.summary["worst"].itertuples()
    exact = [s * risk(signal * unit) + (M - s) * risk(0) for signal in curve["signal"]]
    assert (np.abs(curve["loss"] - exact) < curve["loss_high"] - curve["loss_low"]).all()
    assert worst.signal == 0.9
    assert abs(worst.loss - max(exact)) < worst.loss_high - worst.loss_low
    assert worst.ratio == pytest.approx(worst.loss / (s * np.log(M)))
    assert worst.coefficient_loss == pytest.approx(worst.loss) and worst.bound < worst.loss
    assert "Add more sizes" in str(result.verdict) and result.verdict.outcome == "undecided"


def test_exact_posterior_draws_cover_and_double_the_loss():
    def flat_prior(X, y, groups):
        return y + np.random.default_rng(0).standard_normal((400, len(y)))

    given = {"design": identity, "rate": lambda n, M, m, s: n, "replicates": 60}
    worst = run(flat_prior, [(20, 10, 2, 5)], **given).summary["worst"].iloc[0]
    assert worst[["loss", "loss_at_mean", "size"]].tolist() == pytest.approx([40, 20, 10], rel=0.1)
    assert worst["coverage"] == pytest.approx(0.95, abs=0.03)
    assert worst["outside_2"] == pytest.approx(0.458, abs=0.1)  # chi-squared on 20, above 20
    assert worst["outside_8"] == 0


@pytest.mark.slow
def test_a_posterior_has_the_exact_risk():
    prior, known = gsvb.Prior(lam=0.5), {"intercept": False, "standardize": False}

    def fit(X, y, groups):
        return gsvb.fit(X, y, groups, prior=prior, noise_variance=1, init=y, average=False, **known)

    curve = run(fit, [(24, 12, 2, 6)], design=identity, replicates=25).summary["signals"]
    exact = [orthogonal_risk(12, 2, 6, a * np.sqrt(2 * np.log(12) + 2), prior) for a in (1, 2, 8)]
    assert (np.abs(curve["loss"] - exact) < curve["loss_high"] - curve["loss_low"]).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_every_kind_of_estimator_is_taken_and_all_share_their_data():
    def spoiler(X, y, groups):
        beta = least_squares(X, y, groups)
        X[:], y[:], groups[:] = 0, 0, 0
        return pd.Series(beta)

    estimators = {
        "spoiler": spoiler,
        "sklearn": LinearRegression(fit_intercept=False),
        "regressor": gsvb.GSVBRegressor(),
        "fit": gsvb.fit,
        "lasso": baselines.cross_validated_group_lasso,
        "MCMC": lambda *data: gsvb.sample_posterior(*data, chains=2, draws=20, warmup=20),
    }
    result = run(estimators, SMALL[:1], truth=lambda X, *_: np.eye(8)[0], signals=[2e4])
    worst = result.summary["worst"].set_index("estimator")
    assert worst["coverage"].dropna().index.tolist() == ["regressor", "fit", "MCMC"]
    assert worst["loss"]["regressor"] == pytest.approx(worst["loss"]["fit"], rel=0.05)
    pairs = result.summary["pairs"].set_index(["estimator", "over"])
    assert pairs.loc["spoiler", "sklearn"][["ratio_low", "ratio_high"]].tolist() == pytest.approx(
        [1, 1]
    )


@pytest.mark.slow
def test_the_right_rate_passes_and_wrong_ones_fail():
    estimators = {
        "right": threshold(1),
        "too high": threshold(1.8, factor=0.7),
        "fixed": threshold(0, factor=2.0),
        "ridge": lambda X, y, groups: y / 2,
        "nothing": lambda X, y, groups: 0 * y,
    }
    signals = np.geomspace(0.7, 2.4, 6)
    result = run(estimators, MEANS, design=identity, signals=signals, replicates=30)

    def outcomes(name):
        return {line.split()[0] for line in result.verdict.reasons if f"] {name}: " in line}

    assert outcomes("right") == {"[consistent]"}
    assert all("[inconsistent]" in outcomes(name) for name in list(estimators)[1:])


@pytest.mark.parametrize(("power", "passes", "fails"), [(1, 0.9, 0), (1.6, 0, 0.8)])
def test_the_power_of_the_rules_when_log_M_doubles(power, passes, fails):
    """Each loss varies between data sets by 30%, and there are 40 of them.

    The exponent's standard error is then 0.085, and each power lies 0.3 from the limit.
    """
    rng, x, found = np.random.default_rng(0), np.log([50, 200, 800, 3200]), []
    for seed in range(40):
        keys = {"signal": 1, "replicate": range(40), "seed": seed}
        rows = [pd.DataFrame({**keys, "loss": rng.gamma(11, each**power, 40)}) for each in x]
        line = fit_rate(x, [worst_case(each, "loss") for each in rows], x)
        found.append(list(rate_checks("loss", pd.DataFrame([line])).values()))
    shares = np.mean([all(each) for each in found]), np.mean([False in each for each in found])
    assert shares[0] >= passes and shares[1] >= fails
    assert min(shares) <= 0.025


@pytest.mark.slow
def test_the_stated_rate_is_the_one_judged():
    sizes = [(80, 8, 2, 1), (80, 32, 2, 1), (160, 8, 2, 1), (80, 8, 2, 4)]
    assert run(least_squares, sizes, replicates=20).verdict.outcome == "inconsistent"
    result = run(least_squares, sizes, replicates=20, rate=lambda n, M, m, s: M * m)
    assert result.verdict.outcome == "consistent"
    exponents = result.summary["exponents"].set_index("along")["exponent"]
    assert exponents["M"] == pytest.approx(1, abs=0.2)


def test_a_loss_that_only_n_caps_does_not_pass():
    verdict = run(Ridge(1e-6, fit_intercept=False), [(20, 50, 1, 1), (20, 200, 1, 1)]).verdict
    assert verdict.outcome == "undecided" and "let n grow" in str(verdict)


def test_a_peak_between_two_signals_does_not_pass():
    options = {"design": identity, "replicates": 10}
    assert "just above 1." in str(run(threshold(1, 1.5), MEANS, **options).verdict)
    finer = run(threshold(1, 1.5), MEANS, **options, signals=[1, 1.3, 1.7, 2.2])
    assert "just above" not in str(finer.verdict)


def test_signals_follow_the_scales_of_the_noise_and_of_the_design():
    plain = run(threshold(1), MEANS[:1], design=identity).rows["loss"]
    scaled = run(
        lambda X, y, groups: threshold(1)(X, y / 10, groups) * 10 / 7,
        MEANS[:1],
        design=lambda n, M, m, rng: 7 * np.eye(n),
        noise=lambda n, rng: 10 * rng.standard_normal(n),
    ).rows["loss"]
    assert scaled.sum() / plain.sum() == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (lambda X, y, groups: y, {}, r"must return 8 coefficients.*shape \(30,\)"),
        (lambda X, y, groups: np.zeros((8, 1)), {}, r"shape \(8, 1\)"),
        (lambda X, y, groups: None, {}, "returned a NoneType"),
        (lambda X, y, groups: np.full(8, np.nan), {}, "NaN"),
        (lambda X, y: y, {}, "2 positional arguments"),
        (KNeighborsRegressor(), {}, "no coef_"),
        (Ridge, {}, "an instance"),
        ([Ridge()], {}, "dict by name"),
        ({}, {}, "empty"),
        (Ridge(), {"design": identity}, r"design must return shape \(30, 8\)"),
        (Ridge(), {"design": np.eye(3)}, "must be a function"),
        (Ridge(), {"noise": lambda n, rng: 1.0}, "noise must return shape"),
        (Ridge(), {"rate": lambda n, M, m, s: 0}, "rate at each size"),
        (Ridge(), {"sizes": [(10, 2, 1, 3)]}, "more than the 2 groups"),
        (Ridge(), {"sizes": [(10, 2, 1)]}, "4 values"),
        (Ridge(), {"signals": [-1]}, "Each signal"),
        (Ridge(), {"family": "gamma"}, "family must be"),
        (Ridge(), {"family": "binomial", "noise": np.zeros}, "noise cannot.*family='binomial'"),
        (Ridge(), {"family": "poisson", "noise": np.zeros}, "noise cannot.*family='poisson'"),
        (gsvb.fit, {"family": "poisson"}, "fits the Gaussian family.*family='poisson'"),
        (Ridge(), {"dimension": "yes"}, "dimension must be"),
        (Ridge(), {"truth": np.ones(8)}, "truth must be a function"),
        (Ridge(), {"truth": lambda *_: np.ones(3)}, r"truth must return shape \(8,\)"),
        (Ridge(), {"truth": lambda *_: np.full(8, np.inf)}, "truth returned.*infinite"),
        (Ridge(), {"loss": "squared"}, "loss must be a function"),
        (Ridge(), {"loss": lambda X, draws, beta: draws}, r"one finite number.*shape \(1, 8\)"),
        (Ridge(), {"loss": lambda *_: -1.0}, "0 or more; got -1"),
        (Ridge(), {"loss": lambda *_: np.nan}, "0 or more; got nan"),
    ],
)
def test_bad_input_is_named(estimator, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(estimator, **options)


@pytest.mark.slow
def test_local_functions_give_the_same_rows_on_processes_and_on_dask():
    options = {"estimator": {"local": lambda X, y, groups: X.T @ y / len(y)}}
    options["noise"] = lambda n, rng: rng.standard_t(3, n)
    expected = run(**options).rows
    pd.testing.assert_frame_equal(run(**options, workers=2).rows, expected)
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        rows = run(**options, workers=None, scheduler=cluster.scheduler_address).rows
    pd.testing.assert_frame_equal(rows, expected)
