"""Whether several threads may call an integrand at once.

Two threads call it at the same moment, and their values are compared with those that it gives
alone. That finds any state that lives through a slow call, also in compiled code or in a file.
Quick calls hardly ever meet in one trial, though they would in a run. There, it is a fault for the
function to leave something of its points behind in its own variables.
"""

import threading
import time
from contextlib import suppress
from types import BuiltinFunctionType, FunctionType, ModuleType, NoneType

import numba
import numpy as np

from medqmc_dask._sampling.anatomy import is_plain, parts, walk
from medqmc_dask._sampling.digests import content_of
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
_LONGEST_DELAY = 0.1  # Longer calls that miss each other do so because they hold the GIL.
_CALLS = 9  # The trial is sized so that a tight budget allows so many calls.
_REPEATS_ALONE, _REPEATS_TOGETHER = 5, 3
_ROUNDING = 1e-12
_CLEARLY = 100  # How much more the values must differ under threads than by their own noise.
_NO_STATE = (NoneType, int, type, ModuleType, FunctionType, BuiltinFunctionType, np.ufunc)
_STATE_BYTES = 2**21  # So much of each part is read.


def bears_threads(probe: Probe) -> bool:
    """Whether the integrand passes the trial. It fails if the budget leaves no room for one."""
    integrand, allowance = probe.integrand, probe.allowance
    if _is_on_workqueue() and not is_plain(integrand.model):
        return False
    n = int(max(1, min(len(probe.rows), allowance.left / _CALLS))) if integrand.vectorized else 1
    rows = [row % (max(probe.rows) + 1) for row in (*range(n), *range(1, n + 1))]
    expected, fresh = probe.values[rows], list(range(CENTRAL, CENTRAL + 4 * n))
    is_flat = not disagreement(expected[:n], expected[n:]).any()
    if is_flat:  # Points farther out may leave the plateau.
        rows = fresh[2 * n :]
    calls = [rows[:n], rows[n:]]
    if not allowance.take(2 * n):
        return False
    together, overlap = _meeting(probe, calls)
    if _differ(together, expected):
        if _is_race(probe, calls, together):
            return False
    elif overlap >= _LEAST_OVERLAP and not is_flat:
        return True
    return not _keeps_points(probe, fresh[:n], fresh[n : 2 * n])


def _meeting(probe: Probe, calls: list[list[int]]) -> tuple[Floats, float]:
    """The calls' values side by side, and the seconds that they shared.

    On a busy machine one thread may start late. Calls that were long enough to meet, and yet
    missed each other, are made again.
    """
    together, overlap, shortest = _side_by_side(probe.integrand, calls)
    for _ in range(_REPEATS_TOGETHER):
        has_missed = 2 * _LEAST_OVERLAP <= shortest < _LONGEST_DELAY and overlap < shortest / 2
        if not has_missed or probe.allowance.left < len(together):
            break
        probe.allowance.take(len(together))
        values, shared, shortest = _side_by_side(probe.integrand, calls)
        if shared > overlap:
            together, overlap = values, shared
    return together, overlap


def bears_mixing(one: Probe, other: Probe) -> bool:
    """Whether two slices of a sweep may be called at once.

    They may not if a call leaves its arguments in a variable, where the other call would find them.
    """
    calls = [(probe.integrand, probe.rows[:1]) for probe in (one, other)]
    if not (one.allowance.take(4) and other.allowance.take(3)):
        return False
    together = _at_once(calls)[0]
    states, alone = [], []
    for integrand, rows in (*calls, calls[0]):
        alone.append(values_at(integrand, rows))
        states.append(_state((one.integrand.model, other.integrand.model), with_flags=True))
    if _follows(*states):
        return False
    is_noisy = _differ(alone[2], alone[0])
    return is_noisy or not _differ(together, np.vstack(alone[:2]))


def _is_race(probe: Probe, calls: list[list[int]], together: Floats) -> bool:
    """Whether threads explain these values, and not noise. Noise of few values takes repeats."""
    integrand, alone = probe.integrand, None
    for _ in range(_REPEATS_ALONE):
        if not probe.allowance.take(len(together)):
            return True
        again = np.vstack([values_at(integrand, rows) for rows in calls])
        alone = again if alone is None else alone
        if not _differ(together, alone, _CLEARLY * disagreement(alone, again)):
            return False
    if not probe.allowance.take(_REPEATS_TOGETHER * len(together)):
        return True
    repeats = (_side_by_side(integrand, calls)[0] for _ in range(_REPEATS_TOGETHER))
    if not (integrand.handling.retries or integrand.handling.goes_on):
        return any(_differ(values, again) for values in repeats)
    # This function is known to fail now and then, so only failing every time blames the threads.
    tries = [together, *repeats]
    wrong = (_differ(np.where(np.isfinite(values), values, again), again) for values in tries[1:])
    return any(wrong) or all(_differ(values, again) for values in tries)


def _is_on_workqueue() -> bool:
    """Whether numba uses the layer that aborts Python if two threads run parallel loops."""
    try:
        return bool(numba.threading_layer() == "workqueue")
    except ValueError:  # No parallel loop has run.
        return False


def _differ(found: Floats, expected: Floats, noise: Floats | float = 0.0) -> bool:
    has_failed = (np.isfinite(expected) & ~np.isfinite(found)).any()
    allowed = noise + _ROUNDING * size_of(expected)
    return bool(has_failed or (disagreement(found, expected) > allowed).any())


def _keeps_points(probe: Probe, first: list[int], second: list[int]) -> bool:
    """Whether a variable follows the latest call's points. A running total doesn't come back."""
    integrand = probe.integrand

    def state_after(rows: list[int]) -> dict[str, str]:
        _side_by_side(integrand, [rows])
        return _state(integrand.model)

    if not (before := _state(integrand.model)):
        return False
    if not probe.allowance.take(3 * len(first)):
        return True
    if (at_first := state_after(first)) == before:
        return False
    return _follows(at_first, state_after(second), state_after(first))


def _follows(at_first: dict[str, str], at_second: dict[str, str], back: dict[str, str]) -> bool:
    """Whether some variable changed with the second call, and changed back with the first."""
    return any(
        at_second.get(key) != value and back.get(key) == value for key, value in at_first.items()
    )


def _state(func: object, *, with_flags: bool = False) -> dict[str, str]:
    """Digests of the parts that could hold something of a point. Counters and flags are spared."""
    state: dict[str, str] = {}
    for name, value in walk(func):
        if with_flags and issubclass(type(value), _NO_STATE):
            state[name] = state.get(name, "") + str(value if type(value) is int else id(value))
        elif type(value) in (float, str):
            state[name] = state.get(name, "") + repr(value)
        elif not issubclass(type(value), _NO_STATE):
            with suppress(Exception):  # An object may do anything when it is looked at.
                if parts(name, value) is None:
                    state[name] = state.get(name, "") + content_of(value, _STATE_BYTES).text
    return state


def _side_by_side(integrand: Integrand, calls: list[list[int]]) -> tuple[Floats, float, float]:
    return _at_once([(integrand, rows) for rows in calls])


def _at_once(calls: list[tuple[Integrand, list[int]]]) -> tuple[Floats, float, float]:
    """Each call in a new thread.

    Gives their values or NaN, the seconds that they shared, and those of the shortest call.
    """
    start, (began, ended) = threading.Barrier(len(calls)), np.zeros((2, len(calls)))
    values = [np.full((integrand.n_outputs, len(rows)), np.nan) for integrand, rows in calls]
    interrupts: list[KeyboardInterrupt] = []

    def run(own: int, integrand: Integrand, y: Floats) -> None:
        start.wait()
        began[own] = time.perf_counter()
        try:
            with np.errstate(all="ignore"):
                values[own] = integrand(y)  # Not a copy, as both may return the same array.
        except KeyboardInterrupt as interrupt:
            interrupts.append(interrupt)
        except FAULTS:
            pass
        finally:
            ended[own] = time.perf_counter()

    threads = [
        threading.Thread(target=run, args=(own, f, fixed_points(f, rows)), name="medqmc-trial")
        for own, (f, rows) in enumerate(calls)
    ]
    for thread in threads:
        thread.daemon = True
        thread.start()
    for thread in threads:
        thread.join()
    if interrupts:
        raise interrupts[0]
    return np.hstack(values).T, float(ended.min() - began.max()), float((ended - began).min())
