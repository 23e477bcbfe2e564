"""``medqmc report``: what a store holds, as a table, a figure and files."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

from medqmc_dask._cli.options import path, with_output
from medqmc_dask._cli.output import Output
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Name
from medqmc_dask._text.numbers import read_numbers
from medqmc_dask._text.terminal import note

if TYPE_CHECKING:
    import xarray as xr


@click.command(short_help="Print a store's table, or write it as a report.")
@click.argument("store")
@click.option(
    "--out", type=path, help="Also write Markdown, LaTeX, CSV and a figure into this folder."
)
@click.option(
    "--reference",
    metavar="VALUES",
    help="The true value, in place of the store's: a number such as 1/3, one for each output, or "
    "one for each sweep value and output, in the table's order.",
)
@click.option(
    "--x",
    metavar="NAME",
    help="The figure's horizontal axis: N (the default), evaluations, seconds, or a swept "
    "dimension such as s.",
)
@with_output
def report(
    *, store: str, out: Path | None, reference: str | None, x: str | None, output: Output
) -> None:
    """Print the table of STORE: a study, a survey or an integral, finished or not.

    STORE may also be a zip or tar archive, a netCDF file or a URL.

    With --out there are report.md, report.tex and report.csv. There is also a figure, figure.png
    and figure.pdf, except for a single estimate and for a study with one replicate and no
    reference. The store is never changed.
    """
    from medqmc_dask._report.report import format_tables, summary, write_files
    from medqmc_dask._store.opening import open_results

    if x is not None and out is None:
        raise InputError(
            Name("x"), " is for the figure, which needs a folder.", suggestion={"out": "results"}
        )
    ds = open_results(store)
    if reference is not None:
        ds = _with_typed_reference(ds, reference)
    if out is not None:
        written = write_files(ds, out, "N" if x is None else x)
        markdown, *others, last = written.files
        beside = f"{', '.join(file.name for file in others)} and {last.name}"
        reason = written.why_no_figure
        no_figure = f" It has no figure, since {reason}." if reason else ""
        note(f"Wrote {markdown}, with {beside} beside it.{no_figure}")
    output.show(format_tables(ds), summary(ds))


def _with_typed_reference(ds: "xr.Dataset", text: str) -> "xr.Dataset":
    """Put the values of ``--reference`` in the place of the store's reference.

    In a flat list with a value for every swept value and output, the outputs vary fastest.
    """
    import numpy as np
    import xarray as xr

    from medqmc_dask._report.datasets import is_survey, output_dims, swept_dims
    from medqmc_dask._report.references import replaced, with_reference

    if is_survey(ds):
        raise InputError.about("reference", "has no use for a survey, which holds no estimates.")
    sizes = {dim: ds.sizes[dim] for dim in (*swept_dims(ds), *output_dims(ds))}
    shape, own = tuple(sizes.values()), {dim: sizes[dim] for dim in output_dims(ds)}
    outputs = math.prod(own.values())
    try:
        values = np.array(read_numbers(text), float)
    except (ValueError, OverflowError) as error:
        cause = [" ", error.message] if isinstance(error, InputError) else []
        fault = f"must be a number or a list of numbers, got {text!r:.80}."
        raise InputError.about("reference", fault, *cause) from None
    if not np.isfinite(values).all():
        raise InputError.about("reference", f"must be finite, got {text!r:.80}.")
    if values.size == 1:
        return with_reference(ds, values.item())
    if values.shape in (shape, (math.prod(shape),)):
        return replaced(ds, xr.Variable(list(sizes), values.reshape(shape)))
    if values.shape in ((outputs,), tuple(own.values())):
        return replaced(ds, xr.Variable(list(own), values.reshape(*own.values())))
    counts = " or ".join(map(str, sorted({1, outputs, math.prod(shape)})))
    over = ", ".join(f"{size} of {dim}" for dim, size in sizes.items()) or "one output"
    given = " × ".join(map(str, values.shape))
    raise InputError.about(
        "reference", f"has {given} values, but takes {counts}: the store has {over}."
    )
