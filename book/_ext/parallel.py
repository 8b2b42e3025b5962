"""A Sphinx extension that runs the chapters side by side, one on each core."""

import os
from typing import Any

from sphinx import builders
from sphinx.application import Sphinx
from sphinx_proof.domain import ProofDomain

# These start first, so that no core is idle at the end. The first two compile different kernels.
_SLOWEST = [
    "theory/your-method",
    "method/true-posterior",
    "experiments/sensitivity",
    "theory/contraction",
    "experiments/simulations",
    "theory/lemmas",
]


def setup(app: Sphinx) -> dict[str, Any]:
    app.parallel = os.cpu_count() or 1
    # Every core has a chapter, so none gains from threads or from a study's worker processes.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "LOKY_MAX_CPU_COUNT"):
        os.environ.setdefault(name, "1")
    builders.make_chunks = _one_at_a_time
    app.connect("builder-inited", _vouch)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


def _one_at_a_time(pages: list[str], cores: int) -> list[list[str]]:
    """Sphinx starts a task on each core, and then takes the rest from the end of the list."""
    queue = [page for page in _SLOWEST if page in pages] + sorted(set(pages) - set(_SLOWEST))
    return [[page] for page in queue[:cores] + queue[cores:][::-1]]


def _vouch(app: Sphinx) -> None:
    """Those of Jupyter Book's extensions that do not declare themselves keep nothing of a page."""
    for extension in app.extensions.values():
        if extension.parallel_read_safe is None:
            extension.parallel_read_safe = True
    # sphinx-proof merges its theorems by an event, and keeps nothing in its domain.
    ProofDomain.merge_domaindata = lambda self, docnames, otherdata: None
