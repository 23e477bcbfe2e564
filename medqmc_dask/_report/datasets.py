"""The shapes in which results arrive: selected, stacked, lazy, or joined from several studies.

Any dimension but N, method, replicate and those of the outputs is *extra*. It is either *swept*, as
the attribute ``sweep`` says, or *joined*, and then each of its entries is a study by itself. An
outer join leaves the status NaN where a study has no cell.
"""

import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code, Name
from medqmc_dask._sampling.axes import NAMES
from medqmc_dask._sampling.labelled import names_in
from medqmc_dask._store.output_forms import dataset_form
from medqmc_dask._store.schema import DONE, KEYS

GRID_DIMS = ("N", "method", "output")
# A running study writes its values before their status, so the status is read first.
_ANALYSED = ("status", "estimate", "error", "reference", "reference_error", "cbc_error")


def require(ds: object, *names: str) -> None:
    """Refuse anything but a Dataset with these variables."""
    if not isinstance(ds, xr.Dataset):
        raise InputError.about(
            "ds",
            f"must be the Dataset of a study, got {type(ds).__name__}.",
            example=Code("open_results('study.zarr')"),
        )
    if missing := [name for name in names if name not in ds]:
        raise InputError.about(
            "ds",
            f"lacks the variable {missing[0]!r}. Pass the whole Dataset of run_study or "
            "open_results, or a selection such as ds.sel({'method': ['median']}).",
        )


def loaded(ds: xr.Dataset, unstack: Sequence[str] | None = None) -> xr.Dataset:
    """``ds`` as the rest of the analysis expects it.

    The variables that it reads are in memory, N rises, none of the dimensions in ``unstack`` is
    stacked, and the status has every extra dimension. By default, all of a study's are unstacked.
    """
    require(ds, "status")
    require(ds, "error" if is_survey(ds) else "estimate")
    ds = ds.assign({name: ds[name].variable.compute() for name in _ANALYSED if name in ds})
    for name in (*own_names(ds), *sweep(ds)) if unstack is None else unstack:
        if name in ds.indexes and ds.indexes[name].nlevels > 1:
            ds = _unstacked(ds, name)
    sizes = {dim: ds.sizes[dim] for name in _ANALYSED if name in ds for dim in ds[name].dims}
    if 0 in sizes.values():
        raise InputError.about("ds", f"is an empty selection, of sizes {sizes}. Select more.")
    for dim in set(output_names(ds)) - set(ds["status"].dims):
        sizes.pop(dim, None)
    ds = ds.assign(status=spread(ds["status"], sizes))
    if "N" in ds.dims and (np.diff(ds["N"].values) < 0).any():
        ds = ds.isel(N=np.argsort(ds["N"].values, kind="stable"))
    return ds


def _unstacked(ds: xr.Dataset, level: str) -> xr.Dataset:
    (dim,) = ds[level].dims
    if not ds.indexes[level].is_unique:
        raise InputError(
            Name("ds"),
            f" has {level} stacked into {dim!r}, whose labels repeat. Analyse it before stacking.",
        )
    return ds.unstack([dim])


def spread(values: xr.DataArray, sizes: Mapping[Hashable, int]) -> xr.Variable:
    """``values`` repeated over more dimensions, by position: labels may repeat after a join."""
    wider: xr.Variable = values.variable.set_dims(dict(sizes))  # type: ignore[no-untyped-call]
    return wider


def is_survey(ds: xr.Dataset) -> bool:
    """Whether ``ds`` holds worst-case errors, not estimates."""
    return "estimate" not in ds and "error" in ds


def output_names(ds: xr.Dataset) -> list[str]:
    """The dimensions and coordinates that may tell the outputs apart."""
    form = dataset_form(ds.attrs)
    axes = dict.fromkeys(axis for part in form.parts for axis in part)
    names = (name for axis in axes for name in sorted(names_in((axis,))))
    return list(dict.fromkeys(["output", *([NAMES] if form.keys else []), *names]))


def own_names(ds: xr.Dataset) -> tuple[str, ...]:
    """The dimensions and coordinates of a single study without a sweep."""
    return (*KEYS, *output_names(ds))


def output_dims(ds: xr.Dataset) -> list[str]:
    """The dimensions of the outputs that a selection has left."""
    dims = {dim for name in _ANALYSED if name in ds for dim in ds[name].dims}
    return [name for name in output_names(ds) if name in dims]


def extra_dims(ds: xr.Dataset) -> list[Hashable]:
    """The dimensions that are swept or joined."""
    dims = (dim for name in _ANALYSED if name in ds for dim in ds[name].dims)
    own = KEYS if is_survey(ds) else own_names(ds)  # A survey has no outputs.
    return [dim for dim in dict.fromkeys(dims) if dim not in own]


def sweep(ds: xr.Dataset) -> dict[str, list[Any]]:
    """The labels of each swept dimension, before any selection."""
    try:
        return {dim: list(labels) for dim, labels in json.loads(ds.attrs["sweep"]).items()}
    except (KeyError, ValueError, TypeError, AttributeError):  # Absent, or the user's own.
        return {}


def swept_dims(ds: xr.Dataset) -> list[str]:
    """The swept dimensions that a selection has left."""
    return [dim for dim in sweep(ds) if dim in ds["status"].dims]


def joined_dims(ds: xr.Dataset) -> list[Hashable]:
    """The dimensions along which several studies were joined."""
    swept = swept_dims(ds)
    return [dim for dim in extra_dims(ds) if dim not in swept]


def is_swept_integral(ds: xr.Dataset) -> bool:
    return "estimate" in ds and "error" in ds and bool(swept_dims(ds))


def finished(ds: xr.Dataset, name: str) -> xr.DataArray:
    """A variable with the dimension ``replicate``, and NaN in the cells that aren't done."""
    values: xr.DataArray = ds[name].where(ds["status"] == DONE)
    if "replicate" not in values.dims:
        values = values.drop_vars("replicate", errors="ignore").expand_dims("replicate")
    return values


def as_grid(values: xr.DataArray) -> xr.DataArray:
    """One study's values over N, method and output. A label that isn't known becomes ""."""
    unknown = [name for name in GRID_DIMS if name not in values.coords and name not in values.dims]
    grid = values.assign_coords(dict.fromkeys(unknown, ""))
    grid = grid.expand_dims([name for name in GRID_DIMS if name not in grid.dims])
    grid = grid.transpose(*GRID_DIMS, ...)
    if "standard_error" in grid.coords:
        grid = grid.assign_coords(standard_error=spread(grid["standard_error"], grid.sizes))
    return grid


def agreed(ds: xr.Dataset, name: str, over: Sequence[Hashable]) -> xr.DataArray:
    """Reduce a variable to the dimensions ``over``, after ``where`` or a join gave it more.

    It is NaN where ``ds`` lacks it, and where its values differ along another dimension.
    """
    values = ds[name] if name in ds else xr.DataArray(np.nan)
    others = [dim for dim in values.dims if dim not in over]
    least, greatest = (values.reduce(ufunc.reduce, others) for ufunc in (np.fmin, np.fmax))
    same: xr.DataArray = least.where(least == greatest)
    return same


def cbc_errors(survey: xr.Dataset) -> xr.DataArray:
    """One survey's e^sh of the CBC vector, over N and method; NaN where it isn't known."""
    cells = finished(survey, "error").count("replicate")
    errors = cells.copy(data=spread(agreed(survey, "cbc_error", GRID_DIMS), cells.sizes).values)
    return as_grid(errors).isel(output=0)
