"""``medqmc report``: a store's tables and figure."""

from pathlib import Path

import click

from medqmc_dask._cli.options import path, with_output
from medqmc_dask._cli.output import Output
from medqmc_dask._text.terminal import note


@click.command(short_help="Print a store's tables, and draw its figure.")
@click.argument("store", type=path)
@click.option("--out", type=path, help="Also write report.md and a figure into this folder.")
@with_output
def report(*, store: Path, out: Path | None, output: Output) -> None:
    """Print the tables of STORE: a study, a survey or an integral, finished or not."""
    from medqmc_dask._report.report import format_tables, summary, write_report
    from medqmc_dask._store.reader import open_results

    ds = open_results(store)
    if out is not None:
        note(f"Wrote {write_report(ds, out)}.")
    output.show(format_tables(ds), summary(ds))
