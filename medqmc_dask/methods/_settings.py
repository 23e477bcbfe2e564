"""A method's options as plain JSON, by which a store knows it."""

import dataclasses
import hashlib
import math
import os
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np

_MOST_LISTED = 1000  # The entries of an array that are written out.


def changed_options(method: Any, *, with_attributes: bool) -> dict[str, Any]:
    """Its dataclass fields that differ from their defaults, and perhaps its public attributes."""
    fields = dataclasses.fields(method) if dataclasses.is_dataclass(method) else ()
    defaults = {each.name: each.default for each in fields}
    options = {name: getattr(method, name, None) for name in defaults}
    if with_attributes:
        options |= {name: value for name, value in vars(method).items() if name[0] != "_"}
    return {
        name: plain_value(value)
        for name, value in options.items()
        if not _equals(value, defaults.get(name, dataclasses.MISSING))
    }


def _equals(value: Any, default: Any) -> bool:
    is_number = isinstance(value, int | float) and isinstance(default, int | float)
    return bool(value == default if is_number else np.array_equal(value, default))


def plain_value(value: Any) -> Any:
    """JSON that is the same in every process. Of other objects, only the name is left.

    A store notices a change inside those as it does one in the method's code.
    """
    if isinstance(value, np.ndarray) and value.size > _MOST_LISTED and not value.dtype.hasobject:
        return f"array {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()[:16]}"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, list | tuple):
        return [plain_value(item) for item in value]
    if isinstance(value, Mapping):
        return {str(plain_value(key)): plain_value(item) for key, item in value.items()}
    if isinstance(value, os.PathLike | Enum | complex | range):
        return str(value)
    return str(getattr(value, "__name__", type(value).__name__))
