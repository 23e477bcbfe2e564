"""A tolerance or a reference, matched to outputs that have a shape, names or coordinates."""

import math
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from medqmc_dask._errors import InputError
from medqmc_dask._report.given import (
    as_array,
    is_labelled,
    numbers,
    own_axes,
    unshuffled,
    without_key,
)
from medqmc_dask._report.output_labels import estimates_in, warn_of_position
from medqmc_dask._report.places import (
    coords_along,
    counts,
    fitting,
    has_positions,
    is_relabelled,
    places_of,
)
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.axes import Axis, Coordinate, axes_words
from medqmc_dask._sampling.forms import Form, Part, shape_of
from medqmc_dask._types import Ints


@dataclass(frozen=True)
class Matcher:
    """Gives each output its value from the user's argument called ``name``.

    The argument may also run over other dimensions, such as those of a sweep.

    ``others`` has the labels along each of those dimensions. With ``skips_foreign``, labels that
    belong to no output are passed over, since the caller refuses an output without a value.
    """

    name: str
    form: Form
    outputs: Sequence[Any]
    others: Mapping[Hashable, Sequence[Any]]
    skips_foreign: bool = False

    def flat(self, given: Any) -> xr.DataArray | None:
        """Values over "output" and any ``others``, with NaN for an output that has none.

        None if the outputs are a vector, and ``given`` is to be matched as for a plain one.
        """
        form = self.form
        given = estimates_in(given.to_xarray() if isinstance(given, Result) else given, form)
        if form.is_vector:
            return self._of_vector(given)
        if self._has_flat_labels(given):
            return self._of_part(given, (Axis("output", len(self.outputs), (self._labels,)),))
        if form.keys is None:
            return self._of_part(given, form.parts[0])
        count = sum(math.prod(shape_of(part)) for part in form.parts)
        if not isinstance(given, Mapping) and not is_labelled(given):
            values = numbers(self.name, given)
            if values.shape in ((count,), (*map(len, self.others.values()), count)):
                return self._by_position(values, (count,))
        pieces = map(self._of_part, self._by_key(given), form.parts)
        wide = xr.broadcast(*pieces, exclude=["output"])
        return xr.concat([x.reset_coords(drop=True) for x in wide], "output", join="outer")

    @property
    def _labels(self) -> Coordinate:
        return Coordinate.of("output", list(self.outputs))

    def _has_flat_labels(self, given: Any) -> bool:
        """Whether it is labelled like ``Result.outputs``, and not just by the keys of a dict."""
        found = given.indexes.get("output") if isinstance(given, xr.DataArray) else None
        found = given.index if isinstance(given, pd.Series) else found
        keys = set(map(str, self.form.keys or ()))
        return found is not None and not (set(self.outputs) - keys).isdisjoint(found)

    def _of_vector(self, given: Any) -> xr.DataArray | None:
        """Match by label for a number or a vector. None leaves it to the caller's positions."""
        is_named = isinstance(given, Mapping)
        if not self.outputs:
            if is_labelled(given):
                return self._of_part(given, ())
            raise self._refusal("is given by name, but the integrand returns one number.")
        axis = self.form.parts[0][0] if self.form.parts else Axis("output", len(self.outputs))
        part = (replace(axis, coords=(*axis.coords, self._labels)),)
        if is_named:
            return self._of_part(given, part)
        if not is_labelled(given):
            return None
        array = self._as_array(given)
        dims = [dim for dim in array.dims if dim not in self.others]
        found = [places for dim in dims for _, places in self._fitting(array, dim, part)]
        if found and not is_relabelled(found[0], [array.sizes[dim] for dim in dims]):
            return self._of_part(array, part)
        return self._despite_labels(given, array, part)

    def _despite_labels(self, given: Any, array: xr.DataArray, part: Part) -> xr.DataArray | None:
        """Match by position and warn, if both sides have names that differ. Else return None."""
        (axis,) = part
        dims = [dim for dim in array.dims if dim not in self.others]
        names = [x for x in axis.coords if not counts(x, axis)]
        labels = [x for dim in dims for x in coords_along(array, dim)]
        if not names or not labels or any(has_positions(x, axis.size) for x in labels):
            return None
        if [array.sizes[dim] for dim in dims] == [axis.size]:
            bare = array.drop_vars([x for x in array.coords if dims[0] in array[x].dims])
            values = self._of_part(bare.rename({dims[0]: axis.name}), part)
        elif given.size in (1, axis.size) and len(dims) == array.ndim:
            values = self._by_position(given, (axis.size,))
        else:
            return None
        warn_of_position(self.name, labels[0].values, names[0].values)
        return values

    def _by_key(self, given: Any) -> list[Any]:
        """What is given for each entry of a dict."""
        keys = Coordinate.of("output", list(self.form.keys or ()))
        texts = [str(key) for key in self.form.keys or ()]
        if isinstance(given, Mapping):
            named = {str(key): value for key, value in given.items()}
            named |= {str(key): given[key] for key in self.form.keys or () if key in given}
            foreign = [key for key in given if str(key) not in texts and key not in keys.values]
            has_all = set(texts) <= set(named)
            if foreign and not (isinstance(given, xr.Dataset) and (has_all or self.skips_foreign)):
                raise self._refusal(
                    f"has the key {foreign[0]!r}, but the outputs are {texts!r:.200}."
                )
            return list(
                map(without_key, (named.get(x, math.nan) for x in texts), texts, self.form.parts)
            )
        part = (Axis("output", len(texts), (keys,)),)
        array = self._as_array(given) if is_labelled(given) else None
        axes = {axis.name for each in self.form.parts for axis in each}
        for dim in (dim for dim in getattr(array, "dims", ()) if dim not in axes):
            if array is not None and (found := self._fitting(array, dim, part)):
                self._check_labels(array, dim, found[0][1], part)
                places = found[0][1].tolist()
                return [
                    own_axes(array.isel({dim: x}, drop=True)) if x >= 0 else math.nan
                    for x in places
                ]
        return [given] * len(texts)

    def _of_part(self, given: Any, part: Part) -> xr.DataArray:
        """Match values to one array of outputs, whose axes are ``part``."""
        shape = shape_of(part)
        if isinstance(given, Mapping) and len(part) == 1:
            return self._of_names(given, part)
        if not is_labelled(given):
            return self._by_position(given, shape)
        array = self._as_array(given)
        is_known = {*self.others, *(axis.name for axis in part)}.intersection(array.dims)
        if not is_known and not (array.indexes and any(axis.coords for axis in part)):
            return self._by_position(unshuffled(given, array), shape)
        indices = np.indices(shape).reshape(len(shape), math.prod(shape))
        places: dict[Hashable, Ints] = {}
        for dim in (dim for dim in array.dims if dim not in self.others):
            found = self._fitting(array, dim, part)
            if len(found) != 1:
                labels = array[dim].values.tolist()
                raise self._refusal(
                    f"runs over {dim!r}, with the labels {labels!r:.80}, which don't fit one of "
                    f"the outputs' axes {axes_words(part)}. Name the axis and use its labels, or "
                    "give a plain array to match by position."
                )
            ((axis, own),) = found
            self._check_labels(array, dim, own, part)
            places[dim] = own[indices[axis]]
        array = array.drop_vars(
            [x for x in array.coords if x not in self.others or x not in array.dims]
        )
        picked = array.isel({dim: xr.Variable("output", x) for dim, x in places.items()})
        is_given = np.all([np.ones(math.prod(shape), bool), *(x >= 0 for x in places.values())], 0)
        return picked.where(xr.Variable("output", is_given))

    def _of_names(self, given: Mapping[Any, Any], part: Part) -> xr.DataArray:
        """Match a dict to the labels of a single axis."""
        labels = Coordinate.of("", list(given))
        places = max(
            (places_of(labels, each) for each in part[0].coords or part[0].index),
            key=lambda found: len(set(found.tolist()) - {-1}),
        )
        if foreign := [key for place, key in enumerate(given) if place not in places]:
            raise self._refusal(
                f"has the key {foreign[0]!r}, but the outputs are {axes_words(part)}."
            )
        pieces = [self._of_part(value, ()) for value in (*given.values(), math.nan)]
        wide = xr.broadcast(*pieces, exclude=["output"])
        return xr.concat(wide, "output", join="outer").isel(output=places)

    def _as_array(self, given: Any) -> xr.DataArray:
        return as_array(self.name, given, self.others)

    def _fitting(self, array: xr.DataArray, dim: Hashable, part: Part) -> list[tuple[int, Ints]]:
        return [] if dim in self.others else fitting(self.name, array, dim, part)

    def _check_labels(self, array: xr.DataArray, dim: Hashable, places: Ints, part: Part) -> None:
        """A label of no output, where an output has no value, is taken for a slip."""
        if self.skips_foreign or (places >= 0).all():
            return
        has_value = array.notnull().any([x for x in array.dims if x != dim]).values
        if foreign := sorted(set(np.flatnonzero(has_value)) - set(places)):
            label = array[dim].values.tolist()[foreign[0]]
            raise self._refusal(f"has the label {label!r}, but the outputs are {axes_words(part)}.")

    def _by_position(self, given: Any, shape: tuple[int, ...]) -> xr.DataArray:
        """An array that is broadcast to ``shape``, or is flat, or has the ``others`` first."""
        values, count = numbers(self.name, given), math.prod(shape)
        leading = tuple(map(len, self.others.values()))
        if leading and values.shape == (*leading, *shape):
            return xr.DataArray(values.reshape(*leading, count), dims=(*self.others, "output"))
        with suppress(ValueError):
            values = np.broadcast_to(values, shape).ravel()
        if values.shape != (count,):
            raise self._refusal(f"has shape {values.shape}, which doesn't fit the shape {shape}.")
        return xr.DataArray(values, dims="output")

    def _refusal(self, words: str) -> InputError:
        return InputError.about(self.name, words)
