"""The values that errors are measured against: a study's own, or those that the user gives."""

import json
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Either, Message, Name, Setting
from medqmc_dask._report.datasets import extra_dims, output_dims, require, sweep
from medqmc_dask._report.labels import place
from medqmc_dask._report.matching import Matcher
from medqmc_dask._report.output_labels import estimates_in, output_positions, series_index
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.forms import Form
from medqmc_dask._store.grid import as_labels
from medqmc_dask._store.output_forms import dataset_form, has_own_dims, with_form

Reference: TypeAlias = ArrayLike | Mapping[Any, Any] | Result | None

_EXAMPLE = 1.25
_LONGEST_EXAMPLE = 8
GIVE_ONE = Either(f", as in mae(ds, reference={_EXAMPLE})")


def has_reference(ds: xr.Dataset) -> bool:
    """Whether any study in ``ds`` has a reference that has been computed."""
    return "reference" in ds and bool(ds["reference"].notnull().any())


def require_reference(ds: xr.Dataset) -> None:
    if has_reference(ds):
        return
    if "reference" in ds:
        cause = "The study's reference isn't computed yet. Let the study run on, or give the true"
        raise InputError(cause, " value", GIVE_ONE, ".", argument="reference")
    raise InputError(
        Message(Name("ds"), " has no reference to measure errors against."),
        Message(" Give the true value", GIVE_ONE),
        Message(", or use run_study with ", Setting("reference", "sobol"), "."),
        argument="reference",
    )


def with_reference(ds: xr.Dataset, given: Reference) -> xr.Dataset:
    """``ds`` with the reference that is ``given``, if any, in place of its own."""
    require(ds, "status")
    if given is None:
        return ds
    form = dataset_form(ds.attrs)
    given = estimates_in(given, form)
    values = _by_form(given, ds, form)
    return replaced(ds, _plain(given, ds) if values is None else values)


def replaced(ds: xr.Dataset, values: xr.Variable) -> xr.Dataset:
    """``ds`` with these values as its reference."""
    return ds.drop_vars(["reference", "reference_error"], errors="ignore").assign(reference=values)


def _by_form(given: Any, ds: xr.Dataset, form: Form) -> xr.Variable | None:
    """Match a reference to outputs that have a shape or names. None leaves it to `_plain`.

    It is matched to all outputs of the run, and then to those that ``ds`` has kept.
    """
    is_shaped_result = isinstance(given, Result) and given.form.parts
    if not (form.parts or isinstance(given, Mapping) or is_shaped_result):
        return None
    dims = [*extra_dims(ds), *output_dims(ds)]
    if has_own_dims(form) and isinstance(given, list | np.ndarray):
        with suppress(ValueError):
            if np.shape(given) == tuple(ds.sizes[dim] for dim in dims):
                return _finite(xr.Variable(dims, np.asarray(given)))
    held = np.ravel(ds["output"].values).tolist() if "output" in ds.coords else []
    outputs = json.loads(ds.attrs.get("outputs", "null")) if form.parts else held
    others = {dim: ds[dim].values.tolist() for dim in extra_dims(ds)}
    others |= {dim: [ds[dim].item()] for dim in sweep(ds) if dim in ds.coords and not ds[dim].dims}
    flat = Matcher("reference", form, outputs or held, others, skips_foreign=True).flat(given)
    if flat is None:
        return None
    flat = flat.transpose(..., "output")
    if outputs or held:
        flat = flat.assign_coords(output=as_labels(outputs or held))
    else:
        flat = flat[..., 0]
    whole = with_form(xr.Dataset({"reference": flat}), form)["reference"]
    values = whole.variable.isel({dim: _positions(whole, ds, dim) for dim in whole.dims})
    if (lacking := values.isnull().all([dim for dim in values.dims if dim in others])).any():
        words = place(ds, dict(zip(lacking.dims, np.argwhere(lacking.values)[0], strict=True)))
        raise InputError.about("reference", f"has no value for {words or 'this output'}.")
    return _finite(values)


def _plain(given: Any, ds: xr.Dataset) -> xr.Variable:
    """Match a reference to outputs that are a number or a plain vector."""
    if isinstance(given, Result) and given.sweep:
        given = _labelled(given, ds)
    if sweep(ds):
        given = _with_named_levels(given, ds)
    if _is_series_over_studies(given, ds):
        given = xr.DataArray.from_series(given)
    if isinstance(given, xr.DataArray) and _is_matched_by_name(given, ds):
        return _matched(given.compute(), ds)
    return _by_output(given, ds)


def _labelled(result: Result, ds: xr.Dataset) -> xr.DataArray:
    labels = dict(result.sweep or {})
    if result.outputs:
        labels["output"] = result.outputs
    values = xr.DataArray(result.estimate, [(dim, as_labels(own)) for dim, own in labels.items()])
    is_numbered = result.outputs and not all(isinstance(x, str) for x in result.outputs)
    return values.drop_vars("output") if is_numbered and "output" in ds.dims else values


def _with_named_levels(given: Any, ds: xr.Dataset) -> Any:
    """A pandas object as a Series, whose levels are named after the dimensions that they label."""
    axes = getattr(given, "axes", None)
    if not isinstance(axes, list) or all(type(x).__name__ == "RangeIndex" for x in axes):
        return given
    series = given.stack(list(range(given.columns.nlevels))) if len(axes) > 1 else given
    names = list(series.index.names)
    dims = [dim for dim in (*sweep(ds), "output") if dim in ds.coords]
    for level in (level for level, name in enumerate(names) if name not in dims):
        labels = set(series.index.get_level_values(level))
        fitting = [x for x in dims if x not in names and set(np.ravel(ds[x].values)) <= labels]
        if len(fitting) != 1 and len(names) == 1 and len(series) == ds.sizes.get("output"):
            return given
        if len(fitting) != 1:
            raise InputError.about(
                "reference",
                f"has the labels {sorted(labels, key=str)!r:.80}. Name their index after the one "
                f"of {dims} that they belong to, or give a list to match by position.",
            )
        names[level] = fitting[0]
    return series.rename_axis(names)


def _is_series_over_studies(given: Any, ds: xr.Dataset) -> bool:
    """Whether the index is named after dimensions of ``ds``, as ``to_series`` leaves it."""
    index = series_index(given)
    if index is None or list(index.names) == ["output"]:
        return False
    return all(name in ds.dims or name in ds.coords for name in index.names)


def _by_output(given: ArrayLike | Result, ds: xr.Dataset) -> xr.Variable:
    """A join or a selection may have reordered the outputs, so their labels count if they fit."""
    outputs = np.ravel(ds["output"].values).tolist() if "output" in ds.coords else []
    values = given.estimate if isinstance(given, Result) else given
    if (positions := output_positions(given, outputs)) is None:
        return _by_position(values, ds)
    ordered = np.ravel(np.asarray(values))[positions].reshape(ds["output"].shape)
    return _finite(xr.Variable(ds["output"].dims, ordered))


def _is_matched_by_name(given: xr.DataArray, ds: xr.Dataset) -> bool:
    """For a single study, a list of one value per output may name its dimension as it likes."""
    if given.ndim != 1:
        return given.ndim > 1
    (dim,) = given.dims
    if dim == "output":
        return dim in given.indexes and dim in ds.coords
    return dim in ds.dims or dim in ds.coords or bool(extra_dims(ds))


def _matched(given: xr.DataArray, ds: xr.Dataset) -> xr.Variable:
    return _finite(given.variable.isel({dim: _positions(given, ds, dim) for dim in given.dims}))


def _finite(values: xr.Variable) -> xr.Variable:
    """Refuse values that aren't finite. Some may be NaN, for a study without a reference."""
    if values.dtype.kind not in "iuf" or np.isinf(values.data).any() or values.isnull().all():
        raise InputError.about(
            "reference", f"must hold finite numbers, got {values.values.tolist()!r:.80}."
        )
    return values


def _positions(given: xr.DataArray, ds: xr.Dataset, dim: Hashable) -> xr.Variable:
    """Where ``given`` has the value for each entry of ``ds``: by label if both have labels."""
    labels = given.indexes.get(dim)
    if labels is None or dim not in ds.coords or labels.equals(ds.indexes.get(dim)):
        if given.sizes[dim] != ds.sizes.get(dim):
            raise InputError.about(
                "reference",
                f"has {given.sizes[dim]} values along {dim!r}, but ds has the sizes "
                f"{dict(ds.sizes)}. Give it dimensions of ds, with the same sizes or labels.",
            )
        return xr.Variable([dim], np.arange(given.sizes[dim]))
    if not labels.is_unique:
        raise InputError.about("reference", f"repeats a label of {dim!r}. Keep one value for each.")
    wanted = np.ravel(ds[dim].values)
    found = labels.get_indexer(wanted.astype(labels.dtype) if labels.dtype == "f4" else wanted)
    if (found < 0).any():
        missing = wanted[found < 0].tolist()[0]
        raise InputError.about("reference", f"has no value for {dim} {missing!r}.")
    return xr.Variable(ds[dim].dims, found.reshape(ds[dim].shape))


def _by_position(given: ArrayLike, ds: xr.Dataset) -> xr.Variable:
    count = ds.sizes.get("output", 1)
    try:
        values = np.asarray(given)
    except ValueError:  # Rows of different lengths.
        values = np.asarray(given, dtype=object)
    numeric = values.dtype.kind in "iuf" and bool(np.isfinite(values).all())
    if numeric and values.shape in ((), (count,)):
        return xr.Variable("output", values) if values.size > 1 else xr.Variable((), values.item())
    extra = extra_dims(ds)
    dims = [*extra, "output"] if "output" in ds.dims else extra
    shape, is_swept = tuple(ds.sizes[dim] for dim in dims), extra and sweep(ds)
    if numeric and is_swept and values.shape == shape:
        return xr.Variable(dims, values)
    several = f", or {count} of them" if count > 1 else ""
    each = f" For one per study, give a DataArray over {extra}." if extra else ""
    if is_swept:
        each = f" For one per slice, give lists of shape {shape}, over {dims}, or a DataArray."
    raise InputError.about(
        "reference",
        f"must be a finite number{several}, got {values.tolist()!r:.80}.{each}",
        example=[_EXAMPLE] * count if 1 < count <= _LONGEST_EXAMPLE else _EXAMPLE,
    )
