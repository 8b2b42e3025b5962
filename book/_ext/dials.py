"""A Sphinx directive, ``dials``, for the figure whose sizes and prior the reader chooses.

Every curve is computed when the book is built. The page carries them and Bokeh's scripts, so it
needs no network.
"""

import itertools
import math
from functools import cache
from typing import Any

import numpy as np
from bokeh.embed import components
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, CustomJS, Div, HoverTool, Legend, Select
from bokeh.plotting import figure
from bokeh.resources import Resources
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from theory_checks import minimax_lower_bound
from theory_checks._any_design.prices import Models, rounded_down
from theory_checks._any_design.truth import slab_cost
from theory_checks._orthogonal.group import Group
from theory_checks._orthogonal.priors import LABELS, named_prior
from theory_checks._orthogonal.risk import group_risk

_PRIORS = ["theorem", "middle", "tall", "matched"]
# Each dial's title, its choices with their labels, and the first choice.
_DIALS: dict[str, tuple[dict[Any, str], Any]] = {
    "Groups, M": ({2: "100", 3: "1,000", 6: "10⁶", 12: "10¹²", 100: "10¹⁰⁰"}, 3),
    "Group size, m": ({m: str(m) for m in (1, 2, 5, 10)}, 2),
    "True groups, s": ({s: str(s) for s in (1, 3, 30)}, 3),
    "Prior": ({name: LABELS[name] for name in _PRIORS}, "theorem"),
}
_LINES = {
    "upper": ("bound for any design", "#D55E00", "dashed"),
    "risk": ("risk of the fit", "#0072B2", "solid"),
    "lower": ("least possible worst risk", "#555555", "dotted"),
}
_SHOW = """
const chosen = curves[dials.map((dial) => dial.value).join(" ")];
source.data = chosen.data;
words.text = chosen.words;
"""


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_directive("dials", Dials)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


class Dials(SphinxDirective):
    def run(self) -> list[nodes.Node]:
        script, place = components(_layout())
        bokeh = Resources("inline", components=["bokeh", "bokeh-widgets"], log_level="warn")
        html = f'<div class="dials">{bokeh.render_js()}{place}{script}</div>'
        return [nodes.raw("", html, format="html")]


def _layout() -> Any:
    choices = itertools.product(*(labels for labels, _ in _DIALS.values()))
    curves = {" ".join(map(str, choice)): _curves(*choice) for choice in choices}
    dials = [
        Select(
            title=title,
            options=[(str(k), v) for k, v in labels.items()],
            value=str(first),
            stylesheets=["select, option, label { color: #222; }"],  # whatever the page's theme
        )
        for title, (labels, first) in _DIALS.items()
    ]
    first = curves[" ".join(dial.value for dial in dials)]
    source = ColumnDataSource(first["data"], name="curves")
    words = Div(text=first["words"], html_attributes={"aria-live": "polite"}, width_policy="max")
    parts = {"curves": curves, "dials": dials, "source": source, "words": words}
    show = CustomJS(args=parts, code=_SHOW)
    for dial in dials:
        dial.js_on_change("value", show)
    controls = row(dials, styles={"flex-wrap": "wrap"}, sizing_mode="stretch_width")
    return column(controls, _plot(source), words, sizing_mode="stretch_width")


def _plot(source: ColumnDataSource) -> Any:
    plot = figure(
        height=400,
        sizing_mode="stretch_width",
        toolbar_location=None,
        tools=[],
        x_axis_label="signal",
        y_axis_label="risk / (s log M)",
        y_axis_type="log",
    )
    lines = {
        label: plot.line("signal", name, source=source, color=colour, line_dash=dash, width=2.5)
        for name, (label, colour, dash) in _LINES.items()
    }
    plot.add_layout(Legend(items=[(label, [line]) for label, line in lines.items()]), "below")
    figures = [(name, f"@{name}{{0.00}}") for name in ["signal", *_LINES]]
    plot.add_tools(HoverTool(tooltips=figures, mode="vline", renderers=[lines["risk of the fit"]]))
    return plot


def _curves(power: int, m: int, s: int, prior: str) -> dict[str, Any]:
    """The three lines for one choice of the dials, and the same in words."""
    M = 10**power
    group = named_prior(prior, M, m, s, 1, 1.5).group(m)
    signals, risks, costs = _one_group(group)
    # One choice of the bound's constants is valid at every signal, and nearly the best.
    charge = rounded_down(slab_cost(np.ones((1, m)), 0.0, math.exp(group.log_rate)))
    models = Models(np.array([m]), charge, np.array([float(M)]), group.log_prior_odds, float(M * m))
    terms = models.best_terms(s * costs[len(costs) // 2])
    rate = s * math.log(M)
    risk = (s * risks + group_risk(group, 0.0, "posterior", M - s)) / rate
    upper = np.array([terms.bound(s * cost) for cost in costs]) / rate
    lower, peak = _lower_bound(M, m, s) / rate, np.argmax(risk)
    lines = {"signal": signals, "risk": risk, "upper": upper, "lower": np.full(len(risk), lower)}
    verb = "peaks at" if 0 < peak < len(risk) - 1 else "is greatest at the plot's edge, where it is"
    return {
        "data": {name: [float(f"{y:.4g}") for y in line] for name, line in lines.items()},
        "words": f"The risk {verb} {risk[peak]:.1f} times s log M, for a signal of "
        f"{signals[peak]:.1f}. The bound for any design is {upper[peak]:.1f} there, and no method "
        f"can keep its peak below {lower:.1f}.",
    }


_lower_bound = cache(minimax_lower_bound)


@cache
def _one_group(group: Group) -> tuple[Any, Any, Any]:
    """Signals, closest together near the boundary, and a true group's risk and cost at each."""
    near = group.boundary + np.linspace(-5, 4, 28)
    signals = np.union1d(near[near > 0.5], np.linspace(0.5, 1.4 * near[-1], 16))
    risks = [group_risk(group, signal, "posterior") for signal in signals]
    costs = slab_cost(np.ones((len(signals), group.m)), signals**2, math.exp(group.log_rate))
    return signals, np.array(risks), costs - group.log_prior_odds
