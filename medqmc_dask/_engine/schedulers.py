"""From the user's ``scheduler`` argument to the workers that it stands for."""

import sys
from concurrent import futures
from contextlib import AbstractContextManager, ExitStack, closing
from typing import Any

import dask.config
from dask.callbacks import Callback
from dask.system import CPU_COUNT

from medqmc_dask._engine.local import InTurn, Overlapping
from medqmc_dask._engine.parcel import Parcel
from medqmc_dask._engine.processes import Processes
from medqmc_dask._engine.workers import Workers
from medqmc_dask._errors import InputError

_NAMES = {
    **dict.fromkeys(("sync", "synchronous", "single-threaded"), "sync"),
    **dict.fromkeys(("threads", "threading"), "threads"),
    **dict.fromkeys(("processes", "multiprocessing"), "processes"),
    **dict.fromkeys(("distributed", "dask.distributed"), "distributed"),
}


def choose_scheduler(scheduler: Any) -> Any:
    """Check the argument, and apply Dask's defaults. None stands for threads that nobody chose."""
    if scheduler is None:
        if _in_worker():  # A task that waits for other tasks can deadlock its cluster.
            return "sync"
        scheduler = dask.config.get("scheduler", None) or _active_client()
    if isinstance(scheduler, str) and scheduler.lower() in _NAMES:
        scheduler = _NAMES[scheduler.lower()]
        if scheduler == "distributed" and (scheduler := _active_client()) is None:
            raise InputError("scheduler='distributed' needs a Client. Try scheduler=Client().")
        return scheduler
    if _is_client(scheduler) and scheduler.asynchronous:
        raise InputError("scheduler can't be an asynchronous Client. Try compute=False.")
    if _is_client(scheduler) and scheduler.status == "closed":
        raise InputError("scheduler is a Client that has been closed. Try a new Client.")
    if hasattr(scheduler, "scheduler_address"):
        raise InputError(
            "scheduler must be a Client, not a cluster. Try scheduler=Client(cluster)."
        )
    if scheduler is None or callable(scheduler) or isinstance(scheduler, AbstractContextManager):
        return scheduler
    raise InputError(
        "scheduler must be 'threads', 'processes', 'synchronous' or a distributed.Client, got "
        f"{scheduler!r}. Try scheduler='threads', or scheduler=Client(address)."
    )


def open_workers(scheduler: Any, parcel: Parcel, stack: ExitStack) -> Workers:
    """``scheduler`` comes from ``choose_scheduler``. What has to be closed goes on ``stack``."""
    is_pool = isinstance(scheduler, futures.Executor)
    if isinstance(scheduler, AbstractContextManager) and not is_pool and not _is_client(scheduler):
        scheduler = choose_scheduler(stack.enter_context(scheduler))
    if _is_client(scheduler):
        from medqmc_dask._engine.cluster import Cluster

        return Cluster(parcel, scheduler, stack)
    count = dask.config.get("num_workers", None) or CPU_COUNT
    if scheduler == "processes":
        processes = stack.enter_context(closing(Processes(parcel, count)))
        processes.start()
        return processes
    if scheduler == "sync" or callable(scheduler) or Callback.active:
        return InTurn(parcel, scheduler or "threads", 1 if scheduler == "sync" else count)
    if not is_pool:
        # Dask keeps a pool for each thread that computes a graph, and these have to share one.
        scheduler = futures.ThreadPoolExecutor(count, "medqmc")
        stack.callback(scheduler.shutdown, wait=False, cancel_futures=True)
    return Overlapping(parcel, scheduler, getattr(scheduler, "_max_workers", count))


def _is_client(scheduler: object) -> bool:
    distributed = sys.modules.get("distributed")  # Without it there is none, and it loads slowly.
    return distributed is not None and isinstance(scheduler, distributed.Client)


def _active_client() -> Any:
    try:
        return sys.modules["distributed"].Client.current()
    except (KeyError, ValueError):
        return None


def _in_worker() -> bool:
    try:
        return sys.modules["distributed"].get_worker() is not None
    except (KeyError, ValueError):
        return False
