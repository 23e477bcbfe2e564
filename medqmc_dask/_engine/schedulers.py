"""From the user's ``scheduler`` argument to the workers that it stands for."""

import sys
from collections.abc import Callable
from concurrent import futures
from contextlib import AbstractContextManager, ExitStack, closing, suppress
from typing import Any, NamedTuple, TypeAlias

import dask.config
import dask.local
import dask.multiprocessing
from dask.callbacks import Callback
from dask.system import CPU_COUNT

from medqmc_dask._engine.local import InTurn, Overlapping
from medqmc_dask._engine.parcel import Parcel
from medqmc_dask._engine.processes import Processes
from medqmc_dask._engine.workers import Workers
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Code, Name, Setting

_NAMES = {
    **dict.fromkeys(("sync", "synchronous", "single-threaded"), "sync"),
    **dict.fromkeys(("threads", "threading"), "threads"),
    **dict.fromkeys(("processes", "multiprocessing"), "processes"),
    **dict.fromkeys(("distributed", "dask.distributed"), "distributed"),
}


class Sharing(NamedTuple):
    """Whether several threads use one of the shared objects, and whether several processes do."""

    by_threads: bool
    by_copies: bool


# It is called before the first task goes to workers, and says whether threads can work together.
Prepare: TypeAlias = Callable[[Sharing], bool]


def choose_scheduler(scheduler: Any) -> Any:
    """Check the user's argument, and apply Dask's defaults.

    The result is None if nobody chose a scheduler. Threads are then used, but short work may stay
    in the calling thread.
    """
    if scheduler is None:
        if _in_worker():  # A task that waits for other tasks can deadlock its cluster.
            return "sync"
        scheduler = dask.config.get("scheduler", None) or _active_client()
    if isinstance(scheduler, str) and scheduler.lower() in _NAMES:
        scheduler = _NAMES[scheduler.lower()]
        if scheduler != "distributed":
            return scheduler
        if (client := _active_client()) is None:
            raise InputError(
                Setting("scheduler", "distributed"),
                " needs a Client.",
                suggestion={"scheduler": Code("Client()")},
            )
        return client
    if _is_client(scheduler) and scheduler.asynchronous:
        raise InputError(
            Name("scheduler"), " can't be an asynchronous Client.", suggestion={"compute": False}
        )
    if _is_client(scheduler) and scheduler.status == "closed":
        raise InputError.about("scheduler", "is a Client that has been closed. Try a new Client.")
    if hasattr(scheduler, "scheduler_address"):
        raise InputError.about(
            "scheduler", "must be a Client, not a cluster.", example=Code("Client(cluster)")
        )
    if scheduler is None or callable(scheduler) or isinstance(scheduler, AbstractContextManager):
        return scheduler
    raise InputError.about(
        "scheduler",
        "must be 'threads', 'processes', 'synchronous' or a distributed.Client, "
        f"got {scheduler!r:.60}.",
        example="threads",
    )


def open_workers(scheduler: Any, parcel: Parcel, stack: ExitStack, prepare: Prepare) -> Workers:
    """``scheduler`` comes from ``choose_scheduler``. What has to be closed goes on ``stack``."""
    is_pool = isinstance(scheduler, futures.Executor)
    if isinstance(scheduler, AbstractContextManager) and not is_pool and not _is_client(scheduler):
        scheduler = choose_scheduler(stack.enter_context(scheduler))
    if _is_client(scheduler):
        from medqmc_dask._engine.cluster import Cluster

        prepare(_sharing_on_cluster(scheduler))
        return Cluster(parcel, scheduler, stack)
    count = dask.config.get("num_workers", None) or CPU_COUNT
    count = getattr(scheduler, "_max_workers", count)
    if not prepare(_local_sharing(scheduler, count)) and scheduler in (None, "threads"):
        scheduler = "sync"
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
    return Overlapping(parcel, scheduler, count)


def _local_sharing(scheduler: Any, count: int) -> Sharing:
    """Another library's scheduler or pool is taken to use threads."""
    is_pool = isinstance(scheduler, futures.ProcessPoolExecutor)
    if is_pool or scheduler in ("processes", dask.multiprocessing.get):
        return Sharing(by_threads=False, by_copies=count > 1)
    return Sharing(
        by_threads=count > 1 and scheduler not in ("sync", dask.local.get_sync), by_copies=False
    )


def _sharing_on_cluster(client: Any) -> Sharing:
    """Workers that have yet to come may be of any kind."""
    threads = []
    with suppress(OSError):  # The roster copes with a scheduler that is busy or lost.
        threads = list(client.nthreads().values())
    if getattr(client.cluster, "processes", None) is False:
        return Sharing(by_threads=threads != [1], by_copies=False)
    return Sharing(by_threads=set(threads) != {1}, by_copies=len(threads) != 1)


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
