"""Dask's local schedulers. Each batch of tasks is a graph, whose results are taken as they come."""

import operator
import threading
from concurrent import futures
from dataclasses import replace
from functools import partial
from typing import Any

from dask.base import get_scheduler
from dask.callbacks import Callback

from medqmc_dask._engine import shelf
from medqmc_dask._engine.backlog import Task
from medqmc_dask._engine.fates import Fatal, Fate, Ran
from medqmc_dask._engine.pace import ONE_BY_ONE, Pace
from medqmc_dask._engine.parcel import Parcel
from medqmc_dask._engine.tasks import Chunks, Outcome, run_task
from medqmc_dask._engine.workers import Workers, as_batch

_THREAD_OVERHEAD = 3e-4


def local_pace(workers: int, overhead: float, shortest: float) -> Pace:
    """The pace for so many local workers, where a task costs ``overhead`` seconds to hand over."""
    if workers == 1:
        return ONE_BY_ONE
    longest = max(ONE_BY_ONE.longest, 20 * workers * overhead)  # Overhead takes 5% at most.
    return Pace(workers, overhead, shortest, longest, batch=workers, capacity=3 * workers)


class _Shipment:
    """A task's chunks. If they leave the process, they are pickled with the parcel."""

    def __init__(self, chunks: Chunks, stop: threading.Event, parcel: Parcel) -> None:
        self._chunks, self._stop, self._parcel = chunks, stop, parcel

    def __call__(self) -> list[Outcome]:
        return run_task(self._chunks, self._stop)

    def __reduce__(self) -> tuple[Any, ...]:
        payload = self._parcel.pack_task(self._chunks)
        return partial, (shelf.run_visiting, self._parcel.packed(), payload)


class _Local(Workers):
    """Workers that compute a batch of tasks as one graph, on a local scheduler or a pool."""

    def __init__(self, parcel: Parcel, scheduler: Any, workers: int) -> None:
        super().__init__()
        self._parcel, self._scheduler, self._stop = parcel, scheduler, threading.Event()
        self.pace = local_pace(workers, _THREAD_OVERHEAD, 0.005)

    def stop(self) -> None:
        self._stop.set()

    def _shipment(self, chunks: Chunks) -> Any:
        return _Shipment(chunks, self._stop, self._parcel)

    def _compute(self, tasks: dict[Any, Task], scheduler: Any) -> None:
        """Compute the tasks, which are given by key. Each leaves ``tasks`` as it lands."""

        def land(key: Any, outcomes: list[Outcome], *_: Any) -> None:
            if task := tasks.pop(key, None):
                self._landed.put((task, Ran(outcomes)))

        graph = {key: (operator.call, self._shipment(task.work)) for key, task in tasks.items()}
        options = {}
        if not callable(scheduler):  # Another library's scheduler may know no callbacks.
            options["callbacks"] = [*Callback.active, (None, None, None, land, None)]
        batch = as_batch(graph)
        results = get_scheduler(scheduler=scheduler)(dict(batch.dask), batch.key, **options)
        for key, outcomes in zip(graph, results, strict=True):
            land(key, outcomes)


class InTurn(_Local):
    """One graph at a time, in the calling thread, on any scheduler that ``dask.compute`` takes.

    Dask's callbacks, such as its profiler, can follow no more than that.
    """

    def __init__(self, parcel: Parcel, scheduler: Any, workers: int) -> None:
        super().__init__(parcel, scheduler, workers)
        self._waiting: list[Task] = []
        self.pace = replace(self.pace, batch=self.pace.capacity)

    def submit(self, tasks: list[Task]) -> None:
        self._waiting += tasks

    def wait(self, seconds: float) -> None:
        """Compute all that was submitted, however long that takes."""
        tasks, self._waiting = self._waiting, []
        if tasks:
            self._compute({task.key: task for task in tasks}, self._scheduler)


class Overlapping(_Local):
    """Several graphs at a time on one pool, so that no worker waits for the end of a graph.

    A study of a slow model fills 256 threads to 93% in this way, and to 89% with graphs in turn.
    """

    def __init__(self, parcel: Parcel, pool: futures.Executor, workers: int) -> None:
        super().__init__(parcel, pool, workers)
        self._graphs: list[threading.Thread] = []

    def submit(self, tasks: list[Task]) -> None:
        by_key = {task.key: task for task in tasks}
        graph = threading.Thread(target=self._follow, args=(by_key, self._scheduler), daemon=True)
        self._graphs = [graph, *filter(threading.Thread.is_alive, self._graphs)]
        graph.start()

    def is_running(self) -> bool:
        return not self._landed.empty() or any(graph.is_alive() for graph in self._graphs)

    def _follow(self, tasks: dict[Any, Task], pool: futures.Executor) -> None:
        """Compute one graph, in a thread of its own, and see that each of its tasks lands."""
        try:
            self._compute(tasks, pool)
        except BaseException as error:
            fate = self._fate(error, pool)
            for task in tasks.values():
                self._landed.put((task, fate))

    def _fate(self, error: BaseException, pool: futures.Executor) -> Fate:
        """What has become of the unfinished tasks of a graph that raised ``error``."""
        return Fatal(error)
