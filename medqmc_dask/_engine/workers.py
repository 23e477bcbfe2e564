"""What the engine asks of a scheduler: take a batch of tasks, and say what became of each."""

import queue
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

from dask.delayed import Delayed

from medqmc_dask._engine.backlog import Backlog, Task
from medqmc_dask._engine.pace import Pace


class Workers(ABC):
    """Where tasks run. A subclass puts what became of each into ``_landed``, from any thread."""

    pace: Pace
    forgets_on_stop = False  # Whether ``stop`` gives up the results that have not landed.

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


def as_batch(graph: dict[Any, Any]) -> Delayed:
    """The list of these tasks' results. Its graph goes straight to a scheduler's ``get``.

    Through ``compute`` a batch costs 0.6 ms more, and a ``Delayed`` for each task 0.3 ms each.
    """
    key = ("batch", *next(iter(graph)))
    return Delayed(key, graph | {key: list(graph)})
