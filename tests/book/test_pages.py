"""Every page of the built book, in a real browser.

Build the book, then run ``pytest tests/book``. GSVB_BOOK names another folder of built pages.
"""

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


def test_the_contents_open_on_a_phone(browser, site):
    with open_page(browser, site, "index.html", []) as page:
        page.set_viewport_size(PHONE)
        page.locator("button.primary-toggle:visible").click()
        page.wait_for_function(
            "[...document.querySelectorAll('nav.bd-links a')]"
            ".some((link) => link.checkVisibility() && link.getBoundingClientRect().left >= 0)"
        )
