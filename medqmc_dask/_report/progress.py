"""How much of a study or an integral is done."""

import numpy as np
import xarray as xr

from medqmc_dask._report.datasets import own_names, sweep
from medqmc_dask._report.joins import is_joined
from medqmc_dask._store.schema import DONE, FAILED


def cell_counts(ds: xr.Dataset) -> dict[str, int]:
    """How many cells there are, and how many are done and failed."""
    status = ds["status"].values
    done, failed = (int(np.count_nonzero(status == code)) for code in (DONE, FAILED))
    return {"total": int(ds["status"].count()), "done": done, "failed": failed}


def _slice_counts(integral: xr.Dataset) -> tuple[int, int]:
    """How many slices of a swept integral have a finished N, and how many there are."""
    status = integral["status"]
    within = [dim for dim in status.dims if dim in own_names(integral)]
    return int((status == DONE).any(within).sum()), int(status.notnull().any(within).sum())


def is_unfinished(ds: xr.Dataset) -> bool:
    counts = cell_counts(ds)
    done, total = _slice_counts(ds) if _counts_slices(ds) else (counts["done"], counts["total"])
    return done < total


def progress(ds: xr.Dataset) -> str:
    """Such as "37 of 60 cells done, 2 failed"."""
    counts = cell_counts(ds)
    words = f"{counts['done']} of {counts['total']} cells done"
    if _counts_slices(ds):
        words = "{} of {} slices have an estimate".format(*_slice_counts(ds))
    failed = f", {counts['failed']} failed" if counts["failed"] else ""
    shard = f", in shard {ds.attrs['shard']}" if "shard" in ds.attrs and not is_joined(ds) else ""
    return f"{words}{failed}{shard}"


def _counts_slices(ds: xr.Dataset) -> bool:
    """Each slice of a swept integral stops at its own N, so pending cells say nothing of it."""
    return "estimate" in ds and "error" in ds and bool(sweep(ds))
