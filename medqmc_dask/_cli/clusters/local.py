"""``--workers N``: worker processes on this machine, which listen on loopback alone."""

import importlib.util
import logging
from collections.abc import Iterator
from contextlib import contextmanager

from distributed import Client, LocalCluster

# Dask serves HTTP even with its dashboard off, and on every interface unless it is told not to.
PRIVATE_HTTP = "127.0.0.1:0"


@contextmanager
def local_cluster(workers: int) -> Iterator[Client]:
    """Other users of a login node reach loopback too, so TLS is on wherever keys can be made."""
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=PRIVATE_HTTP,
            scheduler_kwargs={"dashboard": False},
            security=True if importlib.util.find_spec("cryptography") else None,
            memory_limit=0,  # Tasks leave nothing to spill, and an integrand may need all there is.
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
