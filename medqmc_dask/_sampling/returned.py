"""What an integrand returns, as an array of doubles."""

import math
import sys
from collections.abc import Mapping
from numbers import Complex, Real
from typing import Any

import numpy as np

from medqmc_dask._errors import IntegrandError
from medqmc_dask._sampling.axes import is_pandas, is_xarray
from medqmc_dask._types import Floats

TUPLE_HINT = ' For several outputs, return a dict such as {"a": a, "b": b}, and not a tuple.'
_HOLDERS = (np.ma.MaskedArray, list, tuple)


def as_floats(result: object) -> Floats:
    """Convert real numbers of any type to doubles. A masked or missing value becomes NaN."""
    if type(result) is np.ndarray and result.dtype == np.float64:
        return result
    if isinstance(result, float):
        return np.array(result, np.float64)
    try:
        values = np.asanyarray(_unmasked(result))
    except IntegrandError:
        raise
    except ValueError as error:
        hint = TUPLE_HINT if isinstance(result, tuple) else ""
        raise IntegrandError.about(
            "func", f"must return an array of numbers: {error}{hint}"
        ) from None
    if values.dtype == object:
        items = np.ma.filled(values, np.nan).flat
        return np.array([_as_float(item) for item in items]).reshape(values.shape)
    if values.dtype.kind == "c":
        raise _complex()
    if not np.can_cast(values.dtype, np.float64, "same_kind"):
        raise _not_real(f"values of dtype {values.dtype}")
    return np.asarray(np.ma.filled(values.astype(np.float64), np.nan))


def is_boolean(result: object) -> bool:
    """Whether a result that `as_floats` takes, or a dict of them, holds only True and False."""
    if isinstance(result, Mapping):
        return all(map(is_boolean, result.values()))
    if isinstance(result, list | tuple):
        return all(map(is_boolean, result))
    return bool(np.asarray(result).dtype == bool)


def in_order(values: Floats, result: object) -> Floats:
    """The ``values`` of a result, with rows that pandas or xarray has moved back in their place."""
    index = _row_index(result)
    if index is None or index.is_monotonic_increasing or not _is_permutation(index):
        return values
    return values[np.argsort(np.asarray(index))]


def may_number_points(result: object) -> bool:
    """Whether its rows have no labels, or else the labels 0, 1, … in some order."""
    index = _row_index(result)
    return index is None or _is_permutation(index)


def _row_index(result: Any) -> Any:
    """The labels of a result's rows, or None if it has none.

    Of several levels it is the last, where ``groupby`` and ``concat`` leave the old index.
    """
    if type(result) is np.ndarray:
        return None
    index = result.index if is_pandas(result) else None
    if is_xarray(result) and result.ndim:
        index = result.indexes.get(result.dims[0])
    return index if index is None or index.nlevels == 1 else index.get_level_values(-1)


def _is_permutation(index: Any) -> bool:
    labels = np.asarray(index)
    return labels.dtype.kind in "iu" and np.array_equal(np.sort(labels), np.arange(len(labels)))


def _unmasked(result: object) -> object:
    """Put NaN for the masked values of arrays in a list, since NumPy would drop their masks."""
    if not isinstance(result, list | tuple):
        return result
    if not any(issubclass(kind, _HOLDERS) for kind in set(map(type, result))):
        return result
    return [as_floats(item) if np.ma.isMaskedArray(item) else _unmasked(item) for item in result]


def _as_float(item: Any) -> float:
    if isinstance(item, np.ndarray) and item.size == 1:
        return float(as_floats(item).item())
    if item is getattr(sys.modules.get("pandas"), "NA", math.nan):
        return math.nan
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
