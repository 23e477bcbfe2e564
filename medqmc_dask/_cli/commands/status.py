"""``medqmc status``: how far a store has got."""

from pathlib import Path
from typing import Any

import click

from medqmc_dask._cli.options import source, with_output
from medqmc_dask._cli.output import Output, duration
from medqmc_dask._cli.store_state import progress, summary_line
from medqmc_dask._text.terminal import printable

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
    from medqmc_dask._store.journal_file import holds_unfinished_work
    from medqmc_dask._store.opening import local_folder, open_results
    from medqmc_dask._store.writer import is_being_written

    # This comes first, so that a run that ends meanwhile isn't "stopped".
    running = (folder := local_folder(store)) is not None and is_being_written(folder)
    ds = open_results(store)
    record = {"store": str(store), "computed": dict(provenance(ds))} | progress(ds, running)
    # The JSON leaves this out, so that it is the same for a folder and for an archive of it.
    is_open = record["state"] != "finished"
    has_parts = is_open and folder is not None and holds_unfinished_work(folder)
    output.show(_text(record, has_parts=has_parts), record)


def _text(record: dict[str, Any], *, has_parts: bool) -> str:
    from medqmc_dask._report.blocks import TextTable, as_text

    lines = [
        f"Store:     {record['store']} ({record['kind']}, seed {record['seed']})",
        f"State:     {_STATES[record['state']]}",
        f"Progress:  {summary_line(record)}",
    ]
    if has_parts:
        lines.append("Saved:     the work so far on unfinished cells, from which a rerun goes on")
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
