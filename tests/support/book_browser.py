"""Open built pages in a browser, served on loopback, and list what is wrong with them."""

import os
import re
import threading
from contextlib import contextmanager
from functools import cache, partial
from html import unescape
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

BOOK = Path(os.environ.get("GSVB_BOOK", Path(__file__).parents[2] / "book" / "_build" / "html"))
DESKTOP = {"width": 1280, "height": 800}
PHONE = {"width": 360, "height": 740}
INSPECT = Path(__file__).with_suffix(".js").read_text()


class Fault(NamedTuple):
    kind: str
    detail: str


class Site(NamedTuple):
    folder: Path
    address: str  # ends with a slash
    requests: list[str]  # the paths that the server was asked for


@contextmanager
def serve(folder):
    """Serve a folder on a free port of this machine alone."""
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            requests.append(getattr(self, "path", ""))

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield Site(Path(folder), f"http://127.0.0.1:{server.server_port}/", requests)
        finally:
            server.shutdown()


def pages_of(folder):
    """The book's pages, without the theme's templates in folders such as _static."""
    paths = (path.relative_to(folder) for path in Path(folder).rglob("*.html"))
    return sorted(path.as_posix() for path in paths if not path.parts[0].startswith("_"))


@contextmanager
def open_page(browser, site, name, faults):
    """Load a page and its maths. Requests to any other origin are refused, and noted as faults."""

    def refuse(route):
        faults.append(Fault("outside", route.request.url))
        route.abort()

    def note_response(response):
        if response.status >= 400 and not response.url.endswith("/favicon.ico"):
            faults.append(Fault("missing file", response.url))

    def note_message(message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(Fault("script", message.text))

    with browser.new_context(viewport=DESKTOP, service_workers="block") as context:
        context.route(re.compile(f"^(?!{re.escape(site.address)})"), refuse)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(Fault("script", error.message)))
        page.on("console", note_message)
        page.on("response", note_response)
        page.goto(site.address + name)
        page.evaluate("async () => { await window.MathJax?.startup?.promise; }")
        page.evaluate("async () => { await document.fonts.ready; }")
        yield page


def find_faults(browser, site, name):
    """Everything that is wrong with one page, at desktop and at phone width."""
    faults = []
    with open_page(browser, site, name, faults) as page:
        found = page.evaluate(INSPECT)
        faults += [Fault(*fault) for fault in found["faults"]]
        faults += [Fault("link", link) for link in found["links"] if _is_broken(link, site)]
        if (missing := _glue_roles(site, name) - found["glued"]) > 0:
            faults.append(Fault("unresolved", f"{missing} glued values are missing"))
        faults += [Fault("wide table", detail) for detail in page.evaluate(_WIDE_TABLES)]
        for viewport in (DESKTOP, PHONE):
            page.set_viewport_size(viewport)
            faults += [Fault("overflow", detail) for detail in page.evaluate(_OVERFLOW)]
    return faults


# The theme hides some overflow, which would cut text off, so the page's own width is not enough.
_OVERFLOW = """() => {
  const width = document.documentElement.clientWidth, article = document.querySelector("article");
  const scrolls = (box) => box !== article && (
    /auto|scroll/.test(getComputedStyle(box).overflowX) || scrolls(box.parentElement));
  const cut = [...article?.querySelectorAll(":not(mjx-assistive-mml, mjx-assistive-mml *)") ?? []]
    .find((box) => box.getBoundingClientRect().right > width + 1 && !scrolls(box.parentElement));
  if (cut) return [`at ${width} px: ${cut.outerHTML.slice(0, 120)}`];
  return document.documentElement.scrollWidth > width ? [`at ${width} px: the page scrolls`] : [];
}"""

# On a phone a table may scroll in its box. On a desktop a reader would miss its last columns.
_WIDE_TABLES = """() => [...document.querySelectorAll("article table")].flatMap((table) => {
  const right = (box) => box.getBoundingClientRect().right;
  const hidden = Math.max(
    right(table) - right(table.parentElement), table.scrollWidth - table.clientWidth);
  return hidden > 1 ? [`by ${Math.round(hidden)} px: ${table.innerText.slice(0, 100)}`] : [];
})"""


def _is_broken(link, site):
    """Look a link up in the built files. Links that leave the book are never followed."""
    if not link.startswith(site.address):
        return False
    parts = urlsplit(link)
    target = site.folder / unquote(parts.path).lstrip("/")
    target = target / "index.html" if target.is_dir() else target
    if not target.is_file():
        return True
    return bool(parts.fragment) and unquote(parts.fragment) not in _anchors(target)


@cache
def _anchors(path):
    return {unescape(name) for name in re.findall(r'\sid="([^"]*)"', path.read_text("utf-8"))}


def _glue_roles(site, name):
    """A missing glued value leaves no trace on the page, so the source's are counted."""
    source = (site.folder / "_sources" / name).with_suffix(".md")
    text = source.read_text("utf-8") if source.exists() else ""
    return len(re.findall(r"(?<!`)(?<!`` )\{glue:text\}`", text))
