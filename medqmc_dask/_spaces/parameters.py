"""Arrays of parameters: how they are checked and compared, and how a store records them."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Either, Name, Part
from medqmc_dask._types import Floats

_LISTED = 8


@dataclass(frozen=True)
class Parameter:
    """An argument that holds numbers, and how an error speaks of it.

    ``words`` replace its name, and ``advice`` is added, where users don't type it as Python does.
    """

    name: str
    suggestion: dict[str, Any]
    words: Part | None = None
    advice: Part = ""

    def refusal(self, fault: str, index: int | None = None) -> InputError:
        entry = "" if index is None else Either(f"[{index}]", f" (entry {index + 1})")
        subject = (self.words or Name(self.name), entry)
        return InputError(
            *subject, " ", fault, self.advice, argument=self.name, suggestion=self.suggestion
        )


def real_array(parameter: Parameter, value: object, index: int | None = None) -> Floats:
    """Return a float64 copy of real numbers, of any shape. ``index`` is their place in a list."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "iuf" or (array.dtype.kind == "O" and value is not None):
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise parameter.refusal(f"must hold real numbers, got {value!r:.80}.", index)


def non_negative(parameter: Parameter, value: object, index: int | None = None) -> Floats:
    """Return one number or a list of numbers, all finite and at least 0, as a read-only array."""
    array = real_array(parameter, value, index)
    if array.ndim > 1 or array.size == 0:
        fault = f"must be a number or a list of numbers, got shape {array.shape}."
        raise parameter.refusal(fault, index)
    bad = ~((array >= 0) & np.isfinite(array))
    if bad.any():
        index = int(bad.argmax()) if index is None and array.ndim else index
        raise parameter.refusal(f"must be finite and at least 0, got {array[bad][0]}.", index)
    array.flags.writeable = False
    return array


class ComparedByValue(ABC):
    """Objects of one class are equal, and hash alike, if their ``_identity`` is the same."""

    @abstractmethod
    def _identity(self) -> Hashable:
        """What the object was made from, with tuples in place of arrays."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)) or not isinstance(self, type(other)):
            return NotImplemented
        return self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())


def hashable(values: Floats) -> Hashable:
    """One number, or a tuple of them."""
    return tuple(values.tolist()) if values.ndim else float(values)


def shown(values: Floats) -> str:
    """One number or a list, as Python would take it unless the list is long."""
    texts = [ten_digits(value) for value in values.ravel().tolist()]
    return f"[{abridged(texts)}]" if values.ndim else texts[0]


def recorded(values: Floats) -> str:
    """A short text that identifies numbers to ten digits, whatever their last bits."""
    texts = [ten_digits(value) for value in values.ravel().tolist()]
    return texts[0] if len(set(texts)) == 1 else abridged(texts)


def ten_digits(value: float) -> str:
    """Rounded twice, since a number such as 2^−15 lies exactly between two of ten digits."""
    return f"{float(f'{value:.13g}') + 0.0:.10g}"


def abridged(texts: list[str]) -> str:
    """The texts in one line; of many, the first few and a digest of all."""
    if len(texts) <= _LISTED:
        return ", ".join(texts)
    digest = hashlib.sha256("\n".join(texts).encode()).hexdigest()[:16]
    return f"{', '.join(texts[:3])}, ... ({len(texts)} in all, digest {digest})"
