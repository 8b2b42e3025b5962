"""Members of gene sets, terms of formulas and cells of interactions, as users name them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import gsvb
from gsvb._inputs.sets import _matches


def genes(names, n=60):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(n, len(names) + 1)))
    return X.iloc[:, 1:].set_axis(names, axis=1), X[0] + 2 * X[1]


@pytest.mark.parametrize(
    ("members", "columns", "renamed"),
    [
        ("TP53 KRAS EGFR", "TP53 KRAS eGFR", {}),
        ("TP53 KRAS MET", "TP53 KRAS met", {}),
        ("TRP53 KRAS EGFR", "Trp53 Kras eGFR", {"TRP53": "Trp53", "KRAS": "Kras"}),
        ("TP53 C1ORF112", "TP53 C1orf112", {"C1ORF112": "C1orf112"}),
        (
            "HLA-DRA 7SK 7157",
            "HLA.DRA X7SK X7157",
            {"HLA-DRA": "HLA.DRA", "7SK": "X7SK", "7157": "X7157"},
        ),
        ("TP53 A-B A/B", "TP53 A.B", {}),
        ("TP53 A-B A.B", "TP53 A.B", {}),
        ("TP53 AB", "TP53 Ab aB", {}),
    ],
)
def test_a_member_takes_another_spelling_only_if_that_is_safe(members, columns, renamed):
    exact = {name: name for name in members.split() if name in columns.split()}
    assert _matches(members.split(), columns.split()) == exact | renamed


@pytest.mark.parametrize("way", ["fit", "formula", "estimator"])
def test_sets_may_have_members_that_were_not_measured(way):
    X, y = genes(["TP53", "MDM2", "HLA.DRA"])
    sets = {"p53": ["TP53", "ATM", "MDM2"], "hla": ["HLA-DRA", "MDM2"], "gone": ["BRAF"]}
    with pytest.warns(match="2 members not measured: 'ATM', 'BRAF'"), pytest.warns(match="'gone'"):
        if way == "formula":
            fit = gsvb.fit_formula("y ~ .", X.assign(y=y), groups=sets, overlap=True)
        elif way == "fit":
            fit = gsvb.fit(X, y, sets, overlap=True)
        else:
            fit = gsvb.GSVBRegressor(sets, overlap=True).fit(X, y).posterior_
    assert fit.groups == (("p53",), ("p53", "hla"), ("hla",)) and fit.selected == ("p53",)


@pytest.mark.parametrize("kind", [int, str])
def test_a_numbered_gene_is_never_a_position(kind):
    X, y = genes([kind(7157), kind(4193), kind(2)])
    with pytest.warns(match="1 member not measured: 1"):
        fit = gsvb.fit(X, y, {"a": [7157, 1, 2], "b": [4193, 2]}, overlap=True)
    assert fit.groups == (("a",), ("b",), ("a", "b"))
    with pytest.raises(ValueError, match="no such column"):
        gsvb.fit(X, y, {"a": [0, 1], "b": [kind(2)]})


def test_positions_still_serve_among_named_columns():
    X, y = genes(list("abc"))
    assert gsvb.fit(X, y, {"p": [0, 1], "q": [1, "c"]}, overlap=True).groups[1] == ("p", "q")


@pytest.mark.parametrize("term", ["bs(x,df=4)", "I( x**2 )", "x : z", 'I(g == "a")'])
def test_a_term_is_known_as_it_was_typed(term):
    X, y = genes(["w", "x", "z"])
    data, formula = X.assign(y=y, g=np.resize(list("ab"), 60)), f"y ~ w + {term}"
    assert gsvb.fit_formula(formula, data, always_in=[term]).pip[1] == 1
    assert gsvb.fit_formula(formula, data, groups={"both": ["w", term]}).group_names == ("both",)
    prior = gsvb.Prior(weights={term: 1e12}, group_lam={term: 1.0})
    fit = gsvb.fit_formula(formula, data, prior=prior)
    assert fit.pip[1] > 0.99
    assert gsvb.plots.coefficients(fit, [term], ax=Figure().subplots()).get_yticklabels()


def test_a_cell_that_training_lacked_warns(tmp_path):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.choice(list("abc"), 200) for name in "gh"})
    data["x"], data["y"] = rng.normal(size=(2, 200))
    lacking = (data["g"] == "c") & (data["h"] == "b")
    fit = gsvb.fit_formula("y ~ g * h + x:g:h", data, sample_weight=1.0 * ~lacking)
    fit.save(tmp_path / "fit")
    for each in (fit, gsvb.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        each.predict(data[~lacking])
        with pytest.warns(match=f"No training row had g = 'c' with h = 'b'.* {lacking.sum()} rows"):
            each.mean_interval(data)
    gsvb.fit_formula("y ~ g + h", data[~lacking]).predict(data)


@pytest.mark.parametrize("options", [{}, {"bilevel": True}, {"background": True}], ids=str)
def test_a_constant_column_has_no_chance_of_mattering(options):
    X, y = genes(list("abcd"))
    fit = gsvb.fit(X.assign(b=7.0), y, 2, **options)
    assert fit.column_pip[1] == 0 and fit.column_pip[0] > 0.99
    assert "bilevel" not in options or fit.coefficients()["column_pip"]["b"] == 0


def test_with_no_intercept_a_constant_column_may_matter():
    X, y = genes(list("ab"))
    assert gsvb.fit(X.assign(b=1.0), y + 9, 1, intercept=False).column_pip[1] > 0.99
