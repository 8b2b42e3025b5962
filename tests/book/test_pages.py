"""Every page of the built book, in a real browser.

Build the book, then run ``pytest tests/book``. GSVB_BOOK names another folder of built pages.
"""

from urllib.parse import urlencode, urlsplit

import pytest

from tests.support.book_browser import BOOK, PHONE, find_faults, open_page, pages_of, serve


@pytest.fixture(scope="module")
def site():
    if not (BOOK / "index.html").exists():
        pytest.fail(f"There is no book in {BOOK}; run make first, or set GSVB_BOOK.")
    with serve(BOOK) as served:
        yield served


@pytest.mark.parametrize("name", pages_of(BOOK))
def test_the_page_has_no_faults(browser, site, name):
    faults = find_faults(browser, site, name)
    assert not faults, "\n".join(f"{kind}: {detail}" for kind, detail in faults)


def test_there_is_one_search_box_and_it_finds_pages(browser, site):
    faults = []
    with open_page(browser, site, "index.html", faults) as page:
        box = page.locator(".search-button__button:visible")
        assert box.count() == 1
        box.click()
        page.locator("input[type=search]:visible").fill("slab")
        page.keyboard.press("Enter")
        page.locator("#search-results li a").first.wait_for()
    assert not faults


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("random designs", "theory/random-designs.html"),
        ("install", "start/first-fit.html"),
        ("missing values", "howto/awkward-data.html"),
        ("random intercepts", "howto/adjusting.html"),
        ("negative binomial", "method/counts.html"),
        ("minimax", "theory/best-rate.html"),
        ("ELBO", "method/elbo.html"),
        ("gene sets", "method/within-groups.html"),
    ],
)
def test_a_search_puts_the_chapter_on_the_subject_near_the_top(browser, site, words, name):
    with open_page(browser, site, f"search.html?{urlencode({'q': words})}", []) as page:
        page.get_by_text("Search finished").wait_for()
        links = page.locator("#search-results li > a").evaluate_all("all => all.map(a => a.href)")
    pages = list(dict.fromkeys(urlsplit(link).path.lstrip("/") for link in links))
    assert name in pages[:3], pages


def test_the_first_chapter_says_how_to_install(browser, site):
    with open_page(browser, site, "start/first-fit.html", []) as page:
        assert page.locator("article code", has_text="pip install").first.is_visible()


def test_the_contents_open_on_a_phone(browser, site):
    with open_page(browser, site, "index.html", []) as page:
        page.set_viewport_size(PHONE)
        page.locator("button.primary-toggle:visible").click()
        page.wait_for_function(
            "[...document.querySelectorAll('nav.bd-links a')]"
            ".some((link) => link.checkVisibility() && link.getBoundingClientRect().left >= 0)"
        )
