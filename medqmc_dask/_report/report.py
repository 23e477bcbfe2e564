"""What ``medqmc report`` says of a study, an integral or a survey: as JSON, text and files."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import xarray as xr

from medqmc_dask._errors import InputError
from medqmc_dask._report import datasets
from medqmc_dask._report.blocks import Block, Facts, Heading, Image, as_markdown, as_text
from medqmc_dask._report.joins import apart, is_joined
from medqmc_dask._report.latex import as_latex
from medqmc_dask._report.paragraphs import study_blocks, warning_lines
from medqmc_dask._report.progress import cell_counts
from medqmc_dask._report.provenance import provenance
from medqmc_dask._report.records import Record, study_record
from medqmc_dask._report.revisions import mixed_revisions
from medqmc_dask._report.spreadsheets import write_csv
from medqmc_dask._report.tables import PAGE_ROWS
from medqmc_dask._text.files import local_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DPI = 130


@dataclass(frozen=True)
class Written:
    """The files of a report, with report.md first, and the reason if none is a figure."""

    files: list[Path]
    why_no_figure: str | None


def summary(ds: xr.Dataset) -> Record:
    """The report as strict JSON: ``provenance``, by heading, and the keys of `study_record`.

    Joined studies have ``cells``, ``warnings`` and ``studies`` instead, a list of such records that
    each have a ``name``.
    """
    ds = _loaded(ds)
    head = {"provenance": dict(provenance(ds))}
    studies = [(name, study_record(study)) for name, study in apart(ds)]
    if not datasets.joined_dims(ds):
        ((_, record),) = studies
        return head | record | {"warnings": [*record["warnings"], *_of_a_join(ds)]}
    return head | {
        "cells": cell_counts(ds),
        "warnings": _of_a_join(ds),
        "studies": [{"name": name} | record for name, record in studies],
    }


def describe(ds: xr.Dataset, most_rows: int | None = None) -> list[Block]:
    """What was computed, and then the table, or a section for each study that was joined."""
    ds = _loaded(ds)
    facts = provenance(ds)
    blocks: list[Block] = [Facts(facts)] if facts else []
    for name, study in apart(ds):
        if name:
            blocks.append(Heading(name))
        with_k = bool(name) or "k" not in dict(facts)
        blocks += study_blocks(study, with_k=with_k, most_rows=most_rows)
    return [*blocks, *warning_lines(_of_a_join(ds))]


def format_tables(ds: xr.Dataset) -> str:
    """The report for a terminal, with no final newline. A table of many cases is cut short."""
    return as_text(describe(ds, PAGE_ROWS))


def write_report(ds: xr.Dataset, out_dir: str | os.PathLike[str]) -> Path:
    """`write_files`, but return the path of report.md."""
    return write_files(ds, out_dir).files[0]


def write_files(ds: xr.Dataset, out_dir: str | os.PathLike[str], x: str = "N") -> Written:
    """Write report.md, report.tex, the CSV files and any figure against ``x`` into ``out_dir``."""
    from medqmc_dask._report.captions import captioned_figure  # Tables don't need matplotlib.

    ds = _loaded(ds)
    figure, words = captioned_figure(ds, x)  # A wrong x is refused before anything is written.
    folder, blocks = make_folder(out_dir), describe(ds)
    _clear(folder)
    (folder / "report.tex").write_text(as_latex(blocks), encoding="ascii")
    files = [folder / "report.tex", *write_csv(ds, folder)]
    if figure is not None:
        blocks += [save_figure(figure, folder, "figure", words.partition(". ")[0]), words]
        files += [folder / "figure.png", folder / "figure.pdf"]
    markdown = save_markdown([Heading("Results", 1), *blocks], folder)
    return Written([markdown, *files], words if figure is None else None)


def _clear(folder: Path) -> None:
    """Remove the files that an earlier report has there and this one may not replace."""
    if not (earlier := folder / "report.md").is_file():
        return
    names = ["report-slopes.csv", "report-stages.csv"]
    if b"(figure.png)" in earlier.read_bytes():
        names += ["figure.png", "figure.pdf"]
    for name in names:
        (folder / name).unlink(missing_ok=True)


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
    write_figure(figure, folder / f"{stem}.png", dpi=DPI)
    figure.set_layout_engine("none")  # The layout is settled, and takes as long as the drawing.
    write_figure(figure, folder / f"{stem}.pdf", metadata={"CreationDate": None})
    return Image(caption, f"{stem}.png")


def write_figure(figure: "Figure", target: Path | BinaryIO, **options: Any) -> None:
    """``savefig`` with TrueType fonts, since journals refuse the default of PDF, Type 3."""
    import matplotlib

    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(target, **options)


def save_markdown(blocks: list[Block], folder: Path) -> Path:
    """Write report.md."""
    path = folder / "report.md"
    path.write_text(as_markdown(blocks), encoding="utf-8")
    return path


def _loaded(ds: xr.Dataset) -> xr.Dataset:
    datasets.require(ds, "status", "N")
    return datasets.loaded(ds)


def _of_a_join(ds: xr.Dataset) -> list[str]:
    """Warn of mixed revisions in a join, whose attributes don't say which study has them."""
    mixed = mixed_revisions(ds) if is_joined(ds) else None
    return [mixed] if mixed else []
