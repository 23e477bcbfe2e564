"""What a report says around the table of one study, integral or survey."""

from collections.abc import Iterator

import xarray as xr

from medqmc_dask._messages import Either, Voice
from medqmc_dask._report import datasets, recorded, records
from medqmc_dask._report.blocks import Block
from medqmc_dask._report.measures import Measures
from medqmc_dask._report.progress import is_unfinished, progress
from medqmc_dask._report.records import Record
from medqmc_dask._report.tables import study_table, survey_table

_FAILURES_SHOWN = 5


def study_blocks(study: xr.Dataset, *, with_k: bool, most_rows: int | None) -> list[Block]:
    """What is done and what failed, then the table, and last the warnings."""
    counts = " or ".join(map(str, records.distinct_counts(study))) if with_k else ""
    size = f" with k = {counts}" if counts else ""
    kind = records.kind_of(study).replace("_", " ").capitalize()
    blocks: list[Block] = [f"{kind}{size}: {progress(study)}."]
    if is_unfinished(study):
        blocks.append("The table uses the finished cells alone.")
    failures = _failure_lines(recorded.failures(study))
    if datasets.is_survey(study):
        return [*blocks, *failures, survey_table(study)]
    measures = Measures(study)
    if measures.is_integral:
        blocks.append(_about_an_integral(records.of_an_integral(measures)))
    table = study_table(measures, most_rows)
    return [*blocks, *failures, *table, *warning_lines(records.warnings_of(study))]


def warning_lines(warnings: list[str]) -> list[Block]:
    return [f"Warning: {_ReportVoice().say(warning)}" for warning in warnings]


class _ReportVoice(Voice):
    """Reports are made by commands."""

    def choose(self, words: Either) -> str:
        return words.option


def _about_an_integral(facts: Record) -> str:
    bars = "Each error bar is followed by its level of confidence."
    if facts["confidence"] is not None:
        bars = f"Error bars are at {recorded.percent(facts['confidence'])} confidence."
    if not facts.keys() >= {"outcome", "n_evaluations"}:
        return bars
    outcome = facts["outcome"].replace("_", " ")
    return f"{bars} The last run: {outcome} after {facts['n_evaluations']:,} evaluations."


def _failure_lines(failures: list[Record]) -> Iterator[str]:
    for cell in failures[:_FAILURES_SHOWN]:
        swept = "".join(f"{name} = {label}, " for name, label in cell.get("sweep", {}).items())
        place = f"{swept}N = {cell['N']}, method {cell['method']}, replicate {cell['replicate']}"
        yield f"Failed at {place}: {cell['message']}"
    if len(failures) > _FAILURES_SHOWN:
        yield f"{len(failures) - _FAILURES_SHOWN} more messages are in the attribute 'failures'."
