"""How points are drawn, and how k estimates are combined.

A method is a frozen dataclass that derives from ``Method``, in a file of its own in this folder.
Every such file is found on import, and the class's ``name`` becomes its string.
"""

import pkgutil
from importlib import import_module

from medqmc_dask.methods._auto import Auto
from medqmc_dask.methods._base import REGISTRY as _REGISTRY
from medqmc_dask.methods._cbc import CBC
from medqmc_dask.methods._lattice import Lattice
from medqmc_dask.methods._median import Median
from medqmc_dask.methods._monte_carlo import MonteCarlo
from medqmc_dask.methods._sobol import Sobol

__all__ = ["CBC", "Auto", "Lattice", "Median", "MonteCarlo", "Sobol"]

for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
globals().update({_kind.__name__: _kind for _kind in _REGISTRY.values()})
