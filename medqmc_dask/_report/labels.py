"""The labels of a dataset's dimensions, and words for a place along them."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from medqmc_dask._report.datasets import output_names, own_names, sweep
from medqmc_dask._sampling.axes import NAMES, Coordinate
from medqmc_dask._store.output_forms import dataset_form


def labels_along(ds: xr.Dataset, dim: Hashable) -> dict[Hashable, Any]:
    """The arrays that label a dimension, by name.

    A stacked dimension has several. One without labels gets the numbers 0, 1 and so on.
    """
    if dim == "output" and (named := names_of_numbered(ds)):
        return named
    if dim in ds.indexes:
        names = list(ds.indexes[dim].names)
    else:
        names = [name for name in ds.coords if ds[name].dims == (dim,)]
    return {name: ds[name].values for name in names} or {dim: np.arange(ds.sizes[dim])}


def names_of_numbered(ds: xr.Dataset) -> dict[Hashable, Any]:
    """The coordinates that say more than ``output``, where that only numbers a vector's entries."""
    form = dataset_form(ds.attrs)
    if not (form.is_vector and form.parts and "output" in ds.coords):
        return {}
    names = [each.name for each in form.parts[0][0].index]
    is_labelled = all(name in ds.coords and ds[name].dims == ds["output"].dims for name in names)
    if ds["output"].dtype.kind != "i" or not is_labelled:
        return {}
    return {"output" if name == NAMES else name: ds[name].values for name in names}


def label_list(labels: NDArray[Any]) -> list[Any]:
    """Dates and durations become text, where ``tolist`` would make bare integers of them."""
    flat = np.ravel(labels)
    if flat.dtype.kind in "mM":
        return list(Coordinate.of("", flat).values)
    return list(flat.tolist())


def place(ds: xr.Dataset, at: Mapping[Hashable, int]) -> str:
    """Words for positions along dimensions, such as "N=1024, method 'mc', s=1"."""
    return ", ".join(
        _labelled(name, labels[position])
        for dim, position in at.items()
        for name, labels in labels_along(ds, dim).items()
    )


def first_place(ds: xr.Dataset, marked: xr.DataArray) -> str:
    """Words for the first True of ``marked``, with the labels that a selection has fixed."""
    marked = marked.transpose(*(dim for dim in own_names(ds) if dim in marked.dims), ...)
    at = dict(zip(marked.dims, np.argwhere(marked.values)[0].tolist(), strict=True))
    fixed = [x for x in ("N", "method", *output_names(ds), *sweep(ds)) if is_fixed(ds, x)]
    words = [*(_labelled(name, label_list(ds[name].values)[0]) for name in fixed), place(ds, at)]
    return ", ".join(filter(None, words))


def is_fixed(ds: xr.Dataset, name: Hashable) -> bool:
    """Whether a selection has left one label of this name."""
    return name in ds.coords and not ds[name].dims


def _labelled(name: Hashable, label: object) -> str:
    return f"{name} {str(label)!r}" if isinstance(label, str) else f"{name}={label}"


def output_name(label: object) -> str:
    """Outputs without labels are numbered."""
    return label if isinstance(label, str) else f"output {label}"
