"""Recognising that xarray has joined several studies, and taking them apart again."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from medqmc_dask._errors import InputError
from medqmc_dask._report.datasets import (
    finished,
    is_survey,
    joined_dims,
    output_dims,
    output_names,
    own_names,
    sweep,
)
from medqmc_dask._report.labels import place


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
