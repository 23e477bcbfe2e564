"""A result's failures and kept samples, as Datasets along the dimension "sample"."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Message, Name, Setting
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.logbook import Samples
from medqmc_dask.inputs._variables import as_variables

if TYPE_CHECKING:
    import xarray as xr

MAX_KEPT = 2**25  # Numbers: for each evaluation its coordinates, its outputs and its weight.


def most_kept(integrand: Integrand) -> int:
    """The evaluations that fit the limit."""
    return MAX_KEPT // (integrand.dim + integrand.n_outputs + 1)


def check_kept(evaluations: int, most: int) -> None:
    if evaluations > most:
        raise InputError(
            Setting("keep_samples", True),
            f" has room for {most:,} evaluations of this integrand, and the run may make "
            f"{evaluations:,}. The limit is {MAX_KEPT:,} coordinates, values and weights.",
        )


def with_logbook_entries(result: Result, integrand: Integrand) -> tuple[Result, list[str]]:
    """The result with what the integrand's logbook holds, and what the user is to be warned of."""
    logbook, handling, warnings = integrand.logbook, integrand.handling, list[str]()
    if logbook and handling.keep_samples:
        result = replace(result, samples=_dataset(integrand, logbook.samples(), result.outputs))
    if logbook and handling.goes_on and logbook.n_failed:
        points, messages = logbook.failures()
        failures = as_variables(integrand.density, points.T, ["message"])
        failures["message"] = "sample", np.array(messages, object)
        result = replace(result, n_failed=logbook.n_failed, failures=failures)
        if handling.omits:
            words = omission_words(result.n_failed, result.n_evaluations)
            warnings.append(Message(words, f" The first failure: {messages[0]}"))
    return result, warnings


def omission_words(n_failed: int, n_evaluations: int) -> Message:
    return Message(
        f"{n_failed:,} of {n_evaluations:,} evaluations failed and were omitted, so the mean is "
        "conditional on success. The error bar doesn't cover what the failed ones would have "
        "given: a number as ",
        Name("on_failure"),
        " shows how much that matters.",
    )


def _dataset(integrand: Integrand, kept: Samples, outputs: tuple[Any, ...] | None) -> "xr.Dataset":
    import xarray as xr

    flat = kept.values.T if outputs else kept.values[0]
    values = integrand.form.to_xarray(flat, ("sample",), outputs)
    ds = values if isinstance(values, xr.Dataset) else values.to_dataset(name="value")
    ds = ds.rename({x: f"output_{x}" for x in ("weight", "message") if x in ds.variables})
    messages = np.full(len(kept.weights), "", object)
    messages[list(kept.messages)] = list(kept.messages.values())
    ds = ds.assign(weight=("sample", kept.weights), message=("sample", messages))
    taken = [str(name) for name in (*ds.variables, *ds.dims)]
    return as_variables(integrand.density, kept.points.T, taken).assign_coords(ds.coords).assign(ds)
