"""Inclusion probabilities under other priors."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gsvb
from theory_checks import exact_posterior


@pytest.fixture(scope="module")
def data():
    """The first column is a clear signal, and the second a doubtful one."""
    rng = np.random.default_rng(0)
    X = np.linalg.qr(rng.standard_normal((100, 7)))[0] * 10
    return pd.DataFrame(X[:, :6], columns=list("abcdef")).assign(y=X[:, [0, 1, 6]] @ [1, 0.28, 1])


@pytest.fixture(scope="module")
def found(data):
    return gsvb.prior_sensitivity(data.drop(columns="y"), data["y"], list("abcdef"))


def test_each_column_is_the_exact_posterior_under_its_prior(data, found):
    X, model = data.drop(columns="y"), {"intercept": True, "standardize": True}
    for name, fit in found.fits.items():
        exact = exact_posterior(X, data["y"], 1, prior=fit.prior, tol=0.02, **model)
        assert found.table[name].to_numpy() == pytest.approx(exact.inclusion, abs=0.04)


def test_the_other_priors_are_those_that_are_documented(found):
    first, *others = (fit.prior for fit in found.fits.values())
    changes = [(prior.lam / first.lam, prior.b0 / first.b0) for prior in others[:4]]
    assert np.allclose(changes, [(1 / 3, 1), (3, 1), (1, 5), (1, max(1 / 5, 1 / first.b0))])
    assert others[4] == gsvb.Prior(lam=1.0, b0=6)


def test_it_names_the_doubtful_group_first(found):
    assert found.table.loc["a"].min() > 0.99
    assert found.table.loc["b", "fewer groups"] + 0.25 < found.table.loc["b", "more groups"]
    assert repr(found).splitlines()[3].startswith("b ")
    assert "<table" in found._repr_html_()


def test_the_plot_marks_the_table(found):
    ax = found.plot(ax=Figure().subplots())
    order = [label.get_text() for label in ax.get_yticklabels()]
    assert np.allclose([line.get_xdata() for line in ax.lines], found.table.loc[order].T)
    assert [label.get_text() for label in ax.get_legend().get_texts()] == list(found.fits)


def test_a_formula_and_priors_of_ones_own(data):
    prior = gsvb.Prior(lam=2.0, b0=50)
    found = gsvb.prior_sensitivity("y ~ a + b + c", data, priors={"mine": prior}, always_in=["c"])
    direct = gsvb.fit_formula("y ~ a + b + c", data, prior=prior, always_in=["c"])
    assert found.table.columns.tolist() == ["as fitted", "mine"]
    assert found.table["mine"].tolist() == direct.pip.tolist()


@pytest.mark.parametrize("priors", [[gsvb.Prior()], {"as fitted": gsvb.Prior()}, {"mine": 1.0}])
def test_faulty_priors_are_refused(data, priors):
    with pytest.raises(TypeError, match="prior"):
        gsvb.prior_sensitivity("y ~ a", data, priors=priors)
