"""``medqmc run``: a study file, on this machine or on a cluster."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import click

from medqmc_dask._cli.dry_run import show_forecast, show_plan
from medqmc_dask._cli.options import Where, path, with_cluster, with_output
from medqmc_dask._cli.output import Output, progress_setting
from medqmc_dask._cli.place import Place
from medqmc_dask._cli.store_state import show_results
from medqmc_dask._cli.verb_call import finish
from medqmc_dask._errors import FailedCellsError, InputError
from medqmc_dask._text.terminal import note

if TYPE_CHECKING:
    from medqmc_dask._cli.inputs.study_file import StudyFile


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
@click.option(
    "--dry-run", is_flag=True, help="Only check the file, and print the work and job script."
)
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
    """Run a study file: a convergence study, an error survey, or a verb such as probability.

    Only what the store lacks is computed. --workers, --scheduler and --shard each take the place of
    the file's [cluster].
    """
    from medqmc_dask._cli.inputs.schema import VerbTable
    from medqmc_dask._cli.inputs.study_file import naming, read_study_file

    file = read_study_file(study)
    is_verb = isinstance(file.table, VerbTable)
    if is_verb and shard is not None:
        raise InputError(
            f'{study}: --shard divides the cells of a study or a survey, but kind = "'
            f'{file.table.kind}" is one estimate. Spread its work with --workers, --scheduler or '
            "[cluster]."
        )
    store = shard_store(file.store, shard) if store is None else store
    template = None
    if file.cluster is not None and not where.given and shard is None:
        from medqmc_dask._clusters.job_script import JobTemplate

        with naming(study):
            template = JobTemplate(file.cluster, study.parent, store)
    place = Place(store, where, template)
    if is_verb:
        _run_verb(file, place, output, dry_run=dry_run)
    else:
        _run_study(file, shard, place, output, dry_run=dry_run)


def _run_verb(file: "StudyFile", place: Place, output: Output, *, dry_run: bool) -> None:
    from medqmc_dask._cli.inputs.study_file import naming
    from medqmc_dask._cli.verb_plan import plan_call

    call, store = file.call(place.store), place.store
    scheduler = place.scheduler(dry_run=dry_run)
    with naming(file.path):
        if dry_run:
            show_plan(plan_call(call), place, output)
            return
        result = call.run(scheduler)
    finish(result, output, footer=f"\n\nStore: {store}", entries={"store": str(store)})


def _run_study(
    file: "StudyFile", shard: tuple[int, int] | None, place: Place, output: Output, *, dry_run: bool
) -> None:
    from medqmc_dask._estimators.forecast import forecast

    request, scheduler, store = file.plan(), place.scheduler(dry_run=dry_run), place.store
    if dry_run:
        show_forecast(forecast(request, store, shard), place, output)
        return
    if shard is not None and file.cluster is not None and not place.where.given:
        note("A shard runs where it is started, so [cluster] is not used.")
    try:
        ds = request.run(store, shard, scheduler, progress_setting())
    except FailedCellsError as error:
        show_results(error.dataset, store, output)
        raise
    show_results(ds, store, output)
