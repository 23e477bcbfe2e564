"""Which workers of a cluster may work. Each is checked, and is then sent the run's parcel.

All of it goes through the scheduler, so workers need reach neither the client nor each other.
"""

import threading
import time
import uuid
from contextlib import suppress
from typing import Any

import dask.config
from dask.utils import parse_timedelta
from distributed import Client

from medqmc_dask._engine import shelf
from medqmc_dask._errors import ClusterError
from medqmc_dask._text.terminal import note

_CENSUS_SECONDS = 0.5
_RELEASE_SECONDS = 5.0
_STRETCH = 2**23  # Bytes in one message, of which the scheduler holds a copy for each worker.
# The question is text for the builtin eval, which any Python can unpickle without this package.
_QUESTION = "tuple(__import__('importlib').import_module('medqmc_dask._engine.shelf').build())"
_NOTICE_SECONDS, _UNFIT_SECONDS = 15.0, 5.0
_CAUSES = (
    "Likely causes: the jobs are still queued or died at the start (read their logs); the workers "
    "can't reach the scheduler's address (set the interface, check the firewall); or no workers "
    "were asked for."
)


class Roster:
    """The workers of a cluster, sorted into the fit and the unfit.

    A thread keeps it up to date, since a busy scheduler or worker may be slow to answer. ``fit``
    has the threads of each worker that holds the parcel, and ``unfit`` the reason why one doesn't.
    Both are replaced, and never changed in place.
    """

    def __init__(self, client: Client, packed: shelf.Packed) -> None:
        self.fit: dict[str, int] = {}
        self.unfit: dict[str, str] = {}
        self._counted = threading.Event()
        self.error: Exception | None = None
        self._client, self._packed, self._run = client, packed, uuid.uuid4().hex
        self._doubt, self._closing = threading.Event(), threading.Event()
        self._had_workers = self._told = False
        # When there last was a fit worker, and when there last was reason to expect one.
        self._staffed = self._hopeful = time.monotonic()
        self._thread = threading.Thread(target=self._patrol, name="medqmc-roster", daemon=True)
        self._thread.start()

    def await_first_census(self) -> None:
        self._counted.wait(_NOTICE_SECONDS)

    def check_staffing(self) -> None:
        """Raise ClusterError if no fit worker has come in time, or none is to be expected."""
        now, unfit = time.monotonic(), self.unfit
        if self.fit:
            self._staffed, self._had_workers, self._told = now, True, False
            return
        planned = len(getattr(self._client.cluster, "plan", None) or ())
        default = "1h" if self._had_workers or planned else "2m"
        limit = parse_timedelta(dask.config.get("medqmc.worker-timeout", default))
        if not unfit or self._had_workers or len(unfit) < planned:
            self._hopeful = now
        if unfit and (now - self._hopeful > _UNFIT_SECONDS or now - self._staffed > limit):
            worker, why = min(unfit.items())
            raise ClusterError(
                f"None of the {len(unfit)} workers can run this work: {worker} {why}. Workers need "
                "the client's Python, and its version of this package."
            )
        if now - self._staffed > limit:
            raise ClusterError(
                f"No worker has been connected for {limit:g} s. {_CAUSES} To wait longer, set "
                "DASK_MEDQMC__WORKER_TIMEOUT=12h, or Dask's setting medqmc.worker-timeout."
            )
        if now - self._staffed > _NOTICE_SECONDS and not self._told:
            self._told = True
            note(f"No worker is connected; waiting up to {limit:g} s. {_CAUSES}")

    def doubt(self) -> None:
        """Check every worker again. One may have been replaced under its old address."""
        self._doubt.set()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_RELEASE_SECONDS)

    def _patrol(self) -> None:
        holders: set[str] = set()
        try:
            while not self._closing.is_set():
                with suppress(OSError):  # A scheduler that doesn't answer in time is only busy.
                    self._census(holders)
                self._counted.set()
                self._closing.wait(_CENSUS_SECONDS)
        except Exception as error:
            self.error = error
            self._counted.set()
        with suppress(Exception):  # The scheduler may be gone.
            self._ask(holders, shelf.release, self._packed.label.token, self._run)

    def _census(self, holders: set[str]) -> None:
        """Check the new workers, and send the fit ones the parcel. ``holders`` must release it."""
        present = self._client.nthreads()
        holders.intersection_update(present)
        known = set() if self._doubt.is_set() else self.fit.keys()
        self._doubt.clear()
        unfit = {worker: why for worker, why in self.unfit.items() if worker in present}
        accepted = set()
        unchecked = present.keys() - known - unfit.keys()
        for worker, answer in self._ask(unchecked, eval, _QUESTION).items():
            if isinstance(answer, OSError):  # It has left, or is busy. The next census asks again.
                continue
            if why := self._objection(answer):
                unfit[worker] = why
                note(f"Warning: the worker {worker} gets no work: it {why}.")
            else:
                accepted.add(worker)
        self.unfit = unfit
        holders |= accepted
        served = self._deliver(accepted) | known
        self.fit = {worker: threads for worker, threads in present.items() if worker in served}

    def _objection(self, answer: Any) -> str:
        if isinstance(answer, ImportError) and (answer.name or "").startswith("medqmc_dask."):
            return "has another version of medqmc_dask than the client"
        if isinstance(answer, BaseException):
            return f"can't import medqmc_dask ({type(answer).__name__}: {answer})"
        return shelf.Build(*answer[:4]).objection(self._packed.label.build)

    def _deliver(self, workers: set[str]) -> set[str]:
        """Send the parcel in stretches, and return the workers that then hold all of it."""
        packed, served = self._packed, set[str]()
        sizes = [len(frame) for frame in packed.frames]
        for index, frame in enumerate(packed.frames):
            for start in range(0, len(frame), _STRETCH):
                if not workers or self._closing.is_set():
                    return served
                stretch = (index, start, bytes(frame[start : start + _STRETCH]))
                whole = self._ask(workers, shelf.fill, packed.label, self._run, sizes, *stretch)
                served |= {worker for worker, answer in whole.items() if answer is True}
                workers = {worker for worker, answer in whole.items() if answer is False}
        return served

    def _ask(self, workers: set[str], function: Any, *arguments: Any) -> dict[str, Any]:
        """Call ``function`` on these workers, and return each one's answer or exception."""
        if not workers:
            return {}
        answers: dict[str, Any] = self._client.run(
            function, *arguments, workers=sorted(workers), on_error="return"
        )
        return answers
