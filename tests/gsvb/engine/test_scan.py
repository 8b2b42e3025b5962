"""The scan and the pairs, against the exact posterior and least squares."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsvb
from gsvb._engine.ascent.columns import Columns
from gsvb._engine.scan.moves import Quadratic
from gsvb._engine.search.pairs import best_pairs
from gsvb._model.prepare import prepare
from gsvb._model.specification import Specification
from gsvb._numerics import design
from gsvb._numerics.exp import softplus
from tests.support.small_data import small_data
from theory_checks import exact_posterior


@pytest.fixture
def data():
    """Group 5 can stand in for group 0."""
    data = small_data("gaussian")
    X = data.X.copy()
    X[:, data.groups == 5] = X[:, :3] + 0.02 * X[:, data.groups == 5]
    return X, data.y, data.groups


def model_of(problem, groups):
    columns, laws = Columns(problem, np.array(groups)), problem.slab_laws(1.0)
    precision = columns.prior_precision(laws, np.ones(problem.n_groups)[groups])
    for _ in range(5):  # until each slab's normal touches it at the model's own moments
        derivatives = problem.y / (problem.noise_variance or 1), problem.weights
        model = Quadratic(columns, laws, precision, 0 * precision, derivatives, problem.family)
        moments = columns.group_sums(model.mean**2 + model.normal.covariance.diagonal())
        precision = columns.prior_precision(laws, moments)
    return model


def test_a_scan_predicts_the_exact_posteriors_odds(data, monkeypatch):
    monkeypatch.setattr(design, "_CHUNK", 4096)  # several parts
    options = {"prior": gsvb.Prior(lam=1.0), "noise_variance": 1.0}
    exact = exact_posterior(*data, **options, tol=0.02)
    masses = dict(zip(map(frozenset, exact.summary()["groups"]), exact.probabilities, strict=True))
    scan = model_of(prepare(Specification(*data, family="gaussian", **options)), [0, 2, 4]).scan(
        np.arange(8)
    )

    def gain(groups):
        return np.log(masses[frozenset(groups)] / masses[frozenset([0, 2, 4])])

    close = {"abs": 0.7, "rel": 0.03}  # a slab's tangent loses about half a nat near zero
    assert list(scan.drops) == pytest.approx([gain({0, 2, 4} - {k}) for k in (0, 2, 4)], **close)
    for k in (1, 3, 5, 6, 7):
        assert scan.additions[k] == pytest.approx(gain({0, 2, 4, k}), **close)
        best = max(gain({0, 2, 4, k} - {gone}) for gone in (0, 2, 4, None))
        assert scan.entries[k] == pytest.approx(best, **close)
        assert gain({0, 2, 4, k} - {[0, 2, 4, None][scan.replaced[k]]}) > best - 0.7
    assert np.isneginf(scan.entries[[0, 2, 4]]).all()


def test_the_best_pair_is_that_of_least_squares():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 1)) + 0.3 * rng.standard_normal((80, 16))
    y = 4 * (X[:, 4] - X[:, 11]) + X[:, 0] + rng.standard_normal(80)
    problem = prepare(
        Specification(X, y, 2, family="gaussian", prior=gsvb.Prior(1.0), noise_variance=1.0)
    )
    partners, gains = best_pairs(model_of(problem, [0]), np.arange(1, 8))
    left = {
        pair: np.linalg.lstsq(X[:, np.isin(np.arange(16) // 2, [0, *pair])], y)[1]
        for pair in combinations(range(1, 8), 2)
    }
    assert (partners[gains.argmax()], 1 + gains.argmax()) == min(left, key=left.get) == (2, 5)


def test_softplus_is_accurate_everywhere():
    points = np.r_[np.linspace(-40, 40, 801), -700, 700]
    assert_allclose([softplus(x) for x in points], np.logaddexp(0, points), rtol=1e-13)
