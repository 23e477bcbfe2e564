"""``medqmc reproduce``: the paper's examples."""

from pathlib import Path

import click

from medqmc_dask import _paper as paper
from medqmc_dask._cli.options import Where, path, root_seed, with_cluster, with_output
from medqmc_dask._cli.output import Output, progress_setting


@click.command(short_help="Run the paper's examples.")
@click.argument("examples", nargs=-1, type=click.Choice(paper.EXAMPLES, case_sensitive=False))
@click.option("--out", type=path, required=True, help="The folder for stores, figures, report.md.")
@click.option("--quick", is_flag=True, help="A small part of each example, in under a minute.")
@click.option(
    "--seed", type=root_seed, metavar="N", default="1", show_default=True, help="The root seed."
)
@with_cluster
@with_output
def reproduce(
    *, examples: tuple[str, ...], out: Path, quick: bool, seed: int, where: Where, output: Output
) -> None:
    """Run the paper's examples, all three by default, and set its numbers beside ours.

    The same command resumes a run that was stopped.
    """
    from medqmc_dask._report.report import make_folder

    make_folder(out)  # Bad input is refused before a cluster starts.
    with where.started() as scheduler:
        done = paper.reproduce(
            examples, out, quick=quick, seed=seed, scheduler=scheduler, progress=progress_setting()
        )
    output.show(done.text, done.summary)
