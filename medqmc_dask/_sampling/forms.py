"""The form of what an integrand returns, and the flat outputs that are integrated."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError, IntegrandError
from medqmc_dask._messages import Message, Name, Setting
from medqmc_dask._sampling.axes import Axis, axes_of, axes_words, is_pandas, is_xarray
from medqmc_dask._sampling.returned import TUPLE_HINT, as_floats, in_order, may_number_points
from medqmc_dask._types import Floats

if TYPE_CHECKING:
    import xarray as xr

MAX_OUTPUTS, MAX_AXES = 100_000, 16
HINT = Message(
    Name("func"),
    " gets n points at once, as the rows of y with shape (n, dim), and must return shape (n,) "
    "or (n, ...): write y[:, 0] for the first coordinate. If it takes one point, pass ",
    Setting("vectorized", False),
    ".",
)

Part = tuple[Axis, ...]  # The axes of an array, or of one entry of a dict, for one point.


def shape_of(part: Part) -> tuple[int, ...]:
    return tuple(axis.size for axis in part)


@dataclass(frozen=True)
class Form:
    """How one value of an integrand is laid out as a number, or as m flat outputs.

    A dict has one of the ``parts`` for each of its ``keys``, and any other value has one part. The
    flat outputs run through the parts in turn, each in C order. A number, and a plain vector, need
    no parts at all. ``has_points`` says whether a call's first axis is that of the points, and
    ``sorts_rows`` whether an index along it is taken for the points' numbers. It isn't if the first
    call showed other labels, as values that were looked up in a table have.
    """

    parts: tuple[Part, ...] = ()
    keys: tuple[Any, ...] | None = None
    has_points: bool = True
    sorts_rows: bool = field(default=False, compare=False)

    @classmethod
    def of(cls, value: object, *, vectorized: bool) -> Self:
        """The form of what one call returned: for several points, or else for one."""
        keys = tuple(value) if isinstance(value, Mapping) else None
        entries = list(value.values()) if isinstance(value, Mapping) else [value]
        arrays = map(_entry_floats, entries, keys or [None])
        shapes = [_shape_for_one_point(x, has_points=vectorized) for x in arrays]
        _check_count(sum(map(math.prod, shapes)))
        if (most := max(map(len, shapes))) > MAX_AXES:
            raise InputError.about("func", f"returned {most} axes, past the limit of {MAX_AXES}.")
        if keys and len({str(key) for key in keys}) < len(keys):
            raise InputError.about("func", f"returned keys that read alike: {list(keys)!r:.200}.")
        sorts_rows = vectorized and all(map(may_number_points, entries))
        form = cls(tuple(map(axes_of, entries, shapes)), keys, vectorized, sorts_rows)
        is_plain = form.is_vector and all(x.is_bare for x in form.parts[0])
        return cls(sorts_rows=sorts_rows) if is_plain else form

    @property
    def is_vector(self) -> bool:
        """Whether a value is flat as it is: a number, or a vector with or without names."""
        return self.keys is None and all(len(part) < 2 for part in self.parts)

    def flat(self, value: object) -> Floats:
        """What one call returned, as ``(n,)`` or ``(n, m)``, or without n for one point."""
        if not self.parts:
            return in_order(as_floats(value), value) if self.sorts_rows else as_floats(value)
        if self.keys is None:
            return self._flat_part(value, self.parts[0], None)
        if not isinstance(value, Mapping) or value.keys() != set(self.keys):
            found = f"the keys {list(value)!r:.200}" if isinstance(value, Mapping) else "no dict"
            raise _changed(found, f"the keys {list(self.keys)!r:.200}")
        blocks = list(map(self._flat_part, (value[x] for x in self.keys), self.parts, self.keys))
        if len({block.shape[:-1] for block in blocks}) > 1:
            rows = {key: np.shape(value[key]) for key in self.keys}
            raise IntegrandError.about(
                "func", f"returned the shapes {rows!r:.200}, but each must have the points first."
            )
        return np.concatenate(blocks, axis=-1)

    def _flat_part(self, value: object, part: Part, key: object) -> Floats:
        array, shape = _entry_floats(value, key), shape_of(part)
        if self.has_points and array.shape[1:] != shape and array.shape == _squeezed(shape):
            return array.reshape(1, -1)  # SciPy's functions squeeze a lone point.
        found = _shape_for_one_point(array, has_points=self.has_points)
        is_labelled = is_pandas(value) or is_xarray(value)
        if found != shape or (is_labelled and axes_of(value, shape) != part):
            where = "" if self.keys is None else f" under {key!r}"
            raise _changed(f"the axes {axes_words(axes_of(value, found))}{where}", axes_words(part))
        array = in_order(array, value) if self.sorts_rows else array
        return array.reshape(-1, math.prod(shape)) if self.has_points else array.ravel()

    def shaped(self, flat: Any) -> Any:
        """Values with the flat outputs on their last axis, as an array or a dict of this form."""
        if self.is_vector:
            return flat
        shapes = list(map(shape_of, self.parts))
        blocks = np.split(flat, np.cumsum([math.prod(x) for x in shapes])[:-1], axis=-1)
        arrays = [x.reshape(x.shape[:-1] + y) for x, y in zip(blocks, shapes, strict=True)]
        if self.keys is None:
            return arrays[0]
        return {key: x if x.ndim else x.item() for key, x in zip(self.keys, arrays, strict=True)}

    def unshaped(self, values: Any) -> Any:
        """The inverse of `shaped`."""
        if self.is_vector:
            return values
        arrays = map(np.asarray, [values] if self.keys is None else map(values.get, self.keys))
        pairs = zip(arrays, self.parts, strict=True)
        return np.concatenate([x.reshape(*x.shape[: x.ndim - len(y)], -1) for x, y in pairs], -1)

    def names(self) -> list[str]:
        """Words for each flat output, such as "price[strike=90]". A form without parts has none."""
        names: list[str] = []
        for key, part in zip(self.keys or [""], self.parts, strict=False):
            places = map(", ".join, itertools.product(*(axis.texts() for axis in part)))
            is_told = not part or (self.keys is None and not all(x.is_bare for x in part))
            names += (f"{key}{place}" if is_told else f"{key}[{place}]" for place in places)
        return names

    def labels(self, func: object, shape: tuple[int, ...]) -> tuple[Any, ...] | None:
        """The labels of the flat outputs if their ``shape`` is (m,), and None if it is ().

        Those of a vector are ``func.outputs``, or else its positions, even if it has names.
        """
        given: Iterable[Any] | Callable[..., Any] | None = getattr(func, "outputs", None)
        if not shape:
            return None
        if not self.is_vector:
            return _own_labels(self.names())
        if not isinstance(given, Iterable):
            return tuple(range(shape[0]))
        labels = [given] if isinstance(given, str) else list(given)
        whole = all(isinstance(label, int | np.integer) for label in labels)
        labels = [int(label) if whole else str(label) for label in labels]
        if len(set(labels)) != len(labels) or len(labels) != shape[0]:
            raise InputError(
                Name("func"),
                f" returns {shape[0]} outputs, so ",
                Name("func.outputs"),
                f" must hold as many different labels, got {labels!r:.200}.",
            )
        if not whole and not all(map(_checks.is_label, labels)):
            raise InputError.about(
                "func.outputs", f"must hold printable labels, got {labels!r:.200}."
            )
        return tuple(labels)

    def to_xarray(
        self, flat: Floats, dims: tuple[str, ...], labels: tuple[Any, ...] | None
    ) -> "xr.DataArray | xr.Dataset":
        """Label values that run over ``dims``, and then over the flat outputs if ``labels``.

        They get their axes back, and a dict becomes a Dataset.
        """
        from medqmc_dask._sampling.labelled import to_xarray

        return to_xarray(self, flat, dims, labels)

    def __str__(self) -> str:
        if self.keys is None:
            return axes_words(self.parts[0]) if self.parts else "no names"
        pairs = zip(self.keys, self.parts, strict=True)
        return "{" + ", ".join(f"{key}: {axes_words(part)}" for key, part in pairs) + "}"

    def takes(self, other: "Form") -> bool:
        """Whether the two are the same, but for the order of a dict's keys."""
        here, there = (dict(zip(x.keys or [()], x.parts, strict=False)) for x in (self, other))
        return here == there

    def is_renamed(self, other: "Form") -> bool:
        """Whether both are vectors, and the names of one aren't the other's in another order."""
        if not (self.is_vector and other.is_vector):
            return False
        here, there = self.names(), other.names()
        return here == there or sorted(here) != sorted(there)


PLAIN = Form()


def _shape_for_one_point(array: Floats, *, has_points: bool) -> tuple[int, ...]:
    """The array's shape, without the first axis if that is the axis of the points."""
    return array.shape[1:] if has_points else array.shape


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size for size in shape if size > 1)


def _entry_floats(value: object, key: object) -> Floats:
    try:
        return as_floats(value)
    except IntegrandError as error:
        if key is None:
            raise
        raise IntegrandError(error.message, f" That was under the key {key!r}.") from None


def _changed(found: str, promised: str) -> IntegrandError:
    return IntegrandError.about(
        "func",
        f"returned {found}, where its first call promised {promised}. Every call must return the "
        "same names and coordinates in the same order, with the points first. To go by "
        "position, return plain arrays.",
    )


def _own_labels(names: list[str]) -> tuple[str, ...]:
    if len(set(names)) < len(names) or not all(map(_checks.is_label, names)):
        raise InputError.about(
            "func", f"must give its outputs different, printable names, got {names!r:.200}."
        )
    return tuple(names)


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_OUTPUTS:
        raise InputError.about(
            "func", f"returned {count} outputs, but must return 1 to {MAX_OUTPUTS}."
        )


def wrong_rows(value: object, n: int) -> str:
    """What to say of a value whose first axis is not that of the n points."""
    if isinstance(value, Mapping):
        shapes = {key: np.shape(x) for key, x in value.items()}
        found = f"the shapes {shapes!r:.200}"
    else:
        found = f"shape {as_floats(value).shape}"
    hint = TUPLE_HINT if isinstance(value, tuple) else ""
    return f"returned {found}, where the first axis must be that of the {n} points.{hint} "
