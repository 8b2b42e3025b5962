"""The studies of the real data, run here on small simulated stand-ins."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import gsvb
from gsvb.datasets import Dataset, SplitDataset
from gsvb.datasets._memset import interactions
from theory_checks import run_study, simulate
from theory_checks.studies import Cell
from theory_checks.studies.paper import _published, _real_data, memset, mice, rats
from theory_checks.studies.paper._real_models import fit_variational


@pytest.mark.parametrize("method", ["GSVB-D", "GSVB-B"])
def test_the_authors_procedure_is_the_reference_on_orthonormal_groups(method):
    data = simulate(200, 30, 3, 2, setting=2, random_state=0)
    X, y = data.X + 1, data.y / 10 + 5
    model = fit_variational(method, Dataset(X, y, data.groups), "gaussian")
    blocks = np.split(X - X.mean(axis=0), 10, axis=1)
    orthonormal = np.hstack([np.linalg.qr(block)[0] * np.sqrt(200) for block in blocks])
    reference = gsvb.reference.fit(orthonormal, y - y.mean(), data.groups, covariance="block")
    np.testing.assert_allclose(model.predict(X), y.mean() + orthonormal @ reference.mean, atol=1e-4)
    assert model.posterior.noise_variance == pytest.approx(reference.noise_variance, rel=0.01)


@pytest.mark.parametrize("replicate", [0, 1])
def test_the_folds_partition_the_rows(replicate):
    cells = [Cell({"replicate": replicate, "fold": fold}) for fold in (1, 2, 3)]
    folds = np.array([_real_data.held_out(cell, 20, 3) for cell in cells])
    assert (folds.sum(axis=0) == 1).all()
    assert folds.sum(axis=1).tolist() == [7, 7, 6]
    assert folds[0, :7].all() == (replicate == 0)


def test_the_largest_correlation_agrees_with_trying_every_threshold():
    rng = np.random.default_rng(0)
    probability = rng.random(80).round(1)
    y = (rng.random(80) < probability**2) * 1.0
    expected = max(np.corrcoef(y, probability > cut)[0, 1] for cut in np.unique(probability)[:-1])
    scores = memset.classify(y, probability)
    assert scores["correlation"] == pytest.approx(expected)
    assert scores["precision"] == pytest.approx(y[probability > 0.5].mean())
    assert scores["recall"] == pytest.approx(np.mean(probability[y == 1] > 0.5))


@pytest.mark.parametrize(("spread", "found"), [(0.001, False), (1.0, None)])
def test_a_poor_fit_fails_the_verdict_unless_the_folds_disagree(spread, found):
    scores = pd.DataFrame({"method": ["GSVB-B", "mean"], "mse": [0.02, 0.0129], "coverage": 0.8})
    scores = scores.assign(groups=1, folds=10, mse_sd=spread, coverage_sd=spread)
    checks = _real_data.judge_regression(scores, _published.MICE)
    assert list(checks.values()) == [found, False, found]


def test_mice_study(monkeypatch):
    rng = np.random.default_rng(0)
    copies = rng.integers(0, 3, (150, 10))
    names = [*_published.MICE_SNPS, *"abcdef"]
    X = np.stack([copies == 2, copies >= 1], axis=2).reshape(150, -1) * 1.0
    y = 0.2 * copies[:, 1] + rng.normal(0, 0.1, 150)
    monkeypatch.setattr(mice, "load_mice", lambda: Dataset(X, y, np.repeat(names, 2)))
    monkeypatch.setattr(mice, "fetch", lambda source: None)
    monkeypatch.setattr(mice._mice, "common_snps", lambda path: (np.hstack([copies, 2 - copies]),))
    result = run_study("mice", folds=3, workers=1)
    assert result.failures.empty
    tables = result.summary
    errors = tables["scores"].set_index("method")["mse"]
    assert errors.drop("mean").max() < 0.013 < 0.03 < errors["mean"]
    assert tables["named"].set_index("snp").loc[names[1], "correlation"] == pytest.approx(1)
    assert tables["filters"]["count"].tolist() == [10, 10]
    assert set(tables["optima"]["selection"]) == {names[1]}
    assert not any(np.isin(table.select_dtypes(float), y).any() for table in tables.values())
    curve = result.figure().axes[0].lines[0]
    assert np.trapezoid(curve.get_ydata(), curve.get_xdata()) == pytest.approx(1, abs=0.02)


def test_rats_study(monkeypatch):
    rng = np.random.default_rng(0)
    expression = rng.uniform(4, 6, (90, 8))
    y = (expression[:, 3] - 5) ** 2 + rng.normal(0, 0.1, 90)
    monkeypatch.setattr(rats, "read_expression", lambda: (expression, y))
    result = run_study("rats", quick=True, workers=1)
    assert result.failures.empty
    curves = result.summary["curves"].query("inclusion > 0.5")
    assert set(curves["group"]) == {"probe4"}
    np.testing.assert_allclose(curves["mean"], (curves["x"] - 5) ** 2, atol=0.12)
    assert ((curves["mean_low"] < curves["mean"]) & (curves["mean"] < curves["mean_high"])).all()
    assert len(result.figure().axes) == 4


def test_memset_study(monkeypatch):
    rng = np.random.default_rng(0)
    bases = rng.choice(np.array([b"a", b"c", b"g", b"t"]), (600, 2))
    X, groups = interactions(bases)
    y = (rng.random(600) < np.where(bases[:, 1] < b"g", 0.9, 0.1)) * 1.0
    data = SplitDataset(X[:300], y[:300], groups, X[300:], y[300:])
    monkeypatch.setattr(memset, "load_memset", lambda random_state: data)
    monkeypatch.setattr(_published, "MEMSET_GROUPS", ("1", "2"))
    result = run_study("memset", replicates=1, folds=2, workers=1)
    assert result.failures.empty
    rates = np.array([y[:300][bases[:300, 1] == base].mean() for base in bases[:, 1]])
    truth = [roc_auc_score(y[rows], rates[rows]) for rows in np.s_[300:450, 450:]]
    np.testing.assert_allclose(result.summary["scores"]["auc"], np.mean(truth), atol=0.01)
    assert set(result.summary["selected"]["groups"]) == {"2"}
    assert result.verdict.reasons[0].startswith("[inconsistent] GSVB-B's AUC")
    assert len(result.figure().axes) == 5


@pytest.mark.parametrize(("spread", "found"), [(0.001, True), (1.0, None)])
def test_a_good_fit_passes_the_verdict_unless_the_folds_disagree(spread, found):
    scores = pd.DataFrame({"method": ["GSVB-B", "mean"], "mse": [0.01, 0.0129], "coverage": 0.95})
    scores = scores.assign(groups=1, folds=10, mse_sd=spread, coverage_sd=spread)
    checks = _real_data.judge_regression(scores, _published.MICE)
    assert list(checks.values()) == [found, True, found]
