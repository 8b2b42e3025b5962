"""Modules that have moved, under the names that released pickles and programs use."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_STUDIES = {
    "defaults": "calibration optima slab_rate",
    "design": "compatibility_map tightness",
    "paper": "coefficient_size large_groups large_scale memset mice rats small_scale "
    "starts_and_orders",
    "theorems": "breakdown contraction dimension lemmas",
}
MOVED = {
    "gsvb._checks": "gsvb._inputs.checks",
    "gsvb._distribution": "gsvb._results.distribution",
    "gsvb._encoding": "gsvb._inputs.encoding",
    "gsvb._formula": "gsvb._inputs.formula",
    "gsvb._formula._expression": "gsvb._inputs.formula.expression",
    "gsvb._formula._recipe": "gsvb._inputs.formula.recipe",
    "gsvb._groups": "gsvb._inputs.groups",
    "gsvb._posterior": "gsvb._results.posterior",
    "gsvb._prior": "gsvb._model.prior",
} | {
    f"theory_checks.studies.{name}": f"theory_checks.studies.{folder}.{name}"
    for folder, names in _STUDIES.items()
    for name in names.split()
}


class OldNames:
    """An import hook that answers an old name with the module itself."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


sys.meta_path.append(OldNames())
