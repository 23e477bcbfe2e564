"""Tasks on a ``distributed.Client``, whose workers may come and go."""

import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask.config
from dask.delayed import delayed
from dask.utils import parse_timedelta
from distributed import Client, KilledWorker, LocalCluster

from medqmc_dask._engine.executors import Executor, Outcomes
from medqmc_dask._engine.jobs import Job
from medqmc_dask._engine.shipping import Parcel
from medqmc_dask._engine.tasks import Task
from medqmc_dask._errors import ClusterError
from medqmc_dask._text.terminal import note

_SMALL_PARCEL = 50_000  # Bytes that may travel with every task.
_CENSUS_SECONDS = 1.0
_NOTICE_SECONDS = 15.0
TASKS_A_SECOND = 100  # What the client is asked to handle, however many workers there are.
_CAUSES = (
    "Likely causes: the jobs are still queued or died at the start (read their logs); the workers "
    "can't reach the scheduler's address (set the interface, check the firewall); their Python "
    "lacks this package; or no workers were asked for."
)


class Cluster(Executor):
    shortest = 0.05

    def __init__(self, parcel: Parcel[Job], client: Client, stack: ExitStack) -> None:
        super().__init__(parcel)
        if isinstance(client.cluster, LocalCluster):
            # It gives a worker up for good if, 15 s after one crash, it is restarting from another.
            stack.enter_context(dask.config.set({"distributed.deploy.lost-worker-timeout": "720h"}))
        self._client = client
        self._remote: dict[Outcomes, Any] = {}
        self._fetching = ThreadPoolExecutor(4, "medqmc-fetch")
        self._counted = self._staffed = time.monotonic()
        self._had_workers = self._told = False
        self._count_workers()
        if len(parcel.pack()) > _SMALL_PARCEL:
            with warnings.catch_warnings(action="ignore"):  # Dask warns of large graphs.
                self._parcel = client.compute(delayed(_same)(parcel))

    @property
    def capacity(self) -> int:
        return 2 * self.workers

    def submit(self, task: Task) -> Outcomes:
        future: Outcomes = Future()
        with self._scheduler_alive():
            remote = self._remote[future] = self._client.compute(self.delayed(task))
        # Fetching blocks while a result that died with its worker is computed again.
        remote.add_done_callback(lambda _: self._fetch_soon(future))
        return future

    def _fetch_soon(self, future: Outcomes) -> None:
        with suppress(RuntimeError):  # The run is over.
            self._fetching.submit(self._fetch, future)

    def _fetch(self, future: Outcomes) -> None:
        try:
            with self._scheduler_alive():
                outcomes = self._remote[future].result()
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(outcomes)
        finally:
            self._remote.pop(future, None)

    def poll(self) -> None:
        if time.monotonic() - self._counted > _CENSUS_SECONDS:
            self._count_workers()

    def _count_workers(self) -> None:
        with self._scheduler_alive():
            threads = sum(self._client.nthreads().values())
        self._counted, self.workers = time.monotonic(), max(1, threads)
        self.longest = max(0.5, self.workers / TASKS_A_SECOND)
        self.shortest = max(0.05, self.longest / 10)
        if threads:
            self._staffed, self._had_workers, self._told = self._counted, True, False
            return
        waited = self._counted - self._staffed
        expected = self._had_workers or getattr(self._client.cluster, "plan", None)
        limit = parse_timedelta(
            dask.config.get("medqmc.worker-timeout", "1h" if expected else "2m")
        )
        if waited > limit:
            raise ClusterError(
                f"No worker has been connected for {limit:g} s. {_CAUSES} To wait longer, set "
                "DASK_MEDQMC__WORKER_TIMEOUT=12h, or Dask's setting medqmc.worker-timeout."
            )
        if waited > _NOTICE_SECONDS and not self._told:
            self._told = True
            note(f"No worker is connected; waiting up to {limit:g} s. {_CAUSES}")

    @contextmanager
    def _scheduler_alive(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if isinstance(error, CancelledError | OSError) or self._client.status != "running":
                raise ClusterError(
                    f"The Dask scheduler was lost, or cancelled the work ({error!r}). A run with "
                    "a store resumes when it is started again."
                ) from error
            raise

    def deaths(self, error: BaseException) -> int:
        return int(error.allowed_failures) + 1 if isinstance(error, KilledWorker) else 0

    def close(self) -> None:
        self._fetching.shutdown(wait=False, cancel_futures=True)
        if remote := list(self._remote.values()):
            with suppress(Exception):  # The scheduler may be gone.
                self._client.cancel(remote)


def _same(parcel: Parcel[Job]) -> Parcel[Job]:
    return parcel
