"""Run the chapters side by side, and leave their outputs in the cache that Jupyter Book reads.

A chapter whose code is already there is not run again. The Makefile empties the cache whenever the
packages or the stored results change.
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path
from tempfile import TemporaryDirectory

from joblib import cpu_count
from jupyter_cache import get_cache
from jupyter_cache.base import CacheBundleIn, JupyterCacheAbstract
from jupyter_cache.executors.utils import ExecutionResult, single_nb_execution
from myst_nb.core.read import is_myst_markdown_notebook, read_myst_markdown_notebook
from nbformat import NotebookNode
from traitlets.config import Config

_BOOK = Path(__file__).resolve().parent
_TIMEOUT = 900  # seconds for a cell, on a slow machine that must also compile the kernels


def execute(book: Path, cores: int) -> list[Path]:
    """Returns the chapters that failed, whose errors it has printed."""
    cache, failed = get_cache(book / "_build" / ".jupyter_cache"), []
    chapters = {path: cells for path, cells in _chapters(book) if not _is_cached(cells, cache)}
    pool = ThreadPoolExecutor(cores)
    try:
        running = {pool.submit(_run, *chapter): chapter[0] for chapter in chapters.items()}
        for future in as_completed(running):
            path, result = running[future], future.result()
            print(f"{result.time:6.1f} s  {path.relative_to(book)}", flush=True)
            if result.err:
                print(result.err, file=sys.stderr)
                failed.append(path)
            else:
                bundle = CacheBundleIn(result.nb, str(path))
                cache.cache_notebook_bundle(bundle, check_validity=False, overwrite=True)
    finally:
        pool.shutdown(cancel_futures=True)
    return failed


def _chapters(book: Path) -> list[tuple[Path, NotebookNode]]:
    paths = sorted([*book.glob("*.md"), *book.glob("[!_]*/*.md")])
    texts = {path: path.read_text("utf-8") for path in paths}
    return [
        (path, read_myst_markdown_notebook(text, path=path))
        for path, text in texts.items()
        if is_myst_markdown_notebook(text)
    ]


def _is_cached(notebook: NotebookNode, cache: JupyterCacheAbstract) -> bool:
    try:
        cache.match_cache_notebook(notebook)
    except KeyError:
        return False
    return True


def _run(path: Path, notebook: NotebookNode) -> ExecutionResult:
    """The kernel listens on private files, so two that start at once cannot race for a port."""
    with TemporaryDirectory() as folder:
        sockets = {"transport": "ipc", "ip": f"{folder}/kernel"} if os.name == "posix" else {}
        config = Config(KernelManager=sockets)
        return single_nb_execution(notebook, str(path.parent), _TIMEOUT, False, config=config)


if __name__ == "__main__":
    cores = cpu_count()  # which heeds affinity, and a container's quota
    # Every core has a chapter, so none gains from threads or from a study's worker processes.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "LOKY_MAX_CPU_COUNT"):
        os.environ.setdefault(name, "1")
    sys.exit(1 if execute(_BOOK, cores) else 0)
