"""Flat values with the names and coordinates of their form, for xarray and pandas."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from medqmc_dask._sampling.axes import NAMES, Axis, Coordinate
from medqmc_dask._sampling.forms import Form, Part, shape_of
from medqmc_dask._types import Floats


def free_name(name: str, taken: Collection[object]) -> str:
    """A name that is taken gets an underscore, as Python's keywords do."""
    while name in taken:
        name += "_"
    return name


def names_in(part: Part) -> set[str]:
    return {axis.name for axis in part} | {each.name for axis in part for each in axis.coords}


def _renamed(axis: Axis, names: Mapping[str, str]) -> Axis:
    coords = tuple(replace(x, name=names.get(x.name, x.name)) for x in axis.coords)
    return Axis(names.get(axis.name, axis.name), axis.size, coords)


def avoiding(form: Form, taken: Collection[object], spelt: Callable[[str], str] = str) -> Form:
    """The form with other names for axes and coordinates that are ``taken``, or ``spelt`` anew."""
    own, names = {name for part in form.parts for name in names_in(part)}, dict[str, str]()
    for name in sorted(name for name in own if name in taken or spelt(name) != name):
        wanted = NAMES if name == "output" else spelt(name)
        names[name] = free_name(wanted, {*taken, *own, *names.values()})
    return replace(form, parts=tuple(tuple(_renamed(x, names) for x in y) for y in form.parts))


def with_labels(form: Form, labels: tuple[Any, ...] | None) -> Form:
    """The form with at least one part. A plain vector runs along "output", with its ``labels``."""
    if form.parts:
        return form
    if labels is None:
        return Form(((),))
    return Form(((Axis("output", len(labels), (Coordinate.of("output", list(labels)),)),),))


def coords_of(part: Part) -> dict[str, tuple[str, NDArray[Any]]]:
    return {each.name: (axis.name, each.array) for axis in part for each in axis.coords}


def to_xarray(
    form: Form, flat: Floats, dims: tuple[str, ...], labels: tuple[Any, ...] | None
) -> xr.DataArray | xr.Dataset:
    """A DataArray, or for a dict a Dataset."""
    names = [free_name(str(key), dims) for key in form.keys or ()]
    form = avoiding(with_labels(form, labels), {*dims, *names})
    shaped = form.shaped(flat)
    arrays = [
        xr.DataArray(values, coords_of(part), (*dims, *(axis.name for axis in part)))
        for values, part in zip(
            shaped.values() if form.keys else [shaped], _agreeing(form, names), strict=True
        )
    ]
    return xr.Dataset(dict(zip(names, arrays, strict=True))) if form.keys else arrays[0]


def _agreeing(form: Form, names: list[str]) -> list[Part]:
    """An axis that differs from an earlier entry's of the same name is called after its key."""
    known: dict[str, Axis] = {}
    parts = []
    for key, part in zip(names or [""], form.parts, strict=True):
        axes = []
        for axis in part:
            own = names_in((axis,))
            differs = any(known.get(name, axis) != axis for name in own)
            new = {name: free_name(f"{key}_{name}", {*known, *names}) for name in own}
            axes.append(_renamed(axis, new) if differs else axis)
            known |= dict.fromkeys(names_in((axes[-1],)), axes[-1])
        parts.append(tuple(axes))
    return parts


def key_labels(form: Form) -> NDArray[Any]:
    return Coordinate.of("output", list(form.keys or ())).array


def columns(form: Form, key_name: str) -> dict[str, NDArray[Any]]:
    """Each coordinate at every flat output, with a dict's keys as ``key_name``.

    Where an entry of a dict lacks a coordinate, that has NaN, NaT or empty text.
    """
    sizes = [math.prod(shape_of(part)) for part in form.parts]
    pieces: dict[str, list[pd.Series]] = {}
    for part, start, size in zip(form.parts, np.cumsum([0, *sizes]), sizes, strict=False):
        places = np.indices(shape_of(part)).reshape(len(part), size)
        for axis, place in zip(part, places, strict=True):
            for each in axis.coords or axis.index:
                piece = pd.Series(each.array[place], range(start, start + size))
                pieces.setdefault(each.name, []).append(piece)
    found = {key_name: np.repeat(key_labels(form), sizes)} if form.keys else {}
    for name, own in pieces.items():
        column = pd.concat(own).reindex(range(sum(sizes)))
        values = np.asarray(column)
        is_text = values.dtype == object
        found[name] = (
            np.where(column.isna(), "", values.astype(str)).astype(object) if is_text else values
        )
    return found


def to_frame(
    form: Form,
    labels: tuple[Any, ...] | None,
    leading: Mapping[str, NDArray[Any]],
    values: Mapping[str, Any],
) -> pd.DataFrame:
    """A column for each of the flat ``values``, which run over the ``leading`` axes first."""
    form = with_labels(form, labels)
    form = avoiding(form, {*leading, *values, *(["output"] if form.keys else [])})
    own = columns(form, "output")
    shape = (*map(len, leading.values()), sum(math.prod(shape_of(part)) for part in form.parts))
    *places, output = np.indices(shape).reshape(len(shape), -1)
    table = {name: x[place] for (name, x), place in zip(leading.items(), places, strict=True)}
    table |= {name: np.ravel(x) for name, x in values.items()}
    frame = pd.DataFrame(table | {name: x[output] for name, x in own.items()})
    levels = {"output", *(x.name for part in form.parts for axis in part for x in axis.index)}
    index = [*leading, *(name for name in own if name in levels)]
    if len(index) < 2:
        return frame.set_index(index) if index else frame
    # Levels in the order of the rows spare the user pandas's warning about an unsorted index.
    codes, uniques = zip(*(pd.factorize(frame.pop(name)) for name in index), strict=True)
    return frame.set_axis(pd.MultiIndex(uniques, codes, names=index))
