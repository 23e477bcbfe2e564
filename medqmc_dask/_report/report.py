"""What ``medqmc report`` says of a study, an integral or a survey: as JSON, text and Markdown."""

import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from medqmc_dask._errors import InputError
from medqmc_dask._report import analysis
from medqmc_dask._report.blocks import Block, Heading, Image, TextTable, as_markdown, as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Record = dict[str, Any]
QUANTILES = {"q50": 0.5, "q75": 0.75, "q90": 0.9, "max": 1.0}
_FIGURE_PANELS = 16
_FAILURES_SHOWN = 5
_OF_INTEGRALS = ("confidence", "outcome", "n_evaluations")


def summary(ds: xr.Dataset) -> Record:
    """The report's numbers as strict JSON, with None for those that aren't known.

    All kinds have ``kind``, ``n_estimates``, ``cells`` (total, done, failed), ``failures``,
    ``warnings`` and ``results``. A survey's results are a record per N and method. Those of a study
    or an integral are one per output, with ``output``, ``reference``, ``reference_error`` and
    ``methods``: a record per method with its ``slope``, and lists that follow ``n_points``. An
    integral adds ``confidence``, ``outcome`` and ``n_evaluations``.
    """
    survey = analysis.is_survey(ds)
    errors = analysis.measure_mae(ds) if analysis.has_reference(ds) else None
    coarse = None if errors is None else analysis.coarse_reference(ds, errors)
    return {
        "kind": str(ds.attrs.get("kind", "survey" if survey else "study")),
        "n_estimates": int(ds.attrs["n_estimates"]) if "n_estimates" in ds.attrs else None,
        "n_points": sorted(np.atleast_1d(ds["N"].values).tolist()),
        **{name: np.asarray(ds.attrs[name]).item() for name in _OF_INTEGRALS if name in ds.attrs},
        "cells": analysis.cell_counts(ds),
        "failures": _failures(ds),
        "warnings": [*filter(None, (coarse, analysis.mixed_revisions(ds)))],
        "results": list(_survey_records(ds) if survey else _output_records(ds, errors)),
    }


def format_tables(ds: xr.Dataset) -> str:
    """The report's tables for a terminal, with no final newline."""
    return as_text(describe(ds))


def write_report(ds: xr.Dataset, out_dir: str | os.PathLike[str]) -> Path:
    """Write report.md into ``out_dir``, with figure.png and figure.pdf, and return its path.

    A single estimate has no figure.
    """
    folder = make_folder(out_dir)
    blocks: list[Block] = [Heading("Results", 1), *describe(ds)]
    if drawn := _figure(ds):
        figure, caption = drawn
        blocks += [save_figure(figure, folder, "figure", caption), caption]
    return save_markdown(blocks, folder)


def describe(ds: xr.Dataset) -> list[Block]:
    """The paragraphs and tables of a report."""
    facts = summary(ds)
    size = "" if facts["n_estimates"] is None else f" with k = {facts['n_estimates']}"
    blocks: list[Block] = [f"{facts['kind'].capitalize()}{size}: {analysis.progress(ds)}."]
    if facts["cells"]["done"] < facts["cells"]["total"]:
        blocks.append("The tables use the finished cells alone.")
    if facts.keys() >= set(_OF_INTEGRALS):
        blocks.append(
            f"{facts['outcome'].replace('_', ' ').capitalize()} after {facts['n_evaluations']:,} "
            f"evaluations. Error bars are at {100 * facts['confidence']:g}% confidence."
        )
    blocks += _failure_lines(facts["failures"])
    if analysis.is_survey(ds):
        return [*blocks, "Quantiles of log2 e^sh:", _survey_table(facts["results"])]
    for output in facts["results"]:
        blocks += _output_blocks(output, facts["n_points"], ds.sizes.get("replicate", 1))
    return [*blocks, *(f"Warning: {warning}" for warning in facts["warnings"])]


def make_folder(out: str | os.PathLike[str]) -> Path:
    """Create the folder of a report, or say why that can't be done."""
    folder = Path(out).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Can't make the folder {str(folder)!r}: {error.strerror}. Try --out results."
        ) from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"Can't write in the folder {str(folder)!r}. Try --out results.")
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


def number(value: float | None, form: str) -> str:
    """A number for a table, or a dash where there is none."""
    return "-" if value is None else format(value, form)


def json_numbers(values: Any) -> Any:
    """A number or a list of numbers, with None in place of NaN and infinity."""
    array = np.asarray(values)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def _failures(ds: xr.Dataset) -> list[Record]:
    """The recorded failures that lie in this selection."""
    labels = {
        name: set(np.atleast_1d(ds[name].values).tolist())
        for name in ("N", "method", "replicate")
        if name in ds.coords
    }
    recorded = json.loads(ds.attrs.get("failures", "[]"))
    return [cell for cell in recorded if all(cell[name] in labels[name] for name in labels)]


def _failure_lines(failures: list[Record]) -> Iterator[str]:
    for cell in failures[:_FAILURES_SHOWN]:
        place = f"N = {cell['N']}, method {cell['method']}, replicate {cell['replicate']}"
        yield f"Failed at {place}: {cell['message']}"
    if len(failures) > _FAILURES_SHOWN:
        yield f"{len(failures) - _FAILURES_SHOWN} more messages are in the attribute 'failures'."


def _survey_records(ds: xr.Dataset) -> Iterator[Record]:
    errors = analysis.as_grid(analysis.finished(ds, "error")).isel(output=0)
    cbc = analysis.cbc_errors(ds)
    for n, row in zip(errors["N"].values.tolist(), errors.values, strict=True):
        for method, values in zip(errors["method"].values, row, strict=True):
            logs = np.log2(values[values > 0])
            yield {
                "N": n,
                "method": str(method),
                "replicates": int(np.isfinite(values).sum()),
                "log2_cbc_error": math.log2(cbc[n]) if cbc[n] > 0 else None,
                "log2_error": {
                    name: float(np.quantile(logs, q)) if len(logs) else None
                    for name, q in QUANTILES.items()
                },
            }


def _survey_table(records: list[Record]) -> TextTable:
    rows = [["N", "method", "replicates", "50%", "75%", "90%", "max", "CBC"]]
    for record in records:
        logs = (*record["log2_error"].values(), record["log2_cbc_error"])
        labels = (str(record[key]) for key in ("N", "method", "replicates"))
        rows.append([*labels, *(number(value, ".4f") for value in logs)])
    return TextTable(rows)


def _columns(ds: xr.Dataset, errors: xr.DataArray | None) -> dict[str, xr.DataArray]:
    """The numbers of a study, over N, method and output."""
    mean, deviation, count = analysis.moments(analysis.finished(ds, "estimate"))
    columns = {"replicates": count, "mean": mean, "standard_deviation": deviation}
    if "error" in ds and ds["error"].dims == ds["estimate"].dims:
        columns["error"] = analysis.moments(analysis.finished(ds, "error"))[0]
    columns = {name: analysis.as_grid(values) for name, values in columns.items()}
    errors = None if errors is None else analysis.as_grid(errors)
    unknown = columns["mean"] * np.nan
    columns["mae"] = unknown if errors is None else errors
    columns["mae_standard_error"] = unknown if errors is None else errors["standard_error"]
    slopes = unknown.isel(N=0) if errors is None else analysis.fit_slopes(errors)
    return columns | {"slope": slopes}


def _output_records(ds: xr.Dataset, errors: xr.DataArray | None) -> Iterator[Record]:
    columns = _columns(ds, errors)
    methods, outputs = (columns["mean"][name].values for name in ("method", "output"))
    arrays = {name: column.values for name, column in columns.items()}
    references = {
        name: np.broadcast_to(analysis.constant(ds, name), len(outputs))
        for name in ("reference", "reference_error")
    }
    for k, output in enumerate(outputs):
        yield {
            "output": analysis.output_name(output) or None,
            **{name: json_numbers(values[k]) for name, values in references.items()},
            "methods": [
                {"method": str(method)}
                | {name: json_numbers(a[..., m, k]) for name, a in arrays.items()}
                for m, method in enumerate(methods)
            ],
        }


def _output_blocks(output: Record, sizes: list[int], replicates: int) -> Iterator[Block]:
    methods, measured = output["methods"], output["reference"] is not None
    if output["output"] is not None:
        yield Heading(output["output"], 3)
    if measured:
        error = output["reference_error"]
        accuracy = f", standard error {error:.1e}" if error else ""
        yield f"Reference {output['reference']:.12g}{accuracy}. MAE ± its standard error:"
    elif replicates > 1:
        yield "With no reference, the mean estimate ± the standard deviation of one replicate:"
    else:
        yield "Estimate ± error:" if "error" in methods[0] else "Estimate:"
    rows = [["N", *(method["method"] for method in methods)]]
    for i, n in enumerate(sizes):
        rows.append([str(n), *(_cell(method, i, measured, replicates) for method in methods)])
    if measured and len(sizes) > 1:
        rows.append(["slope", *(number(method["slope"], ".2f") for method in methods)])
    yield TextTable(rows)


def _cell(method: Record, i: int, measured: bool, replicates: int) -> str:
    done = method["replicates"][i]
    if done == 0:
        return "-"
    if measured:
        text, spread = number(method["mae"][i], ".2e"), method["mae_standard_error"][i]
    else:
        name = "error" if replicates == 1 and "error" in method else "standard_deviation"
        text, spread = number(method["mean"][i], ".12g"), method[name][i]
    text += "" if spread is None else f" ± {spread:.1e}"
    return text if done == replicates else f"{text} ({done} of {replicates})"


def _figure(ds: xr.Dataset) -> "tuple[Figure, str] | None":
    from medqmc_dask._report import plots  # The tables alone don't need matplotlib.

    survey = analysis.is_survey(ds)
    over = "N" if survey else "output"
    left_out = ""
    if ds.sizes.get(over, 1) > _FIGURE_PANELS:
        left_out = f" It shows the first {_FIGURE_PANELS} of {ds.sizes[over]} values of {over}."
        ds = ds.isel({over: slice(_FIGURE_PANELS)})
    if survey:
        return plots.plot(ds), f"The distribution of the worst-case error.{left_out}"
    errors = analysis.measure_mae(ds) if analysis.has_reference(ds) else analysis.measure_spread(ds)
    if errors is None or ds["status"].size == 1:
        return None
    return plots.convergence_figure(ds, errors), f"The {errors.long_name} against N.{left_out}"
