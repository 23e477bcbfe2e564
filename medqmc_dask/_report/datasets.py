"""The shapes in which results arrive: selected, stacked, lazy, or joined from several studies.

Any dimension but N, method, replicate and those of the outputs is *extra*. It is either *swept*, as
the attribute ``sweep`` says, or *joined*, and then each of its entries is a study by itself. An
outer join leaves the status NaN where a study has no cell.
"""

import json
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code, Name
from medqmc_dask._sampling.axes import NAMES, Coordinate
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


def is_joined(ds: xr.Dataset) -> bool:
    """Whether ``ds`` shows a trace of a join, which keeps the attributes of one study alone."""
    swept = sweep(ds)
    held = {dim: set(np.ravel(ds[dim].values).tolist()) for dim in swept if dim in ds.coords}
    known = {*own_names(ds), *swept, "estimator", "coordinate"}
    not_joined = {"reference": set(output_names(ds)), "cbc_error": {"N"}}
    return (
        bool(joined_dims(ds))
        or ds["status"].dtype.kind == "f"
        or not known.issuperset(ds.coords)
        or any(not ds.indexes[x].is_unique for x in ds.indexes if x not in output_names(ds)[1:])
        or any(not labels.issubset(swept[dim]) for dim, labels in held.items())
        or any(
            set(ds[name].dims) - dims - set(swept)
            for name, dims in not_joined.items()
            if name in ds
        )
    )


def trusted(ds: xr.Dataset) -> xr.Dataset:
    """``ds`` without the attributes that may be another study's. Dimensions keep their roles."""
    if ds["status"].isnull().all():
        raise InputError.about("ds", "is an empty selection: every status is NaN. Select more.")
    if not is_joined(ds):
        return ds
    kept = {"sweep": ds.attrs["sweep"]} if sweep(ds) else {}
    kept |= {"form": ds.attrs["form"]} if "form" in ds.attrs else {}
    return ds.drop_attrs(deep=False).assign_attrs(kept)


def apart(ds: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Split a join into its studies as they were before, each with words that name it."""
    ds = trusted(ds)
    joined, own = joined_dims(ds), (*own_names(ds), *sweep(ds))
    for index in np.ndindex(*(ds.sizes[dim] for dim in joined)):
        at = dict(zip(joined, index, strict=True))
        study = ds.isel(at)
        study = study.drop_vars([name for name in study.coords if name not in own])
        if study["status"].notnull().any():
            yield place(ds, at), _without_padding(_numbered(study))


def _numbered(study: xr.Dataset) -> xr.Dataset:
    """Methods and outputs without labels get their positions, which a selection would lose."""
    bare = [dim for dim in ("method", "output") if dim in study.dims and dim not in study.coords]
    return study.assign_coords({dim: np.arange(study.sizes[dim]) for dim in bare})


def _without_padding(study: xr.Dataset) -> xr.Dataset:
    """Drop the labels, and the error bars, that only the other studies of a join have."""
    present = study["status"].notnull()
    if not is_survey(study):
        estimates = finished(study, "estimate")
        outputs = set(output_dims(study))
        has_output = estimates.notnull().any(set(estimates.dims) - outputs)
        if has_output.any() and outputs.isdisjoint(present.dims):  # A finished cell has them all.
            present = present & has_output
        if has_output.any() and "error" in study and study["error"].isnull().all():
            study = study.drop_vars("error")
    kept = {dim: present.any(set(present.dims) - {dim}).values for dim in present.dims}
    return study.isel({dim: mask for dim, mask in kept.items() if not mask.all()})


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


def output_name(label: object) -> str:
    """Outputs without labels are numbered."""
    return label if isinstance(label, str) else f"output {label}"
