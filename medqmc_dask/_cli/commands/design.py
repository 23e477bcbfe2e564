"""``medqmc design`` and ``medqmc estimate``: points out and results back, through CSV files."""

import shlex
from pathlib import Path
from typing import Any

import click

from medqmc_dask._cli.figure import with_plot
from medqmc_dask._cli.options import (
    Command,
    failure_policy,
    number,
    path,
    root_seed,
    size,
    with_output,
)
from medqmc_dask._cli.output import Output
from medqmc_dask._cli.verb_call import finish

_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


def _with_cell(command: Command) -> Command:
    """Add the study file, and the options that choose one of its cells."""
    for option in (
        click.option("--replicate", type=root_seed, metavar="R", help="Which one.  [default: 0]"),
        click.option("--method", metavar="LABEL", help="Which method, if the file has several."),
        click.option("--n-points", type=size, help="N, if the file has several."),
        click.option("--dim", type=size, help="The dimension, if the file has several."),
        click.argument("study", type=path, metavar="STUDY.toml"),
    ):
        command = option(command)
    return command


def _confidence(text: str) -> float:
    return float(click.FloatRange(0, 1, min_open=True, max_open=True)(number(text)))


@click.command(short_help="Write points for a model that runs elsewhere.")
@_with_cell
@click.option("--out", type=path, required=True, help="The CSV file to write.")
@click.option("--force", is_flag=True, help="Replace a file that holds something else.")
@with_output
def design(*, study: Path, out: Path, force: bool, output: Output, **cell: Any) -> None:
    """Write the points of a study file, which needs no integrand, with an id for each row.

    Run your model on each row, and give its results, beside the ids, to medqmc estimate.
    """
    from medqmc_dask._cli.exchange.study import Choice, read_design
    from medqmc_dask._designs.index_design import IndexDesign

    table, _ = read_design(study, Choice(**cell))
    table.write(out, force=force)
    d, words = table.design, ["medqmc", "estimate", str(study), "results.csv"]
    for name, value in cell.items():
        if value is not None:
            words += [f"--{name.replace('_', '-')}", str(value)]
    names = ("dim", "n_points", "n_estimates", "method", "replicate")
    record = {"out": str(out), "rows": len(d), "columns": list(table.columns), "tag": table.tag}
    unit = "points"
    if isinstance(d, IndexDesign):
        unit = f"pairs, with {len(d.inputs) + 2:,} rows for each pair,"
        record["inputs"] = list(d.inputs)
    output.show(
        f"{out} has {len(d):,} rows: {d.n_estimates} rules of {d.n_points:,} {unit} by "
        f"{d.method!r}; seed {d.seed}.\nSave the results beside their ids, and then run: "
        f"{shlex.join(words)}",
        record | {name: getattr(d, name) for name in names} | {"seed": str(d.seed)},
    )


@click.command(short_help="Estimate from the results at a design's points.")
@_with_cell
@click.argument("results", type=path, metavar="RESULTS.csv")
@click.option("--column", "wanted", multiple=True, help="A column of results. May be repeated.")
@click.option(
    "--decimal",
    type=click.Choice(list(_MARKS), case_sensitive=False),
    metavar="point|comma",
    help="The decimal mark, where the file leaves it in doubt.",
)
@click.option(
    "--on-failure",
    type=failure_policy,
    metavar="raise|omit|X",
    help="What an empty cell, NaN or #N/A leads to. X stands in.  [default: the file's, or raise]",
)
@click.option(
    "--confidence",
    type=_confidence,
    metavar="X",
    help="The bar's level.  [default: the file's, or 0.95]",
)
@with_plot
@with_output
def estimate(
    *,
    study: Path,
    results: Path,
    wanted: tuple[str, ...],
    decimal: str | None,
    on_failure: Any,
    confidence: float | None,
    plot: Path | None,
    output: Output,
    **cell: Any,
) -> None:
    """Estimate the mean of results at the points that medqmc design wrote for this study file.

    For kind = "sobol_indices" it estimates the indices. The rows may come in any order. The result
    is the column called value or result, or else each column of numbers that is not an input.
    """
    from medqmc_dask._cli.exchange.results import read_results
    from medqmc_dask._cli.exchange.study import Choice, read_design

    table, by_default = read_design(study, Choice(**cell), confidence)
    if plot is not None and not table.is_for_indices:
        raise click.UsageError(
            f'--plot draws Sobol\' indices, but {study} is not of kind = "sobol_indices".'
        )
    on_failure = by_default if on_failure is None else on_failure
    mark = _MARKS.get(decimal or "")
    columns = read_results(results, table, wanted=wanted, mark=mark, on_failure=on_failure)
    values = columns if len(columns) > 1 else next(iter(columns.values()))
    result = table.design.estimate(values, on_failure=on_failure)
    n_failed = (result.whole if table.is_for_indices else result).n_failed
    finish(result, output, plot=plot, entries={"columns": list(columns), "n_failed": n_failed})
