"""The paragraphs and tables of one study, integral or survey."""

from collections.abc import Iterator

import xarray as xr

from medqmc_dask._report import attributes, datasets
from medqmc_dask._report.blocks import Block, Heading, TextTable
from medqmc_dask._report.records import Record, study_record

_FAILURES_SHOWN = 5


def study_blocks(study: xr.Dataset) -> list[Block]:
    """What is done and what failed, then the tables, and last the warnings."""
    facts = study_record(study)
    counts = " or ".join(map(str, attributes.estimate_counts(study)))
    size = f" with k = {counts}" if counts else ""
    blocks: list[Block] = [f"{facts['kind'].capitalize()}{size}: {datasets.progress(study)}."]
    if facts["cells"]["done"] < facts["cells"]["total"]:
        blocks.append("The tables use the finished cells alone.")
    if facts["kind"] == "integral":
        blocks.append(_about_an_integral(facts))
    blocks += _failure_lines(facts["failures"])
    if facts["kind"] == "survey":
        return [*blocks, "Quantiles of log2 e^sh:", _survey_table(facts["results"])]
    for output in facts["results"]:
        blocks += _output_blocks(output, facts, study.sizes.get("replicate", 1))
    return [*blocks, *warning_lines(facts["warnings"])]


def warning_lines(warnings: list[str]) -> list[Block]:
    return [f"Warning: {warning}" for warning in warnings]


def number(value: float | None, form: str) -> str:
    """A number for a table, or a dash where there is none."""
    return "-" if value is None else format(value, form)


def _about_an_integral(facts: Record) -> str:
    bars = "Each error bar is followed by its level of confidence."
    if facts["confidence"] is not None:
        bars = f"Error bars are at {attributes.percent(facts['confidence'])} confidence."
    if not facts.keys() >= {"outcome", "n_evaluations"}:
        return bars
    outcome = facts["outcome"].replace("_", " ")
    return f"{bars} The last run: {outcome} after {facts['n_evaluations']:,} evaluations."


def _failure_lines(failures: list[Record]) -> Iterator[str]:
    for cell in failures[:_FAILURES_SHOWN]:
        place = f"N = {cell['N']}, method {cell['method']}, replicate {cell['replicate']}"
        yield f"Failed at {place}: {cell['message']}"
    if len(failures) > _FAILURES_SHOWN:
        yield f"{len(failures) - _FAILURES_SHOWN} more messages are in the attribute 'failures'."


def _survey_table(records: list[Record]) -> TextTable:
    rows = [["N", "method", "replicates", "50%", "75%", "90%", "max", "CBC"]]
    for record in records:
        logs = (*record["log2_error"].values(), record["log2_cbc_error"])
        labels = (str(record[key]) for key in ("N", "method", "replicates"))
        rows.append([*labels, *(number(value, ".4f") for value in logs)])
    return TextTable(rows)


def _output_blocks(output: Record, facts: Record, replicates: int) -> Iterator[Block]:
    methods, sizes = output["methods"], facts["n_points"]
    if output["output"] is not None:
        yield Heading(output["output"], 3)
    if output["reference"] is not None:
        error = output["reference_error"]
        accuracy = f", standard error {error:.1e}" if error else ""
        yield f"Reference {output['reference']:.12g}{accuracy}. MAE ± its standard error:"
        shown = "mae"
    elif any(value is not None for method in methods for value in method["mae"]):
        yield "Each estimate is measured against its own reference. MAE ± its standard error:"
        shown = "mae"
    elif replicates > 1:
        yield "With no reference, the mean estimate ± the standard deviation of one replicate:"
        shown = "standard_deviation"
    else:
        yield "Estimate ± error:" if "error" in methods[0] else "Estimate:"
        shown = "error" if "error" in methods[0] else "standard_deviation"
    with_levels = shown == "error" and facts["confidence"] is None
    rows = [["N", *(method["method"] for method in methods)]]
    for i, n in enumerate(sizes):
        rows.append([str(n), *(_cell(method, i, shown, with_levels) for method in methods)])
    if shown == "mae" and len(sizes) > 1:
        rows.append(["slope", *(number(method["slope"], ".2f") for method in methods)])
    yield TextTable(rows)


def _cell(method: Record, i: int, shown: str, with_level: bool) -> str:
    """``shown`` is "mae", or the key of the spread that follows the mean."""
    done, cells = method["replicates"][i], method["cells"][i]
    if done == 0:
        return "-"
    if shown == "mae":
        text, spread = number(method["mae"][i], ".2e"), method["mae_standard_error"][i]
    else:
        text, spread = number(method["mean"][i], ".12g"), method[shown][i]
    if spread is not None:
        text += f" ± {spread:.1e}"
    if spread is not None and with_level:
        level = method["confidence"][i]
        text += " (level not known)" if level is None else f" ({attributes.percent(level)})"
    return text if done == cells else f"{text} ({done} of {cells})"
