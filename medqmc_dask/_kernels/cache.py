"""Compiled kernels on disk. Whatever goes wrong here costs a compilation, and nothing else.

numba's own cache knows only a kernel's own file, and lists a kernel's variants in one index, where
two writers can mix them up. Here each variant has a file of its own, in a folder for its kind of
processor. The file starts with a checksum of its content and of the code that it was compiled from.
So a damaged file and an outdated one are both compiled again and replaced, and nothing piles up.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, config, serialize
from numba.core.registry import cpu_target

from medqmc_dask._atomic import replace_file
from medqmc_dask._kernels.sources import code_digest

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_LIBRARIES = f"{numba.__version__} {llvmlite.__version__} {np.__version__}".encode()
# The settings of numba that change the machine code, apart from the processor.
_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "JIT_COVERAGE",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """The cache of one kernel, with the methods that numba's dispatcher calls."""

    def __init__(self, func: Callable[..., Any]) -> None:
        self._func, self._code = func, code_digest(func.__module__)

    @cached_property
    def _numba(self) -> Any:
        """numba finds a writable place, and turns compiled code into plain data and back."""
        return caching.CompileResultCacheImpl(self._func)

    @property
    def cache_path(self) -> str | None:
        with suppress(RuntimeError, OSError):  # No folder is writable, as on many compute nodes.
            return str(self._folder())
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            stored = self._file(signature).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == self._checksum(signature, content):
                return self._numba.rebuild(context, pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if not compiled.library.has_dynamic_globals:  # Those are addresses in this process.
                content = serialize.dumps(self._numba.reduce(compiled))
                self._folder().mkdir(parents=True, exist_ok=True)
                replace_file(self._file(signature), self._checksum(signature, content) + content)

    def _folder(self) -> Path:
        return Path(self._numba.locator.get_cache_path(), f"medqmc-{_short_digest(_target())}")

    def _file(self, signature: Any) -> Path:
        variant = _short_digest(self._variant(signature))
        return self._folder() / f"{self._func.__name__}-{variant}.bin"

    def _variant(self, signature: Any) -> str:
        return f"{self._func.__module__}.{self._func.__qualname__}{signature}"

    def _checksum(self, signature: Any, content: bytes) -> bytes:
        purpose = (_target() + self._variant(signature)).encode()
        return hashlib.sha256(self._code + _LIBRARIES + purpose + content).digest()


def _target() -> str:
    """What the code is compiled for. numba's description follows NUMBA_CPU_NAME and the like."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    return repr((processor, python, [getattr(config, name, None) for name in _SETTINGS]))


def _short_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
