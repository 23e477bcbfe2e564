"""Private modules that users' programs and pickles know by the name that a release gave them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_NEW_NAMES = {
    "methods._rules": "_points.point_sets",  # The manual's example of a method imported it.
    "_results": "_report",
    "_results.result": "_report.result",
    "_spaces.densities": "inputs._densities",
    "_spaces.quantile_table": "inputs._quantile_table",
}
_PREFIX = "medqmc_dask."


class MovedModules:
    """An entry of ``sys.meta_path`` that answers an old name with the module's new self."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        moved = name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in _NEW_NAMES
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        new_name = _NEW_NAMES[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = import_module(_PREFIX + new_name)
