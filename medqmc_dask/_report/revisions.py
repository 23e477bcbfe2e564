"""Where the cells of a method come from different revisions of it."""

import xarray as xr

from medqmc_dask._report.datasets import spread, sweep
from medqmc_dask._store.revisions import Revisions
from medqmc_dask._store.rows import Row, slice_of
from medqmc_dask._store.schema import DONE, KEYS

_SIZES_NAMED = 8


def mixed_revisions(ds: xr.Dataset) -> str | None:
    """Say where the finished cells of a method come from different revisions of it, if anywhere."""
    revisions = Revisions(ds.attrs)
    if not revisions.mixed or not set(KEYS) <= set(ds.coords):
        return None
    if ds["replicate"].dtype.kind not in "iu" or (ds["replicate"] < 0).any():  # It is relabelled.
        return None
    done = ds["status"] == DONE
    sizes, labels, replicates = (spread(ds[name], done.sizes).values for name in KEYS)
    swept = {dim: spread(ds[dim], done.sizes).values for dim in sweep(ds) if dim in ds}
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
