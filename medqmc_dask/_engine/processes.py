"""The scheduler "processes"."""

import multiprocessing
import os
import shutil
import signal
import sys
import tempfile
import threading
from concurrent import futures
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from dask.multiprocessing import get_context

from medqmc_dask._engine import shelf
from medqmc_dask._engine.backlog import Task
from medqmc_dask._engine.fates import Fatal, Fate, WorkersDied
from medqmc_dask._engine.local import Overlapping, local_pace
from medqmc_dask._engine.parcel import Parcel
from medqmc_dask._engine.tasks import Chunks
from medqmc_dask._errors import ClusterError

_PROCESS_OVERHEAD = 6e-4
_MOST_WINDOWS_PROCESSES = 61  # Python's limit for one pool.


class Processes(Overlapping):
    """Tasks on one pool of processes, which lasts for the whole run.

    Dask would start one for each graph, which takes seconds, and send the parcel with each task.
    Nor could it replace a pool that a crash has broken, or end one that is running.
    """

    def __init__(self, parcel: Parcel, workers: int) -> None:
        if sys.platform == "win32":
            workers = min(workers, _MOST_WINDOWS_PROCESSES)
        self._packed, self._count = parcel.packed(), workers
        self._stop_reader, self._stop_writer = multiprocessing.Pipe(duplex=False)
        self._folder = Path(tempfile.mkdtemp(prefix="medqmc-"))
        self._broken: futures.Executor | None = None
        super().__init__(parcel, self._new_pool(), workers)
        self.pace = local_pace(workers, _PROCESS_OVERHEAD, 0.02)

    def _new_pool(self) -> futures.Executor:
        arguments = (self._stop_reader, self._folder)
        return futures.ProcessPoolExecutor(self._count, get_context(), _serve, arguments)

    def start(self) -> None:
        # Through a file: a process that dies at its start would block the writer of a pipe.
        """Start the processes, and raise ClusterError if they can't run a task."""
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

    def _fate(self, error: BaseException, pool: futures.Executor) -> Fate:
        if pool is self._scheduler:  # Any other was replaced because it broke.
            if not isinstance(error, futures.BrokenExecutor):
                return Fatal(error)
            self._broken = pool
        return WorkersDied(1)

    def close(self) -> None:
        if self._stop.is_set():  # Python would wait at its exit for the tasks that are running.
            self._stop_writer.send(None)
        self._shut_down()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _shut_down(self) -> None:
        """Another thread waits for the pool's end, and so keeps it alive until then.

        A pool that its own manager thread frees can deadlock (CPython's gh-125451).
        """
        threading.Thread(target=partial(self._scheduler.shutdown, cancel_futures=True)).start()


def _serve(stop_reader: Connection, folder: Path) -> None:
    """Set up a worker process, and load the parcel from ``folder``.

    The process leaves Ctrl-C to its parent. It ends when the parent tells it to, or is gone.
    """

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            wait([stop_reader, parent.sentinel])
            shutil.rmtree(folder, ignore_errors=True)
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    with suppress(FileNotFoundError):  # The run is over already.
        shelf.load(folder / "parcel")
