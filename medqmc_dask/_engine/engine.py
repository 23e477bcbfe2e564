"""The one loop that keeps the workers busy."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, suppress
from threading import Event
from typing import Any, Self

from medqmc_dask._engine.agenda import Agenda
from medqmc_dask._engine.backlog import Backlog
from medqmc_dask._engine.bar import Bar
from medqmc_dask._engine.pace import ONE_BY_ONE
from medqmc_dask._engine.parcel import Parcel
from medqmc_dask._engine.schedulers import Prepare, open_workers
from medqmc_dask._engine.signals import Signals
from medqmc_dask._engine.tasks import run_chunks
from medqmc_dask._engine.workers import Workers
from medqmc_dask._errors import ClusterError, Terminated
from medqmc_dask._kernels.process import tuned_process
from medqmc_dask._sampling.journal import Journal
from medqmc_dask._sampling.work import FAULTS, Answer, Rounds
from medqmc_dask._text.terminal import note

_INLINE_SECONDS = 0.02
_POLL_SECONDS = 0.25
_GRACE_SECONDS = 1.0  # How long a run that stops waits for the tasks that are running.
_WAITING = (
    "The run has failed. It waits for the evaluations under way, so that the store keeps them. "
    "Ctrl-C gives them up."
)


class Engine:
    """Runs estimators on one scheduler, which is first touched when there is work.

    ``scheduler`` comes from ``choose_scheduler``. ``shared`` are the user's objects that the work
    refers to, which travel to each worker once. ``unit`` names the evaluations in the progress bar.
    """

    def __init__(
        self,
        scheduler: Any,
        shared: Sequence[object],
        progress: bool | None = False,
        unit: str = "evaluations",
        prepare: Prepare = lambda sharing: True,
    ) -> None:
        self._prepare = prepare
        self._scheduler, self._shared, self._bar = scheduler, shared, Bar(progress, unit)
        self._signals, self._stack = Signals(), ExitStack()
        self._workers: Workers | None = None

    def __enter__(self) -> Self:
        self._stack.enter_context(self._signals)
        self._stack.callback(self._bar.close)
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def interruptible(self) -> AbstractContextManager[None]:
        """A block in which Ctrl-C and SIGTERM take effect at once."""
        return self._signals.interruptible()

    def run(
        self,
        rounds: Rounds[Answer],
        journal: Journal | None = None,
        evaluations: float = 0,
        check: Callable[[], None] = lambda: None,
    ) -> Answer:
        """What the estimator returns.

        ``evaluations`` is how many the progress bar expects. ``check`` is called again and again,
        and raises if results can no longer be kept.
        """
        # In this thread too: a limit that the user holds here keeps other threads from setting one.
        self._stack.enter_context(tuned_process())
        agenda = Agenda(rounds, journal or Journal())
        backlog = Backlog(agenda)
        try:
            while not agenda.finished:
                short = not backlog.out and backlog.seconds_left() < _INLINE_SECONDS
                if short and self._scheduler is None:
                    self._step_here(backlog)
                else:
                    self._step(backlog)
                check()
                self._show(backlog, evaluations)
        finally:
            if backlog.out or not agenda.finished:
                self._salvage(backlog)
        result: Answer = agenda.result
        return result

    def _step(self, backlog: Backlog) -> None:
        workers = self._open_workers()
        while (pace := workers.pace).capacity - len(backlog.out) >= pace.batch:
            if not (tasks := backlog.cut(pace)):
                break
            workers.submit(tasks)
        with self.interruptible():
            workers.wait(_POLL_SECONDS if backlog.out or not pace.capacity else 0)
        try:
            workers.report(backlog)
        except FAULTS as error:
            if not isinstance(error, Terminated | ClusterError):
                self._drain(workers, backlog)
            raise

    def _drain(self, workers: Workers, backlog: Backlog) -> None:
        """The run has failed. Slow evaluations that are under way still go into its store."""
        began, has_said = time.monotonic(), False
        with suppress(Exception):  # The first cause stands.
            while backlog.has_precious_out():
                if not has_said and time.monotonic() - began > _GRACE_SECONDS:
                    note(_WAITING)
                    has_said = True
                with self.interruptible():
                    workers.wait(_POLL_SECONDS)
                workers.report(backlog)

    def _step_here(self, backlog: Backlog) -> None:
        """Short work stays in this thread. On Dask's threads, a small call takes 70% longer."""
        for task in backlog.cut(ONE_BY_ONE):
            with self.interruptible():
                outcomes = run_chunks(task.work, Event())
            backlog.land(task, outcomes)

    def _open_workers(self) -> Workers:
        if self._workers is None:
            with self.interruptible():
                parcel = Parcel(self._shared)
                self._workers = open_workers(self._scheduler, parcel, self._stack, self._prepare)
        return self._workers

    def _show(self, backlog: Backlog, expected: float) -> None:
        agenda = backlog.agenda
        if self._bar.is_due(last=agenda.finished):
            out = sum(work.evaluations(items) for task in backlog.out for work, items in task.work)
            known = agenda.evaluations_done + out + agenda.evaluations_left
            total = agenda.evaluations_done if agenda.finished else max(expected, known)
            self._bar.update(agenda.evaluations_done, total)

    def _salvage(self, backlog: Backlog) -> None:
        """Stop the tasks, and keep the results that are there or that come within a moment."""
        if self._workers is None:
            return
        if self._workers.forgets_on_stop:
            _collect(self._workers, backlog, backlog.has_precious_out)
        self._workers.stop()
        _collect(self._workers, backlog, self._workers.is_running)


def _collect(workers: Workers, backlog: Backlog, is_worthwhile: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _GRACE_SECONDS
    while True:
        with suppress(Exception, KeyboardInterrupt, SystemExit):  # The first cause stands.
            workers.report(backlog)
        if not is_worthwhile() or time.monotonic() > deadline:
            return
        time.sleep(0.005)
