"""What ``medqmc report`` says of a study, an integral or a survey: as JSON, text and Markdown."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from medqmc_dask._errors import InputError
from medqmc_dask._report import analysis, datasets
from medqmc_dask._report.attributes import mixed_revisions
from medqmc_dask._report.blocks import Block, Heading, Image, as_markdown, as_text
from medqmc_dask._report.records import Record, study_record
from medqmc_dask._report.tables import study_blocks, warning_lines
from medqmc_dask._text.files import local_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURE_PANELS = 16


def summary(ds: xr.Dataset) -> Record:
    """The report's numbers as strict JSON: see `study_record`.

    With extra dimensions there are ``cells``, ``warnings`` and ``studies``, a list of such records
    that each have a ``name``.
    """
    ds = _loaded(ds)
    studies = [(name, study_record(study)) for name, study in datasets.apart(ds)]
    if not datasets.extra_dims(ds):
        ((_, record),) = studies
        return record | {"warnings": [*record["warnings"], *_of_a_join(ds)]}
    return {
        "cells": datasets.cell_counts(ds),
        "warnings": _of_a_join(ds),
        "studies": [{"name": name} | record for name, record in studies],
    }


def describe(ds: xr.Dataset) -> list[Block]:
    """The paragraphs and tables of a report, with a section for each study that was joined."""
    ds = _loaded(ds)
    blocks: list[Block] = []
    for name, study in datasets.apart(ds):
        blocks += [Heading(name)] if name else []
        blocks += study_blocks(study)
    return [*blocks, *warning_lines(_of_a_join(ds))]


def format_tables(ds: xr.Dataset) -> str:
    """The report's tables for a terminal, with no final newline."""
    return as_text(describe(ds))


def write_report(ds: xr.Dataset, out_dir: str | os.PathLike[str]) -> Path:
    """Write report.md into ``out_dir``, and return its path.

    figure.png and figure.pdf lie beside it, unless `why_no_figure` gives a reason.
    """
    folder = make_folder(out_dir)
    blocks: list[Block] = [Heading("Results", 1), *describe(ds)]
    if why_no_figure(ds) is None:
        figure, caption = _figure(_loaded(ds))
        blocks += [save_figure(figure, folder, "figure", caption), caption]
    return save_markdown(blocks, folder)


def why_no_figure(ds: xr.Dataset) -> str | None:
    """The reason why a report of ``ds`` has no figure, or None if it has one."""
    ds = _loaded(ds)
    if datasets.is_survey(ds):
        return None
    if ds["status"].size == 1:
        return "a single estimate makes no curve"
    if not _drawn_measures(_first_panels(ds)[0]):
        return "one replicate without a reference has no error to draw"
    return None


def make_folder(out: str | os.PathLike[str]) -> Path:
    """Create the folder of a report, or say why that can't be done."""
    folder = local_path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        message = f"Can't make the folder {str(folder)!r}: {error.strerror}."
        raise InputError(message, suggestion={"out": "results"}) from error
    if not os.access(folder, os.W_OK):
        message = f"Can't write in the folder {str(folder)!r}."
        raise InputError(message, suggestion={"out": "results"})
    return folder


def save_figure(figure: "Figure", folder: Path, stem: str, caption: str) -> Image:
    """Write a figure as PNG, for the report, and as PDF, for print."""
    import matplotlib

    figure.savefig(folder / f"{stem}.png", dpi=130)
    figure.set_layout_engine("none")  # The layout is settled, and takes as long as the drawing.
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # Journals refuse the default, Type 3.
        figure.savefig(folder / f"{stem}.pdf", metadata={"CreationDate": None})
    return Image(caption, f"{stem}.png")


def save_markdown(blocks: list[Block], folder: Path) -> Path:
    """Write report.md."""
    path = folder / "report.md"
    path.write_text(as_markdown(blocks), encoding="utf-8")
    return path


def _loaded(ds: xr.Dataset) -> xr.Dataset:
    datasets.require(ds, "status", "N")
    return datasets.loaded(ds)


def _of_a_join(ds: xr.Dataset) -> list[str]:
    """The warning that a join's attributes give, though they don't tell of which study."""
    mixed = mixed_revisions(ds) if datasets.is_joined(ds) else None
    return [mixed] if mixed else []


def _figure(ds: xr.Dataset) -> "tuple[Figure, str]":
    from medqmc_dask._report import plots  # The tables alone don't need matplotlib.

    ds, left_out = _first_panels(ds)
    if datasets.is_survey(ds):
        return plots.draw(ds), f"The distribution of the worst-case error.{left_out}"
    return plots.draw(ds), f"The {' or the '.join(_drawn_measures(ds))} against N.{left_out}"


def _drawn_measures(ds: xr.Dataset) -> list[str]:
    measures = (analysis.measure_best(study) for _, study in datasets.apart(ds))
    return list(dict.fromkeys(errors.long_name for errors in measures if errors is not None))


def _first_panels(ds: xr.Dataset) -> tuple[xr.Dataset, str]:
    """As much of ``ds`` as fits a figure, and sentences about what is left out."""
    room, left_out = _FIGURE_PANELS, ""
    for dim in (*datasets.extra_dims(ds), "N" if datasets.is_survey(ds) else "output"):
        if ds.sizes.get(dim, 1) > room:
            left_out += f" It shows the first {room} of {ds.sizes[dim]} values of {dim}."
            ds = ds.isel({dim: slice(room)})
        room //= ds.sizes.get(dim, 1)
    return ds, left_out
