"""Tasks on a ``distributed.Client``, whose workers may come and go."""

import hashlib
import math
import operator
import pickle
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import Any

import dask.config
from dask.delayed import Delayed
from dask.utils import parse_timedelta
from distributed import Client, Future, KilledWorker, LocalCluster

from medqmc_dask._engine.backlog import Task
from medqmc_dask._engine.local import Workers
from medqmc_dask._engine.pace import Pace
from medqmc_dask._engine.parcel import Parcel
from medqmc_dask._engine.process import SharedContext
from medqmc_dask._engine.roster import Roster
from medqmc_dask._engine.shelf import run_shelved
from medqmc_dask._errors import ClusterError
from medqmc_dask._text.terminal import note

TASKS_A_SECOND = 100  # What the client is asked to handle, however many workers there are.
_TASK_OVERHEAD = 1.5e-3
_EXPECTED_THREADS = 16  # What work is cut for while no worker is there yet.
# An adaptive cluster grows while it sees more than 5 s of work for each thread.
_SECONDS_OUT, _FEWEST_OUT, _SMALLEST_BATCH = 10.0, 128, 32
_NOTICE_SECONDS, _UNFIT_SECONDS = 15.0, 5.0
_CAUSES = (
    "Likely causes: the jobs are still queued or died at the start (read their logs); the workers "
    "can't reach the scheduler's address (set the interface, check the firewall); or no workers "
    "were asked for."
)
# A LocalCluster gives a worker up for good if, 15 s after one crash, it is restarting from another.
_patience = SharedContext(
    lambda: dask.config.set({"distributed.deploy.lost-worker-timeout": "720h"})
)


class Cluster(Workers):
    """Dask places the tasks freely until some worker proves unfit, and from then on among the fit.

    A task that reaches a worker before the roster has, checks it and waits for the parcel.
    """

    def __init__(self, parcel: Parcel, client: Client, stack: ExitStack) -> None:
        super().__init__()
        self._parcel, self._client, self._label = parcel, client, parcel.packed().label
        if isinstance(client.cluster, LocalCluster):
            stack.enter_context(_patience.entered())
        self._roster = stack.enter_context(closing(Roster(client, parcel.packed())))
        # By key: the future, its task, and the workers that it is confined to, if it is.
        self._out: dict[Any, tuple[Future[Any], Task, set[str]]] = {}
        self._done: queue.SimpleQueue[Future[Any] | None] = queue.SimpleQueue()
        self._staffed, self._had_workers, self._told = time.monotonic(), False, False
        self._wary, self._batches = False, 0
        stack.callback(self.stop)
        threading.Thread(target=self._keep_fetching, name="medqmc-fetch", daemon=True).start()
        self._roster.counted.wait(_NOTICE_SECONDS)
        self._review()

    def submit(self, tasks: list[Task]) -> None:
        allowed = set(self._roster.fit) if self._wary or self._roster.unfit else set()
        self._batches += 1
        with self._scheduler_alive():
            futures = self._client.compute(
                [*map(self._delayed, tasks)],
                optimize_graph=False,
                workers=sorted(allowed) or None,
                priority=-self._batches,
            )
        for future, task in zip(futures, tasks, strict=True):
            self._out[future.key] = (future, task, allowed)
            future.add_done_callback(self._done.put)

    def _delayed(self, task: Task) -> Delayed:
        """To the scheduler it is bytes and two functions of Python's own library."""
        payload = self._parcel.dumps([(each.work, items) for each, items in task.chunks])
        data = pickle.dumps(partial(run_shelved, self._label, payload))
        kind, *place = task.key
        key = (f"{kind}-{self._label.token}", *place, hashlib.sha256(data).hexdigest()[:12])
        return Delayed(key, {key: (operator.call, (pickle.loads, data))})

    def wait(self, seconds: float) -> None:
        super().wait(seconds)
        self._review()

    def _review(self) -> None:
        """Suit the pace to the workers, and notice if the run can't go on."""
        with self._scheduler_alive():
            if self._roster.error or self._client.status in ("closing", "closed"):
                raise self._roster.error or OSError("The client was closed.")
        fit, unfit = self._roster.fit, self._roster.unfit
        threads = sum(fit.values()) or _EXPECTED_THREADS
        longest = max(0.5, threads / TASKS_A_SECOND)
        batch = threads * math.ceil(_SMALLEST_BATCH / threads)
        capacity = max(3 * batch, _FEWEST_OUT, math.ceil(threads * _SECONDS_OUT / longest))
        if unfit:  # Confined tasks can't move to workers that come later, so few are out.
            batch, capacity = threads, 3 * threads if fit else 0
        self.pace = Pace(threads, _TASK_OVERHEAD, 0.05, longest, batch, capacity)
        if self._wary or unfit:
            self._wary = True
            for key, (_, _, allowed) in list(self._out.items()):
                if allowed and allowed.isdisjoint(fit):
                    self._close_task(key, [])
        if fit:
            self._staffed, self._had_workers, self._told = time.monotonic(), True, False
        else:
            self._await_workers(unfit)

    def _await_workers(self, unfit: dict[str, str]) -> None:
        waited = time.monotonic() - self._staffed
        planned = len(getattr(self._client.cluster, "plan", None) or ())
        default = "1h" if self._had_workers or planned else "2m"
        limit = parse_timedelta(dask.config.get("medqmc.worker-timeout", default))
        hopeless = not self._had_workers and len(unfit) >= planned and waited > _UNFIT_SECONDS
        if unfit and (hopeless or waited > limit):
            worker, why = min(unfit.items())
            raise ClusterError(
                f"None of the {len(unfit)} workers can run this work: {worker} {why}. Workers need "
                "the client's Python, and its version of this package."
            )
        if waited > limit:
            raise ClusterError(
                f"No worker has been connected for {limit:g} s. {_CAUSES} To wait longer, set "
                "DASK_MEDQMC__WORKER_TIMEOUT=12h, or Dask's setting medqmc.worker-timeout."
            )
        if waited > _NOTICE_SECONDS and not self._told:
            self._told = True
            note(f"No worker is connected; waiting up to {limit:g} s. {_CAUSES}")

    def _keep_fetching(self) -> None:
        """In a thread, as it blocks while a result that died with its worker is computed again."""
        while (first := self._done.get()) is not None:
            futures = {first.key: first}
            while not self._done.empty() and (future := self._done.get()) is not None:
                futures[future.key] = future
            try:
                with self._scheduler_alive(), suppress(OSError):  # A busy one is asked again.
                    self._fetch(futures)
            except Exception as error:
                self._landed.put((Task([]), error))
                return
            if not self._out and self._batches < 0:
                return
            for future in futures.values():
                if future.key in self._out:
                    time.sleep(0.05)
                    future.add_done_callback(self._done.put)

    def _fetch(self, futures: dict[Any, "Future[Any]"]) -> None:
        finished = [f for f in futures.values() if f.status == "finished" and f.key in self._out]
        results = self._client.gather(dict(enumerate(finished)), errors="skip")
        for index, outcomes in results.items():
            if outcomes is not None:
                if not outcomes:
                    self._roster.doubt()
                self._close_task(finished[index].key, outcomes)
        for key, future in futures.items():
            if future.status == "error":
                self._close_task(key, self._fate(key, future.exception()))
            elif future.status == "cancelled":
                self._close_task(key, _lost(f"the task {key[1]} was cancelled"))

    def _fate(self, key: Any, error: BaseException) -> Any:
        if isinstance(error, KilledWorker):
            return int(error.allowed_failures) + 1
        if key in self._out and self._out[key][2]:
            return error
        self._wary = True  # The worker may have been one that the roster had yet to see.
        self._roster.doubt()
        return []

    def _close_task(self, key: Any, fate: Any) -> None:
        if entry := self._out.pop(key, None):
            entry[0].release()
            self._landed.put((entry[1], fate))

    @contextmanager
    def _scheduler_alive(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self._client.status != "running":
                raise _lost(repr(error)) from error
            raise

    def stop(self) -> None:
        """Release the tasks, and don't cancel them: another run may have asked for the same."""
        self._batches = -1
        self._done.put(None)
        while self._out:
            with suppress(KeyError):
                self._out.popitem()[1][0].release()


def _lost(cause: str) -> ClusterError:
    return ClusterError(
        f"The Dask scheduler was lost, or cancelled the work ({cause}). A run with a store resumes "
        "when it is started again."
    )
