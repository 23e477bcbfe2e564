"""Dask's local schedulers behind one interface: hand in a task, get a future."""

import multiprocessing
import os
import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from concurrent import futures
from concurrent.futures import Future
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any
from uuid import uuid4

from dask.base import compute
from dask.delayed import delayed
from dask.local import get_sync
from dask.multiprocessing import get_context

from medqmc_dask._engine.jobs import Job
from medqmc_dask._engine.shipping import Parcel
from medqmc_dask._engine.tasks import Outcome, Task, run_task
from medqmc_dask._errors import ClusterError
from medqmc_dask._sampling.integrand import stop_request

Outcomes = Future[list[Outcome]]


class Executor(ABC):
    workers = 1
    shortest, longest = 0.005, 0.25  # Seconds a task.

    def __init__(self, parcel: Parcel[Job]) -> None:
        self._parcel: Any = parcel

    @property
    def capacity(self) -> int:
        """Tasks in flight: one waits behind each that runs."""
        return 2 * self.workers if self.workers > 1 else 1

    def delayed(self, task: Task) -> Any:
        return delayed(run_task, pure=False)(self._parcel, task, dask_key_name=f"medqmc-{uuid4()}")

    @abstractmethod
    def submit(self, task: Task) -> Outcomes: ...

    def poll(self) -> None:  # noqa: B027
        """Called before each wait. It may be interrupted."""

    def deaths(self, error: BaseException) -> int:
        """How many workers died, if that is what ``error`` says. Otherwise 0."""
        return 0

    def close(self) -> None:  # noqa: B027
        """Drop the tasks that haven't started."""

    def abandon(self) -> None:  # noqa: B027
        """End the tasks that are running too, since Python waits for them at its exit."""


class Waves(Executor):
    """One graph at a time, in the calling thread, on any scheduler that ``dask.compute`` takes."""

    def __init__(self, parcel: Parcel[Job], scheduler: Any = None, workers: int = 1) -> None:
        super().__init__(parcel)
        self._scheduler, self.workers = scheduler, workers
        self._wave: dict[Outcomes, Task] = {}

    def submit(self, task: Task) -> Outcomes:
        future: Outcomes = Future()
        self._wave[future] = task
        return future

    def poll(self) -> None:
        wave, self._wave = self._wave, {}
        for future, outcomes in zip(wave, self._compute(wave.values()), strict=True):
            future.set_result(outcomes)

    def _compute(self, tasks: Iterable[Task]) -> Sequence[list[Outcome]]:
        results: Sequence[list[Outcome]] = compute(
            *map(self.delayed, tasks), scheduler=self._scheduler
        )
        return results


class Inline(Waves):
    """For work that takes less time than building its graph would."""

    def _compute(self, tasks: Iterable[Task]) -> Sequence[list[Outcome]]:
        return [run_task(self._parcel, task) for task in tasks]


class Threads(Executor):
    """Each thread computes a task and takes the next, so that none waits for the end of a wave."""

    def __init__(self, parcel: Parcel[Job], workers: int) -> None:
        super().__init__(parcel)
        self.workers = workers
        self._start()

    def _start(self) -> None:
        self._stop = threading.Event()
        self._pool: futures.Executor = futures.ThreadPoolExecutor(
            self.workers, "medqmc", stop_request.set, (self._stop,)
        )

    def submit(self, task: Task) -> Outcomes:
        return self._pool.submit(_compute, self.delayed(task))

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def abandon(self) -> None:
        self._stop.set()


class Processes(Threads):
    shortest = 0.02

    def _start(self) -> None:
        self._parcel.pack()
        self._line = multiprocessing.Pipe(duplex=False)
        self._pool = futures.ProcessPoolExecutor(
            self.workers, get_context(), _follow, self._line[:1]
        )
        self._open = True
        try:
            self._pool.submit(os.getpid).result()
        except futures.BrokenExecutor:
            self.close()
            raise ClusterError(
                "The worker processes could not start. A script that uses processes must keep its "
                "work under `if __name__ == '__main__':`. The default scheduler needs no guard."
            ) from None
        except BaseException:
            self.close()
            raise

    def submit(self, task: Task) -> Outcomes:
        try:
            return super().submit(task)
        except futures.BrokenExecutor:
            self.close()
            self._start()
            return super().submit(task)

    def deaths(self, error: BaseException) -> int:
        return isinstance(error, futures.BrokenExecutor)

    def close(self) -> None:
        """Another thread waits for the pool's end, and so keeps it alive until then.

        A pool that its own manager thread frees can deadlock (CPython's gh-125451).
        """
        if self._open:
            self._open = False
            threading.Thread(target=partial(self._pool.shutdown, cancel_futures=True)).start()

    def abandon(self) -> None:
        self._line[1].send(None)


def _compute(task: Any) -> list[Outcome]:
    outcomes: list[Outcome] = get_sync(dict(task.dask), task.key, callbacks=())
    return outcomes


def _follow(line: Connection) -> None:
    """Leave Ctrl-C to the parent. End when it says so on the line, or ends itself."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            wait([line, parent.sentinel])
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
