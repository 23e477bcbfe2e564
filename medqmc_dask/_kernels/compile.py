"""The compile policy, in one place.

Kernels release the GIL, since Dask supplies the parallelism. They may fuse a multiplication with
an addition, and take no other liberty with floating point.

A first call waits for numba, and so compiling is kept short. The kernels that every run needs
allocate nothing: their callers do, in Python. That spares numba its allocators and the counting of
references, which take longer to compile than most loops.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, NoReturn, TypeVar, cast

from numba.core import config
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from medqmc_dask._kernels import first_call
from medqmc_dask._kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


@contextmanager
def _compiling() -> Iterator[None]:
    """Kernels are compiled even under NUMBA_DISABLE_JIT, with which users debug their own code.

    They are made of machine instructions that plain Python lacks. The garbage collector rests,
    since it would add a tenth to the time.
    """
    with global_compiler_lock:
        disabled, config.DISABLE_JIT = config.DISABLE_JIT, False
        collects = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            config.DISABLE_JIT = disabled
            if collects:
                gc.enable()


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Of the processes that share a cache, one compiles it while the others wait."""

    def compile(self, signature: Any) -> Any:
        with _compiling(), ExitStack() as stack:
            cache = self._cache
            is_new = signature not in self.overloads and isinstance(cache, KernelCache)
            if is_new and not cache.holds(signature):
                first_call.begin(self)
                stack.enter_context(cache.turn(signature))
            return super().compile(signature)


class _Helper(CPUDispatcher):  # type: ignore[misc]
    """It has no wrapper through which Python could call it."""

    def compile(self, signature: Any) -> Any:
        with _compiling():
            return super().compile(signature)

    def __call__(self, *arguments: Any) -> NoReturn:
        raise TypeError(f"{self.__name__} can only be called from a kernel.")


def _options(*fastmath: str, **extra: bool) -> dict[str, Any]:
    fixed = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return {**fixed, "fastmath": {"contract", *fastmath}, **extra}


def _kernel(func: Function, options: dict[str, Any]) -> Function:
    compiled = _Kernel(func, targetoptions=options)
    if func.__closure__ is None:  # The cache can't tell two closures apart.
        with suppress(Exception):  # Nor can it vouch for a module whose code it can't read.
            compiled._cache = KernelCache(func)
    return cast(Function, compiled)


def kernel(func: Function) -> Function:
    """Compile a loop on its first call, and cache it on disk where that is possible."""
    return _kernel(func, _options())


def lean_kernel(func: Function) -> Function:
    """A kernel that neither allocates nor returns an array, and so compiles faster."""
    return _kernel(func, _options(_nrt=False))


def summing_kernel(func: Function) -> Function:
    """Compile a loop whose sums may be reordered, so that they vectorise.

    Reordering would cancel the correction of a compensated sum, so keep those out.
    """
    return _kernel(func, _options("reassoc"))


def inline(func: Function) -> Function:
    """Compile a helper that always dissolves into the kernel that calls it."""
    options = _options(forceinline=True, no_cpython_wrapper=True)
    return cast(Function, _Helper(func, targetoptions=options))
