"""The confidence limit for an estimate's loss."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gsvb
from theory_checks import audit, certify, simulate
from theory_checks._cli import main

DATA = simulate(120, 40, 2, 3, random_state=0)


@pytest.mark.parametrize(("variance", "bias"), [(4.0, 0.0), (4.0, 1.0), (None, 0.0)])
def test_it_covers_an_estimate_that_chases_the_noise(variance, bias):
    """At a level of one half, so that a limit which is too small would soon show."""
    rng, ratios = np.random.default_rng(0), []
    X = rng.normal(size=(30, 12))
    mean = X[:, 0] + bias * rng.normal(size=30)
    for _ in range(150):
        y, estimate = mean + 2 * rng.normal(size=30), np.zeros(12)
        chosen = np.argsort(-np.abs((y - mean) @ X))[: rng.integers(1, 12)]
        estimate[chosen] = np.linalg.lstsq(X[:, chosen], y)[0]
        limit = certify(X, y, 1, estimate, noise_variance=variance, level=0.5)
        ratios.append(np.sum((X @ estimate - mean) ** 2) / limit)
    assert np.mean(np.greater(ratios, 1)) < 0.5 and max(ratios) > 0.5


@pytest.mark.parametrize("variance", [1.0, None])
def test_it_exposes_a_stuck_fit(variance):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((2000, 100))
    X[:, :6] -= 0.999 * X[:, :6].mean(axis=1, keepdims=True)
    beta = np.repeat([700.0, 0.0], [6, 94])
    y = X @ beta + rng.standard_normal(2000)
    model = {"prior": gsvb.Prior(lam=0.01, b0=1000), "noise_variance": 1, "intercept": False}
    stuck, good = (
        gsvb.fit(X, y, 1, init=start, standardize=False, **model) for start in (0 * beta, beta)
    )
    large, small = (certify(X, y, 1, fit, noise_variance=variance) for fit in (stuck, good))
    assert stuck.converged and large > np.sum((X @ (stuck.mean - beta)) ** 2) > 5 * small


@pytest.mark.parametrize("variance", [1.0, None])
def test_storage_units_and_repeated_columns_change_nothing(variance):
    plain = certify(DATA.X, DATA.y, 2, DATA.beta, noise_variance=variance)
    for X in (sparse.csr_array(DATA.X), pd.DataFrame(DATA.X)):
        assert certify(X, DATA.y, 2, DATA.beta, noise_variance=variance) == pytest.approx(plain)
    scaled = certify(1e-8 * DATA.X, 3 * DATA.y, 2, 3e8 * DATA.beta, noise_variance=variance and 9)
    doubled = DATA.X.repeat(2, axis=1), DATA.y, 4, DATA.beta.repeat(2) / 2
    assert scaled / 9 == pytest.approx(plain) == certify(*doubled, noise_variance=variance)


def test_a_fits_intercept_counts():
    fit = gsvb.fit(DATA.X, DATA.y + 50, 2)
    loss = np.sum((fit.predict(DATA.X) - 50 - DATA.X @ DATA.beta) ** 2)
    assert loss < certify(DATA.X, DATA.y + 50, 2, fit, noise_variance=1) < 200


@pytest.mark.parametrize(("n", "exists"), [(41, False), (42, True)])
def test_unknown_noise_needs_a_row_to_spare(n, exists):
    arguments = DATA.X[:n], DATA.y[:n], 2, DATA.beta
    if exists:
        assert 0 < certify(*arguments, noise_variance=None) < np.inf
    else:
        with pytest.raises(ValueError, match="no limit exists"):
            certify(*arguments, noise_variance=None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": DATA.y[1:]}, "y has 119 values"),
        ({"y": np.append(np.inf, DATA.y[1:])}, "infinity"),
        ({"estimate": np.full(40, np.nan)}, "estimate holds NaN"),
        ({"estimate": np.ones(3)}, "estimate has 3 values"),
        ({"noise_variance": 0}, "noise_variance"),
        ({"level": 1}, "level"),
        ({"estimate": "binomial"}, "needs a Gaussian fit"),
    ],
)
def test_bad_input_is_named(change, message):
    if isinstance(change.get("estimate"), str):
        change = {"estimate": gsvb.fit(DATA.X, DATA.y > 0, 2, family="binomial", average=False)}
    usual = {"X": DATA.X, "y": DATA.y, "groups": 2, "estimate": DATA.beta, "noise_variance": 1}
    with pytest.raises(ValueError, match=message):
        certify(**usual | change)


def test_the_audit_and_its_command_report_it(tmp_path, capsys):
    report = audit(DATA.X, 2, [0], method="quick", y=DATA.y, estimate=DATA.beta)
    assert report.certificate == certify(DATA.X, DATA.y, 2, DATA.beta, noise_variance=1)
    assert audit(DATA.X, 2, [0], method="quick").certificate is None
    pd.DataFrame(DATA.X).add_prefix("v").assign(y=DATA.y).to_csv(tmp_path / "d.csv", index=False)
    options = "--response y --group-size 2 --support 0 --method quick --certify"
    assert main(["audit", str(tmp_path / "d.csv"), *options.split()]) == 0
    assert "With 95% confidence" in str(report) and "With 95% confidence" in capsys.readouterr().out
