"""How far a store has got, as ``medqmc run``, ``merge`` and ``status`` report it."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from medqmc_dask._cli.output import Output

if TYPE_CHECKING:
    import xarray as xr


def progress(ds: "xr.Dataset", running: bool = False) -> dict[str, Any]:
    """Describe how far the run of ``ds`` has got, for JSON. A shard counts only its own cells."""
    from medqmc_dask._store import completion
    from medqmc_dask._store.schema import KEYS
    from medqmc_dask._store.shards import Shard

    # A netCDF file may hold a selection.
    ds = ds.expand_dims([dim for dim in KEYS if dim not in ds.dims]).transpose(..., *KEYS)
    shard = Shard.parse(ds.attrs.get("shard"))
    rows = completion.counted_rows(ds, shard)
    cells = {key: sum(row[key] for row in rows) for key in ("total", "done", "failed")}
    state = "failed" if cells["failed"] else "stopped"
    if completion.is_finished(ds, shard):
        state = "finished"
    return {
        "kind": ds.attrs["kind"],
        "seed": ds.attrs["seed"],
        "shard": ds.attrs.get("shard"),
        "state": "running" if running else state,
        "cells": cells,
        "reference_pending": completion.awaits_reference(ds, shard),
        "seconds": float(ds["seconds"].sum()) if "seconds" in ds else None,
        "rows": rows,
        "failures": json.loads(ds.attrs.get("failures", "[]")),
        "warnings": json.loads(ds.attrs.get("warnings", "[]")),
    }


def summary_line(record: dict[str, Any]) -> str:
    """Put a `progress` record into words, such as "shard 0/4: 37 of 60 cells done, 2 failed"."""
    cells = record["cells"]
    shard = f"shard {record['shard']}: " if record["shard"] else ""
    failed = f", {cells['failed']:,} failed" if cells["failed"] else ""
    reference = ", reference pending" if record["reference_pending"] else ""
    return f"{shard}{cells['done']:,} of {cells['total']:,} cells done{failed}{reference}"


def show_results(ds: "xr.Dataset", store: Path, output: Output) -> None:
    """Print a study's tables. A shard has too few cells for them, so say how far it got."""
    from medqmc_dask._report.report import format_tables, summary

    if "shard" in ds.attrs:
        record = progress(ds)
        output.show(f"{store}, {summary_line(record)}.", {"store": str(store)} | record)
    else:
        output.show(f"{format_tables(ds)}\n\nStore: {store}", {"store": str(store)} | summary(ds))
