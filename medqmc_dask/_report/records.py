"""The numbers of one study, integral or survey, as values ready for strict JSON."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from medqmc_dask._report import analysis, attributes, datasets
from medqmc_dask._report.datasets import as_grid, finished
from medqmc_dask._report.references import has_reference

Record = dict[str, Any]
QUANTILES = {"q50": 0.5, "q75": 0.75, "q90": 0.9, "max": 1.0}
_OF_THE_LAST_RUN = ("outcome", "n_evaluations")


def study_record(study: xr.Dataset) -> Record:
    """The numbers, with None for those that aren't known.

    All kinds have ``kind``, ``n_estimates``, ``n_points``, ``cells`` (total, done, failed),
    ``failures``, ``warnings`` and ``results``. A survey's results are a record per N and method.
    Those of a study or an integral are one per output, with ``output``, ``reference``,
    ``reference_error`` and ``methods``: a record per method with its ``slope``, and lists that
    follow ``n_points``.

    An integral's lists include each ``error`` and its ``confidence``. Its own ``confidence`` is
    None unless all bars share it, and its ``outcome`` and ``n_evaluations`` are the last run's.
    """
    survey, counts = datasets.is_survey(study), attributes.estimate_counts(study)
    integral = "error" in study and not survey
    return {
        "kind": "survey" if survey else "integral" if integral else "study",
        "n_estimates": counts[0] if len(counts) == 1 else None,
        "n_points": np.ravel(study["N"].values).tolist(),
        **(_of_an_integral(study) if integral else {}),
        "cells": datasets.cell_counts(study),
        "failures": attributes.failures(study),
        "warnings": analysis.doubts(study),
        "results": list(_survey_records(study) if survey else _output_records(study)),
    }


def json_numbers(values: Any) -> Any:
    """A number or a list of numbers, with None in place of NaN and infinity."""
    array = np.asarray(values)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def _of_an_integral(study: xr.Dataset) -> Record:
    levels = attributes.distinct_confidences(study) or {study.attrs.get("confidence")}
    last_run = {name: study.attrs[name] for name in _OF_THE_LAST_RUN if name in study.attrs}
    facts = {"confidence": levels.pop() if len(levels) == 1 else None} | last_run
    return {name: np.asarray(value).item() for name, value in facts.items()}


def _survey_records(survey: xr.Dataset) -> Iterator[Record]:
    errors = as_grid(finished(survey, "error")).isel(output=0)
    cbc = datasets.cbc_errors(survey).values
    sizes, methods = errors["N"].values.tolist(), errors["method"].values
    for i, m in np.ndindex(cbc.shape):
        values = errors.values[i, m]
        logs = np.log2(values[values > 0])
        yield {
            "N": sizes[i],
            "method": str(methods[m]),
            "replicates": int(np.isfinite(values).sum()),
            "log2_cbc_error": math.log2(cbc[i, m]) if cbc[i, m] > 0 else None,
            "log2_error": {
                name: float(np.quantile(logs, q)) if len(logs) else None
                for name, q in QUANTILES.items()
            },
        }


def _columns(study: xr.Dataset) -> dict[str, xr.DataArray]:
    """The numbers of a study, over N, method and output."""
    estimates = finished(study, "estimate")
    mean, deviation, count = analysis.moments(estimates)
    cells = (xr.ones_like(estimates, bool) & study["status"].variable.notnull()).sum("replicate")
    columns = {"replicates": count, "cells": cells, "mean": mean, "standard_deviation": deviation}
    if "error" in study:
        columns["error"] = analysis.moments(finished(study, "error"))[0]
        columns["confidence"] = attributes.confidences(study)
    columns = {name: as_grid(values) for name, values in columns.items()}
    if not has_reference(study):
        unknown = columns["mean"] * np.nan
        return columns | {"mae": unknown, "mae_standard_error": unknown, "slope": unknown[0]}
    errors = as_grid(analysis.measure_mae(study))
    slopes = analysis.fit_slopes(errors)
    return columns | {"mae": errors, "mae_standard_error": errors.standard_error, "slope": slopes}


def _output_records(study: xr.Dataset) -> Iterator[Record]:
    columns = _columns(study)
    methods, outputs = (columns["mean"][name].values for name in ("method", "output"))
    arrays = {name: column.values for name, column in columns.items()}
    references = {
        name: np.broadcast_to(datasets.agreed(study, name, ["output"]), len(outputs))
        for name in ("reference", "reference_error")
    }
    for k, output in enumerate(outputs):
        yield {
            "output": datasets.output_name(output) or None,
            **{name: json_numbers(values[k]) for name, values in references.items()},
            "methods": [
                {"method": str(method)}
                | {name: json_numbers(a[..., m, k]) for name, a in arrays.items()}
                for m, method in enumerate(methods)
            ],
        }
