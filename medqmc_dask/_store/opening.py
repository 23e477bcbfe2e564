"""``open_results``: a store as a Dataset."""

import os
from typing import TYPE_CHECKING

from medqmc_dask._store.reader import read_store
from medqmc_dask._store.recognition import store_path

if TYPE_CHECKING:
    import xarray as xr


def open_results(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Load a store into memory, with N rising. The study may still be running.

    Cells that aren't done hold NaN. Select a method by ``ds.sel({"method": "median"})``: xarray
    takes ``sel(method=...)`` for its own keyword, and silently returns every method.

    Raises
    ------
    StoreError
        If ``path`` is not a store of this package, its format is newer, or a file can't be read.

    Warns
    -----
    StoreWarning
        Naming each damaged file. Its cells count as pending, and a rerun computes them again.
    """
    return read_store(store_path(path, argument="path")).grid.to_dataset()
