"""The figures of every stored study can be read, as a notebook or the book shows them."""

from itertools import combinations
from pathlib import Path

import pytest
from matplotlib.collections import FillBetweenPolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from theory_checks import load_study

RESULTS = Path(__file__).parents[3] / "book" / "results"


def labels_of(panel):
    """The words that are drawn around and on a panel."""
    for axis in (panel.xaxis, panel.yaxis):
        low, high = sorted(axis.get_view_interval())
        for tick in (*axis.get_major_ticks(), *axis.get_minor_ticks()):
            if tick.get_loc() is not None and low <= tick.get_loc() <= high:
                yield tick.label1
        yield axis.label
    yield from (*panel.texts, panel.title)


def collisions(figure):
    figure.draw_without_rendering()
    labels = [label for panel in figure.axes if panel.axison for label in labels_of(panel)]
    # The box of a slanted label is far larger than its letters.
    labels = [each for each in labels if each.get_visible() and each.get_rotation() % 90 == 0]
    boxes = [(each.get_text(), each.get_window_extent().padded(-1)) for each in labels]
    pairs = combinations([each for each in boxes if each[0]], 2)
    return [(one, other) for (one, box), (other, near) in pairs if box.overlaps(near)]


def stray_bands(figure):
    """The colours of the translucent bands that no line of their panel has."""
    return [
        colour
        for panel in figure.axes
        for band in panel.findobj(FillBetweenPolyCollection)
        if band.get_alpha() is not None
        and (colour := to_hex(band.get_facecolor()[0]))
        not in {to_hex(line.get_color()) for line in panel.lines}
    ]


@pytest.mark.parametrize("name", sorted(p.parent.name for p in RESULTS.glob("*/manifest.json")))
def test_no_labels_collide_and_each_band_has_the_colour_of_a_line(name):
    result = load_study(RESULTS / name)
    for key in result.study.figures:
        figure = result.figure(key)
        assert (key, collisions(figure), stray_bands(figure)) == (key, [], [])


def test_both_faults_are_found():
    figure = Figure()
    panel = figure.subplots()
    panel.plot([0, 1], color="red")
    panel.fill_between([0, 1], 1, color="red", alpha=0.2)
    assert not collisions(figure) and not stray_bands(figure)
    panel.fill_between([0, 1], 1, color="blue", alpha=0.2)
    panel.set_yticks([0.5, 0.51], ["one", "other"])
    assert collisions(figure) == [("one", "other")] and stray_bands(figure) == ["#0000ff"]
