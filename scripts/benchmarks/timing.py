"""What every benchmark shares: timers, and the rows of the tables."""

import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """One comparison."""

    work: str
    peer: str
    peer_seconds: float
    our_seconds: float
    note: str = ""

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.our_seconds


@dataclass(frozen=True)
class Fact:
    """A measurement that has no peer."""

    what: str
    value: str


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


def best_times(calls: dict[str, Callable[[], object]], repeats: int = 3) -> dict[str, float]:
    """``best_time`` of several calls in turns, so that a slow spell hits them all."""
    times = {name: best_time(call, 1) for name, call in calls.items()}
    for _ in range(repeats - 1):
        for name, call in calls.items():
            times[name] = min(times[name], best_time(call, 1, warm_up=False))
    return times
