"""Arrays of parameters: how they are checked, and how a store records them."""

import hashlib

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._types import Floats

_LISTED = 8


def real_array(name: str, value: object, *, example: str) -> Floats:
    """Return a float64 copy of real numbers, of any shape."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "iuf" or (array.dtype.kind == "O" and value is not None):
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must hold real numbers, got {value!r:.80}. Try {example}.")


def non_negative(name: str, value: object, *, example: str) -> Floats:
    """Return one number or a list of numbers, all finite and at least 0, as a read-only array."""
    array = real_array(name, value, example=example)
    if array.ndim > 1 or array.size == 0:
        raise InputError(
            f"{name} must be a number or a list of numbers, got shape {array.shape}. Try {example}."
        )
    bad = ~((array >= 0) & np.isfinite(array))
    if bad.any():
        where = f"{name}[{bad.argmax()}]" if array.ndim else name
        raise InputError(
            f"{where} must be finite and at least 0, got {array[bad][0]}. Try {example}."
        )
    array.flags.writeable = False
    return array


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
