"""What every benchmark shares: a timer and a row of the table."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One comparison. The ratio is ``peer_seconds / our_seconds``."""

    work: str
    peer: str
    peer_seconds: float
    our_seconds: float
    target: float | None = None
    note: str = ""


def best_time(call: Callable[[], object], repeats: int = 3, *, warm_up: bool = True) -> float:
    """The shortest wall time of ``call``, after one untimed run that fills the caches."""
    if warm_up:
        call()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)
