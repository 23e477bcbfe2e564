"""How the cells of results are addressed: by slice, N, method and replicate.

A slice is one combination of the swept values. Results without a sweep have one slice, ``()``.
"""

import itertools
import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Self, TypeAlias

Label: TypeAlias = bool | int | float | str
# Each swept dimension with the text of its label. They are sorted, so a sweep's order is free.
Slice: TypeAlias = tuple[tuple[str, str], ...]

EXACT_INTEGERS = 2**53  # A float holds every whole number below this size.
_ROUNDING = 1e-13  # The relative error that a few hundred steps of arithmetic may leave.


def label_text(label: Any) -> str:
    """The text by which a label is known, whatever its type.

    >>> label_text(90), label_text(90.0), label_text(0.5), label_text("put")
    ('90', '90', '0.5', 'put')
    """
    is_whole = isinstance(label, float) and label.is_integer() and abs(label) < EXACT_INTEGERS
    return str(int(label) if is_whole else label)


def find_label(given: Any, labels: Sequence[Any]) -> int | None:
    """The place of a label, or else of the only one that differs from ``given`` by rounding.

    >>> find_label(110, [100.0, 110.00000000000001]), find_label(0, [-0.1, 5.6e-17, 0.1])
    (1, 1)
    """
    texts = [label_text(label) for label in labels]
    if label_text(given) in texts:
        return texts.index(label_text(given))
    if isinstance(given, bool) or not isinstance(given, Real):
        return None
    floats = {place: x for place, x in enumerate(labels) if isinstance(x, float)}
    size: Any = abs(given)
    if not size:  # Steps that start below zero miss it by the rounding of their start.
        size = -min([0.0, *floats.values()])
    if not size <= sys.float_info.max:
        return None
    near = [place for place, x in floats.items() if abs(x - float(given)) <= _ROUNDING * size]
    return near[0] if len(near) == 1 else None


def slice_of(labels: Mapping[str, Any]) -> Slice:
    return tuple(sorted((dim, label_text(label)) for dim, label in labels.items()))


def all_slices(sweep: Mapping[str, Sequence[Any]]) -> list[Slice]:
    """Every combination, in the order of an array with these axes."""
    axes = [[(dim, label_text(label)) for label in labels] for dim, labels in sweep.items()]
    return [tuple(sorted(each)) for each in itertools.product(*axes)]


def slice_words(at: Slice) -> str:
    """Such as "kind=put, strike=90"."""
    return ", ".join(f"{dim}={text}" for dim, text in at)


def sweep_of(attrs: Mapping[str, Any]) -> dict[str, list[Label]]:
    """The swept dimensions, with their labels in the order in which they are shown."""
    return dict(json.loads(attrs.get("sweep", "{}")))


@dataclass(frozen=True)
class Row:
    """The cells of one N and one method, in the slice ``at``."""

    n_points: int
    label: str
    at: Slice = ()

    @cached_property
    def key(self) -> tuple[int, str]:
        """The start of the keys of its work, in the journal and on Dask's dashboard."""
        where = "\t" + json.dumps(dict(self.at)) if self.at else ""
        return self.n_points, self.label + where

    @classmethod
    def from_key(cls, n_points: int, text: str, *, is_swept: bool) -> Self:
        if not is_swept:
            return cls(n_points, text)
        label, _, where = text.rpartition("\t")
        return cls(n_points, label, slice_of(json.loads(where)))

    @property
    def is_reference(self) -> bool:
        return not self.label


def reference_row(at: Slice = ()) -> Row:
    """The row under which a slice's reference is computed. The grid has no cells for it."""
    return Row(2**21, "", at)
