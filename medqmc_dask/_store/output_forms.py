"""The attribute ``form``: the shape, names and coordinates of outputs that are stored flat."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from medqmc_dask._sampling.axes import NAMES, Axis, Coordinate
from medqmc_dask._sampling.forms import PLAIN, Form, shape_of
from medqmc_dask._store.rows import label_text, sweep_of
from medqmc_dask._store.schema import KEYS, VARIABLES

if TYPE_CHECKING:
    import xarray as xr

_TAKEN = {*KEYS, *VARIABLES, "estimator", "output", "coordinate", "sample", "failure"}
_TAKEN |= {"standard_error", "replicates", "mae", "convergence_rate"}  # Those of the analysis.
_NOT_FOR_NETCDF = re.compile(r"[/\x00-\x1f\x7f]|^\W|^$|\s$")


def form_attrs(form: Form) -> dict[str, str]:
    """Encode a form as attributes. A number or a plain vector needs none."""
    if not form.parts:
        return {}
    entries = [
        [{"name": x.name, "size": x.size, "coords": list(map(vars, x.coords))} for x in part]
        for part in form.parts
    ]
    keys = form.keys and vars(Coordinate.of("output", list(form.keys)))
    return {"form": json.dumps({"keys": keys, "axes": entries})}


def stored_form(attrs: Mapping[str, Any]) -> Form:
    """The inverse of `form_attrs`. A garbled attribute leaves the outputs flat."""
    try:
        found = json.loads(attrs["form"])
        parts = tuple(
            tuple(Axis(x["name"], x["size"], tuple(map(_coordinate, x["coords"]))) for x in part)
            for part in found["axes"]
        )
        return Form(parts, found["keys"] and tuple(_coordinate(found["keys"]).array))
    except (LookupError, ValueError, TypeError):
        return PLAIN


def _coordinate(entry: Mapping[str, Any]) -> Coordinate:
    return Coordinate(entry["name"], tuple(entry["values"]), entry["dtype"])


def needs_version_2(attrs: Mapping[str, Any]) -> bool:
    """Whether the form is past format version 1, which has a vector or a dict of numbers."""
    form = stored_form(attrs)
    return not form.is_vector and any(form.parts)


def dataset_form(attrs: Mapping[str, Any]) -> Form:
    """The form with the names that its axes have in a Dataset."""
    text = attrs.get("form")
    return _dataset_form(text, attrs.get("sweep", "{}")) if isinstance(text, str) else PLAIN


@lru_cache(maxsize=8)
def _dataset_form(text: str, sweep: str) -> Form:
    from medqmc_dask._sampling.labelled import avoiding

    form = stored_form({"form": text})
    taken = {*_TAKEN, *json.loads(sweep), *([NAMES] if form.keys else [])}
    return avoiding(form, taken, lambda name: _NOT_FOR_NETCDF.sub("_", name))


def has_own_dims(form: Form) -> bool:
    """Whether a Dataset has the axes as dimensions: all outputs must share them."""
    return not form.is_vector and len(set(form.parts)) == 1


def with_form(ds: "xr.Dataset", form: Form) -> "xr.Dataset":
    """Give flat outputs their own dimensions, or else coordinates along ``output``."""
    if not form.parts:
        return ds
    from medqmc_dask._sampling.labelled import columns, coords_of, key_labels

    if not has_own_dims(form):
        return ds.assign_coords({x: ("output", y) for x, y in columns(form, NAMES).items()})
    part = tuple(replace(axis, coords=axis.coords or axis.index) for axis in form.parts[0])
    if form.keys:
        part = (Axis("output", len(form.keys)), *part)
    dims, shape = tuple(axis.name for axis in part), shape_of(part)
    shaped = {
        name: ((*x.dims[:-1], *dims), x.values.reshape(x.shape[:-1] + shape), x.attrs)
        for name, x in ds.data_vars.items()
        if x.dims[-1:] == ("output",)
    }
    coords = coords_of(part) | ({"output": ("output", key_labels(form))} if form.keys else {})
    return ds.drop_dims("output").assign(shaped).assign_coords(coords)


def united_form(stored: Mapping[str, Any], asked: Mapping[str, Any], *, same: bool) -> Form | None:
    """The form that a store has once it takes a run, or None if their forms don't fit.

    ``same`` says that the two forms are equal.

    A release kept no names of a vector, and in a sweep those may show a swept value. So a sweep
    has the names that hold for every slice, or else none.
    """
    old, new = stored_form(stored), stored_form(asked)
    if same:
        return old
    if not old.is_renamed(new):
        return None
    there, here = (
        [set(map(label_text, labels)) for _, labels in sorted(sweep_of(attrs).items())]
        for attrs in (stored, asked)
    )
    if old.parts and new.parts:
        return None if all(map(set.intersection, there, here)) else PLAIN
    if new.parts:
        return new if all(map(set.issubset, there, here)) else PLAIN
    return old if all(map(set.issubset, here, there)) else PLAIN
