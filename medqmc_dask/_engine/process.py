"""Settings of the whole process that suit running tasks."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cache, lru_cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController


class SharedContext:
    """A setting of the whole process, which the first user to enter makes and the last undoes."""

    def __init__(self, make: Callable[[], AbstractContextManager[Any]]) -> None:
        self._make, self._lock = make, threading.Lock()
        self._users, self._stack = 0, ExitStack()

    @contextmanager
    def entered(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._stack.enter_context(self._make())
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._stack.close()


@lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """Finding the loaded libraries is slow, so it is done again only after an import."""
    return ThreadpoolController().select(user_api="blas")


def _one_blas_thread() -> Any:
    return _libraries(len(sys.modules)).limit(limits=1)


_whole_process = SharedContext(_one_blas_thread)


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
    _keep_freed_memory()
    with _whole_process.entered(), _one_blas_thread():
        yield
