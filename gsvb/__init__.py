"""Group spike-and-slab variational Bayes."""

import lazy_loader

from gsvb import _old_names  # noqa: F401 (it installs an import hook)

# The public names are listed in __init__.pyi. Each is imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
