"""A Sphinx extension that runs the chapters side by side, one on each core."""

import os
from typing import Any

from sphinx.application import Sphinx
from sphinx_proof.domain import ProofDomain


def setup(app: Sphinx) -> dict[str, Any]:
    app.parallel = os.cpu_count() or 1
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    app.connect("builder-inited", _vouch)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


def _vouch(app: Sphinx) -> None:
    """Those of Jupyter Book's extensions that do not declare themselves keep nothing of a page."""
    for extension in app.extensions.values():
        if extension.parallel_read_safe is None:
            extension.parallel_read_safe = True
    # sphinx-proof merges its theorems by an event, and keeps nothing in its domain.
    ProofDomain.merge_domaindata = lambda self, docnames, otherdata: None
