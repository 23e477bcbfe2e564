"""A report's numbers as tidy CSV files, at full precision."""

import csv
import math
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from medqmc_dask._report import datasets
from medqmc_dask._report.joins import apart, trusted
from medqmc_dask._report.measures import Measures
from medqmc_dask._report.records import json_counts, json_numbers, survey_records
from medqmc_dask._text.terminal import printable

Columns = dict[str, list[Any]]

# What a spreadsheet would take for a formula, a truth value, a number, a date or a time.
_NOT_TEXT = re.compile(r"[-=+@'].*|true|false|[$(.]*\d[-+\d\s.,:/%)e]*", re.IGNORECASE)


def spreadsheet_cell(value: object) -> object:
    """``value`` for a CSV writer. Text that a spreadsheet would convert gets a leading apostrophe.

    >>> [spreadsheet_cell(value) for value in ("=cmd()", "-x", "1/3", "put", -1.5, math.nan)]
    ["'=cmd()", "'-x", "'1/3", 'put', -1.5, None]
    """
    if isinstance(value, float) and math.isnan(value):
        return None
    if value is None or isinstance(value, int | float):
        return value
    text = printable(value)
    return f"'{text}" if _NOT_TEXT.fullmatch(unicodedata.normalize("NFKC", text).strip()) else text


def write_csv(ds: xr.Dataset, folder: Path) -> list[Path]:
    """Write report.csv for a `loaded` dataset, and a file for each table of another shape."""
    tables = _of_surveys(ds) if datasets.is_survey(ds) else _of_studies(ds)
    for name, columns in tables.items():
        # Without the byte-order mark, Excel reads UTF-8 as the local code page.
        with (folder / name).open("w", encoding="utf-8-sig", newline="") as file:
            writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
            writer.writerow(map(spreadsheet_cell, columns))
            cells = (map(spreadsheet_cell, column) for column in columns.values())
            writer.writerows(zip(*cells, strict=True))
    return [folder / name for name in tables]


def _of_surveys(ds: xr.Dataset) -> dict[str, Columns]:
    columns: Columns = {}
    for name, survey in apart(ds):
        for record in survey_records(survey):
            logs, errors = record.pop("log2_error"), record.pop("log2_standard_error")
            row = ({"survey": name} if name else {}) | record
            row |= {f"log2_{key}": value for key, value in logs.items()}
            row |= {f"log2_{key}_standard_error": value for key, value in errors.items()}
            for key, value in row.items():
                columns.setdefault(key, []).append(value)
    return {"report.csv": columns}


def _of_studies(ds: xr.Dataset) -> dict[str, Columns]:
    m = Measures(trusted(ds))
    if datasets.is_swept_integral(ds):
        is_last = np.arange(m.mean.shape[1])[:, None] == m.last[:, None]
        return {
            "report.csv": _rows(m, is_last & (m.cells > 0)),
            "report-stages.csv": _rows(m, m.replicates > 0),
        }
    tables = {"report.csv": _rows(m, m.cells > 0)}
    if not np.isnan(m.slope).all():
        case, method = np.nonzero(m.cells.any(axis=1))
        slopes = {
            name: json_numbers(getattr(m, name)[case, method])
            for name in ("slope", "slope_standard_error")
        }
        methods = {"method": [m.methods[j] for j in method]}
        tables["report-slopes.csv"] = _labelled(m, case, methods | slopes)
    return tables


def _rows(m: Measures, kept: Any) -> Columns:
    """A row for each (case, N, method) that is ``kept``."""
    case, _, method = np.nonzero(kept)
    numbers = {"replicates": m.replicates, "seconds": m.seconds}
    if m.is_integral:
        numbers |= {"estimate": m.mean, "error": m.error, "confidence": m.confidence}
    else:
        numbers |= {"mean": m.mean, "standard_deviation": m.standard_deviation}
    columns = {
        "N": m.n_points[kept].tolist(),
        "method": [m.methods[j] for j in method],
        "n_estimates": json_counts(m.n_estimates[kept]),
        **{name: json_numbers(values[kept]) for name, values in numbers.items()},
    }
    if "reference" in m.ds:
        for name in ("mae", "mae_standard_error"):
            columns[name] = json_numbers(getattr(m, name)[kept])
        for name in ("reference", "reference_error"):
            columns[name] = json_numbers(getattr(m, name)[case])
    return _labelled(m, case, columns)


def _labelled(m: Measures, cases: Any, columns: Columns) -> Columns:
    """Put the cases' labels first. A sweep may have a column's name, such as "mean"."""
    table: Columns = {}
    for name, labels in m.coordinates.items():
        table[f"{name} (label)" if name in columns else str(name)] = [
            labels[case] for case in cases
        ]
    return {**table, **columns}
