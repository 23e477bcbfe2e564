"""What a study's attributes say of its cells."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from medqmc_dask._report.datasets import as_grid, finished, spread
from medqmc_dask._store.revisions import Revisions
from medqmc_dask._store.rows import Row, slice_of, sweep_of
from medqmc_dask._store.schema import DONE, KEYS

_SIZES_NAMED = 8


def estimate_counts(study: xr.Dataset) -> list[int]:
    """The values of k. The cells tell it where they can, since a join keeps one attribute."""
    stated = [int(study.attrs["n_estimates"])] if "n_estimates" in study.attrs else []
    if "estimates" not in study or "estimator" not in study["estimates"].dims:
        return stated
    if stated and study.sizes["estimator"] < stated[0]:  # A selection has left some out.
        return []
    counts = study["estimates"].count("estimator").compute().where(study["status"] == DONE, 0)
    return [int(k) for k in np.unique(counts) if k] or stated


def confidences(study: xr.Dataset) -> xr.DataArray:
    """The level of each error bar, over N, method and output. NaN where it isn't known.

    The attribute ``confidence`` is the last run's. It holds for each row that the attribute
    ``confidences`` doesn't list as [N, method, level or null].
    """
    rows = json.loads(study.attrs.get("confidences", "[]"))
    listed, last = {(n, label): level for n, label, level in rows}, study.attrs.get("confidence")
    bars = as_grid(finished(study, "error").count("replicate"))
    sizes, labels = (bars[dim].values.tolist() for dim in ("N", "method"))
    levels = np.array([[listed.get((n, label), last) for label in labels] for n in sizes], float)
    known: xr.DataArray = bars.copy(data=np.where(bars, levels[..., None], np.nan))
    return known


def distinct_confidences(study: xr.Dataset) -> set[float | None]:
    """The levels that the error bars have, with None for one that isn't known."""
    has_bar = as_grid(finished(study, "error").count("replicate")).values > 0
    levels = np.unique(confidences(study).values[has_bar]).tolist()
    return {None if math.isnan(level) else level for level in levels}


def percent(level: float) -> str:
    return f"{100 * level:.12g}%"


def failures(study: xr.Dataset) -> list[dict[str, Any]]:
    """The recorded failures that lie in this selection."""
    labels = {name: set(np.ravel(study[name].values).tolist()) for name in KEYS if name in study}
    recorded = json.loads(study.attrs.get("failures", "[]"))
    return [cell for cell in recorded if all(cell[name] in labels[name] for name in labels)]


def mixed_revisions(ds: xr.Dataset) -> str | None:
    """Say where the finished cells of a method come from different revisions of it, if anywhere."""
    revisions = Revisions(ds.attrs)
    if not revisions.mixed or not set(KEYS) <= set(ds.coords):
        return None
    if ds["replicate"].dtype.kind not in "iu" or (ds["replicate"] < 0).any():  # It is relabelled.
        return None
    done = ds["status"] == DONE
    sizes, labels, replicates = (spread(ds[name], done.sizes).values for name in KEYS)
    swept = {dim: spread(ds[dim], done.sizes).values for dim in sweep_of(ds.attrs) if dim in ds}
    for label in sorted(revisions.mixed):
        own = done.values & (labels == label)
        rows = xr.DataArray(replicates[own]).to_series()
        found: dict[int, set[int]] = {}
        for (n, *at), cells in rows.groupby([sizes[own], *(x[own] for x in swept.values())]):
            row = Row(n, label, slice_of(dict(zip(swept, at, strict=True))))
            found.setdefault(n, set()).update(revisions.of_cells(row, cells.to_numpy()).tolist())
        if len(everywhere := sorted(set().union(*found.values()))) > 1:
            mixed = [str(n) for n, made_by in found.items() if len(made_by) > 1][:_SIZES_NAMED]
            where = f"at N={', '.join(mixed)}" if mixed else "between its values of N"
            return (
                f"The method {label!r} mixes its revisions {' and '.join(map(str, everywhere))} "
                f"{where}, since releases that differ in it filled the store. To measure the "
                "present one alone, run the study into a new store."
            )
    return None
