"""Where the labels of the outputs' axes are among those of a given array."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from medqmc_dask._errors import InputError
from medqmc_dask._sampling.axes import NAMES, Axis, Coordinate
from medqmc_dask._sampling.forms import Part
from medqmc_dask._types import Ints


def fitting(
    argument: str, array: xr.DataArray, dim: Hashable, part: Part
) -> list[tuple[int, Ints]]:
    """Find the axes of the outputs that the dimension ``dim`` of ``array`` may stand for.

    Each comes as its number in ``part``, with the position along ``dim`` of each of its labels, or
    -1 for a label that is missing.
    """
    named = [i for i, x in enumerate(part) if dim in (x.name, *(y.name for y in x.coords))]
    named = named or [i for i, x in enumerate(part) if _stem(x.name) == _stem(dim)]
    given = coords_along(array, dim)
    found = []
    for i in named or range(len(part)):
        axis = part[i]
        if named and axis.size == array.sizes[dim] and _is_in_order(given, axis):
            found.append((i, np.arange(axis.size)))
            continue
        matches = (_unique_places(argument, *pair) for pair in _comparable(given, dim, axis))
        if fits := [places for places in matches if (places >= 0).any()]:
            found.append((i, fits[0]))
    return found


def coords_along(array: xr.DataArray, dim: Hashable) -> list[Coordinate]:
    return [Coordinate.of(x, y.values) for x, y in array.coords.items() if y.dims == (dim,)]


def _stem(name: Hashable) -> str:
    """A Dataset adds underscores to a name that it has a use for."""
    return str(name).rstrip("_")


def _is_in_order(given: list[Coordinate], axis: Axis) -> bool:
    """An axis without labels takes any in their order, unless they are its positions."""
    if not given or set(axis.index) <= set(given):
        return True
    return not axis.coords and not any(has_positions(x, axis.size) for x in given)


def _comparable(
    given: list[Coordinate], dim: Hashable, axis: Axis
) -> list[tuple[Coordinate, Coordinate]]:
    """Given labels with those of the axis that they may mean, the likeliest first."""
    if index := [x for x in given if x.name == dim]:
        # Positions are labels only to a dimension of their name.
        own = [x for x in axis.coords or axis.index if _stem(x.name) == _stem(dim)]
        own += [x for x in axis.coords if not counts(x, axis)]
        return [(index[0], each) for each in own]
    levels = [(x, y) for x in given for y in axis.coords if _stem(x.name) == _stem(y.name)]
    if not levels:
        return []
    return [(_joined(dim, [x for x, _ in levels]), _joined(dim, [y for _, y in levels]))]


def _joined(dim: Hashable, levels: list[Coordinate]) -> Coordinate:
    """One label for each place, where it takes several coordinates to tell them apart."""
    return Coordinate.of(dim, list(map(repr, zip(*(x.texts for x in levels), strict=True))))


def _unique_places(argument: str, given: Coordinate, wanted: Coordinate) -> Ints:
    if given.values == wanted.values:
        return np.arange(len(given.values))
    places = places_of(given, wanted)
    if (places >= 0).any() and len(set(given.values)) < len(given.values):
        raise InputError.about(
            argument, f"repeats a label of {given.name!r}. Keep one value for each."
        )
    return places


def places_of(given: Coordinate, wanted: Coordinate) -> Ints:
    """Where each wanted label is among those given, or -1. Numbers agree in 12 digits."""
    places = {text: place for place, text in enumerate(given.texts)}
    exact = {value: place for place, value in enumerate(given.values)}
    pairs = zip(wanted.values, wanted.texts, strict=True)
    return np.array([exact.get(value, places.get(text, -1)) for value, text in pairs])


def counts(labels: Coordinate, axis: Axis) -> bool:
    """Whether these labels are only positions."""
    is_unnamed = labels.name in ("output", NAMES) or not axis.coords
    return is_unnamed and labels.values == tuple(range(axis.size))


def has_positions(labels: Coordinate, size: int) -> bool:
    """Whether 0, 1, …, size - 1 are all among the labels, in any order."""
    return set(labels.values) >= set(range(size))


def is_relabelled(places: Ints, sizes: list[int]) -> bool:
    """Whether there is a value for each output, and some labels differ but none has moved."""
    is_missing, has_stayed = places < 0, places == np.arange(len(places))
    return sizes == [len(places)] and bool(is_missing.any() and (is_missing | has_stayed).all())
