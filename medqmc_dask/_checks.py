"""Limits of size, and checks of plain arguments whose messages show a call that works."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, cast

import numpy as np

from medqmc_dask._errors import InputError
from medqmc_dask._messages import Either, Setting

MAX_POINTS = 2**40
MAX_DIM = 100_000
MAX_ESTIMATES = 10_001


def integer(name: str, value: object, low: int, high: int, *, example: int) -> int:
    """Return ``value`` as an int in ``[low, high]``. A whole float, such as 1e6, counts."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole:
        raise InputError.about(name, f"must be an integer, got {value!r:.60}.", example=example)
    number = int(cast(float, value))
    if number < low:
        raise InputError.about(
            name, f"must be at least {low}, got {_tamed(number)}.", example=example
        )
    if number > high:
        raise InputError(
            Setting(name, _tamed(number)),
            f" is past the limit of {high}.",
            suggestion={name: example},
        )
    return number


def _tamed(number: int) -> float:
    """An integer of hundreds of digits fits no float, and Python may refuse to print it."""
    if number.bit_length() > 1000:
        return math.inf if number > 0 else -math.inf
    return number


def real(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, example: float
) -> float:
    """Return ``value`` as a float strictly between ``low`` and ``high``."""
    if isinstance(value, int):
        value = _tamed(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        raise InputError.about(
            name, f"must be a number in ({low:g}, {high:g}), got {value!r:.60}.", example=example
        )
    return float(value)


def point_count(value: object) -> int:
    """Check ``n_points``, the paper's N."""
    return integer("n_points", value, 2, MAX_POINTS, example=4099)


def dimension(value: object) -> int:
    """Check ``dim``, the paper's s."""
    refuse_law_as_dim(value)
    return integer("dim", value, 1, MAX_DIM, example=16)


def refuse_law_as_dim(value: object) -> None:
    """A distribution or a dict of named ones, in the place of ``dim``, was meant as ``density``."""
    is_named = isinstance(value, Mapping) and any(isinstance(key, str) for key in value)
    if is_named or any(hasattr(value, name) for name in ("rvs", "icdf", "marginals")):
        advice = Either("Pass the inputs by keyword, as density=...", "Give inputs as the density.")
        raise InputError.about("dim", f"must be an integer, got a {type(value).__name__}. ", advice)


def estimate_count(value: object) -> int:
    """Check ``n_estimates``, the paper's k."""
    return integer("n_estimates", value, 1, MAX_ESTIMATES, example=11)


def is_label(label: object) -> bool:
    """Whether this is text that can name a method or an output in a store."""
    if not isinstance(label, str) or not label.strip() or "\0" in label:
        return False
    return label.encode(errors="ignore").decode() == label


def flag(name: str, value: object, *, optional: bool = False) -> Any:
    """Return ``value`` if it is True or False, or None where that is ``optional``."""
    if not isinstance(value, bool | np.bool_) and not (optional and value is None):
        raise InputError.about(name, f"must be True or False, got {value!r:.60}.", example=False)
    return value
