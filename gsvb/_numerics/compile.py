"""How kernels are compiled, and how their machine code is kept between processes."""

import gc
import hashlib
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.cpu import CPUTargetOptions
from numba.extending import register_jitable

from gsvb._numerics.linking import Pipeline

# Reordering sums lets loops vectorise. Full "fastmath" would also assume that no value is
# infinite or NaN, and the line searches rely on both.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": Pipeline,
}
_UNCOUNTED = {"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {}


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function at its first call.

    A kernel that Python calls returns one array at most, and never one that it was given. Numba
    turns a Ctrl-C that arrives while it hands over any others into a SystemError.
    """
    compiled: Any = njit(nogil=True, **_OPTIONS, **options)(function)
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:  # no folder can be written
        compiled._cache = _NoCache()
    if hasattr(compiled, "compile"):  # not if NUMBA_DISABLE_JIT is set
        compiled.compile = _without_collection()(compiled.compile)
    return compiled


def kernel_in_place(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array, and whose parts make none, so that none need be counted.

    Where many arrays are handed from part to part, counting doubles the time to compile and to run.
    """
    return kernel(function, **_UNCOUNTED)


def kernel_part(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It compiles sooner, as it needs no bridge to Python."""
    return register_jitable(**_OPTIONS)(function)


@contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for garbage is slow."""
    enabled = gc.isenabled()
    try:
        gc.disable()
        yield
    finally:
        if enabled:
            gc.enable()


@cache
def _fingerprint(package: str) -> str:
    """A hash of the files of gsvb and of `package` that mention ``@kernel``, as this one does."""
    folders = sorted({sys.modules[name].__path__[0] for name in ("gsvb", package)})
    sources = (path.read_bytes() for top in folders for path in sorted(Path(top).rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"@kernel" in text)).hexdigest()[:12]


class _Files(CompileResultCacheImpl):
    """Numba watches a kernel's own file, but builds in the kernels that it calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.fingerprint = _fingerprint(function.__module__.partition(".")[0])
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{self.fingerprint}"


class _Cache(FunctionCache):
    _impl_class = _Files
    announced = has_warned = False

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(sig, target_context)
        except Exception:  # a damaged file can raise anything as it is unpickled
            compiled = None
            with suppress(OSError):
                self.flush()
        if compiled is None and not _Cache.announced and sys.stderr and sys.stderr.isatty():
            _Cache.announced = True
            print(
                "gsvb is compiling its kernels for this machine, which takes about half a minute. "
                "Later runs reuse them.",
                file=sys.stderr,
            )
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        for path in Path(self.cache_path).glob("*.nb[ic]"):
            if self._impl.fingerprint not in path.name:
                with suppress(OSError):
                    path.unlink()
        try:
            super().save_overload(sig, data)
        except Exception as error:  # a full disk, or a damaged index that could not be replaced
            if not _Cache.has_warned:
                _Cache.has_warned = True
                warnings.warn(
                    f"gsvb could not keep its compiled code in {self.cache_path} ({error}), so "
                    "the next process will compile it afresh. The results are not affected. Free "
                    "some space, or set NUMBA_CACHE_DIR to another folder.",
                    stacklevel=1,
                )


class _NoCache(NullCache):
    announced = False

    def load_overload(self, sig: Any, target_context: Any) -> None:
        if not _NoCache.announced:
            _NoCache.announced = True
            warnings.warn(
                "gsvb can write neither to its own folder nor to your home, so each process "
                "compiles it afresh. To keep the compiled code, set the environment variable "
                "NUMBA_CACHE_DIR to a folder that you can write to.",
                stacklevel=1,
            )
