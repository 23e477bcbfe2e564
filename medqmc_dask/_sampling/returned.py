"""What an integrand returns, as an array of doubles."""

import math
from numbers import Complex, Real
from typing import Any

import numpy as np

from medqmc_dask._errors import IntegrandError
from medqmc_dask._types import Floats

_HOLDERS = (np.ma.MaskedArray, list, tuple)


def as_floats(result: object) -> Floats:
    """Real numbers of any type are converted. A masked value becomes NaN, which is refused."""
    if type(result) is np.ndarray and result.dtype == np.float64:
        return result
    if isinstance(result, float):
        return np.array(result, np.float64)
    try:
        values = np.asanyarray(_unmasked(result))
    except IntegrandError:
        raise
    except ValueError as error:
        raise IntegrandError.about("func", f"must return an array of numbers: {error}") from None
    if values.dtype == object:
        items = np.ma.filled(values, np.nan).flat
        return np.array([_as_float(item) for item in items]).reshape(values.shape)
    if values.dtype.kind == "c":
        raise _complex()
    if not np.can_cast(values.dtype, np.float64, "same_kind"):
        raise _not_real(f"values of dtype {values.dtype}")
    return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))


def _unmasked(result: object) -> object:
    """NumPy drops the masks of the arrays in a list, and keeps the values that they hide."""
    if not isinstance(result, list | tuple):
        return result
    if not any(issubclass(kind, _HOLDERS) for kind in set(map(type, result))):
        return result
    return [as_floats(item) if np.ma.isMaskedArray(item) else _unmasked(item) for item in result]


def _as_float(item: Any) -> float:
    if isinstance(item, np.ndarray) and item.size == 1:
        return float(as_floats(item).item())
    if isinstance(item, Complex) and not isinstance(item, Real):
        raise _complex()
    try:
        if not isinstance(item, str | bytes):  # ``float`` would read "1".
            return float(item)
    except OverflowError:
        return math.inf if item > 0 else -math.inf
    except (TypeError, ValueError):
        pass
    raise _not_real("None" if item is None else f"a value of type {type(item).__name__}")


def _complex() -> IntegrandError:
    return IntegrandError.about(
        "func",
        "returned complex values. Return their parts as two outputs: "
        "np.stack([z.real, z.imag], axis=1).",
    )


def _not_real(what: str) -> IntegrandError:
    return IntegrandError.about("func", f"must return real numbers, but returned {what}.")
