"""The plots draw the fit's own numbers, stay legible at any size, and leave matplotlib alone."""

from functools import cache
from itertools import combinations

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import gsvb
from gsvb import plots
from gsvb.plots._axes import texts
from tests.support.small_data import FAMILIES, small_data

pytestmark = pytest.mark.filterwarnings("error")
BY_GROUP = [plots.pip, plots.inclusion, plots.group_norms, plots.coefficients]
ODD = [r"$\undefined$", "from $5 to $10", "a_b^{c", "<b>&amp;", "100% #1"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@cache
def sized(n_groups, n_active):
    """A fit whose active groups are neighbours, which is the hard case for their labels."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100 + 5 * n_active, n_groups))
    y = X[:, :n_active].sum(axis=1) + 0.3 * rng.standard_normal(len(X))
    names = [f"{ODD[k % 5]} {k}" for k in range(n_groups)]
    posterior = gsvb.fit(pd.DataFrame(X, columns=names), y, names)
    assert len(posterior.selected) == n_active
    return posterior


@pytest.fixture(scope="module")
def additive():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.uniform(0, 6, 400) for name in ["age", "idle", "u", "v"]})
    frame["site"] = rng.choice(["$a$", "b", "c"], 400)
    frame["y"] = np.sin(frame["age"]) + (frame["site"] == "b") + 0.3 * rng.standard_normal(400)
    return frame, gsvb.fit_formula("y ~ bs(age, df=6) + bs(idle, df=4) + site + u:v", frame)


def first(ax, kind):
    return next(c for c in ax.collections if isinstance(c, kind))


def rows_drawn(ax):
    """The lower ends, dots and upper ends of a plot with a row for each item."""
    bars = np.array(first(ax, LineCollection).get_segments())[:, :, 0]
    return np.column_stack([bars[:, 0], first(ax, PathCollection).get_offsets()[:, 0], bars[:, 1]])


def band_drawn(ax):
    corners = pd.DataFrame(ax.collections[0].get_paths()[0].vertices)
    return corners.groupby(0)[1].agg(["min", "max"])


def names_drawn(ax):
    labels = ax.get_yticklabels() + ax.get_xticklabels()
    labels += [label for child in ax.child_axes for label in child.get_xticklabels()]
    return [label for label in labels if not label.get_parse_math()]


def count_legible_names(ax):
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in names_drawn(ax)]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    return len(boxes)


@pytest.mark.parametrize("count", [6, 60])
@pytest.mark.parametrize("plot", [plots.pip, plots.inclusion, plots.coefficients])
def test_long_names_that_differ_in_the_middle_keep_labels_of_their_own(plot, count):
    rng = np.random.default_rng(0)
    stages = ["EARLY", "LATE", *(f"{'VERY_' * 9}LATE_{k}" for k in range(count - 2))]
    names = [f"HALLMARK_ESTROGEN_RESPONSE_{stage}_IN_BREAST_CANCER_CELL_LINES" for stage in stages]
    X = pd.DataFrame(rng.standard_normal((200, count)), columns=names)
    ax = plot(gsvb.fit(X, X.iloc[:, :3].sum(axis=1) + rng.standard_normal(200), names))
    labels = [label.get_text() for label in names_drawn(ax)]
    assert len(set(labels)) == len(labels) >= 3
    assert any("EARLY" in label for label in labels) and max(map(len, labels)) <= 36


def test_names_that_part_in_two_places_are_still_told_apart():
    names = [f"{'a' * 30}{one}{'b' * 40}{other}{'c' * 30}" for one in "xy" for other in "xy"]
    assert len(set(texts(names))) == 4


def test_rows_show_the_posteriors_numbers():
    posterior = small_data("gaussian").fit()
    assert_allclose(rows_drawn(plots.inclusion(posterior))[:, 1], posterior.inclusion)
    assert_allclose(
        rows_drawn(plots.group_norms(posterior, level=0.8)),
        posterior.group_norms(0.8)[["lower", "norm", "upper"]],
    )
    drawn = rows_drawn(plots.coefficients(posterior, level=0.8, method="mean_field"))
    assert_allclose(drawn[:, 1], posterior.variational.mean)
    averaged = posterior.coefficients(0.8)[["lower", "mean", "upper"]][1:]
    assert_allclose(rows_drawn(plots.coefficients(posterior, level=0.8)), averaged)
    assert_allclose(drawn[:, ::2], posterior.credible_sets(0.8, "mean_field")[["lower", "upper"]])


@pytest.mark.parametrize(("unit", "is_rescaled"), [(8, False), (1000, True)])
def test_coefficients_in_very_different_units_share_one_scale(unit, is_rescaled):
    data = small_data("gaussian")
    X = data.X / data.X.std(axis=0) * np.where(data.groups == 2, unit, 1)
    posterior = data.fit(X=X)
    ax = plots.coefficients(posterior)
    assert_allclose(rows_drawn(ax)[:, 1], posterior.mean * X.std(axis=0) ** is_rescaled)
    assert ("standard deviation" in ax.get_xlabel()) == is_rescaled


def test_a_set_in_two_pieces_has_a_ring_at_zero():
    X = np.linalg.qr(np.random.default_rng(0).standard_normal((100, 4)))[0]
    options = {"noise_variance": 1.0, "intercept": False, "standardize": False}
    posterior = gsvb.fit(X[:, :3], X @ [9, 2.8, 0, 0], 1, prior=gsvb.Prior(lam=0.3), **options)
    sets = posterior.credible_sets()
    assert sets["contains_zero"][1] and sets["lower"][1] > 0
    assert_array_equal(plots.coefficients(posterior).collections[-1].get_offsets(), [[0, 1]])


def test_coefficients_of_chosen_groups_follow_interleaved_columns():
    data = small_data("gaussian")
    frame = pd.DataFrame(data.X[:, :6], columns=list("uvwxyz"))
    posterior = data.fit(X=frame, groups=list("abcabc"))
    ax = plots.coefficients(posterior, ["c", "a"], method="mean_field")
    assert [label.get_text() for label in ax.get_yticklabels()] == list("wzux")
    assert_allclose(rows_drawn(ax)[:, 1], posterior.variational.mean[[2, 5, 0, 3]])
    with pytest.raises(ValueError, match="groups names 'd'"):
        plots.coefficients(posterior, ["d"])
    with pytest.raises(ValueError, match="groups is empty"):
        plots.coefficients(posterior, [])


@pytest.mark.parametrize("plot", BY_GROUP)
@pytest.mark.parametrize(("n_groups", "n_active"), [(3, 1), (40, 5), (120, 60), (5000, 6)])
def test_names_are_text_that_fits_the_figure_without_overlap(plot, n_groups, n_active):
    ax = plot(sized(n_groups, n_active))
    assert min(n_active, 20) <= count_legible_names(ax) <= 40
    assert ax.get_position().width > 0.6 and ax.get_position().height > 0.4


@pytest.mark.parametrize("plot", BY_GROUP)
@pytest.mark.parametrize(("n_groups", "n_active"), [(40, 5), (120, 60)])
def test_names_do_not_overlap_in_small_axes(plot, n_groups, n_active):
    ax = Figure(figsize=(3.4, 3.4), layout="constrained").subplots()
    assert count_legible_names(plot(sized(n_groups, n_active), ax=ax)) >= 5


def test_thousands_of_groups_are_all_drawn_and_those_selected_are_named():
    posterior = sized(5000, 6)
    ax = plots.inclusion(posterior)
    dots = first(ax, PathCollection).get_offsets()
    assert_allclose(dots[np.argsort(dots[:, 0]), 1], posterior.inclusion)
    assert tuple(label.get_text() for label in names_drawn(ax)) == posterior.selected


def test_long_labels_keep_both_ends_on_one_line():
    data = small_data("gaussian")
    ax = plots.inclusion(data.fit(groups=[f"start\n{'x' * 500} {k}" for k in data.groups]))
    for k, label in enumerate(label.get_text() for label in ax.get_yticklabels()):
        assert label.startswith("start x") and label.endswith(f" {k}") and len(label) <= 36


@pytest.mark.parametrize("plot", BY_GROUP)
@pytest.mark.parametrize("n_groups", [1, 100])
def test_a_fit_with_nothing_in_it_can_be_drawn(plot, n_groups):
    ax = plot(gsvb.fit(np.ones((5, n_groups)), np.arange(5), 1))
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel() and ax.get_ylabel()


def test_the_trace_is_drawn_and_says_when_it_was_cut_short():
    with pytest.warns(gsvb.ConvergenceWarning):
        posterior = small_data("binomial").fit(init="ridge", max_iter=2, tol=1e-12)
    ax = plots.elbo(posterior)
    assert_array_equal(ax.lines[0].get_ydata(), posterior.elbo_trace)
    assert "not converged" in ax.get_xlabel()


def test_a_spline_effect_follows_the_true_curve(additive):
    frame, posterior = additive
    ax = plots.effect(posterior, "bs(age, df=6)", level=0.999)
    band = band_drawn(ax)
    truth = np.sin(band.index) - np.sin(frame["age"]).mean()
    assert (band.index[0], band.index[-1]) == (frame["age"].min(), frame["age"].max())
    assert ((band["min"] < truth) & (truth < band["max"])).all()
    assert (band["max"] - band["min"]).median() < 0.3
    assert ax.get_xlabel() == "age"


def test_an_excluded_spline_looks_flat(additive):
    ax = plots.effect(additive[1], "bs(idle, df=4)")
    assert np.ptp(ax.lines[-1].get_ydata()) < 0.05 * np.ptp(ax.get_ylim())


def test_a_factors_effect_has_a_row_for_each_level(additive):
    frame, posterior = additive
    ax = plots.effect(posterior, "site")
    assert [label.get_text() for label in names_drawn(ax)] == ["$a$", "b", "c"]
    assert_allclose(rows_drawn(ax)[:, 1], [0, 1, 0] - (frame["site"] == "b").mean(), atol=0.06)


def test_a_factor_cut_from_a_number_is_a_step_over_that_number(additive):
    posterior = gsvb.fit_formula("y ~ C(age > 3)", additive[0])
    age, curve = plots.effect(posterior, posterior.group_names[0]).lines[-1].get_data()
    assert (curve[age <= 3] > 0.5).all() and (curve[age > 3] < -0.5).all()


@pytest.mark.parametrize("b0", [1e-3, 3, 30, 1e3])
@pytest.mark.parametrize("method", ["joint", "averaged"])
def test_an_effects_band_is_the_quantiles_of_draws_whatever_the_inclusion(b0, method):
    data = small_data("gaussian")
    posterior = data.fit(prior=gsvb.Prior(b0=b0))
    columns, x = data.groups == 4, np.arange(20.0)[::-1]
    basis = data.X[:20, columns]
    band = band_drawn(plots.effect(posterior, 4, x=x, basis=basis, level=0.8, method=method))
    draws = posterior.sample(40_000, 0, method=method)[:, columns]
    curves = draws @ (basis - data.X[:, columns].mean(axis=0)).T
    assert_allclose(band, np.quantile(curves, [0.1, 0.9], axis=0).T[::-1], atol=0.01)


def test_an_effect_that_cannot_be_evaluated_says_what_to_give(additive):
    plain = small_data("gaussian").fit()
    for posterior, group, options, message in [
        (additive[1], "u:v", {}, "not a function of one variable"),
        (additive[1], "age", {}, r"names 'age'.*'bs\(age, df=6\)'"),
        (plain, 0, {}, "no formula"),
        (plain, 0, {"x": [1, 2]}, "go together"),
        (plain, 0, {"x": [1, 2], "basis": np.eye(2)}, "2 columns, but group 0 has 3"),
        (plain, 0, {"x": [1, 2], "basis": np.eye(3)}, "2 values, but basis has 3 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            plots.effect(posterior, group, **options)
    assert not plt.get_fignums()


@pytest.mark.parametrize("family", FAMILIES)
def test_predictive_rows_keep_their_own_interval_and_response(family):
    data = small_data(family)
    posterior, X, y, offset = data.fit(), data.X[:10], data.y[:10], np.linspace(-1, 1, 10)
    ax = plots.predictive(posterior, X, y, level=0.8, offset=offset)
    interval = posterior.mean_interval if family == "binomial" else posterior.predictive_interval
    expected = interval(X, 0.8, offset=offset).assign(mean=posterior.predict(X, offset), y=y)
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    drawn = np.column_stack([bars, *(line.get_ydata() for line in ax.lines)])
    assert_allclose(drawn, expected.sort_values("mean"))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_predictive_distribution_is_near_the_plug_in_one_when_data_are_plenty(family):
    data = small_data(family)
    posterior = data.fit(sample_weight=np.full(len(data.y), 1000))
    mean = posterior.predict(data.X[:1], [0.5])[0]
    law = {
        "gaussian": lambda: stats.norm(mean, np.sqrt(posterior.noise_variance)),
        "binomial": lambda: stats.bernoulli(mean),
        "poisson": lambda: stats.poisson(mean),
    }[family]()
    bars = plots.predictive_distribution(posterior, data.X[0], offset=0.5).patches
    middles, heights = np.array([(bar.get_center()[0], bar.get_height()) for bar in bars]).T
    expected = law.pdf(middles) if family == "gaussian" else law.pmf(np.round(middles))
    assert_allclose(heights, expected, atol=0.05 if family == "gaussian" else 0.015)
    with pytest.raises(ValueError, match="one row"):
        plots.predictive_distribution(posterior, data.X)


def test_a_distribution_of_huge_counts_has_few_bars():
    data = small_data("poisson")
    bars = plots.predictive_distribution(data.fit(), data.X[0], offset=14).patches
    assert len(bars) <= 60
    assert sum(bar.get_height() * bar.get_width() / 0.9 for bar in bars) == pytest.approx(1, 0.002)


@pytest.mark.parametrize("name", plots.__all__)
def test_each_plot_uses_the_axes_given_and_no_global_state(additive, name):
    frame, posterior = additive
    arguments = {
        "effect": ["bs(age, df=6)"],
        "interaction": [frame, "age", "site"],
        "predictive": [frame[:50], frame["y"][:50]],
        "predictive_distribution": [frame.iloc[0], 0.5],
    }.get(name, [])
    plot, given = getattr(plots, name), Figure().subplots()
    plt.get_backend()  # the first use of pyplot settles rcParams["backend"]
    before = mpl.rcParams.copy()
    assert plot(posterior, *arguments, ax=given) is given
    assert given.has_data() and given.get_xlabel() and given.get_ylabel()
    assert not plt.get_fignums()
    current = plt.gca()
    assert plot(posterior, *arguments).figure is not current.figure
    assert not current.has_data()
    assert mpl.rcParams == before


@pytest.mark.parametrize("n_groups", [10, 100])
def test_pip_gives_each_signal_a_colour_and_inclusion_mentions_the_rivals(n_groups):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, n_groups))
    X[:, 1] = X[:, 0]
    posterior = gsvb.fit(X, X[:, 0] + X[:, 5] + rng.standard_normal(200), 1)
    dots = first(plots.pip(posterior), PathCollection)
    places, heights = dots.get_offsets().T[:: 1 if n_groups > 40 else -1]
    order = np.argsort(places)
    assert_allclose(heights[order], posterior.pip)
    colours = [tuple(colour) for colour in dots.get_facecolors()[order]]
    assert colours[0] == colours[1] and colours[2] == colours[3]
    assert len({colours[0], colours[2], colours[5]}) == 3
    assert "rivals for 1 selected group" in plots.inclusion(posterior).get_title()
    assert not plots.inclusion(sized(10, 2)).get_title()
