"""The compile policy, in one place.

Kernels release the GIL, since Dask supplies the parallelism. They may fuse a multiplication with
an addition, and take no other liberty with floating point.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from medqmc_dask._kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _AlwaysCompiled(CPUDispatcher):  # type: ignore[misc]
    """A kernel under NUMBA_DISABLE_JIT, with which users debug functions of their own.

    Kernels are made of machine instructions that plain Python lacks, so they are still compiled.
    """

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock:
            disabled, config.DISABLE_JIT = config.DISABLE_JIT, False
            try:
                return super().compile(signature)
            finally:
                config.DISABLE_JIT = disabled


def _compile(func: Function, fastmath: set[str] | bool, **extra: bool) -> Function:
    options = {"nogil": True, "error_model": "numpy", "fastmath": fastmath, **extra}
    if config.DISABLE_JIT:
        compiled = _AlwaysCompiled(func, targetoptions={"nopython": True, **options})
    else:
        compiled = numba.njit(**options)(func)
    if func.__closure__ is None:  # The cache can't tell two closures apart.
        with suppress(Exception):  # Nor can it vouch for a module whose code it can't read.
            compiled._cache = KernelCache(func)
    return cast(Function, compiled)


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
