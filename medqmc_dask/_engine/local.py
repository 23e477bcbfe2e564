"""Dask's local schedulers. Each batch of tasks is a graph, whose results are taken as they come."""

import multiprocessing
import operator
import os
import queue
import shutil
import signal
import sys
import tempfile
import threading
from abc import ABC, abstractmethod
from concurrent import futures
from contextlib import suppress
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.multiprocessing import get_context

from medqmc_dask._engine import shelf
from medqmc_dask._engine.backlog import Backlog, Task
from medqmc_dask._engine.pace import ONE_BY_ONE, Pace
from medqmc_dask._engine.parcel import Parcel
from medqmc_dask._engine.tasks import Chunks, Outcome, run_task
from medqmc_dask._errors import ClusterError

_THREAD_OVERHEAD, _PROCESS_OVERHEAD = 3e-4, 6e-4
_MOST_WINDOWS_PROCESSES = 61  # Python's limit for one pool.


class Workers(ABC):
    """Where tasks run. A subclass puts what became of each into ``_landed``, from any thread."""

    pace: Pace

    def __init__(self) -> None:
        # With each task: its outcomes, the number of workers that died on it, or an error.
        self._landed: queue.SimpleQueue[tuple[Task, Any]] = queue.SimpleQueue()
        self._first: list[tuple[Task, Any]] = []

    @abstractmethod
    def submit(self, tasks: list[Task]) -> None: ...

    @abstractmethod
    def stop(self) -> None:
        """Tell the tasks to end. Those that are running may still land."""

    def is_running(self) -> bool:
        """Whether it is worth waiting for results after ``stop``."""
        return False

    def wait(self, seconds: float) -> None:
        """Until a task has landed. This alone may be interrupted."""
        with suppress(queue.Empty):
            self._first.append(self._landed.get(timeout=seconds))

    def report(self, backlog: Backlog) -> None:
        """Pass on all that has landed."""
        while self._first or not self._landed.empty():
            task, fate = self._first.pop() if self._first else self._landed.get()
            if isinstance(fate, BaseException):
                raise fate
            if task in backlog.out:  # Or else it is of an estimator that has ended.
                (backlog.lose if isinstance(fate, int) else backlog.land)(task, fate)


def _pace(workers: int, overhead: float, shortest: float) -> Pace:
    if workers == 1:
        return ONE_BY_ONE
    longest = max(ONE_BY_ONE.longest, 20 * workers * overhead)  # Overhead takes 5% at most.
    return Pace(workers, overhead, shortest, longest, batch=workers, capacity=3 * workers)


def as_batch(graph: dict[Any, Any]) -> Delayed:
    """The list of these tasks' results. Its graph goes straight to a scheduler's ``get``.

    Through ``compute`` a batch costs 0.6 ms more, and a ``Delayed`` for each task 0.3 ms each.
    """
    key = ("batch", *next(iter(graph)))
    return Delayed(key, graph | {key: list(graph)})


class _Shipment:
    """A task's chunks. If they leave the process, they are pickled with the parcel."""

    def __init__(self, chunks: Chunks, stop: threading.Event, parcel: Parcel) -> None:
        self._chunks, self._stop, self._parcel = chunks, stop, parcel

    def __call__(self) -> list[Outcome]:
        return run_task(self._chunks, self._stop)

    def __reduce__(self) -> tuple[Any, ...]:
        payload = self._parcel.pack_task(self._chunks)
        return partial, (shelf.run_visiting, self._parcel.packed(), payload)


class InTurn(Workers):
    """One graph at a time, in the calling thread, on any scheduler that ``dask.compute`` takes.

    Dask's callbacks, such as its profiler, can follow no more than that.
    """

    def __init__(self, parcel: Parcel, scheduler: Any, workers: int) -> None:
        super().__init__()
        self._parcel, self._scheduler, self._stop = parcel, scheduler, threading.Event()
        self._waiting: list[Task] = []
        pace = _pace(workers, _THREAD_OVERHEAD, 0.005)
        self.pace = replace(pace, batch=pace.capacity)

    def submit(self, tasks: list[Task]) -> None:
        self._waiting += tasks

    def wait(self, seconds: float) -> None:
        tasks, self._waiting = self._waiting, []
        if tasks:
            self._compute({task.key: task for task in tasks}, self._scheduler)

    def stop(self) -> None:
        self._stop.set()

    def _shipment(self, chunks: Chunks) -> Any:
        return _Shipment(chunks, self._stop, self._parcel)

    def _compute(self, tasks: dict[Any, Task], scheduler: Any) -> None:
        """Each task leaves ``tasks`` as it lands."""

        def land(key: Any, outcomes: list[Outcome], *_: Any) -> None:
            if task := tasks.pop(key, None):
                self._landed.put((task, outcomes))

        graph = {key: (operator.call, self._shipment(task.work)) for key, task in tasks.items()}
        options = {}
        if not callable(scheduler):  # Another library's scheduler may know no callbacks.
            options["callbacks"] = [*Callback.active, (None, None, None, land, None)]
        batch = as_batch(graph)
        results = get_scheduler(scheduler=scheduler)(dict(batch.dask), batch.key, **options)
        for key, outcomes in zip(graph, results, strict=True):
            land(key, outcomes)


class Overlapping(InTurn):
    """Several graphs at a time on one pool, so that no worker waits for the end of a graph.

    In turn, a study of a slow model fills 256 threads to FIGURE.
    """

    def __init__(self, parcel: Parcel, pool: futures.Executor, workers: int) -> None:
        super().__init__(parcel, pool, workers)
        self._graphs: list[threading.Thread] = []
        self.pace = _pace(workers, _THREAD_OVERHEAD, 0.005)

    def submit(self, tasks: list[Task]) -> None:
        by_key = {task.key: task for task in tasks}
        graph = threading.Thread(target=self._follow, args=(by_key, self._scheduler), daemon=True)
        self._graphs = [graph, *filter(threading.Thread.is_alive, self._graphs)]
        graph.start()

    def wait(self, seconds: float) -> None:
        Workers.wait(self, seconds)

    def is_running(self) -> bool:
        return not self._landed.empty() or any(graph.is_alive() for graph in self._graphs)

    def _follow(self, tasks: dict[Any, Task], pool: futures.Executor) -> None:
        try:
            self._compute(tasks, pool)
        except BaseException as error:
            fate = self._fate(error, pool)
            for task in tasks.values():
                self._landed.put((task, fate))

    def _fate(self, error: BaseException, pool: futures.Executor) -> int | BaseException:
        return error


class Processes(Overlapping):
    """On a pool that is started here.

    Dask would start one for each graph, which takes seconds, and send the parcel with each task.
    Nor could it replace a pool that a crash has broken, or end one that is running.
    """

    def __init__(self, parcel: Parcel, workers: int) -> None:
        if sys.platform == "win32":
            workers = min(workers, _MOST_WINDOWS_PROCESSES)
        self._packed, self._count = parcel.packed(), workers
        self._line = multiprocessing.Pipe(duplex=False)
        self._folder = Path(tempfile.mkdtemp(prefix="medqmc-"))
        self._broken: futures.Executor | None = None
        super().__init__(parcel, self._new_pool(), workers)
        self.pace = _pace(workers, _PROCESS_OVERHEAD, 0.02)

    def _new_pool(self) -> futures.Executor:
        arguments = (self._line[0], self._folder)
        return futures.ProcessPoolExecutor(self._count, get_context(), _serve, arguments)

    def start(self) -> None:
        # Through a file: a process that dies at its start would block the writer of a pipe.
        shelf.save(self._packed, self._folder / "parcel")
        try:
            self._scheduler.submit(os.getpid).result()
        except futures.BrokenExecutor:
            raise ClusterError(
                "The worker processes could not start. A script that uses processes must keep its "
                "work under `if __name__ == '__main__':`. The default scheduler needs no guard."
            ) from None

    def submit(self, tasks: list[Task]) -> None:
        if self._broken is self._scheduler:
            self._shut_down()
            self._scheduler = self._new_pool()
        super().submit(tasks)

    def _shipment(self, chunks: Chunks) -> Any:
        return partial(shelf.run_shelved, self._packed.label, self._parcel.pack_task(chunks))

    def _fate(self, error: BaseException, pool: futures.Executor) -> int | BaseException:
        if not isinstance(error, futures.BrokenExecutor) and pool is self._scheduler:
            return error
        if pool is self._scheduler:
            self._broken = pool
        return 1

    def close(self) -> None:
        if self._stop.is_set():  # Python would wait at its exit for the tasks that are running.
            self._line[1].send(None)
        self._shut_down()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _shut_down(self) -> None:
        """Another thread waits for the pool's end, and so keeps it alive until then.

        A pool that its own manager thread frees can deadlock (CPython's gh-125451).
        """
        threading.Thread(target=partial(self._scheduler.shutdown, cancel_futures=True)).start()


def _serve(line: Connection, folder: Path) -> None:
    """Leave Ctrl-C to the parent. End when it says so on the line, or ends itself."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            wait([line, parent.sentinel])
            shutil.rmtree(folder, ignore_errors=True)
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    with suppress(FileNotFoundError):  # The run is over already.
        shelf.load(folder / "parcel")
