"""``--workers N``: worker processes on this machine, which listen on loopback alone."""

import importlib.util
import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager

import dask
from distributed import Client, LocalCluster

# Dask serves HTTP even with its dashboard off, and on every interface unless it is told not to.
PRIVATE_HTTP = "127.0.0.1:0"
# With Dask's own setting, glibc hands each of NumPy's temporaries back to the system, and faults
# its pages in again for the next batch.
ALLOCATOR = {"MALLOC_TRIM_THRESHOLD_": 2**28, "MALLOC_MMAP_THRESHOLD_": 2**25}


def dask_setup(worker: object) -> None:
    """Runs in each worker. A terminal sends Ctrl-C to them all, but the client is to stop them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def local_cluster(workers: int) -> Iterator[Client]:
    """Start so many worker processes of one thread each, and yield their Client.

    Other users of a login node reach loopback too, so TLS is on wherever keys can be made.
    """
    key = "distributed.nanny.pre-spawn-environ"
    with (  # A daemon could start no processes, as an integrand with a pool of its own does.
        dask.config.set(
            {key: dask.config.get(key) | ALLOCATOR, "distributed.worker.daemon": False}
        ),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=PRIVATE_HTTP,
            scheduler_kwargs={"dashboard": False},
            security=True if importlib.util.find_spec("cryptography") else None,
            memory_limit=0,  # Tasks leave nothing to spill, and an integrand may need all there is.
            preload=[__name__],
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
