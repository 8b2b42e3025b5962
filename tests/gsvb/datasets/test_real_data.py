import numpy as np
import pytest
from sklearn.model_selection import KFold

import gsvb

pytestmark = pytest.mark.slow


def test_the_default_fit_predicts_the_mice_as_well_as_the_paper(real_data):
    mice = gsvb.datasets.load_mice()
    predicted, covered = np.empty(len(mice.y)), np.empty(len(mice.y), bool)
    for train, test in KFold(10).split(mice.X):
        posterior = gsvb.fit(mice.X[train], mice.y[train], mice.groups)
        assert posterior.converged
        assert 0 < (posterior.pip > 0.5).sum() < 20
        predicted[test] = posterior.predict(mice.X[test])
        limits = posterior.predictive_interval(mice.X[test])
        covered[test] = (limits["lower"] <= mice.y[test]) & (mice.y[test] <= limits["upper"])
    assert np.mean((mice.y - predicted) ** 2) <= 0.0123 < mice.y.var()
    assert 0.93 <= covered.mean() <= 0.97


def test_the_cell_lines_have_their_published_sizes(real_data):
    data = gsvb.datasets.load_p53()
    assert (data.X.shape, data.y.sum(), len(data.groups)) == ((50, 4301), 33, 308)
    targets = (
        data.X[["CDKN1A", "MDM2", "BAX"]].groupby(data.y).mean()
    )  # which a normal p53 turns on
    assert (targets.loc[0] > targets.loc[1]).all()
    assert set().union(*data.groups.values()) == set(data.X)
    assert "TP53" in data.groups["p53Pathway"]
