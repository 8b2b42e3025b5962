"""The sampler takes what a fit takes, and its draws answer as a fit does."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from numpy.testing import assert_allclose, assert_array_equal

import gsvb
from gsvb import plots

FORMULA = "y ~ site + bs(age, df=4) + dose + a1 + a2"
OPTIONS = {
    "plain": {},
    "background": {"background": True},
    "bilevel": {"bilevel": True, "groups": {"a": ["a1", "a2", "dose"]}},
    "overlap": {"overlap": True, "groups": {"a": ["a1", "dose"], "b": ["a2", "dose"]}},
}
trial = gsvb.datasets.load_trial()


@pytest.fixture(scope="module", params=OPTIONS)
def both(request):
    options = OPTIONS[request.param]
    draws = gsvb.sample_posterior(FORMULA, trial, draws=1000, random_state=0, **options)
    return gsvb.fit_formula(FORMULA, trial, **options), draws


def test_the_same_calls_give_the_same_answers(both):
    fit, draws = both
    assert (draws.prior, draws.groups, draws.event) == (fit.prior, fit.groups, fit.event)
    assert_allclose(draws.column_pip, fit.column_pip, atol=0.07)
    assert_allclose(draws.predict(trial), fit.predict(trial), atol=0.1)
    assert draws.sample(5, 0).shape == fit.sample(5, 0).shape
    for ask in ("coefficients", "credible_sets", "group_norms", "summary"):
        ours, theirs = getattr(draws, ask)(0.9), getattr(fit, ask)(0.9)
        shared = ["lower", "upper"]
        pd.testing.assert_frame_equal(ours[shared], theirs[shared], atol=0.25, rtol=0)


def test_the_array_the_export_and_the_pickle_have_the_users_columns(both):
    fit, draws = both
    assert_allclose(draws.coefficients().mean(axis=(0, 1)), draws.mean)
    assert draws.rhat.shape == draws.ess.shape == fit.mean.shape
    own = draws.to_arviz(draws.group_names[:1])["posterior"]
    assert_allclose(own["included"].mean(), draws.pip[0])
    again = pickle.loads(pickle.dumps(draws))
    pd.testing.assert_frame_equal(again.summary(), draws.summary())
    assert_array_equal(again.predict(trial), draws.predict(trial))


def test_the_plots_take_draws(both):
    def drawn(plot, result, *arguments):
        ax = plot(result, *arguments, ax=Figure().subplots())
        if plot is plots.effect:  # its axis is padded by the slab, which few draws may show
            return Bbox.union(
                [c.get_datalim(ax.transData) for c in ax.collections]
            ).extents, ax.get_xlabel()
        return np.array(ax.dataLim.extents), ax.get_xlabel()

    calls = [[plots.pip], [plots.group_norms], [plots.coefficients], [plots.effect, "site"]]
    calls += [[plots.predictive, trial, trial["y"]], [plots.predictive_distribution, trial[:1]]]
    for plot, *arguments in calls[:-1]:
        (theirs, label), (ours, own_label) = (drawn(plot, each, *arguments) for each in both)
        assert own_label == label
        assert_allclose(ours, theirs, atol=0.3)
    assert drawn(calls[-1][0], both[1], *calls[-1][1:])[1]
    with pytest.raises(TypeError, match="Only a variational fit has an ELBO"):
        plots.elbo(both[1])


def test_a_formula_decides_on_the_intercept_and_may_call_functions():
    options = {"functions": {"twice": lambda x: 2 * x}, "draws": 300, "random_state": 0}
    draws = gsvb.sample_posterior("y ~ twice(dose) - 1", trial, **options)
    assert (draws.intercept, draws.column_names) == (0, ("twice(dose)",))


def test_arrays_need_groups():
    with pytest.raises(TypeError, match="X, y and groups, or a formula"):
        gsvb.sample_posterior(np.eye(3), np.ones(3))
