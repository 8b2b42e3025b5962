"""A Sphinx extension that imports the libraries once, and forks each chapter's kernel.

A new interpreter takes longer to start, import and stop than most chapters take to run. Forking is
safe only on Linux, so other systems start their kernels as usual.
"""

import asyncio
import gc
import importlib
import multiprocessing
import os
import pkgutil
import signal
import sys
from typing import Any

from jupyter_client.provisioning import local_provisioner
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment

_PACKAGES = ["gsvb", "theory_checks"]
_LIBRARIES = ["ipykernel.kernelapp", "matplotlib.pyplot", "pandas.io.formats.style"]


def setup(app: Sphinx) -> dict[str, Any]:
    if sys.platform == "linux":
        app.connect("env-before-read-docs", _preload)
        local_provisioner.launch_kernel = _ForkedKernel
    return {"parallel_read_safe": True, "parallel_write_safe": True}


def _preload(app: Sphinx, env: BuildEnvironment, pages: list[str]) -> None:
    if not pages:
        return
    from numba import njit
    from threadpoolctl import threadpool_limits

    for name in _LIBRARIES:
        importlib.import_module(name)
    for name in _PACKAGES:
        for module in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
            if not module.name.endswith("__main__"):
                importlib.import_module(module.name)
    njit(lambda: None)()  # Numba loads most of itself at its first call
    threadpool_limits(1)
    gc.freeze()  # or each kernel would copy the memory that it searched for garbage


class _ForkedKernel:
    """What Jupyter needs of a `subprocess.Popen`."""

    stdin = stdout = stderr = None

    def __init__(self, command: list[str], *, cwd: str, env: dict[str, str]) -> None:
        options = command[command.index("-f") :]
        fork = multiprocessing.get_context("fork")
        self._process = fork.Process(target=_serve, args=(options, cwd, env))
        self._process.start()
        self.pid = self._process.pid
        # Jupyter signals the kernel's whole group, and looks it up as soon as this returns.
        os.setpgid(self.pid, self.pid)

    def poll(self) -> int | None:
        return self._process.exitcode

    def wait(self) -> int | None:
        self._process.join()
        return self._process.exitcode

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            os.kill(self.pid, number)


def _serve(options: list[str], folder: str, environment: dict[str, str]) -> None:
    import matplotlib
    import pandas
    from ipykernel.kernelapp import launch_new_instance

    # The build's event loop is in mid-run, and would take this process's signals for its own.
    signal.set_wakeup_fd(-1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    asyncio.set_event_loop(asyncio.new_event_loop())
    os.chdir(folder)
    os.environ.update(environment)
    matplotlib.rcParams["backend"] = "module://matplotlib_inline.backend_inline"
    pandas.set_option("display.max_columns", 20)  # its default in a notebook
    launch_new_instance(options, parent_handle=os.getppid())
