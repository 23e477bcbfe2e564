"""The one loop that keeps workers busy, for integrals, studies and surveys."""

import math
import queue
import time
from contextlib import ExitStack, suppress
from typing import Any, Self

from medqmc_dask._engine.backlog import Backlog
from medqmc_dask._engine.bar import Bar
from medqmc_dask._engine.executors import Executor, Inline, Outcomes
from medqmc_dask._engine.jobs import Job
from medqmc_dask._engine.schedulers import open_executor
from medqmc_dask._engine.shipping import Parcel
from medqmc_dask._engine.signals import Signals
from medqmc_dask._engine.tasks import Task

_INLINE_SECONDS = 0.02  # Less than this gains nothing from threads.
_POLL_SECONDS = 0.25
_GRACE_SECONDS = 1.0  # How long a run that stops waits for the tasks that are running.


class Runner:
    """Works through backlogs of one job. The scheduler is first touched when there is work.

    ``scheduler`` comes from ``choose_scheduler``, and ``signals`` must have been entered.
    """

    def __init__(self, job: Job, scheduler: Any, progress: bool | None, signals: Signals) -> None:
        self._parcel, self._scheduler, self._signals = Parcel(job), scheduler, signals
        self._stack = ExitStack()
        self._bar = Bar(progress, job.unit)
        self._executor: Executor | None = None
        self._flying: dict[Outcomes, Task] = {}
        self._landed: queue.SimpleQueue[Outcomes] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._bar.close()
        self._stack.__exit__(*error)

    def run(self, backlog: Backlog) -> None:
        if not backlog:
            return
        executor = self._choose(backlog)
        try:
            while backlog or self._flying:
                self._feed(executor, backlog)
                with self._signals.interruptible():
                    executor.poll()
                    landed = self._wait(_POLL_SECONDS)
                for future in landed:
                    self._record(future, executor, backlog)
                backlog.ledger.check()
                self._bar.update(backlog.done, backlog.total)
        except BaseException:
            try:
                self._salvage(executor, backlog)
            finally:
                executor.abandon()
            raise

    def _choose(self, backlog: Backlog) -> Executor:
        short = backlog.seconds_left() < _INLINE_SECONDS and not backlog.builds_vectors
        if self._scheduler is None and short:
            return Inline(self._parcel)
        if self._executor is None:
            with self._signals.interruptible():
                self._executor = open_executor(self._scheduler, self._parcel, self._stack)
            self._stack.callback(self._executor.close)
        return self._executor

    def _feed(self, executor: Executor, backlog: Backlog) -> None:
        """Tasks shorten toward the end, so that the workers finish together."""
        while len(self._flying) < executor.capacity:
            if self._flying and next(iter(self._flying.values())).alone:
                return
            share = (
                backlog.seconds_left() / executor.capacity if executor.capacity > 1 else math.inf
            )
            seconds = min(max(share, executor.shortest), executor.longest)
            task = backlog.take(seconds, idle=not self._flying)
            if task is None:
                return
            future = executor.submit(task)
            self._flying[future] = task
            future.add_done_callback(self._landed.put)

    def _wait(self, seconds: float) -> list[Outcomes]:
        with suppress(queue.Empty):
            if self._flying:
                return [self._landed.get(timeout=seconds)]
        return []

    def _record(self, future: Outcomes, executor: Executor, backlog: Backlog) -> None:
        task = self._flying.pop(future)
        if (error := future.exception()) is None:
            backlog.finish(task, future.result())
        elif deaths := executor.deaths(error):
            backlog.crash(task, deaths)
        else:
            raise error

    def _salvage(self, executor: Executor, backlog: Backlog) -> None:
        """Keep the results that are there, or that come within a moment."""
        executor.close()
        deadline = time.monotonic() + _GRACE_SECONDS
        for future, task in self._flying.items():
            if future.running() or future.done():
                with suppress(Exception):
                    if future.exception(max(0, deadline - time.monotonic())) is None:
                        backlog.finish(task, future.result())
