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
from medqmc_dask._report.result import Result
from medqmc_dask._sampling.axes import NAMES, Axis, Coordinate, axes_words, is_pandas
from medqmc_dask._sampling.forms import Form, Part, shape_of
from medqmc_dask._store.schema import MAX_VALUES
from medqmc_dask._types import Ints


@dataclass(frozen=True)
class Matcher:
    """It matches the argument ``name``, which may also run over the ``others``, such as a sweep.

    ``others`` has the labels along each of those dimensions.
    """

    name: str
    form: Form
    outputs: Sequence[Any]
    others: Mapping[Hashable, Sequence[Any]]

    def flat(self, given: Any) -> xr.DataArray | None:
        """Values over "output" and any ``others``, with NaN for an output that has none.

        None if the outputs are a vector, and ``given`` is to be matched as for a plain one.
        """
        form, given = self.form, self._unwrapped(given)
        if form.is_vector:
            return self._of_vector(given)
        if self._has_flat_labels(given):
            return self._of_part(given, (Axis("output", len(self.outputs), (self._labels,)),))
        if form.keys is None:
            return self._of_part(given, form.parts[0])
        count = sum(math.prod(shape_of(part)) for part in form.parts)
        if not isinstance(given, Mapping) and not _is_labelled(given):
            values = self._numbers(given)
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

    def _unwrapped(self, given: Any) -> Any:
        """The estimates of a result, also after ``to_xarray`` or ``to_pandas``."""
        if isinstance(given, Result):
            given = given.to_xarray()
        if isinstance(given, xr.Dataset | pd.DataFrame) and set(given) >= {"estimate", "error"}:
            return given if "estimate" in (self.form.keys or ()) else given["estimate"]
        return given

    def _of_vector(self, given: Any) -> xr.DataArray | None:
        is_named = isinstance(given, Mapping)
        if not self.outputs:
            if _is_labelled(given):
                return self._of_part(given, ())
            raise self._refusal("is given by name, but the integrand returns one number.")
        axis = self.form.parts[0][0] if self.form.parts else Axis("output", len(self.outputs))
        part = (replace(axis, coords=(*axis.coords, self._labels)),)
        if is_named:
            return self._of_part(given, part)
        array = self._as_array(given) if _is_labelled(given) else None
        if array is None or not any(self._fitting(array, dim, part) for dim in array.dims):
            return None
        return self._of_part(array, part)

    def _by_key(self, given: Any) -> list[Any]:
        """What is given for each entry of a dict."""
        keys = Coordinate.of("output", list(self.form.keys or ()))
        texts = [str(key) for key in self.form.keys or ()]
        if isinstance(given, Mapping):
            named = {str(key): value for key, value in given.items()}
            named |= {str(key): given[key] for key in self.form.keys or () if key in given}
            foreign = [key for key in given if str(key) not in texts and key not in keys.values]
            if foreign and not isinstance(given, xr.Dataset):
                raise self._refusal(
                    f"has the key {foreign[0]!r}, but the outputs are {texts!r:.200}."
                )
            return [named.get(text, math.nan) for text in texts]
        part = (Axis("output", len(texts), (keys,)),)
        array = self._as_array(given) if _is_labelled(given) else None
        axes = {axis.name for each in self.form.parts for axis in each}
        for dim in (dim for dim in getattr(array, "dims", ()) if dim not in axes):
            if array is not None and (found := self._fitting(array, dim, part)):
                places = found[0][1].tolist()
                return [
                    _entry(array.isel({dim: x}, drop=True)) if x >= 0 else math.nan for x in places
                ]
        return [given] * len(texts)

    def _of_part(self, given: Any, part: Part) -> xr.DataArray:
        shape = shape_of(part)
        if isinstance(given, Mapping) and len(part) == 1:
            return self._of_names(given, part)
        if not _is_labelled(given):
            return self._by_position(given, shape)
        array = self._as_array(given)
        is_known = {*self.others, *(axis.name for axis in part)}.intersection(array.dims)
        if not is_known and not (array.indexes and any(axis.coords for axis in part)):
            return self._by_position(given, shape)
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
            places[dim] = own[indices[axis]]
        array = array.drop_vars(
            [x for x in array.coords if x not in self.others or x not in array.dims]
        )
        picked = array.isel({dim: xr.Variable("output", x) for dim, x in places.items()})
        is_given = np.all([np.ones(math.prod(shape), bool), *(x >= 0 for x in places.values())], 0)
        return picked.where(xr.Variable("output", is_given))

    def _of_names(self, given: Mapping[Any, Any], part: Part) -> xr.DataArray:
        labels = Coordinate.of("", list(given))
        places = max(
            (_places(labels, each) for each in part[0].coords or part[0].index),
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
        """Labelled numbers as a DataArray. A level without a name may be one of the ``others``."""
        if isinstance(given, xr.DataArray):
            self._numbers(given)
            return given.compute().unstack()
        names = [name for index in given.axes for name in index.names]
        series = (
            given.stack(list(range(given.columns.nlevels)), future_stack=True)
            if given.ndim > 1
            else given
        )
        if not series.index.is_unique:
            raise self._refusal("repeats a label. Keep one value for each, or give a plain array.")
        for level in (level for level, name in enumerate(names) if name is None):
            labels = set(series.index.get_level_values(level))
            swept = [x for x, own in self.others.items() if x not in names and set(own) <= labels]
            names[level] = swept[0] if len(swept) == 1 else f"level_{level}"
        # xarray's own conversion would put a value with a missing label under the last label.
        levels = map(series.index.get_level_values, range(len(names)))
        codes, uniques = zip(*(pd.factorize(x, use_na_sentinel=False) for x in levels), strict=True)
        if math.prod(shape := tuple(map(len, uniques))) > MAX_VALUES:
            raise self._refusal(f"has levels of the sizes {shape}. Give it as a plain array.")
        values = np.full(shape, np.nan)
        values[codes] = self._numbers(series)
        return xr.DataArray(values, list(zip(names, map(np.asarray, uniques), strict=True)))

    def _fitting(self, array: xr.DataArray, dim: Hashable, part: Part) -> list[tuple[int, Ints]]:
        """The axes that a dimension may mean, each with the place in it of every label, or -1."""
        if dim in self.others:
            return []
        name = str(dim).rstrip("_")  # A Dataset adds underscores to a name that it has a use for.
        named = [i for i, x in enumerate(part) if dim in (x.name, *(y.name for y in x.coords))]
        named = named or [i for i, x in enumerate(part) if x.name.rstrip("_") == name]
        given = [Coordinate.of(x, y.values) for x, y in array.coords.items() if y.dims == (dim,)]
        found = []
        for i in named or range(len(part)):
            axis = part[i]
            is_alike = not given or not axis.coords or set(axis.index) <= set(given)
            if named and is_alike and axis.size == array.sizes[dim]:
                found.append((i, np.arange(axis.size)))
                continue
            # Positions are labels only to a dimension of their name.
            own = [x for x in axis.coords or axis.index if x.name == dim or not _counts(x, axis)]
            own.sort(key=lambda each: each.name != dim)
            matches = (self._unique_places(x, y) for x in given if x.name == dim for y in own)
            found += [(i, places) for places in matches if (places >= 0).any()][:1]
        return found

    def _unique_places(self, given: Coordinate, wanted: Coordinate) -> Ints:
        places = _places(given, wanted)
        if (places >= 0).any() and len(set(given.values)) < len(given.values):
            raise self._refusal(f"repeats a label of {given.name!r}. Keep one value for each.")
        return places

    def _by_position(self, given: Any, shape: tuple[int, ...]) -> xr.DataArray:
        """An array that is broadcast to ``shape``, or is flat, or has the ``others`` first."""
        values, count = self._numbers(given), math.prod(shape)
        leading = tuple(map(len, self.others.values()))
        if leading and values.shape == (*leading, *shape):
            return xr.DataArray(values.reshape(*leading, count), dims=(*self.others, "output"))
        with suppress(ValueError):
            values = np.broadcast_to(values, shape).ravel()
        if values.shape != (count,):
            raise self._refusal(f"has shape {values.shape}, which doesn't fit the shape {shape}.")
        return xr.DataArray(values, dims="output")

    def _numbers(self, given: Any) -> Any:
        with suppress(ValueError):
            if (values := np.asarray(given)).dtype.kind in "iuf":
                return values.astype(np.float64)
        raise self._refusal(f"must hold numbers in the form of the outputs, got {given!r:.80}.")

    def _refusal(self, words: str) -> InputError:
        return InputError.about(self.name, words)


def _entry(array: xr.DataArray) -> xr.DataArray:
    """Without the axes that only other entries of a dict have, which a table leaves blank."""
    for dim in (dim for dim in array.dims if dim in array.indexes):
        own = array.dropna(dim, how="all")
        if own.sizes[dim] == 1 and (own[dim].isnull().all() or own[dim].item() == ""):
            array = own.squeeze(dim, drop=True)
    return array


def _counts(labels: Coordinate, axis: Axis) -> bool:
    """Whether these labels are only positions."""
    is_unnamed = labels.name in ("output", NAMES) or not axis.coords
    return is_unnamed and labels.values == tuple(range(axis.size))


def _is_labelled(given: Any) -> bool:
    """The default index of pandas labels nothing."""
    if is_pandas(given):
        return not all(x.name is None and x.equals(pd.RangeIndex(len(x))) for x in given.axes)
    return isinstance(given, xr.DataArray)


def _places(given: Coordinate, wanted: Coordinate) -> Ints:
    """Where each wanted label is among those given, or -1. Numbers agree in 12 digits."""
    places = {text: place for place, text in enumerate(given.texts)}
    exact = {value: place for place, value in enumerate(given.values)}
    pairs = zip(wanted.values, wanted.texts, strict=True)
    return np.array([exact.get(value, places.get(text, -1)) for value, text in pairs])
