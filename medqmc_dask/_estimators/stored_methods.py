"""The built-in method that made a row of a store, for a run that doesn't ask for it."""

import json

from medqmc_dask._errors import InputError
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.rows import Row
from medqmc_dask.methods import CBC, Lattice
from medqmc_dask.methods._base import REGISTRY, Method


def stored_method(grid: Grid, row: Row) -> Method | None:
    """A method with the same rules, or None if the row was made by one of the user's own."""
    if json.loads(grid.attrs.get("classes", "{}")).get(row.label):
        return None
    options = json.loads(grid.attrs["methods"])[row.label]
    kind = REGISTRY.get(options.pop("name"))
    if kind is CBC:  # The store has its vector, which spares building the space.
        kind, options["vector"] = Lattice, grid.get("cbc_vector", row)
        options.pop("space", None)
    try:
        method = kind(**options) if kind else None
    except (TypeError, InputError):  # The first release let a subclass keep its parent's name.
        return None
    return method if method and method.is_built_in else None
