"""``medqmc report``: a store's tables and figure."""

from pathlib import Path

import click

from medqmc_dask._cli.options import path, with_output
from medqmc_dask._cli.output import Output
from medqmc_dask._text.terminal import note


@click.command(short_help="Print a store's tables, or write them as a report.")
@click.argument("store", type=path)
@click.option(
    "--out", type=path, help="Also write report.md, and the figure if any, into this folder."
)
@with_output
def report(*, store: Path, out: Path | None, output: Output) -> None:
    """Print the tables of STORE: a study, a survey or an integral, finished or not.

    With --out there is also a figure, figure.png and figure.pdf, except for a single estimate and
    for a study with one replicate and no reference.
    """
    from medqmc_dask._report.report import format_tables, summary, why_no_figure, write_report
    from medqmc_dask._store.opening import open_results

    ds = open_results(store)
    if out is not None:
        written = write_report(ds, out)
        if reason := why_no_figure(ds):
            note(f"Wrote {written}. It has no figure, since {reason}.")
        else:
            note(f"Wrote {written}, with figure.png and figure.pdf beside it.")
    output.show(format_tables(ds), summary(ds))
