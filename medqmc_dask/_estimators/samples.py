"""A result's failures and kept samples, as Datasets along the dimension "sample"."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Message, Name
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.handling import Handling
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.logbook import Samples
from medqmc_dask._store.grid import as_labels
from medqmc_dask._store.groups import GROUPS
from medqmc_dask.inputs._variables import as_variables

if TYPE_CHECKING:
    import xarray as xr

MAX_KEPT = 2**25  # Numbers: for each evaluation its coordinates, its outputs and its weight.


def most_kept(integrand: Integrand, n_slices: int) -> int:
    """The evaluations of each slice that fit the limit."""
    return MAX_KEPT // (integrand.dim + integrand.n_outputs + 1) // n_slices


def room_words(most: int) -> Message:
    return Message(Name("keep_samples"), f" has room for {most:,} evaluations of this integrand")


def no_room(evaluations: int, most: int) -> InputError:
    return InputError(
        room_words(most),
        f", and the run may make {evaluations:,}. The limit is {MAX_KEPT:,} coordinates, values "
        "and weights, over all slices of a sweep.",
    )


def with_logbook_entries(
    result: Result, integrand: Integrand, outputs: tuple[Any, ...] | None
) -> Result:
    """The result with the samples and the failures that the integrand's logbook has.

    ``outputs`` are the labels of the integrand's own values.
    """
    logbook, handling = integrand.logbook, integrand.handling
    if logbook and handling.keep_samples:
        result = replace(result, samples=_dataset(integrand, logbook.samples(), outputs))
    if logbook and handling.goes_on and logbook.n_failed:
        points, messages = logbook.failures()
        failures = as_variables(integrand.density, points.T, ["message"])
        failures["message"] = "sample", np.array(messages, object)
        result = replace(result, n_failed=logbook.n_failed, failures=failures)
    return result


def omission_warnings(result: Result, handling: Handling) -> list[str]:
    if not handling.omits or result.failures is None:
        return []
    words = omission_words(f"{result.n_failed:,} of {result.n_evaluations:,} evaluations")
    return [Message(words, f" The first failure: {result.failures['message'].item(0)}")]


def omission_words(evaluations: str) -> Message:
    return Message(
        f"{evaluations} failed and were omitted, so the result is "
        "conditional on success. The error bar doesn't cover what the failed ones would have "
        "given: a number as ",
        Name("on_failure"),
        " shows how much that matters.",
    )


def _dataset(integrand: Integrand, kept: Samples, outputs: tuple[Any, ...] | None) -> "xr.Dataset":
    import xarray as xr

    from medqmc_dask._sampling.labelled import avoiding

    flat = kept.values.T if outputs else kept.values[0]
    values = avoiding(integrand.form, ("value", "weight", "message")).to_xarray(
        flat, ("sample",), outputs
    )
    ds = values if isinstance(values, xr.Dataset) else values.to_dataset(name="value")
    ds = ds.rename({x: f"output_{x}" for x in ("weight", "message") if x in ds.variables})
    messages = np.full(len(kept.weights), "", object)
    messages[list(kept.messages)] = list(kept.messages.values())
    ds = ds.assign(weight=("sample", kept.weights), message=("sample", messages))
    taken = [str(name) for name in (*ds.variables, *ds.dims)]
    return as_variables(integrand.density, kept.points.T, taken).assign_coords(ds.coords).assign(ds)


def joined_entries(result: Result, sweep: Mapping[str, Sequence[Any]]) -> Result:
    """The result of a sweep, with the samples and failures of all its slices joined."""
    joined: dict[str, Any] = {}
    for group in GROUPS:
        tables = [getattr(each, group) for each in result.slices]
        joined[group] = _stacked(tables, sweep) if any(x is not None for x in tables) else None
    return replace(result, n_failed=sum(each.n_failed for each in result.slices), **joined)


def _stacked(tables: "list[xr.Dataset | None]", sweep: Mapping[str, Sequence[Any]]) -> "xr.Dataset":
    """Join the tables of the slices, with the swept values as coordinates along "sample".

    The points of a smaller dimension are padded with NaN.
    """
    import xarray as xr

    found = [ds for ds in tables if ds is not None]
    sizes = {dim: max(ds.sizes[dim] for ds in found) for dim in found[0].dims if dim != "sample"}
    lacks = [
        {dim: (0, n - ds.sizes[dim]) for dim, n in sizes.items() if n > ds.sizes[dim]}
        for ds in found
    ]
    padded = [ds.pad(lack) if lack else ds for ds, lack in zip(found, lacks, strict=True)]
    whole = xr.concat(padded, "sample", coords="minimal", compat="override", join="override")
    counts = [0 if ds is None else ds.sizes["sample"] for ds in tables]
    places = np.unravel_index(np.repeat(range(len(tables)), counts), [*map(len, sweep.values())])
    for (name, labels), place in zip(sweep.items(), places, strict=True):
        while name in whole.variables or name in whole.dims:
            name = f"swept_{name}"
        whole.coords[name] = "sample", as_labels(labels)[place]
    return whole
