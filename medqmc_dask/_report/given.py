"""Turning a tolerance or a reference, as the user gave it, into an array for ``matching``."""

import math
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from medqmc_dask._errors import InputError
from medqmc_dask._sampling.axes import is_pandas
from medqmc_dask._sampling.forms import Part
from medqmc_dask._sampling.labelled import names_in
from medqmc_dask._store.schema import MAX_VALUES


def as_array(argument: str, given: Any, others: Mapping[Hashable, Sequence[Any]]) -> xr.DataArray:
    """Convert a pandas or xarray object to an unstacked DataArray.

    A level without a name is named after the one dimension of ``others`` whose labels it holds.
    """
    if isinstance(given, xr.DataArray):
        numbers(argument, given)
        return given.compute().unstack()
    names = [name for index in given.axes for name in index.names]
    series = (
        given.stack(list(range(given.columns.nlevels)), future_stack=True)
        if given.ndim > 1
        else given
    )
    if not series.index.is_unique:
        raise InputError.about(
            argument, "repeats a label. Keep one value for each, or give a plain array."
        )
    for level in (level for level, name in enumerate(names) if name is None):
        labels = set(series.index.get_level_values(level))
        swept = [x for x, own in others.items() if x not in names and set(own) <= labels]
        names[level] = swept[0] if len(swept) == 1 else f"level_{level}"
    # xarray's own conversion would put a value with a missing label under the last label.
    levels = map(series.index.get_level_values, range(len(names)))
    codes, uniques = zip(*(pd.factorize(x, use_na_sentinel=False) for x in levels), strict=True)
    if math.prod(shape := tuple(map(len, uniques))) > MAX_VALUES:
        raise InputError.about(
            argument, f"has levels of the sizes {shape}. Give it as a plain array."
        )
    values = np.full(shape, np.nan)
    values[codes] = numbers(argument, series)
    return xr.DataArray(values, list(zip(names, map(np.asarray, uniques), strict=True)))


def numbers(argument: str, given: Any) -> Any:
    with suppress(ValueError):
        if (values := np.asarray(given)).dtype.kind in "iuf":
            return values.astype(np.float64)
    raise InputError.about(
        argument, f"must hold numbers in the form of the outputs, got {given!r:.80}."
    )


def without_key(entry: Any, key: str, part: Part) -> Any:
    """Strip the ``key`` from the names of an entry's axes.

    A Dataset puts it there if another entry of the dict has a different axis of the same name.
    """
    if not isinstance(entry, xr.DataArray):
        return entry
    held, own = {*entry.dims, *entry.coords}, names_in(part)
    return entry.rename({f"{key}_{x}": x for x in own - held if f"{key}_{x}" in held - own})


def own_axes(array: xr.DataArray) -> xr.DataArray:
    """Drop the axes that only other entries of a dict have, which a table leaves blank."""
    for dim in (dim for dim in array.dims if dim in array.indexes):
        own = array.dropna(dim, how="all")
        if own.sizes[dim] == 1 and (own[dim].isnull().all() or own[dim].item() == ""):
            array = own.squeeze(dim, drop=True)
    return array


def unshuffled(given: Any, array: xr.DataArray) -> Any:
    """Return ``given``, or its ``array`` sorted if the labels are positions out of order."""
    shuffled = [
        dim
        for dim, index in array.indexes.items()
        if set(index) == set(range(len(index))) and not index.is_monotonic_increasing
    ]
    return array.sortby(shuffled) if shuffled else given


def is_labelled(given: Any) -> bool:
    """Whether it has labels to match by. The default index of pandas doesn't count."""
    if is_pandas(given):
        return not all(x.name is None and x.equals(pd.RangeIndex(len(x))) for x in given.axes)
    return isinstance(given, xr.DataArray)
