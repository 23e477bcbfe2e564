"""How far a run has got. A shard counts only its own cells."""

from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from medqmc_dask._store.rows import Row, Slice, all_slices
from medqmc_dask._store.schema import DONE, FAILED, PENDING, has_stages
from medqmc_dask._store.shards import Shard

if TYPE_CHECKING:
    import xarray as xr


def counted_rows(ds: "xr.Dataset", shard: Shard) -> list[dict[str, Any]]:
    """The cells of each N and method, over all slices: how many there are, done and failed."""
    slices, status = _slices(ds), ds["status"].values
    status = status.reshape(len(slices), *status.shape[-3:])
    rows = []
    for i, n in enumerate(ds["N"].values.tolist()):
        for j, method in enumerate(ds["method"].values.tolist()):
            own = status[:, i, j]
            if shard.count > 1:
                starts = (shard.replicates(Row(n, method, at), 0).start for at in slices)
                own = np.hstack([x[k :: shard.count] for x, k in zip(own, starts, strict=True)])
            done, failed = (int(np.count_nonzero(own == code)) for code in (DONE, FAILED))
            if has_stages(ds.attrs) and slices != [()]:  # Each slice has its own stages.
                own = own[own != PENDING]
            rows.append(
                {"N": n, "method": method, "total": own.size, "done": done, "failed": failed}
            )
    return rows


def awaits_reference(ds: "xr.Dataset", shard: Shard) -> bool:
    """Whether this shard has a reference still to compute.

    In a sweep whose references the user gave, a slice that was added later need not have one.
    """
    if "reference" not in ds or ("sweep" in ds.attrs and ds.attrs.get("reference") == "given"):
        return False
    lacking = ds["reference"].isnull()
    if shard.count == 1:
        return bool(lacking.any())
    swept = [dim for dim in ds["status"].dims[:-3] if dim in lacking.dims]
    marks = lacking.any(set(lacking.dims) - set(swept)).transpose(*swept).values.ravel()
    return any(map(shard.has_reference, compress(_slices(ds), marks)))


def is_finished(ds: "xr.Dataset", shard: Shard) -> bool:
    if awaits_reference(ds, shard):
        return False
    if has_stages(ds.attrs) and "sweep" in ds.attrs and "outcome" not in ds.attrs:
        return False
    return all(row["done"] == row["total"] for row in counted_rows(ds, shard))


def _slices(ds: "xr.Dataset") -> list[Slice]:
    return all_slices({str(dim): ds[dim].values.tolist() for dim in ds["status"].dims[:-3]})
