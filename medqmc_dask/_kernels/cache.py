"""Compiled kernels on disk. Whatever goes wrong here costs a compilation, and nothing else.

numba's own cache knows only a kernel's own file, and lists a kernel's variants in one index, where
two writers can mix them up. Here each variant has a file of its own, in a folder for its kind of
processor. The file starts with a checksum of its content and of the code that it was compiled from.
So a damaged file and an outdated one are both compiled again and replaced, and nothing piles up.
"""

import hashlib
import os
import pickle
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, config, serialize
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

from medqmc_dask._atomic import replace_file
from medqmc_dask._kernels.locks import claim
from medqmc_dask._kernels.sources import code_digest

_PATIENCE = 60.0  # Seconds that a process waits for another one to compile a kernel.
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
    def _folder(self) -> Path | None:
        """numba finds a writable place. On many compute nodes only the temporary folder is one."""
        name = f"medqmc-{_short_digest(_target())}"
        with suppress(RuntimeError, OSError):
            return Path(caching.CompileResultCacheImpl(self._func).locator.get_cache_path(), name)
        with suppress(OSError, AttributeError):
            return _private_folder() / self._func.__module__ / name
        return None

    @property
    def cache_path(self) -> str | None:
        return None if self._folder is None else str(self._folder)

    def holds(self, signature: Any) -> bool:
        return self._content(signature) is not None

    def turn(self, signature: Any, patience: float = _PATIENCE) -> AbstractContextManager[Any]:
        """A block that only one process at a time enters for this variant."""
        if self._folder is None:
            return nullcontext()
        return claim(self._file(signature).with_suffix(".lock"), patience)

    def is_taken(self, signature: Any) -> bool:
        """Whether another process has its ``turn``."""
        with self.turn(signature, 0.0) as lock:
            return lock is None

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            if content := self._content(signature):
                return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if not compiled.library.has_dynamic_globals:  # Those are addresses in this process.
                file, content = self._file(signature), serialize.dumps(compiled._reduce())
                file.parent.mkdir(parents=True, exist_ok=True)
                replace_file(file, self._checksum(signature, content) + content)

    def _content(self, signature: Any) -> bytes | None:
        with suppress(OSError):
            stored = self._file(signature).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == self._checksum(signature, content):
                return content
        return None

    def _file(self, signature: Any) -> Path:
        if self._folder is None:
            raise FileNotFoundError("No folder is writable.")
        return self._folder / f"{self._func.__name__}-{_short_digest(self._variant(signature))}.bin"

    def _variant(self, signature: Any) -> str:
        return f"{self._func.__module__}.{self._func.__qualname__}{signature}"

    def _checksum(self, signature: Any, content: bytes) -> bytes:
        purpose = (_target() + self._variant(signature)).encode()
        return hashlib.sha256(self._code + _LIBRARIES + purpose + content).digest()


def _private_folder() -> Path:
    """One in the temporary folder. Cached code is run, so nobody else may write there."""
    folder = Path(tempfile.gettempdir(), f"medqmc-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private.")
    return folder


def _target() -> str:
    """What the code is compiled for. numba's description follows NUMBA_CPU_NAME and the like."""
    processor = cpu_target.target_context.codegen().magic_tuple()
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    return repr((processor, python, [getattr(config, name, None) for name in _SETTINGS]))


def _short_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
