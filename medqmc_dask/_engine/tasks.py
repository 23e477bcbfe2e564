"""What runs on a worker, and what it sends back."""

import pickle
import threading
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import cloudpickle
from tblib import pickling_support

from medqmc_dask._kernels.clock import compute_clock
from medqmc_dask._kernels.process import tuned_process
from medqmc_dask._sampling.work import FAULTS, Stopped, Stopwatch, Work, error_words, stopwatch

Chunks: TypeAlias = Sequence[tuple[Work, range]]


@dataclass
class Failure:
    """An exception, which keeps its traceback on the way to the client."""

    error: BaseException

    @property
    def message(self) -> str:
        return error_words(self.error)

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            pickling_support.install(self.error)
            pickled = cloudpickle.dumps(self.error)
        except Exception:  # An exception may hold anything.
            pickled = b""
        return _received, (pickled, self.message, "".join(traceback.format_exception(self.error)))


def _received(pickled: bytes, message: str, text: str) -> Failure:
    try:
        return Failure(pickle.loads(pickled))
    except Exception:
        return Failure(RuntimeError(f"{message}\n\nOn the worker:\n{text}"))


@dataclass
class Outcome:
    """What one chunk gave. ``inner_seconds`` are the part of its time inside the integrand.

    ``part`` is that of its first ``done`` items, which are all unless it failed or was stopped.
    """

    done: int = 0
    part: Any = None
    seconds: float = 0.0
    inner_seconds: float = 0.0
    failure: Failure | None = None


def run_task(chunks: Chunks, stop: threading.Event) -> list[Outcome]:
    """``run_chunks`` on a worker, whose process is tuned for the work while it lasts."""
    with tuned_process():
        return run_chunks(chunks, stop)


def run_chunks(chunks: Chunks, stop: threading.Event) -> list[Outcome]:
    """The outcome of each chunk, as far as they get before an interrupt or ``stop``."""
    outcomes, watch = list[Outcome](), Stopwatch(stop)
    token = stopwatch.set(watch)
    try:
        for work, items in chunks:
            if stop.is_set():
                break
            watch.seconds, began = 0.0, compute_clock()
            outcomes.append(Outcome())
            try:
                for done, part in work.steps(items):
                    outcomes[-1] = Outcome(done, part, compute_clock() - began, watch.seconds)
            except FAULTS as error:
                outcomes[-1].failure = Failure(error)
    except Stopped:
        pass
    except KeyboardInterrupt as interrupt:
        outcomes = outcomes or [Outcome()]
        outcomes[-1].failure = Failure(interrupt)
    finally:
        stopwatch.reset(token)
    return outcomes
