"""Whether several threads may call an integrand at once.

Two threads call it at the same moment, and their values are compared with those that it gives
alone. That finds any state that lives through a slow call, also in compiled code or in a file.
Quick calls hardly ever meet in one trial, though they would in a run. There, it is a fault for the
function to leave something of its points behind in its own variables.
"""

import threading
import time

import numba
import numpy as np

from medqmc_dask._sampling.anatomy import is_plain, walk
from medqmc_dask._sampling.fixed_points import (
    CENTRAL,
    disagreement,
    fixed_points,
    size_of,
    values_at,
)
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.probe import Probe
from medqmc_dask._sampling.work import FAULTS
from medqmc_dask._types import Floats

_LEAST_OVERLAP = 1e-3  # The seconds that two calls must share for their agreement to count.
_ROUNDING = 1e-12
_CLEARLY = 100  # How much more the values must differ under threads than by their own noise.


def bears_threads(probe: Probe) -> bool:
    """False where it fails the trial, or where ``max_evaluations`` leaves no room for one."""
    integrand, allowance = probe.integrand, probe.allowance
    if _is_on_workqueue() and not is_plain(integrand.func):
        return False
    n, count = len(probe.rows) if integrand.vectorized else 1, max(probe.rows) + 1
    rows = [row % count for row in (*range(n), *range(1, n + 1))]
    expected = probe.values[rows]
    is_flat = not disagreement(expected[:n], expected[n:]).any()
    if is_flat:  # Points farther out may leave the plateau.
        rows = list(range(CENTRAL, CENTRAL + 2 * n))
    if not allowance.take(2 * n):
        return False
    together, overlap = _side_by_side(integrand, [rows[:n], rows[n:]])
    if _differ(together, expected):
        if not allowance.take(4 * n):
            return False
        alone, again = (_one_by_one(integrand, [rows[:n], rows[n:]]) for _ in range(2))
        if _differ(together, alone, _CLEARLY * disagreement(alone, again)):
            return False
    if overlap >= _LEAST_OVERLAP and not is_flat:
        return True
    fresh = list(range(CENTRAL + 2 * n, CENTRAL + 4 * n))
    return allowance.take(3 * n) and not _keeps_points(integrand, fresh[:n], fresh[n:])


def _is_on_workqueue() -> bool:
    """Under this threading layer, numba aborts Python if two threads run parallel loops."""
    try:
        return bool(numba.threading_layer() == "workqueue")
    except ValueError:  # No parallel loop has run.
        return False


def _differ(found: Floats, expected: Floats, noise: Floats | float = 0.0) -> bool:
    has_failed = (np.isfinite(expected) & ~np.isfinite(found)).any()
    allowed = noise + _ROUNDING * size_of(expected)
    return bool(has_failed or (disagreement(found, expected) > allowed).any())


def _keeps_points(integrand: Integrand, first: list[int], second: list[int]) -> bool:
    """Whether a variable follows the latest call's points. A running total doesn't come back."""

    def state_after(rows: list[int]) -> dict[str, bytes]:
        _side_by_side(integrand, [rows])
        return _state(integrand.func)

    before = _state(integrand.func)
    if not before or (at_first := state_after(first)) == before:
        return False
    at_second, back = state_after(second), state_after(first)
    return any(back.get(key) == value != at_second.get(key) for key, value in at_first.items())


def _state(func: object) -> dict[str, bytes]:
    """The first bytes of each of its floats and arrays."""
    state: dict[str, bytes] = {}
    for name, value in walk(func):
        if issubclass(type(value), float | np.floating | np.ndarray):
            state[name] = state.get(name, b"") + np.asarray(value).flat[:64].tobytes()
    return state


def _one_by_one(integrand: Integrand, calls: list[list[int]]) -> Floats:
    return np.vstack([values_at(integrand, rows) for rows in calls])


def _side_by_side(integrand: Integrand, calls: list[list[int]]) -> tuple[Floats, float]:
    """Each call in a new thread. Gives their values, or NaN, and the seconds that they shared."""
    start, began, ended = threading.Barrier(len(calls)), [], []
    values = [np.full((integrand.n_outputs, len(rows)), np.nan) for rows in calls]
    interrupts: list[KeyboardInterrupt] = []

    def run(own: int, y: Floats) -> None:
        start.wait()
        began.append(time.perf_counter())
        try:
            with np.errstate(all="ignore"):
                values[own] = integrand(y)  # Not a copy, as both may return the same array.
        except KeyboardInterrupt as interrupt:
            interrupts.append(interrupt)
        except FAULTS:
            pass
        finally:
            ended.append(time.perf_counter())

    threads = [
        threading.Thread(target=run, args=(own, fixed_points(integrand, rows)), name="medqmc-trial")
        for own, rows in enumerate(calls)
    ]
    for thread in threads:
        thread.daemon = True
        thread.start()
    for thread in threads:
        thread.join()
    if interrupts:
        raise interrupts[0]
    return np.hstack(values).T, min(ended) - max(began)
