"""Settings of the whole process that suit running tasks."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache, lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limits: dict[int, Any] = {}  # By the number of libraries, which grows if a task loads another.
_users = 0


@lru_cache(maxsize=1)
def _libraries(modules: int) -> tuple[Any, Any]:
    """All that are BLAS, and those of them that may have a limit for each thread.

    Finding them is slow, so it is done again only after an import.
    """
    found = ThreadpoolController().select(user_api="blas")
    per_thread = [
        library["filepath"]
        for library in found.info()
        if (library["internal_api"], library.get("threading_layer")) != ("openblas", "pthreads")
    ]
    return found, found.select(filepath=per_thread)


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
        libraries, per_thread = _libraries(len(sys.modules))
        if len(libraries) not in _limits:
            _limits[len(libraries)] = libraries.limit(limits=1)
        _users += 1
    try:
        with per_thread.limit(limits=1) if len(per_thread) else nullcontext():
            yield
    finally:
        with _lock:
            _users -= 1
            while _limits and not _users:
                with _limits.popitem()[1]:
                    pass
