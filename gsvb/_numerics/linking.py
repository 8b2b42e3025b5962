"""How a ``@kernel`` and its parts become one piece of machine code.

Left to itself, Numba optimises and assembles each part, and then does both again in every function
above it. The process that compiled a kernel calls the first of those copies, and a process that
loads it calls the last. They round differently, so a seed would not fix the sampler's draws. Here
a part is only kept for linking, and a kernel calls private copies.

This overrides private methods of Numba. If they are renamed, it compiles in its usual way. It is
kept because it was measured to matter: without it, the README's example compiles for a fifth to a
quarter longer. No public option of Numba's stops a part from being assembled on its own.
"""

from collections.abc import Iterator
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_OVERRIDDEN = ["_optimize_final_module", "_get_module_for_linking", "_ensure_finalized"]


class _Kernel(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in _defined(self._final_module):
            # The names of Numba's runtime are not mangled, and its passes look for them.
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"
        super()._optimize_final_module()


class _Part(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        self._kept = self._final_module.clone()
        for function in _defined(self._kept):
            if function.linkage.name == "external":
                function.linkage = "linkonce_odr"  # as several parts may bring it along
        for function in _defined(self._final_module):
            function.linkage = "available_externally"  # so that it is not assembled

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._kept


def _defined(module: Any) -> Iterator[Any]:
    return (function for function in module.functions if not function.is_declaration)


class Pipeline(Compiler):
    """Numba's compiler, with those libraries. A part is what Python cannot call."""

    def define_pipelines(self) -> list[Any]:
        if all(hasattr(JITCodeLibrary, name) for name in _OVERRIDDEN):
            state = self.state
            library = _Part if state.flags.no_cpython_wrapper else _Kernel
            state.library = library(state.targetctx.codegen(), state.func_id.func_qualname)
            state.library.enable_object_caching()
        return super().define_pipelines()
