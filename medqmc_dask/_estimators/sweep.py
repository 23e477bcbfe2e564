"""The axes of a sweep: the values that the integrand gets, and the labels that results show."""

import inspect
import math
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np

from medqmc_dask import _checks
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code, Either, Message, Name, Part
from medqmc_dask._store.layout import PROGRESS
from medqmc_dask._store.rows import EXACT_INTEGERS, Label, label_text
from medqmc_dask._store.schema import KEYS, VARIABLES

DIMENSION = "s"  # The paper's name for it, and that of its axis.
MAX_SLICES, MAX_AXES = 100_000, 8
_LONGEST_LABEL = 200
_TAKEN = {*KEYS, *VARIABLES, "estimator", "output", "coordinate", "standard_error", PROGRESS}
_EXAMPLE = Code("{'strike': [90, 100]}")


@dataclass(frozen=True)
class Axis:
    """One swept argument. Its ``values`` are keyed by the text of their ``labels``."""

    labels: list[Label]
    values: dict[str, Any]

    @property
    def is_numeric(self) -> bool:
        return not isinstance(self.labels[0], str | bool)

    @cached_property
    def named(self) -> dict[str, Any]:
        """The values that are not their own labels."""
        is_text = isinstance(self.labels[0], str)
        return {
            text: value
            for label, (text, value) in zip(self.labels, self.values.items(), strict=True)
            if _own_label(value) != (text if is_text else label)
        }


def is_list(value: object) -> bool:
    is_several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return is_several and getattr(value, "ndim", None) != 0


def parse_axes(dim: object, sweep: object) -> dict[str, Axis]:
    """Check a sweep. The dimension comes first if it is a list, and then the keys of ``sweep``."""
    axes = {}
    _checks.refuse_law_as_dim(dim)
    if is_list(dim):
        dims = [_checks.dimension(each) for each in _listed(Name("dim"), dim)]
        axes[DIMENSION] = _axis(Name("dim"), dims, dims)
    if sweep is not None and not isinstance(sweep, Mapping):
        raise InputError.about(
            "sweep", f"must map names to lists of values, got {sweep!r:.60}.", example=_EXAMPLE
        )
    for name, given in (sweep or {}).items():
        _check_name(name, is_taken=name in _TAKEN or name in axes)
        axes[name] = _swept(name, given)
    count = math.prod(len(axis.labels) for axis in axes.values())
    if count > MAX_SLICES or len(axes) > MAX_AXES:
        raise InputError.about(
            "sweep",
            f"has {count} combinations of {len(axes)} names, past the limit of {MAX_SLICES} "
            f"combinations of {MAX_AXES}. Split it into several runs.",
        )
    return axes


def _check_name(name: object, *, is_taken: bool) -> None:
    if not isinstance(name, str) or not name.isidentifier() or len(name) > 60:
        raise InputError.about(
            "sweep", f"must name keyword arguments of the integrand, got {name!r:.80}."
        )
    if is_taken:
        raise InputError.about(
            "sweep",
            f"can't have the key {name!r}, which the results use for something else. Give the "
            "integrand's parameter another name.",
        )


def _listed(what: Part, given: Any) -> list[Any]:
    if isinstance(given, Set):
        is_numeric = all(isinstance(value, Real) for value in given)
        given = sorted(given) if is_numeric else sorted(given, key=str)
    elif hasattr(given, "to_numpy") and getattr(given, "ndim", None) == 1:
        given = given.to_numpy()
    values = list(islice(given, MAX_SLICES + 1))
    if not 1 <= len(values) <= MAX_SLICES:
        raise InputError(what, f" must hold 1 to {MAX_SLICES} values.")
    return values


def _swept(name: str, given: Any) -> Axis:
    what = Message(Name("sweep"), f" of {name}")
    if isinstance(given, Mapping):
        keys = _listed(what, iter(given))
        return _axis(what, keys, [given[key] for key in keys])
    if not is_list(given):
        raise InputError(
            what,
            f" must be a list of values, got {given!r:.60}. Put a single value in brackets.",
        )
    values = _listed(what, given)
    return _axis(what, values, values)


def _axis(what: Part, keys: Sequence[Any], values: Sequence[Any]) -> Axis:
    labels = [_label(what, key) for key in keys]
    if len({float if type(label) is int else type(label) for label in labels}) > 1:
        labels = [label_text(label) for label in labels]
    by_text: dict[str, Any] = {}
    for label, value in zip(labels, values, strict=True):
        if label_text(label) in by_text:
            raise InputError(what, f" has {label_text(label)} twice. Keep one of them.")
        by_text[label_text(label)] = value
    return Axis(labels, by_text)


def _own_label(value: object) -> Label | None:
    """The label of a number, a flag or a text, which is the value itself. Others get None."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral) and not isinstance(value, np.timedelta64):
        return int(value) if abs(int(value)) < EXACT_INTEGERS else None
    if isinstance(value, np.floating):
        return float(str(value))  # A single-precision 0.1 is labelled 0.1.
    if isinstance(value, float | str):
        return float(value) if isinstance(value, float) else str(value)
    return None


def _label(what: Part, value: Any) -> Label:
    label = _own_label(value)
    if label is None:
        label = _description(value)
    if isinstance(label, float) and math.isnan(label):
        raise InputError(what, " holds NaN, which can't label a result. Leave it out.")
    if isinstance(label, str) and not _is_fit(label, is_own=isinstance(value, str)):
        raise InputError(
            what,
            f" holds {label!r:.60}, which makes no short label. ",
            Either(
                "Name the values in a dict: sweep={'mesh': {'coarse': a, 'fine': b}}.",
                "Name the values in a table: mesh = {coarse = 16, fine = 64}.",
            ),
        )
    return label


def _description(value: Any) -> str:
    if isinstance(value, np.ndarray):  # Any larger array is too long a label.
        value = value if value.size <= _LONGEST_LABEL else value.flat[:_LONGEST_LABEL]
        return str(value.tolist())
    is_named = inspect.isroutine(value) or inspect.isclass(value) or isinstance(value, np.ufunc)
    return str(value.__name__ if is_named else value)


def _is_fit(text: str, *, is_own: bool) -> bool:
    """Whether a text can be a label. An address in memory can't, as it changes from run to run."""
    is_passing = not is_own and re.search(r" at 0x|<lambda>|\n", text)
    return len(text) <= _LONGEST_LABEL and not is_passing and _checks.is_label(text or "empty")
