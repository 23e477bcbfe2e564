"""Calls of an integrand that may fail: by an exception, or by a value that can't be used."""

import signal
from typing import TypeAlias

import numpy as np

from medqmc_dask._errors import Terminated
from medqmc_dask._sampling.integrand import Integrand, last_words
from medqmc_dask._sampling.reducers import failed_points
from medqmc_dask._sampling.work import FAULTS, Stopped, error_words, stopwatch
from medqmc_dask._types import Floats

Messages: TypeAlias = dict[int, str]  # Why points failed, by their numbers.

# As a program ends by Ctrl-C or SIGTERM, seen directly or through a shell.
_STOP_CODES = {code for x in (signal.SIGINT, signal.SIGTERM) for code in (-x, 128 + x)}
_STOP_SECONDS = 3.0  # Longer than a run that stops waits for its tasks.


def attempted(integrand: Integrand, y: Floats) -> tuple[Floats, Messages]:
    """The ``(outputs, n)`` values at ``(dim, n)`` points, as the integrand's handling has it."""
    if integrand.handling.goes_on:
        return tolerantly(integrand, y)
    return with_retries(integrand, y), {}


def with_retries(integrand: Integrand, y: Floats, retries: int | None = None) -> Floats:
    """The values, where points that fail are tried again.

    After the last try, an exception is raised, and a value that can't be used is returned.
    """
    retries = integrand.handling.retries if retries is None else retries
    if not retries:
        return integrand(y.T)
    count = y.shape[1]
    if count > 1 and not integrand.vectorized:
        return np.hstack([with_retries(integrand, y[:, [i]], retries) for i in range(count)])
    values, left = np.empty((integrand.n_outputs, count)), np.arange(count)
    for tries_left in range(retries, -1, -1):
        try:
            values[:, left] = integrand(y.take(left, axis=1).T)
        except FAULTS as error:
            pass_on_stop(error)
            if not tries_left:
                raise
        else:
            left = np.flatnonzero(failed_points(values, integrand.log))
            if not left.size:
                break
    return values


def tolerantly(
    integrand: Integrand, y: Floats, retries: int | None = None
) -> tuple[Floats, Messages]:
    """The values, with NaN and a message for each point at which the integrand raises.

    A vectorised call that raises is halved until such points stand alone.
    """
    count = y.shape[1]
    if count == 1 or integrand.vectorized:
        try:
            return with_retries(integrand, y.copy(), None if count == 1 else retries).copy(), {}
        except FAULTS as error:
            pass_on_stop(error)
            if count == 1:
                return np.full((integrand.n_outputs, 1), np.nan), {0: message_of(error)}
    half = (count + 1) // 2
    first, messages = tolerantly(integrand, y[:, :half], 0)
    second, later = tolerantly(integrand, y[:, half:], 0)
    return np.hstack([first, second]), messages | {half + i: text for i, text in later.items()}


def message_of(error: BaseException) -> str:
    output = f" {words}" if (words := last_words(error)) else ""
    return error_words(error, output).encode(errors="backslashreplace").decode()


def pass_on_stop(error: BaseException) -> None:
    """Raise if the run is being stopped, so that ``error`` is not counted as a failure.

    The signal that stops a run also kills the programs that the integrand has started.
    """
    if isinstance(error, Terminated):
        raise error
    is_signalled = getattr(error, "returncode", None) in _STOP_CODES
    watch = stopwatch.get()
    if watch and watch.stop.wait(_STOP_SECONDS if is_signalled else 0):
        raise Stopped
