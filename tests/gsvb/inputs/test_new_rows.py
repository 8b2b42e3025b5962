"""New rows that are unlike the training rows, or only spelt differently."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import gsvb
from tests.support.visits import visits

pytestmark = pytest.mark.filterwarnings("error")
TABLE = visits()
SITES = ["north", "south", "west"]
NEW = TABLE[:3].assign(site=["north", "east", "east"])


def averaged(fit, row, weights=None):
    """The prediction for one row, averaged over the training rows' sites."""
    rows = pd.DataFrame([row] * len(TABLE)).assign(site=TABLE["site"].to_numpy())
    return np.average(fit.predict(rows), weights=weights)


@pytest.mark.parametrize(
    "terms", ["site + x", "site * x", "C(site, contr.sum) + x", "0 + site + x"]
)
def test_the_average_level_is_that_of_the_weighted_training_rows(terms):
    fit = gsvb.fit_formula(f"y ~ {terms}", TABLE, sample_weight="copies")
    with pytest.raises(ValueError, match=r"'east' at row 1, .* 1 more row.*unseen='average'"):
        fit.predict(NEW)
    predicted = pickle.loads(pickle.dumps(fit)).predict(NEW, unseen="average")
    assert_allclose(predicted[0], fit.predict(NEW[:1])[0])
    assert_allclose(predicted[1], averaged(fit, NEW.iloc[1], TABLE["copies"]))
    lower, upper = fit.predictive_interval(NEW, unseen="average").to_numpy().T
    assert ((lower < predicted) & (predicted < upper)).all()


@pytest.mark.parametrize("term", ["site", f"C(site, levels={[*SITES, 'east']})"])
def test_a_declared_level_is_predicted_with_a_warning(term, tmp_path):
    table = TABLE.assign(site=pd.Categorical(TABLE["site"], ["east", *SITES]))
    gsvb.fit_formula(f"y ~ {term} + x", table).save(tmp_path / "fit")
    fit = gsvb.load(tmp_path / "fit")
    with pytest.warns(match="level 'east' of .*site.* 2 rows, first at row 1"):
        assert_allclose(fit.predict(NEW)[2], averaged(fit, NEW.iloc[2]))
    with pytest.raises(ValueError, match="unseen level 'moon'"):
        fit.predict(NEW.assign(site="moon").astype({"site": "category"}))


def test_a_factor_that_was_left_out_blocks_nothing():
    fit = gsvb.fit_formula("y ~ site + ward + x + log(dose)", TABLE)
    assert "ward" not in fit.selected
    with pytest.warns(match="level 'c' of ward"):
        assert_allclose(fit.predict(TABLE.assign(ward="c")), fit.predict(TABLE), atol=0.01)
    with pytest.raises(ValueError, match="unseen must be one of"):
        fit.predict(TABLE, unseen="mean")


DAYS = ["2024-01-01", "2024-02-01", "2024-03-01"]
SPELLINGS = {
    "numbers": [
        [0.1, 1.0, 2.0],
        np.float32([0.1, 1, 2]),
        ["0.1", "1", "2"],
        ["0.10", "1.0", "2e0"],
    ],
    "dates": [
        DAYS,
        pd.to_datetime(DAYS),
        [datetime.date.fromisoformat(day) for day in DAYS],
        [f"{day}T00:00:00" for day in DAYS],
    ],
    "truth": [[False, True, True], ["FALSE", "TRUE", "TRUE"], ["False", "True", "True"], [0, 1, 1]],
    "text": [["caf\u00e9", "a b", "c"], ["cafe\u0301", "a  b", "c "]],
}


@pytest.mark.parametrize("kind", SPELLINGS)
def test_levels_match_however_they_are_spelt(kind):
    codes = pd.Categorical(TABLE["site"]).codes
    frames = [pd.DataFrame({"f": pd.Categorical(levels)[codes]}) for levels in SPELLINGS[kind]]
    for training in frames:
        fit = gsvb.fit(training, TABLE["y"], 1, always_in=[0])
        for new in frames:
            assert_allclose(fit.predict(new), fit.predict(training))


def test_levels_that_differ_only_in_spelling_stay_apart():
    codes = TABLE["site"].map({"north": "1.1", "south": "1.10", "west": "2"}).astype("category")
    fit = gsvb.fit(codes.to_frame(), TABLE["y"], 1)
    assert np.ptp(fit.predict(pd.DataFrame({"site": ["1.1", "1.10"]}))) > 1
    with pytest.raises(ValueError, match=r"unseen level '1\.100'"):
        fit.predict(pd.DataFrame({"site": ["1.100"]}))


@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
def test_a_far_row_warns_only_in_a_selected_group(storage):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 6))
    X[0], weights = 1e3, np.arange(100) > 0
    y = X[:, 0] + rng.normal(size=100)
    fit = gsvb.fit(storage(X), y, 3, prior=gsvb.Prior(lam=1.0), sample_weight=weights)
    fit = pickle.loads(pickle.dumps(fit))
    assert fit.selected == (0,)
    fit.predict(storage(rng.normal(size=(10_000, 6))))
    fit.predict(storage([[0, 0, 0, 90.0, 0, 0]]))
    with pytest.warns(match="2 rows: at row 1, column 0 is 90, and in training it ran from -"):
        fit.predict(storage([[0.0] * 6, [90, 0, 0, 0, 0, 0], [0, -90, 0, 0, 0, 0]]))


def test_a_far_row_of_a_frame_is_named_by_its_label_and_term():
    fit = gsvb.fit_formula("y ~ log(dose) + x", TABLE)
    fit.predict(TABLE.assign(dose=200))
    with pytest.warns(match=r"1 row: at row 7, column 'log\(dose\)'"):
        fit.mean_interval(TABLE[7:8].assign(dose=1e-6))
