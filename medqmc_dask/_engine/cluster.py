"""Tasks on a ``distributed.Client``, whose workers may come and go."""

import hashlib
import math
import operator
import pickle
import queue
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import dask.config
from distributed import Client, Future, KilledWorker, LocalCluster

from medqmc_dask._engine.backlog import Task
from medqmc_dask._engine.bundles import run_bundle
from medqmc_dask._engine.fates import Fatal, Fate, NotRun, Ran, WorkersDied
from medqmc_dask._engine.pace import Pace
from medqmc_dask._engine.parcel import Parcel
from medqmc_dask._engine.roster import Roster
from medqmc_dask._engine.workers import Workers, as_batch
from medqmc_dask._errors import ClusterError

TASKS_A_SECOND = 100  # What the client is asked to handle, however many workers there are.
_TASK_OVERHEAD, _BUNDLED_OVERHEAD = 1.5e-3, 4e-4
_TASKS_A_WORKER_SECOND = 25  # A worker's threads share the GIL with the loop that feeds them.
_BUNDLES_A_WORKER = 8
_EXPECTED_THREADS = 16  # What work is cut for while no worker is there yet.
# An adaptive cluster grows while it sees more than 5 s of work for each thread.
_SECONDS_OUT, _FEWEST_OUT, _SMALLEST_BATCH = 10.0, 128, 32
_GATHER_SECONDS = 0.05  # A request for results costs as much as three tasks.
_patient_runs, _patience, _patience_lock = 0, ExitStack(), threading.Lock()


@contextmanager
def _patient_with_workers() -> Iterator[None]:
    """A LocalCluster gives a worker up if, 15 s after one crash, it is restarting from another.

    The setting is global, so the first of overlapping runs makes it and the last one undoes it.
    """
    global _patient_runs
    with _patience_lock:
        if not _patient_runs:
            setting = {"distributed.deploy.lost-worker-timeout": "720h"}
            _patience.enter_context(dask.config.set(setting))
        _patient_runs += 1
    try:
        yield
    finally:
        with _patience_lock:
            _patient_runs -= 1
            if not _patient_runs:
                _patience.close()


class _Submitted(NamedTuple):
    """One of Dask's tasks. ``confined_to`` is empty if it may run on any worker."""

    future: "Future[Any]"
    bundle: list[Task]
    confined_to: set[str]


class Cluster(Workers):
    """Dask places the tasks freely until some worker proves unfit, and from then on among the fit.

    A task that reaches a worker before the roster has, checks it and waits for the parcel.
    """

    forgets_on_stop = True

    def __init__(self, parcel: Parcel, client: Client, stack: ExitStack) -> None:
        super().__init__()
        self._parcel, self._client, self._label = parcel, client, parcel.packed().label
        if isinstance(client.cluster, LocalCluster):
            stack.enter_context(_patient_with_workers())
        self._roster = stack.enter_context(closing(Roster(client, parcel.packed())))
        self._out: dict[Any, _Submitted] = {}  # By Dask's key.
        self._done: queue.SimpleQueue[Future[Any] | None] = queue.SimpleQueue()
        self._spent: deque[Future[Any]] = deque()
        self._wary = False  # Whether tasks are confined to the workers that are known to be fit.
        self._batches = 0
        stack.callback(self.stop)
        threading.Thread(target=self._keep_fetching, name="medqmc-fetch", daemon=True).start()
        self._roster.await_first_census()
        self._review()

    def submit(self, tasks: list[Task]) -> None:
        allowed = set(self._roster.fit) if self._wary or self._roster.unfit else set()
        bundles = self._bundled(tasks)
        graph = dict(map(self._node, bundles))
        self._batches += 1
        with self._scheduler_alive():
            futures = self._client.get(
                as_batch(graph).dask,
                list(graph),
                sync=False,
                workers=sorted(allowed) or None,
                priority=-self._batches,
            )
        for future, bundle in zip(futures, bundles, strict=True):
            self._out[future.key] = _Submitted(future, bundle, allowed)
            future.add_done_callback(self._done.put)

    def _bundled(self, tasks: list[Task]) -> list[list[Task]]:
        """Group the short tasks into bundles, each of which becomes one of Dask's tasks.

        Long tasks stay single, so that Dask can move them, and scale a cluster by them.
        """
        size = self._bundle_size()
        limit = 0.0 if size == 1 else self.pace.longest / 4
        short = [task for task in tasks if task.seconds < limit]
        bundles = [short[first : first + size] for first in range(0, len(short), size)]
        return [[task] for task in tasks if task.seconds >= limit] + bundles

    def _bundle_size(self) -> int:
        return max(1, min(self._roster.fit.values(), default=1) // _BUNDLES_A_WORKER)

    def _node(self, bundle: list[Task]) -> tuple[Any, Any]:
        """A bundle's key and its task in Dask's graph.

        The scheduler sees only bytes and two functions of Python's own library.
        """
        packed = [self._parcel.pack_task(task.work) for task in bundle]
        data = pickle.dumps(partial(run_bundle, self._label, packed))
        kind, *place = bundle[0].key
        key = (f"{kind}-{self._label.token}", *place, hashlib.sha256(data).hexdigest()[:12])
        return key, (operator.call, (pickle.loads, data))

    def wait(self, seconds: float) -> None:
        while self._spent and self._landed.empty():  # Only now, so that it holds up no new task.
            self._spent.popleft().release()
        super().wait(seconds)
        self._review()

    def _review(self) -> None:
        """Suit the pace to the workers, and notice if the run can't go on."""
        with self._scheduler_alive():
            if self._roster.error or self._client.status in ("closing", "closed"):
                raise self._roster.error or OSError("The client was closed.")
        fit, unfit = self._roster.fit, self._roster.unfit
        threads = sum(fit.values()) or _EXPECTED_THREADS
        widest = max(fit.values(), default=1)
        longest = max(0.5, threads / TASKS_A_SECOND, widest / _TASKS_A_WORKER_SECOND)
        batch = threads * math.ceil(_SMALLEST_BATCH / threads)
        capacity = max(3 * batch, _FEWEST_OUT, math.ceil(threads * _SECONDS_OUT / longest))
        if unfit:  # Confined tasks can't move to workers that come later, so few are out.
            batch, capacity = threads, 3 * threads if fit else 0
        overhead = max(_TASK_OVERHEAD / self._bundle_size(), _BUNDLED_OVERHEAD)
        self.pace = Pace(threads, overhead, 0.05, longest, batch, capacity)
        if self._wary or unfit:
            self._wary = True
            for key, submitted in list(self._out.items()):
                if submitted.confined_to and submitted.confined_to.isdisjoint(fit):
                    self._close(key, repeat(NotRun()))
        self._roster.check_staffing()

    def _keep_fetching(self) -> None:
        """Fetch results until the run is over.

        This has a thread, as it blocks while a result that died with its worker is computed again.
        """
        while futures := self._finished_futures():
            try:
                with self._scheduler_alive(), suppress(OSError):  # A busy one is asked again.
                    self._fetch(futures)
                for future in futures.values():
                    if future.key in self._out:
                        future.add_done_callback(self._done.put)
            except Exception as error:
                self._landed.put((Task([]), Fatal(error)))
                return

    def _finished_futures(self) -> dict[Any, "Future[Any]"]:
        """The futures that finish within a moment of each other, or none once the run is over."""
        futures, future = {}, self._done.get()
        deadline = time.monotonic() + _GATHER_SECONDS
        with suppress(queue.Empty):
            while future is not None:
                futures[future.key] = future
                patience = deadline - time.monotonic() if len(futures) < len(self._out) else 0
                future = self._done.get(timeout=max(0, patience))
            return {}
        return futures

    def _fetch(self, futures: dict[Any, "Future[Any]"]) -> None:
        finished = [f for f in futures.values() if f.status == "finished" and f.key in self._out]
        results = self._client.gather(dict(enumerate(finished)), errors="skip")
        for index, by_task in results.items():
            if by_task is not None:
                if not all(by_task):  # A worker without the parcel gives no outcomes.
                    self._roster.doubt()
                fates = [Ran(outcomes) if outcomes else NotRun() for outcomes in by_task]
                self._close(finished[index].key, fates)
        for key, future in futures.items():
            if future.status == "error":
                self._close(key, repeat(self._fate(key, future.exception())))
            elif future.status == "cancelled":
                self._close(key, repeat(Fatal(_lost(f"the task {key[1]} was cancelled"))))

    def _fate(self, key: Any, error: BaseException) -> Fate:
        """What has become of a bundle for which Dask reports ``error``."""
        if isinstance(error, KilledWorker):
            return WorkersDied(int(error.allowed_failures) + 1)
        if key in self._out and self._out[key].confined_to:
            return Fatal(error)
        self._wary = True  # The worker may have been one that the roster had yet to see.
        self._roster.doubt()
        return NotRun()

    def _close(self, key: Any, fates: Iterable[Fate]) -> None:
        """Land the tasks of a bundle, unless that has happened already."""
        if submitted := self._out.pop(key, None):
            self._spent.append(submitted.future)
            for landed in zip(submitted.bundle, fates, strict=False):
                self._landed.put(landed)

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
        self._done.put(None)
        while self._out:
            with suppress(KeyError):
                _, submitted = self._out.popitem()
                self._spent.append(submitted.future)
        while self._spent:
            self._spent.popleft().release()


def _lost(cause: str) -> ClusterError:
    return ClusterError(
        f"The Dask scheduler was lost, or cancelled the work ({cause}). A run with a store resumes "
        "when it is started again."
    )
