"""``medqmc run``: a study file, on this machine or on a cluster."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from medqmc_dask._cli.commands.status import progress, summary_line
from medqmc_dask._cli.options import Where, path, with_cluster, with_output
from medqmc_dask._cli.output import Output, duration, progress_setting
from medqmc_dask._errors import FailedCellsError
from medqmc_dask._text.terminal import note

if TYPE_CHECKING:
    import xarray as xr

    from medqmc_dask._clusters.job_script import JobTemplate


def _shard(ctx: click.Context, _: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not match or int(match[1]) >= int(match[2]):
        raise click.BadParameter(f"{text!r} is not I/COUNT, with I from 0 to COUNT - 1. Try 0/4.")
    return int(match[1]), int(match[2])


def shard_store(store: Path, shard: tuple[int, int] | None) -> Path:
    """The store of a shard, beside that of the whole study.

    >>> shard_store(Path("study.zarr"), (0, 4)).name
    'study.shard-0-of-4.zarr'
    """
    if shard is None:
        return store
    return store.parent / f"{store.name.removesuffix('.zarr')}.shard-{shard[0]}-of-{shard[1]}.zarr"


@click.command(short_help="Run or resume a study file.")
@click.argument("study", type=path, metavar="STUDY.toml")
@click.option("--store", type=path, help="Use exactly this store, in place of the file's.")
@click.option(
    "--shard",
    metavar="I/COUNT",
    callback=_shard,
    help="Compute part I, counted from 0, into NAME.shard-I-of-COUNT.zarr.",
)
@click.option("--dry-run", is_flag=True, help="Only print the work, its time and the job script.")
@with_cluster
@with_output
def run(
    *,
    study: Path,
    store: Path | None,
    shard: tuple[int, int] | None,
    dry_run: bool,
    where: Where,
    output: Output,
) -> None:
    """Run a convergence study or an error survey, and print its tables.

    Only what the store lacks is computed. --workers, --scheduler and --shard each take the place of
    the file's [cluster].
    """
    from medqmc_dask._cli.inputs.study_file import naming, read_study_file
    from medqmc_dask._estimators.forecast import forecast

    file = read_study_file(study)
    store = shard_store(file.store, shard) if store is None else store
    template = None
    if file.cluster is not None and not where.given and shard is None:
        from medqmc_dask._clusters.job_script import JobTemplate

        with naming(study):
            template = JobTemplate(file.cluster, study.parent, store)
    request = file.plan()
    scheduler = where.scheduler()
    if dry_run:
        _show_forecast(forecast(request, store, shard), store, template, where, output)
        return
    if template is not None:
        from medqmc_dask._clusters.jobqueue import jobqueue_cluster

        scheduler = jobqueue_cluster(template)
    elif file.cluster is not None and not where.given:
        note("A shard runs where it is started, so [cluster] is not used.")
    try:
        ds = request.run(store, shard, scheduler, progress_setting())
    except FailedCellsError as error:
        show_results(error.dataset, store, output)
        raise
    show_results(ds, store, output)


def show_results(ds: "xr.Dataset", store: Path, output: Output) -> None:
    """A study's tables. A shard has too little for them, and says how far it got."""
    from medqmc_dask._report.report import format_tables, summary

    if "shard" in ds.attrs:
        record = progress(ds)
        output.show(f"{store}, {summary_line(record)}.", {"store": str(store)} | record)
    else:
        output.show(f"{format_tables(ds)}\n\nStore: {store}", {"store": str(store)} | summary(ds))


def _show_forecast(
    forecast: Any, store: Path, template: "JobTemplate | None", where: Where, output: Output
) -> None:
    cores = where.cores() if template is None else template.cores
    script = None if template is None else template.script()
    spread = f", {duration(forecast.seconds / cores)} on {cores}" if cores and cores > 1 else ""
    lines = [
        f"Store:           {store}",
        f"Cells:           {forecast.cells:,} ({forecast.cells_left:,} left)",
        f"Evaluations:     {forecast.evaluations:,} ({forecast.evaluations_left:,} left)",
        f"Estimated time:  {duration(forecast.seconds)} on one core{spread}, besides start-up",
    ]
    if template is not None:
        lines += ["", f"Script of each of {template.table.jobs} job(s):", "", template.script()]
    names = ("cells", "cells_left", "evaluations", "evaluations_left", "seconds")
    record = {"store": str(store)} | {name: getattr(forecast, name) for name in names}
    output.show("\n".join(lines).rstrip(), record | {"cores": cores, "job_script": script})
