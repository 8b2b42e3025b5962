"""The notebooks that the built book offers. They must run far from the repository."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support.book_browser import BOOK, open_page, serve

SOURCES = BOOK / "_sources"
CHAPTERS = [
    path.relative_to(SOURCES).with_suffix("").as_posix()
    for path in sorted(SOURCES.rglob("*.md"))
    if "```{code-cell}" in path.read_text("utf-8")
]


def read(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    return notebook


def sources(notebook, kind):
    return [cell.source for cell in notebook.cells if cell.cell_type == kind]


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_a_notebook_has_all_the_code_and_brings_the_files_that_it_reads(
    chapter, tmp_path, monkeypatch
):
    assert f'_sources/{chapter}.ipynb"' in (BOOK / f"{chapter}.html").read_text("utf-8")
    code = sources(read(SOURCES / f"{chapter}.ipynb"), "code")
    monkeypatch.chdir(tmp_path)
    if code[0].startswith("# Unpacks"):
        exec(code.pop(0), {})
    page = (SOURCES / f"{chapter}.md").read_text("utf-8")
    assert len(code) == page.count("```{code-cell}")
    assert not re.search(r"myst_nb|[\"']\.\./", "\n".join(code))
    paths = re.findall(r"(gsvb-book-files/[\w./-]*)[\"']", "\n".join(code))
    assert [path for path in paths if not Path(path).exists()] == []


@pytest.mark.parametrize("chapter", CHAPTERS)
def test_the_text_has_no_markup_that_jupyter_cannot_show(chapter):
    text = "\n".join(sources(read(SOURCES / f"{chapter}.ipynb"), "markdown"))
    assert re.search(r"^# \w", text, re.MULTILINE)
    assert re.findall(r"\{[a-z:]+\}`|```\{|^\(\S+\)=$", text, re.MULTILINE) == []


def test_a_downloaded_notebook_runs_in_an_empty_folder(browser, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # a reader's kernel draws inline
    with serve(BOOK) as site, open_page(browser, site, "experiments/rats.html", []) as page:
        quoted = page.locator("span.pasted-text").all_inner_texts()
        page.locator(".dropdown-download-buttons > button").click()
        with page.expect_download() as download:
            page.locator("a.btn-download-notebook-button").click()
        download.value.save_as(tmp_path / "rats.ipynb")
    notebook = read(tmp_path / "rats.ipynb")
    text = "\n".join(sources(notebook, "markdown"))
    assert quoted and all(number in text for number in quoted)

    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", [])]
    assert any("Verdict: " in data.get("text/markdown", "") for data in outputs)
    assert any("image/png" in data for data in outputs)
