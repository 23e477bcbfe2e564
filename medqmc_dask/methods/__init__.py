"""How points are drawn, and how k estimates are combined.

Derive from ``Method`` for a method of your own. A built-in one is a frozen dataclass in a file of
its own in this folder, which is found on import. The class's ``name`` becomes its string.
"""

import pkgutil
from importlib import import_module

from medqmc_dask.methods import _first_kernels  # noqa: F401
from medqmc_dask.methods._auto import Auto
from medqmc_dask.methods._base import REGISTRY as _REGISTRY
from medqmc_dask.methods._base import Method
from medqmc_dask.methods._cbc import CBC
from medqmc_dask.methods._engine import Engine
from medqmc_dask.methods._lattice import Lattice
from medqmc_dask.methods._median import Median
from medqmc_dask.methods._monte_carlo import MonteCarlo
from medqmc_dask.methods._sobol import Sobol

__all__ = ["CBC", "Auto", "Engine", "Lattice", "Median", "Method", "MonteCarlo", "Sobol"]

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
globals().update({_kind.__name__: _kind for _kind in _REGISTRY.values()})
