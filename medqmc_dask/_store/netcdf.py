"""Results that were saved by ``Dataset.to_netcdf``."""

import json
from collections.abc import Hashable, Mapping
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from medqmc_dask._errors import StoreError
from medqmc_dask._sampling.forms import PLAIN
from medqmc_dask._store.file_kinds import MAX_BYTES, SIZE_LIMIT, kind_of
from medqmc_dask._store.output_forms import dataset_form, with_form
from medqmc_dask._store.recognition import check_format_version
from medqmc_dask._store.rows import sweep_of
from medqmc_dask._store.schema import FORMAT

_HDF5_ENGINES = {"netcdf4": ("netCDF4",), "h5netcdf": ("h5netcdf", "h5py")}


def read_netcdf(file: Path) -> xr.Dataset:
    """The Dataset that was saved, which may be a selection, with the types that it had."""
    engine = _engine(file)
    try:
        # SciPy's reader leaves a file open if it is damaged.
        with (
            file.open("rb") as stream,
            xr.open_dataset(
                file if engine == "netcdf4" else stream,
                engine=engine,
                create_default_indexes=False,
            ) as found,
        ):
            _check(found, file)
            variables = {name: _restored(name, found.variables[name]) for name in _names(found)}
            ds = xr.Dataset(variables, attrs=_plain(found.attrs)).set_coords(list(found.coords))
    except (StoreError, MemoryError):
        raise
    except Exception as error:  # Each engine has errors of its own.
        raise StoreError(
            f"{file} is a netCDF or HDF5 file that can't be read, and may be truncated or damaged "
            f"({error!s:.200}). Download or copy it again."
        ) from None
    # Only what came from a store through plain xarray has this attribute.
    if not ds.attrs.pop("labels", None):
        return ds
    has_every_output = "output" in ds.dims and (
        ds["output"].values.tolist() == json.loads(ds.attrs.get("outputs", "null"))
    )
    return with_form(_in_order(ds), dataset_form(ds.attrs) if has_every_output else PLAIN)


def _names(found: xr.Dataset) -> list[Hashable]:
    """Order the variables as results have them: by name, with the swept dimensions last."""
    last = [name for name in sweep_of(found.attrs) if name in found.variables]
    return [*sorted(found.variables.keys() - set(last), key=str), *last]


def _in_order(ds: xr.Dataset) -> xr.Dataset:
    """Sort N, and put the methods as they were asked for. A store only appends new labels."""
    with suppress(LookupError, ValueError):  # A selection or a join may lack what it takes.
        ds = ds.sortby("N")
        asked = list(json.loads(ds.attrs["methods"]))
        ds = ds.isel({"method": np.argsort([asked.index(x) for x in ds.indexes["method"]])})
    return ds


def _engine(file: Path) -> str:
    """Choose xarray's engine. SciPy notices a truncated netCDF3 file, unlike the C library."""
    if kind_of(file) == "netcdf3":
        return "scipy"
    for engine, packages in _HDF5_ENGINES.items():
        if all(map(find_spec, packages)):
            return engine
    raise StoreError(
        f"{file} is a netCDF4 file, and no package that reads one is installed. "
        "Run pip install netCDF4, or pip install h5netcdf h5py."
    )


def _check(found: xr.Dataset, file: Path) -> None:
    attrs = _plain(found.attrs)
    if attrs.get("format") != FORMAT:
        raise StoreError(
            f"{file} is a netCDF file, but its attributes are not those of results of {FORMAT}. "
            "Open it with xarray.open_dataset."
        )
    check_format_version(attrs, file)
    if found.nbytes > MAX_BYTES:
        raise StoreError(
            f"{file} holds more than {SIZE_LIMIT}. Open it with "
            "xarray.open_dataset, which loads only what is used."
        )


def _restored(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """Restore a variable's type. netCDF3 has no 64-bit integers, and engines differ in text."""
    values = variable.values
    if values.dtype.kind in "UT":
        values = values.astype(object)
    elif values.dtype.kind == "i" and name != "status":
        values = values.astype(np.int64)
    else:
        values = values.astype(values.dtype.newbyteorder("="))
    return xr.Variable(variable.dims, values, _plain(variable.attrs))


def _plain(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {
        name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        for name, value in attrs.items()
    }
