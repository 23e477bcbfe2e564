"""What a Dataset holds and how it was computed, in words for a colleague."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from medqmc_dask._report.datasets import own_names
from medqmc_dask._report.joins import is_joined
from medqmc_dask._report.labels import label_list
from medqmc_dask._store.phrases import listed, shortened
from medqmc_dask._store.rows import sweep_of
from medqmc_dask._store.summary import Contents, summarise

_LONGEST_NAME = 50
_JOINED = "results that were joined, masked or reshaped; their attributes may be one part's alone"


def provenance(ds: xr.Dataset) -> list[tuple[str, str]]:
    """Pairs of a heading and one line of text, which may quote the user's own words.

    A selection lists what it holds. A join keeps the attributes of one part alone, so nothing is
    taken from them.
    """
    labels = _labels(ds)
    contents = Contents(labels, _estimate_counts(ds), _reference(ds))
    attrs = dict(ds.attrs)
    if "reference_error" not in ds:  # The reference was dropped, or another took its place.
        attrs.pop("reference", None)
    if attrs and not _is_joined(ds, labels):
        return summarise(attrs, contents)
    lines = [("Computed", _JOINED)] if attrs else []
    for name, values in labels.items():
        if name not in _unlisted(ds):
            lines.append((f"Along {shortened(name, _LONGEST_NAME)}", listed(values)))
    return lines + summarise({}, contents)


def _unlisted(ds: xr.Dataset) -> tuple[str, ...]:
    return (*own_names(ds), "estimator", "coordinate")


def _labels(ds: xr.Dataset) -> dict[str, list[Any]]:
    """The distinct labels of each coordinate, even if a selection has made it a scalar."""
    stacked = {dim for dim in ds.dims if dim in ds.indexes and ds.indexes[dim].nlevels > 1}
    return {
        str(name): list(dict.fromkeys(label_list(values.values)))
        for name, values in ds.coords.items()
        if name not in stacked
    }


def _is_joined(ds: xr.Dataset, labels: dict[str, list[Any]]) -> bool:
    """Whether ``ds`` holds more than the run that its attributes describe."""
    try:
        sweep = sweep_of(ds.attrs)
        if any(not set(labels.get(dim, ())) <= set(every) for dim, every in sweep.items()):
            return True
    except (ValueError, TypeError):  # The attribute is garbled.
        return True
    if "status" not in ds or 0 in ds.sizes.values():
        return not {*labels, *ds.dims} <= {*_unlisted(ds), *sweep}
    if any(not ds.indexes[dim].is_unique for dim in sweep if dim in ds.indexes):
        return True
    first: dict[Hashable, int] = {dim: 0 for dim in sweep if dim in ds.dims}
    return is_joined(ds.isel(first).drop_vars(list(sweep), errors="ignore"))


def _estimate_counts(ds: xr.Dataset) -> dict[str, dict[int, int]]:
    """k by method and N, if it is a variable. A row that was never asked for has 0."""
    if "n_estimates" not in ds or not {"N", "method"} <= set(ds["n_estimates"].coords):
        return {}
    columns = xr.broadcast(ds["n_estimates"], ds["method"], ds["N"])
    counts: dict[str, dict[int, int]] = {}
    for k, label, n in zip(*(np.ravel(column.values).tolist() for column in columns), strict=True):
        if k > 0 and counts.setdefault(label, {}).setdefault(n, int(k)) != k:
            return {}  # The parts of a join differ.
    return counts


def _reference(ds: xr.Dataset) -> list[float] | None:
    """The values, unless a mask or a join has spread them over the cells."""
    if "reference" not in ds or {"N", "method", "replicate"} & set(ds["reference"].dims):
        return None
    values: list[float] = np.ravel(ds["reference"].values).tolist()
    is_padded = "status" in ds and ds["status"].dtype.kind == "f"
    return None if is_padded else values
