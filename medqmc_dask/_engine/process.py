"""Settings of the whole process that suit running tasks."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits: list[Any] = []
_users = 0


@lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """Finding the loaded libraries is slow, so it is done again only after an import."""
    return ThreadpoolController().select(user_api="blas")


@cache
def _keep_freed_memory() -> None:
    """glibc hands NumPy's temporaries back to the kernel, and faults them in again at each batch.

    Freeing one block, which is never touched, makes it keep blocks up to that size.
    """
    np.empty(30 * 2**20, np.uint8)


@contextmanager
def tuned_process() -> Iterator[None]:
    """BLAS gets one thread: more would oversubscribe the cores, and could change bits.

    Some libraries have one limit for the process, which the last thread to leave lifts. Others
    have one for each thread. threadpoolctl lets other threads in only after a ``with`` block ends.
    """
    global _users
    _keep_freed_memory()
    with _lock:
        libraries = _libraries(len(sys.modules))
        if not _users:
            _limits.append(libraries.limit(limits=1))
        _users += 1
    try:
        with libraries.limit(limits=1):
            yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                with _limits.pop():
                    pass
