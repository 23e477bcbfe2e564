"""The axes of what an integrand returns, as plain values that compare, travel and are stored."""

import math
import re
import sys
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

NAMES = "output_name"  # The coordinate of names that come without a name of their own.


@dataclass(frozen=True)
class Coordinate:
    """Labels along an axis. Dates and durations are held as text, and a missing label as None."""

    name: str
    values: tuple[Any, ...]
    dtype: str = field(compare=False)

    @classmethod
    def of(cls, name: object, labels: Any) -> Self:
        """Labels that are neither numbers, flags, dates nor durations become text."""
        array = _typed(labels)
        if array.dtype.kind == "f":
            # A single-precision 0.1 is labelled 0.1.
            numbers = (array if array.itemsize == 8 else array.astype(str)).astype(float).tolist()
            return cls(str(name), tuple(None if math.isnan(x) else x for x in numbers), "float64")
        if array.dtype.kind == "M":
            texts = np.datetime_as_string(array, unit="auto").tolist()
        elif array.dtype.kind == "m":
            import pandas as pd

            texts = list(map(str, pd.to_timedelta(array)))
        else:
            texts = array.tolist()
        return cls(str(name), tuple(texts), array.dtype.name)

    @property
    def array(self) -> NDArray[Any]:
        if self.dtype.startswith("timedelta"):
            import pandas as pd

            return np.asarray(pd.to_timedelta(list(self.values)), self.dtype)
        return np.array(self.values, self.dtype)

    @property
    def texts(self) -> list[str]:
        return [f"{x:.12g}" if isinstance(x, float) else str(x) for x in self.values]


def _typed(labels: Any) -> NDArray[Any]:
    """An array of the labels' common type. Dates with a time zone are given in UTC."""
    is_list = isinstance(labels, list)
    array = np.fromiter(labels, object, len(labels)) if is_list else np.asarray(labels)
    if array.dtype.kind in "biufmM":
        return array
    items = array.tolist()
    if not all(isinstance(item, str) for item in items):
        import pandas as pd

        kind = pd.api.types.infer_dtype(items, skipna=False)
        if kind in ("date", "datetime", "datetime64"):
            return np.asarray(pd.to_datetime(items, utc=True).tz_localize(None))
        if kind in ("timedelta", "timedelta64"):
            return np.asarray(pd.to_timedelta(items))
        is_number = kind in ("boolean", "integer", "floating", "mixed-integer-float")
        if is_number and (numbers := np.array(items)).dtype != object:
            return numbers
    return np.array([str(item) for item in items], object)


@dataclass(frozen=True)
class Axis:
    """One axis of a value, with its labels. Without a name, it is called as in "output_0"."""

    name: str
    size: int
    coords: tuple[Coordinate, ...] = ()

    @property
    def is_bare(self) -> bool:
        return not self.coords and bool(re.fullmatch(r"output_\d+", self.name))

    @property
    def index(self) -> tuple[Coordinate, ...]:
        """The coordinate of the axis's own name, or else all of them, or else the positions."""
        own = tuple(each for each in self.coords if each.name == self.name)
        return own or self.coords or (Coordinate(self.name, tuple(range(self.size)), "int64"),)

    def texts(self) -> list[str]:
        """Different words for each place, such as "strike=90". Labels that repeat get positions."""
        columns = [
            x.texts if self.is_bare or x.name == NAMES else [f"{x.name}={y}" for y in x.texts]
            for x in self.index
        ]
        texts = [", ".join(row) for row in zip(*columns, strict=True)]
        if len(set(texts)) < len(texts):
            return [f"{text} #{place}" for place, text in enumerate(texts)]
        return texts


def is_pandas(value: object) -> bool:
    """Whether it is a Series or a DataFrame. This imports no pandas."""
    pd = sys.modules.get("pandas")
    return isinstance(value, (getattr(pd, "Series", ()), getattr(pd, "DataFrame", ())))


def is_xarray(value: object) -> bool:
    """Whether it is a DataArray. This imports no xarray."""
    return isinstance(value, getattr(sys.modules.get("xarray"), "DataArray", ()))


def axes_of(value: Any, shape: tuple[int, ...]) -> tuple[Axis, ...]:
    """The last axes of an array, a Series, a DataFrame or a DataArray, which have this shape."""
    axes = [Axis(f"output_{place}", size) for place, size in enumerate(shape)]
    if shape and is_pandas(value):
        defaults = ["output_row", NAMES][-len(shape) :]
        axes = list(map(_of_index, axes, value.axes[-len(shape) :], defaults))
    elif shape and is_xarray(value):
        axes = [
            _of_dim(x, value, dim) for x, dim in zip(axes, value.dims[-len(shape) :], strict=True)
        ]
    if len({axis.name for axis in axes}) < len(axes):  # A matrix may have one name on both sides.
        axes[-1] = _renamed_twin(axes[-1])
    return tuple(axes)


def _renamed_twin(axis: Axis) -> Axis:
    coords = tuple(Coordinate(f"{x.name}_", x.values, x.dtype) for x in axis.coords)
    return Axis(f"{axis.name}_", axis.size, coords)


def _of_index(bare: Axis, index: Any, default: str) -> Axis:
    if index.nlevels > 1:
        names = [f"{default}_{i}" if x is None else str(x) for i, x in enumerate(index.names)]
        names = [f"{x}_{i}" if names.count(x) > 1 else x for i, x in enumerate(names)]
        levels = (Coordinate.of(x, index.get_level_values(i)) for i, x in enumerate(names))
        return Axis(bare.name, bare.size, tuple(levels))
    labels = Coordinate.of(default if index.name is None else index.name, index)
    return Axis(labels.name, bare.size, (labels,))


def _of_dim(bare: Axis, value: Any, dim: object) -> Axis:
    """Coordinates that are scalars, or that run along several axes, are left out."""
    coords = [
        Coordinate.of(name, variable.values)
        for name, variable in value.coords.variables.items()
        if variable.dims == (dim,) and not (name == dim and variable.to_index().nlevels > 1)
    ]
    if not coords and re.fullmatch(r"dim_\d+", str(dim)):
        return bare
    return Axis(str(dim), bare.size, tuple(sorted(coords, key=lambda each: each.name != dim)))


def axes_words(axes: tuple[Axis, ...]) -> str:
    """The axes as text for a message, such as "(strike=[90, 100], 3)".

    A vector that has names is shown by these alone, without the positions that also label it.
    """
    if len(axes) == 1 and len(axes[0].coords) > 1:
        (axis,) = axes
        *own, last = axis.coords
        if last.name == "output" and last.values == tuple(range(axis.size)):
            if [each.name for each in own] == [NAMES]:
                return f"{list(own[0].values)!r:.120}"
            axes = (Axis(axis.name, axis.size, tuple(own)),)
    each = (
        ", ".join(f"{x.name}={list(x.values)!r:.120}" for x in axis.coords)
        or (str(axis.size) if axis.is_bare else f"{axis.name}: {axis.size}")
        for axis in axes
    )
    return f"({', '.join(each)})"
