"""The interactive figure, by keyboard and with no network."""

import math

import numpy as np
import pytest
from scipy import sparse

from gsvb import Prior
from tests.support.book_browser import BOOK, open_page, serve
from theory_checks import minimax_lower_bound, orthogonal_risk, risk_bound

PAGE = "theory/dials.html"
CURVES = "Bokeh.documents[0].get_model_by_name('curves').data"


def test_the_keyboard_turns_every_dial_and_the_curves_are_those_of_the_functions(browser):
    faults = []
    with serve(BOOK) as site, open_page(browser, site, PAGE, faults) as page:
        words = page.locator("[aria-live=polite]", has_text="The risk peaks")
        page.get_by_label("Groups, M").focus()
        for key in ["ArrowUp", "ArrowDown", "ArrowUp", "ArrowDown"]:
            before = words.element_handle().evaluate("box => box.shadowRoot.lastChild.textContent")
            page.keyboard.press(key)
            page.get_by_text(before).wait_for(state="detached")
            page.keyboard.press("Tab")
        drawn = page.evaluate(CURVES)
    assert not faults

    M, m, s = 100, 5, 1
    prior, rate = Prior(lam=math.sqrt(m), b0=M**1.5), s * math.log(M)
    assert drawn["lower"][0] == pytest.approx(minimax_lower_bound(M, m, s) / rate, rel=1e-3)
    for signal, risk, upper in zip(drawn["signal"], drawn["risk"], drawn["upper"], strict=True):
        beta = signal * np.eye(1, M * m)[0]
        assert risk == pytest.approx(orthogonal_risk(M, m, s, signal, prior) / rate, rel=5e-3)
        assert 0.999 < upper * rate / risk_bound(sparse.eye(M * m), m, beta, prior) < 1.05


def test_the_controls_can_be_read_in_the_dark_theme(browser):
    with serve(BOOK) as site, open_page(browser, site, PAGE, []) as page:
        page.evaluate("document.documentElement.dataset.theme = 'dark'")
        colour = page.get_by_label("Groups, M").evaluate("box => getComputedStyle(box).color")
    assert colour == "rgb(34, 34, 34)"


def test_without_scripts_there_is_a_picture(browser):
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto((BOOK / PAGE).resolve().as_uri())
        assert page.locator("#dials-still img").is_visible()
        assert page.locator(".dials select").count() == 0
