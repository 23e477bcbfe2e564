"""The numbers of one study, integral or survey, as values ready for strict JSON."""

import json
import math
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from medqmc_dask._report import analysis, datasets, recorded
from medqmc_dask._report.datasets import as_grid, finished
from medqmc_dask._report.labels import output_name
from medqmc_dask._report.measures import Measures
from medqmc_dask._report.progress import cell_counts
from medqmc_dask._store.schema import STATISTICS
from medqmc_dask._types import Floats

Record = dict[str, Any]
QUANTILES = {"q50": 0.5, "q75": 0.75, "q90": 0.9, "max": 1.0}
_OF_THE_LAST_RUN = ("outcome", "n_evaluations")


def study_record(study: xr.Dataset) -> Record:
    """The numbers, with None for those that aren't known.

    All kinds have ``kind``, ``n_estimates`` (None if it varies), ``n_points``, ``cells`` (total,
    done, failed), ``failures``, ``warnings`` and ``results``. A survey's results are a record per N
    and method. Those of a study or an integral are one per case, with ``output``, ``reference``,
    ``reference_error``, the labels of any ``sweep``, the output's own ``coords`` if it has any, and
    ``methods``: a record per method with its ``slope``, and lists that follow ``n_points``.

    An integral's lists include each ``error`` and its ``confidence``. Its own ``confidence`` is
    None unless all bars share it, and its ``outcome`` and ``n_evaluations`` are the last run's.
    """
    counts = distinct_counts(study)
    measures = None if datasets.is_survey(study) else Measures(study)
    return {
        "kind": kind_of(study),
        "n_estimates": counts[0] if len(counts) == 1 else None,
        "n_points": np.ravel(study["N"].values).tolist(),
        **(of_an_integral(measures) if measures and measures.is_integral else {}),
        "cells": cell_counts(study),
        "failures": recorded.failures(study),
        "warnings": warnings_of(study),
        "results": list(_case_records(measures) if measures else survey_records(study)),
    }


def warnings_of(study: xr.Dataset) -> list[str]:
    """The warnings of the analysis, and those that the last run of an integral gave."""
    return [*analysis.doubts(study), *json.loads(study.attrs.get("warnings", "[]"))]


def kind_of(study: xr.Dataset) -> str:
    if study.attrs.get("kind") in STATISTICS:
        return str(study.attrs["kind"])
    if datasets.is_survey(study):
        return "survey"
    return "integral" if "error" in study else "study"


def distinct_counts(study: xr.Dataset) -> list[int]:
    """The values that k takes."""
    return [int(k) for k in np.unique(recorded.estimate_counts(study).values) if k > 0]


def json_numbers(values: Any) -> Any:
    """A number or a list of numbers, with None in place of NaN and infinity."""
    array = np.asarray(values)
    return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()


def json_counts(values: Floats) -> Any:
    """Like `json_numbers`, for whole numbers that are held as floats."""
    whole = np.nan_to_num(values).astype(np.int64).astype(object)
    return np.where(np.isnan(values), np.array(None), whole).tolist()


def of_an_integral(measures: Measures) -> Record:
    """The level of an integral's bars, and the outcome and evaluations of its last run."""
    attrs = measures.ds.attrs
    level, *others = measures.levels or {attrs.get("confidence")}
    last_run = {name: attrs[name] for name in _OF_THE_LAST_RUN if name in attrs}
    facts = {"confidence": None if others else level} | last_run
    return {name: np.asarray(value).item() for name, value in facts.items()}


def survey_records(survey: xr.Dataset) -> Iterator[Record]:
    """Yield the quantiles of log₂ of the worst-case error, for each N and method."""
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
            "log2_standard_error": {
                name: _quantile_error(logs, q) for name, q in QUANTILES.items() if q < 1
            },
        }


def _quantile_error(sample: Floats, q: float) -> float | None:
    """Estimate the standard error of a quantile.

    The share of the sample below the true quantile is binomial, so go one standard deviation of
    that share each way.
    """
    step = math.sqrt(q * (1 - q) / max(len(sample), 1))
    if len(sample) < 2 or q + step > 1:
        return None
    low, high = np.quantile(sample, [q - step, q + step])
    return float(high - low) / 2


def _case_records(measures: Measures) -> Iterator[Record]:
    names = ["replicates", "cells", "mean", "standard_deviation"]
    names += ["error", "confidence"] if measures.is_integral else []
    names += ["mae", "mae_standard_error", "slope", "slope_standard_error"]
    columns = {name: json_numbers(np.moveaxis(getattr(measures, name), -1, 1)) for name in names}
    if len(distinct_counts(measures.ds)) > 1:
        columns["n_estimates"] = json_counts(np.moveaxis(measures.n_estimates, -1, 1))
    references = json_numbers(np.stack([measures.reference, measures.reference_error], axis=1))
    swept, names = dict(measures.coordinates), datasets.output_names(measures.ds)
    outputs = swept.pop("output", [""] * measures.count)
    coords: dict[Hashable, list[Any]] = {x: swept.pop(x) for x in names if x in swept}
    groups = {"sweep": swept, "coords": coords}
    for case, (reference, reference_error) in enumerate(references):
        yield {
            **{
                key: {name: labels[case] for name, labels in group.items()}
                for key, group in groups.items()
                if group
            },
            "output": output_name(outputs[case]) or None,
            "reference": reference,
            "reference_error": reference_error,
            "methods": [
                {"method": method} | {name: column[case][m] for name, column in columns.items()}
                for m, method in enumerate(measures.methods)
            ],
        }
