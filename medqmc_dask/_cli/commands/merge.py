"""``medqmc merge``: one store from the stores of a study's shards."""

import sys
from pathlib import Path

import click

from medqmc_dask._cli.failures import FAILED
from medqmc_dask._cli.options import path, source, with_output
from medqmc_dask._cli.output import Output
from medqmc_dask._cli.store_state import progress, show_results


@click.command(short_help="Join the stores of a study's shards.")
@click.argument("parts", nargs=-1, required=True, type=source, metavar="PART...")
@click.option("--store", type=path, required=True, help="The store to write.")
@with_output
def merge(*, parts: tuple[Path | str, ...], store: Path, output: Output) -> None:
    """Join the stores that `medqmc run --shard` wrote, or name the shards that are missing.

    Unfinished shards are merged as far as they got, and the exit code is then 1.

    \b
    medqmc merge study.shard-*-of-4.zarr --store study.zarr
    """
    from medqmc_dask._store.merge import merge_stores

    ds = merge_stores(parts, store)
    show_results(ds, store, output)
    if progress(ds)["state"] != "finished":
        sys.exit(FAILED)
