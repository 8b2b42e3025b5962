"""Each check of the book fails on a page that has its fault, and on no other."""

import sysconfig
from pathlib import Path

import pytest

from tests.support.book_browser import Fault, find_faults, serve

MATHJAX = Path(sysconfig.get_path("purelib"), "sphinx-mathjax-offline", "static", "mathjax")
PAGE = """<!doctype html>
<meta charset="utf-8">
<script defer src="mathjax/tex-chtml.js"></script>
<article><p id="here">{}</p></article>
"""
SOUND = r"""
<span class="math">\(\gamma_k\)</span> <code>$ gsvb \alpha</code> <a href="#here">link</a>
<div style="overflow-x: auto"><div style="width: 900px">wide, but it scrolls</div></div>
"""


@pytest.fixture
def faults_in(browser, tmp_path):
    def inspect(body):
        (tmp_path / "page.html").write_text(PAGE.format(body))
        with serve(tmp_path) as site:
            return find_faults(browser, site, "page.html")

    (tmp_path / "mathjax").symlink_to(MATHJAX)
    return inspect


def test_a_sound_page_passes(faults_in):
    assert faults_in(SOUND) == []


@pytest.mark.parametrize(
    ("body", "kinds"),
    [
        ("<script>nothing()</script>", {"script"}),
        ("<script>console.error('no')</script>", {"script"}),
        ('<script src="gone.js"></script>', {"missing file"}),
        (r'<span class="math">\(x^1^2\)</span>', {"maths"}),
        (r'<span class="math">\(\gama\)</span>', {"maths"}),
        (r'<span class="math">\(\frac{1\)</span>', {"maths"}),
        (r"the rate $\lambda is", {"raw TeX"}),
        ('<a href="gone.html">link</a>', {"link"}),
        ('<a href="page.html#gone">link</a>', {"link"}),
        ('<img src="gone.png">', {"image", "missing file"}),
        ('<span class="xref std std-ref">label</span>', {"unresolved"}),
        ('<span class="bibtex-citation">[]</span>', {"unresolved"}),
        ("{glue:text}key", {"unresolved"}),
        ("<p>pass family=”poisson”</p>", {"quotes"}),
        ("<code>print(“no”)</code>", {"quotes"}),
        ("<table><tr><td>NaN</td></tr></table>", {"no value"}),
        ('<span class="pasted-text">nan%</span>', {"no value"}),
        (
            '<div style="overflow: auto"><table style="width: 1500px"><td>1</td></table></div>',
            {"wide table"},
        ),
        ('<div style="width: 500px">wide</div>', {"overflow"}),
        ('<div style="overflow: hidden"><div style="width: 500px">cut</div></div>', {"overflow"}),
        ('<details><div style="width: 500px">folded</div></details>', {"overflow"}),
    ],
)
def test_a_fault_is_found(faults_in, body, kinds):
    assert {fault.kind for fault in faults_in(body)} == kinds


def test_a_missing_glued_value_is_found(faults_in, tmp_path):
    (tmp_path / "_sources").mkdir()
    (tmp_path / "_sources" / "page.md").write_text("{glue:text}`one` and {glue:text}`two`")
    faults = faults_in('<span class="pasted-text">1</span> and')
    assert faults == [Fault("unresolved", "1 glued values are missing")]


def test_another_origin_is_reported_and_never_reached(faults_in, tmp_path):
    with serve(tmp_path) as other:
        faults = faults_in(
            f'<script src="{other.address}a.js"></script> <a href="{other.address}b.html">link</a>'
        )
    assert faults == [Fault("outside", f"{other.address}a.js")]
    assert other.requests == []
