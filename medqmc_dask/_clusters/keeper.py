"""Keep a number of worker jobs in the queue, by replacing those that end.

dask-jobqueue's ``scale`` replaces no job, and its ``adapt`` can't tell a job that died before it
connected from one that still waits.
"""

import itertools
from collections.abc import Collection
from dataclasses import dataclass

from medqmc_dask._clusters.queue import Queue
from medqmc_dask._errors import ClusterError
from medqmc_dask._text.terminal import note

HEALTHY_AFTER = 10.0  # Seconds with a connected worker. A job that ends sooner has failed.
LOST_AFTER = 300.0  # Seconds without its former workers, after which a listed job is replaced.
RETRY_AFTER = 60.0  # Seconds from a refused submission to the next.
LONGEST_PAUSE = 30.0  # Seconds between two listings of the queue, which start 1 s apart.


@dataclass
class _Job:
    """A submitted job, with the times at which its workers were first and last connected."""

    number: str  # As the queue gives it: with the cluster, if that is not the default one.
    first_seen: float | None = None
    last_seen: float | None = None
    connected: bool = False
    misses: int = 0  # Listings in a row without it. One alone may be a stale answer.

    @property
    def healthy(self) -> bool:
        if self.first_seen is None or self.last_seen is None:
            return False
        return self.last_seen - self.first_seen >= HEALTHY_AFTER

    def has_ended(self, now: float) -> bool:
        lost = self.last_seen is not None and now - self.last_seen > LOST_AFTER
        return self.misses >= 2 or lost


class Keeper:
    """Keeps ``count`` jobs in the queue, until too many in a row have failed.

    Call `observe` and `submit_one` in turn, again and again, and `release` at the end.
    """

    def __init__(self, queue: Queue, count: int) -> None:
        self._queue, self._count = queue, count
        self._jobs: dict[str, _Job] = {}
        self._names = (f"job{i}" for i in itertools.count())
        self._failed: list[str] = []  # Since the last healthy job ended.
        self._accepted = False
        self._next_submission = self._next_listing = -float("inf")
        self._pause = 1.0

    @property
    def _gave_up(self) -> bool:
        return len(self._failed) >= self._count + 2

    def submit_one(self, now: float) -> bool:
        """Submit a job if one is due, and say so. Raises if the very first one is refused."""
        if len(self._jobs) >= self._count or self._gave_up or now < self._next_submission:
            return False
        name = next(self._names)
        try:
            self._jobs[name] = _Job(self._queue.submit(name))
        except ClusterError as error:
            if not self._accepted:
                raise
            note(f"Warning: {error} Trying again in {RETRY_AFTER:g} s.")
            self._next_submission = now + RETRY_AFTER
            return False
        self._accepted = True
        self._list_soon(now)
        note(f"Submitted job {self._jobs[name].number}.")
        return True

    def observe(self, now: float, workers: Collection[str]) -> None:
        """Drop the jobs that have ended. Raises ``ClusterError`` once none is left to hope for."""
        present = {worker.partition("-")[0] for worker in workers}
        for name, job in self._jobs.items():
            if name in present:
                job.first_seen = now if job.first_seen is None else job.first_seen
                job.last_seen, job.misses = now, 0
            elif job.connected:
                self._list_soon(now)
            job.connected = name in present
        self._ask_queue(now)
        self._drop([name for name, job in self._jobs.items() if job.has_ended(now)])
        if self._gave_up and not self._jobs:
            raise ClusterError(
                f"{len(self._failed)} jobs in a row ended before their workers could work. Likely "
                "causes: the nodes lack this Python (set python or job_script_prologue under "
                "[cluster]), can't reach this machine (set interface), or can't read the key "
                f"(set shared_temp_directory).\n{self._queue.log_tail(self._failed[0])}"
            )

    def release(self) -> None:
        """Cancel all jobs."""
        self._queue.cancel(job.number for job in self._jobs.values())

    def _list_soon(self, now: float) -> None:
        self._pause, self._next_listing = 1.0, now + 1.0

    def _ask_queue(self, now: float) -> None:
        """The controller is shared by all users, so it is asked rarely, and only when in doubt."""
        silent = [job for job in self._jobs.values() if not job.connected]
        if not silent or now < self._next_listing:
            return
        self._pause = min(1.25 * self._pause, LONGEST_PAUSE)
        self._next_listing = now + self._pause
        if (alive := self._queue.alive()) is None:
            return
        for job in silent:
            job.misses = 0 if job.number in alive else job.misses + 1
            if job.misses:
                self._list_soon(now)

    def _drop(self, names: list[str]) -> None:
        jobs = [self._jobs.pop(name) for name in names]
        self._queue.cancel(job.number for job in jobs)  # A job in an error state stays listed.
        for job in jobs:
            self._failed = [] if job.healthy else [*self._failed, job.number]
            early = " before its workers connected" if job.first_seen is None else ""
            then = "Too many failed, so it is not replaced." if self._gave_up else "Replacing it."
            note(f"Job {job.number} ended{early}. {then}")
