"""The compile policy, in one place.

Kernels release the GIL, since Dask supplies the parallelism. They may fuse a multiplication with
an addition, and take no other liberty with floating point. numba keys its cache by a kernel's own
file: after editing a helper that other files inline, delete the ``__pycache__`` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(func: Function, fastmath: set[str] | bool, **extra: bool) -> Function:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath, **extra}
    try:
        return cast(Function, numba.njit(cache=True, **options)(func))
    except RuntimeError:  # No cache folder is writable, as on many compute nodes.
        return cast(Function, numba.njit(**options)(func))


def kernel(func: Function) -> Function:
    """Compile a loop on its first call, and cache it on disk where that is possible."""
    return _compile(func, {"contract"})


def summing_kernel(func: Function) -> Function:
    """Compile a loop whose sums may be reordered, so that they vectorise.

    Reordering would cancel the correction of a compensated sum, so keep those out.
    """
    return _compile(func, {"contract", "reassoc"})


def inline(func: Function) -> Function:
    """Compile a scalar helper that always dissolves into the loop that calls it."""
    return _compile(func, {"contract"}, forceinline=True)
