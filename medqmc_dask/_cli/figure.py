"""``--plot``: the figure of Sobol' indices, in a file that is checked before the work starts."""

import io
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import click

from medqmc_dask._atomic import replace_file
from medqmc_dask._cli.options import path
from medqmc_dask._text.terminal import note

if TYPE_CHECKING:
    from medqmc_dask._report.composites import SobolIndices

_SUFFIXES = (".png", ".pdf", ".svg")


def _figure_file(text: str) -> Path:
    file = path(text)
    if file.suffix.lower() not in _SUFFIXES:
        raise click.BadParameter(
            f"{text!r:.200} must end in one of {', '.join(_SUFFIXES)}. Try --plot indices.png."
        )
    try:
        if file.exists() and not file.is_file():
            raise click.BadParameter(f"Can't write {file}: it is not a file.")
        tempfile.TemporaryFile(dir=file.resolve().parent).close()
    except OSError as error:
        raise click.BadParameter(f"Can't write in {file.parent}: {error.strerror}.") from None
    return file


with_plot = click.option(
    "--plot",
    type=_figure_file,
    metavar="FILE",
    help="Draw the Sobol' indices into a .png, .pdf or .svg file.",
)


def save_figure(indices: "SobolIndices", file: Path) -> None:
    """Write the figure, with as many panels as one can hold.

    The work is done by now, so a file that can't be written is a failure and not bad input.
    """
    from medqmc_dask._report.index_plot import MAX_PANELS, draw_panels, index_panels
    from medqmc_dask._report.report import DPI, write_figure

    panels = index_panels(indices)
    figure = draw_panels(panels[:MAX_PANELS], indices.whole.confidence)
    left_out = ""
    if len(panels) > MAX_PANELS:
        shown = f"first {MAX_PANELS} of {len(panels)} panels"
        figure.suptitle(f"The {shown}")
        left_out = f" It has room for the {shown}, one for each output and swept value."
    image = io.BytesIO()
    write_figure(figure, image, format=file.suffix[1:].lower(), dpi=DPI)
    try:
        replace_file(file.resolve(), image.getvalue())
    except OSError as error:
        raise click.ClickException(f"Can't write {file}: {error.strerror}.") from None
    note(f"Wrote {file}.{left_out}")
