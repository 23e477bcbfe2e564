"""A clock that stands still while its thread compiles, so that times are those of computing."""

import threading
import time
from typing import Any

from numba.core import event


class _Compiling(threading.local):
    depth = 0
    began = seconds = 0.0


class _Listener(event.Listener):  # type: ignore[misc]
    """numba takes one lock to compile and to load from its cache. Waiting for it counts too."""

    def on_start(self, _: Any) -> None:
        if not _compiling.depth:
            _compiling.began = time.perf_counter()
        _compiling.depth += 1

    def on_end(self, _: Any) -> None:
        if _compiling.depth == 1:
            _compiling.seconds += time.perf_counter() - _compiling.began
        _compiling.depth = max(0, _compiling.depth - 1)


_compiling = _Compiling()
event.register("numba:compiler_lock", _Listener())


def compute_clock() -> float:
    """Seconds, to be compared within one thread."""
    return time.perf_counter() - _compiling.seconds
