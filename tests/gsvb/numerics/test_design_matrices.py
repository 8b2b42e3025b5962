"""Formulas give the matrices that formulaic gives, and refuse what is unsafe or too large."""

import tracemalloc

import formulaic
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

from gsvb._inputs.formula.parse import parse_formula, resolver
from gsvb._inputs.formula.recipe import learn_recipe


def make_frame(n, seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "x": rng.uniform(1, 9, n),
            "z": rng.normal(size=n),
            "a": rng.choice(["p", "q", "r"], n),
            "b": pd.Categorical(rng.choice(["low", "high"], n), ["low", "high"]),
            "k": rng.integers(1, 5, n),
        }
    )


TRAIN = make_frame(80, 0)
NEW = make_frame(12, 1).assign(x=np.linspace(2, 8, 12))


def recipe_of(formula, frame=TRAIN):
    return learn_recipe(parse_formula(formula, list(frame), resolver(frame)), frame, {})


@pytest.mark.parametrize(
    "terms",
    [
        "x + a + b",
        ". - k",
        "a * b * x",
        "(x + z + a + b)**2 - x:z",
        "a / x",
        "a + a:b",
        "x:a",
        "0 + a + b",
        "C(k) + C(a, contr.treatment('q')) + C(b, levels=['high', 'low'])",
        "C(a, contr.sum) + C(k, contr.helmert) + C(b, Treatment(reference='high'))",
        "C(k, contr.poly) + C(a, contr.diff)",
        "bs(x, df=6) + cr(z, df=4, constraints='center') + cc(x, df=3)",
        "bs(log(x), knots=[1.2, 1.6], degree=2) * b",
        "poly(x, 3) + poly(z, 2, raw=True) + scale(x):center(z) + standardize(k)",
        "I(x**2 / (1 + z * z) - -1) + {x // 2 % 3} + np.sin(2 * np.pi * z)",
        "I((x > 4) & (a == 'p')) + np.where(a != 'q', z, 0) + np.clip(z, -1, 1)",
    ],
)
def test_matrices_agree_with_formulaic_on_training_and_new_rows(terms):
    recipe = recipe_of(f"y ~ {terms}")
    expected = formulaic.model_matrix(f"y ~ {terms}", TRAIN).rhs
    for frame, theirs in [(TRAIN, expected), (NEW, expected.model_spec.get_model_matrix(NEW))]:
        theirs = theirs.drop(columns="Intercept", errors="ignore")
        np.testing.assert_allclose(recipe.matrix(frame), theirs.to_numpy(float), atol=1e-12)
    assert [term.name for term in recipe.terms] == [
        str(term) for term in expected.model_spec.terms if str(term) != "1"
    ]


def test_an_interaction_without_its_margins_has_a_column_for_each_cell():
    matrix = recipe_of("a:b").matrix(TRAIN)
    assert matrix.shape[1] == np.linalg.matrix_rank(matrix) == 6
    assert (matrix.sum(axis=1) == 1).all()


def test_column_names():
    assert recipe_of("b + poly(x, 2) + b:C(k > 2)").column_names == [
        "b[T.high]",
        "poly(x, 2)[1]",
        "poly(x, 2)[2]",
        "b[low]:C(k > 2)[T.1]",
        "b[high]:C(k > 2)[T.1]",
    ]


def test_awkward_names():
    names = ["C", "body mass", "body_mass", "Sepal.Length", "e", "scale", 7]
    frame = pd.DataFrame(np.arange(1.0, 22).reshape(3, 7), columns=names)
    recipe = recipe_of(
        "C(C) + I(`body mass` * body_mass) + log(Sepal.Length) + exp(Q('e')) + scale(scale) + `7`",
        frame,
    )
    assert recipe.terms[1].name == "I(`body mass` * body_mass)"
    np.testing.assert_allclose(recipe.matrix(frame)[0], [0, 0, 6, np.log(4), np.exp(5), -1, 7])


def test_a_spline_is_extended_beyond_its_range_with_a_warning():
    recipe = recipe_of("bs(x, df=4)")
    low, high = recipe.ranges["x"]
    knots = [*[low] * 4, TRAIN["x"].median(), *[high] * 4]
    with pytest.warns(UserWarning, match="extrapolated for 2 rows"):
        matrix = recipe.matrix(pd.DataFrame({"x": [0, 5, 10]}))
    np.testing.assert_allclose(matrix, BSpline(knots, np.eye(5), 3)([0, 5, 10])[:, 1:], atol=1e-12)


def test_one_term_needs_only_its_own_variables():
    recipe = recipe_of("a + cr(x, df=4) + z")
    np.testing.assert_array_equal(
        recipe.matrix(NEW[["x"]], recipe.terms[1:2]), recipe.matrix(NEW)[:, 2:6]
    )


def test_a_long_sum():
    frame = pd.DataFrame(np.eye(2, 1500)).add_prefix("x")
    assert recipe_of(" + ".join(frame), frame).column_names == list(frame)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ (x", "cannot be read"),
        ("y ~ I(x +)", "cannot be read"),
        ("y ~ x | z", "cannot be read"),
        ("y ~ x z", "cannot be read"),
        ("y + z ~ x", "one response"),
        ("y ~ 1", "no terms"),
        ("y ~ y + x", "both sides"),
        ("y ~ 2:x", "bare value 2"),
        ("y ~ (x + z)**1.5", "positive whole number"),
        ("y ~ w", "no column 'w'"),
        ("y ~ s(x)", "'s', which is not a known transform"),
        ("y ~ I(x^2)", r"\*\* in place of \^"),
        ("y ~ log(z)", r"log\(z\) is not finite at row \d"),
        ("y ~ log(a)", "needs a numeric column"),
        ("y ~ I(2)", "one value for each row"),
        ("y ~ I('a' * 99999999999)", "needs a numeric column"),
        ("y ~ I(x + 9**9**9)", "not finite"),
        ("y ~ np.add(x, z, x)", "takes 2 arguments"),
        ("y ~ bs(x, dof=4)", "'dof'"),
        ("y ~ bs(x, df=10**9)", "written out as a whole number"),
        ("y ~ poly(x, 0)", "gives no columns"),
        ("y ~ C(bs(x))", "needs a single column"),
        ("y ~ poly(k, 4)", "4 distinct values"),
        ("y ~ C(a, contr.treatment('s'))", "does not fit its levels"),
        ("y ~ C(a, levels=['p', 'q'])", "unseen level 'r'"),
        ("y ~ I(x - x.mean())", "'x.mean', which is not a known transform"),
        ("y ~ I(x[0])", "cannot hold"),
        ("y ~ I((lambda: x)())", "cannot hold"),
    ],
)
def test_faulty_formulas(formula, message):
    with pytest.raises(ValueError, match=message):
        recipe_of(formula).matrix(TRAIN)


def test_no_python_is_run(tmp_path):
    target = tmp_path / "made"
    for code in [f"open('{target}', 'w')", f"np.save('{target}', x)", f"x.to_csv('{target}')"]:
        for formula in [f"y ~ {code}", f"{code} ~ x + {code}", f"y ~ bs(x, df={code})"]:
            with pytest.raises(ValueError):
                recipe_of(formula)
    assert not list(tmp_path.iterdir())


WIDE = pd.DataFrame({f"v{j}": np.arange(3000) % (1000 + j) for j in range(30)})


@pytest.mark.parametrize(
    ("formula", "limit"),
    [
        ("(.)**9", "20,000 terms"),
        ("*".join(WIDE), "20,000 terms"),
        ("bs(v0, df=1000000)", "2,000 columns"),
        ("I(cr(v0, 1000000))", "2,000 columns"),
        ("poly(v0, 100000)", "50 degrees"),
        ("C(v0 + 1000 * v29)", "2,000 levels"),
        ("C(v0):C(v1):C(v2)", "50,000 columns"),
        ("bs(v0, df=1000):bs(v1, df=1000)", "50,000 columns"),
        ("bs(v0, df=200):bs(v1, df=200)", "100,000,000 cells"),
    ],
)
def test_large_expansions_are_refused_before_memory_is_taken(formula, limit):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"limit of {limit}"):
            recipe_of(formula, WIDE)
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()


def test_a_power_stops_growing_at_the_full_interaction():
    assert len(recipe_of("(x + z + k)**1000000000").terms) == 7
