"""A Sphinx extension that offers each chapter with code as a notebook that runs anywhere.

The notebook's first cell unpacks the files of the repository that the chapter reads, such as
stored results. They are found by their paths, which a chapter writes as strings that start "../".
"""

import base64
import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from sphinx.application import Sphinx

from .prose import blocks

_FOLDER = "gsvb-book-files"
_PATH = re.compile(r"""(?<=["'])\.\./[\w./-]*""")
_GLUE = "from myst_nb import glue"
_NO_GLUE = "glue = lambda *args, **options: None  # in the book, this puts a number in the text"
_FOLDED = {"remove-cell", "remove-input", "hide-cell", "hide-input"}
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
_NOTE = (
    "*This chapter of the gsvb book needs the `gsvb` package. Run its cells in order, the folded "
    "ones too. The numbers in its text are the book's, and will not follow your changes.*"
)
_UNPACK = """\
# Unpacks the files that this chapter reads into the folder {folder}.
import base64, io, zipfile

packed = "{packed}"
zipfile.ZipFile(io.BytesIO(base64.b64decode(packed))).extractall("{folder}")"""


def setup(app: Sphinx) -> dict[str, Any]:
    app.connect("html-page-context", offer_notebook)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


def offer_notebook(
    app: Sphinx, page: str, template: str, context: dict[str, Any], tree: nodes.document | None
) -> None:
    """Write the page's notebook, and name it for the theme's download button."""
    executed = Path(app.env.mystnb_config.output_folder, f"{page}.ipynb")
    if tree is None or not executed.exists():
        return
    cells = list(_cells(tree, nbformat.read(executed, as_version=4).cells))
    root = Path(app.srcdir).parent
    paths = _relocate(cells, Path(app.srcdir, page).parent, root)
    first = [new_markdown_cell(_NOTE), *([_unpacker(paths, root)] if paths else [])]
    notebook = new_notebook(cells=first + cells, metadata={"kernelspec": _KERNEL})
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
    target = Path(app.outdir, "_sources", f"{page}.ipynb")
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)
    context["ipynb_source"] = f"{page}.ipynb"


def _cells(tree: nodes.document, source: list[Any]) -> Iterator[Any]:
    """The page's text and all its code. Code that the page omits follows the code before it."""
    shown = list(blocks(tree))
    omitted = {k for k, cell in enumerate(source) if cell.cell_type == "code"} - set(shown)
    text, done = [], 0
    for block in [*shown, len(source)]:
        if isinstance(block, str):
            text.append(block)
            continue
        yield from (_code(source[k]) for k in range(done, block) if k in omitted)
        if text:
            yield new_markdown_cell("\n\n".join(text))
        if block < len(source):
            yield _code(source[block])
        text, done = [], block


def _code(cell: Any) -> Any:
    tags = set(cell.metadata.get("tags", []))
    metadata = {
        "jupyter": {"source_hidden": bool(tags & _FOLDED)},
        "tags": sorted(tags & {"raises-exception"}),
    }
    return new_code_cell(cell.source.replace(_GLUE, _NO_GLUE), metadata=metadata)


def _relocate(cells: list[Any], folder: Path, root: Path) -> set[Path]:
    """Point the code at the unpacked files, and return the files and folders that it reads."""
    paths = set()

    def moved(match: re.Match[str]) -> str:
        # A path that an f-string completes takes its whole folder along.
        cut = match.string.startswith("{", match.end())
        known, _, rest = match[0].rpartition("/") if cut else (match[0], "", "")
        path = (folder / known).resolve(strict=True)
        paths.add(path)
        return f"{_FOLDER}/{path.relative_to(root).as_posix()}" + (f"/{rest}" if cut else "")

    for cell in cells:
        if cell.cell_type == "code":
            cell.source = _PATH.sub(moved, cell.source)
    return paths


def _unpacker(paths: set[Path], root: Path) -> Any:
    files = {file for path in paths for file in [path, *path.rglob("*")] if file.is_file()}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for file in sorted(file for file in files if "__pycache__" not in file.parts):
            entry = zipfile.ZipInfo(file.relative_to(root).as_posix())  # with no date
            archive.writestr(entry, file.read_bytes(), zipfile.ZIP_DEFLATED)
    source = _UNPACK.format(folder=_FOLDER, packed=base64.b64encode(buffer.getvalue()).decode())
    return new_code_cell(source, metadata={"jupyter": {"source_hidden": True}})
