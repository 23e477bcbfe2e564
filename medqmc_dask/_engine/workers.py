"""What the engine asks of a scheduler: take a batch of tasks, and say what became of each."""

import queue
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

from dask.delayed import Delayed

from medqmc_dask._engine.backlog import Backlog, Task
from medqmc_dask._engine.fates import Fatal, Fate, NotRun, Ran, WorkersDied
from medqmc_dask._engine.pace import Pace


class Workers(ABC):
    """Where tasks run.

    A task *lands* when its fate is known. A subclass then puts both into ``_landed``, from any
    thread.
    """

    pace: Pace
    forgets_on_stop = False  # Whether ``stop`` gives up the results that have not landed.

    def __init__(self) -> None:
        self._landed: queue.SimpleQueue[tuple[Task, Fate]] = queue.SimpleQueue()
        self._first: list[tuple[Task, Fate]] = []  # What ``wait`` has taken off that queue.

    @abstractmethod
    def submit(self, tasks: list[Task]) -> None:
        """Hand over a batch of tasks, without waiting for them."""

    @abstractmethod
    def stop(self) -> None:
        """Tell the tasks to end. Those that are running may still land."""

    def is_running(self) -> bool:
        """Whether it is worth waiting for results after ``stop``."""
        return False

    def wait(self, seconds: float) -> None:
        """Wait so long at most for a task to land. No other method may be interrupted."""
        with suppress(queue.Empty):
            self._first.append(self._landed.get(timeout=seconds))

    def report(self, backlog: Backlog) -> None:
        """Tell the backlog the fate of each task that has landed."""
        while self._first or not self._landed.empty():
            task, fate = self._first.pop() if self._first else self._landed.get()
            match fate:
                case Fatal(error):
                    raise error
                case _ if task not in backlog.out:
                    pass  # It belongs to an estimator that has ended.
                case Ran(outcomes):
                    backlog.land(task, outcomes)
                case NotRun():
                    backlog.land(task, [])
                case WorkersDied(count):
                    backlog.lose(task, count)


def as_batch(graph: dict[Any, Any]) -> Delayed:
    """The list of these tasks' results. Its graph goes straight to a scheduler's ``get``.

    Through ``compute`` a batch costs 0.6 ms more, and a ``Delayed`` for each task 0.3 ms each.
    """
    key = ("batch", *next(iter(graph)))
    return Delayed(key, graph | {key: list(graph)})
