"""``medqmc status``: how far a store has got."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from medqmc_dask._cli.options import source, with_output
from medqmc_dask._cli.output import Output, duration

if TYPE_CHECKING:
    import xarray as xr

_MOST_LINES = 20
_STATES = {
    "running": "running",
    "finished": "finished",
    "failed": "not running; run it again to retry the failed cells",
    "stopped": "not running; run it again to resume",
}


@click.command(short_help="Show a store's progress and failures.")
@click.argument("store", type=source)
@with_output
def status(*, store: Path | str, output: Output) -> None:
    """Show how much of STORE is done, what failed, and whether a run is writing to it."""
    from medqmc_dask._report.provenance import provenance
    from medqmc_dask._store.opening import local_folder, open_results
    from medqmc_dask._store.writer import is_being_written

    # This comes first, so that a run that ends meanwhile isn't "stopped".
    running = (folder := local_folder(store)) is not None and is_being_written(folder)
    ds = open_results(store)
    record = {"store": str(store), "computed": dict(provenance(ds))} | progress(ds, running)
    output.show(_text(record), record)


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


def _text(record: dict[str, Any]) -> str:
    from medqmc_dask._report.blocks import TextTable, as_text, printable

    lines = [
        f"Store:     {record['store']} ({record['kind']}, seed {record['seed']})",
        f"State:     {_STATES[record['state']]}",
        f"Progress:  {summary_line(record)}",
    ]
    if record["seconds"]:
        lines.append(f"Time:      {duration(record['seconds'])} on one core")
    lines += ["", *(printable(f"{name}: {text}") for name, text in record["computed"].items())]
    lines += [printable(f"Warning: {text}") for text in record["warnings"]]
    columns = ("N", "method", "done", "failed", "total")
    unfinished = [
        [str(r[key]) for key in columns] for r in record["rows"] if r["done"] < r["total"]
    ]
    if unfinished:
        lines += ["", "Unfinished:", as_text([TextTable([columns, *unfinished[:_MOST_LINES]])])]
        lines += _more(len(unfinished))
    if failures := record["failures"]:
        lines += ["", "Failures:", *(printable(_failure(f)) for f in failures[:_MOST_LINES])]
        lines += _more(len(failures))
    return "\n".join(lines)


def _failure(entry: dict[str, Any]) -> str:
    place = "".join(f"{dim} = {text}, " for dim, text in entry.get("sweep", {}).items())
    return place + "N = {N}, {method}, replicate {replicate}: {message}".format(**entry)


def _more(count: int) -> list[str]:
    left_out = count - _MOST_LINES
    return [f"... and {left_out} more; --json lists them."] if left_out > 0 else []
