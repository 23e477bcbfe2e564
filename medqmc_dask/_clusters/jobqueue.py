"""``[cluster]``: a scheduler in this process, and workers in jobs of Slurm, PBS, SGE or LSF."""

import logging
import shlex
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

import dask
from distributed import Client, Scheduler, Security, SpecCluster

from medqmc_dask._clusters.job_script import JobTemplate
from medqmc_dask._clusters.keeper import Keeper
from medqmc_dask._clusters.queue import Queue
from medqmc_dask._errors import InputError
from medqmc_dask._messages import Setting
from medqmc_dask._text.terminal import note

# The keeper soon notices jobs that start and bring no workers, so this is for waiting in the queue.
QUEUE_PATIENCE = "24h"


def jobqueue_cluster(template: JobTemplate) -> AbstractContextManager[Client]:
    """Check now that jobs can be submitted from here. Submit on entry, and cancel on any exit."""
    program = shlex.split(template.submit_command)[0]
    if shutil.which(program) is None:
        raise InputError(
            f"[cluster] needs the command {program}, which this machine lacks. Run this on a "
            "login node, or compute here with ",
            Setting("workers", 2),
            ".",
        )
    return _running(template)


@contextmanager
def _running(template: JobTemplate) -> Iterator[Client]:
    security = Security.temporary() if template.table.security else None
    with ExitStack() as stack:
        patience = dask.config.get("medqmc.worker-timeout", QUEUE_PATIENCE)
        stack.enter_context(dask.config.set({"medqmc.worker-timeout": patience}))
        try:
            template.log_folder.mkdir(parents=True, exist_ok=True)
            key_file = None
            if security is not None:
                key_file = stack.enter_context(_key_file(security, template.key_folder))
        except OSError as error:
            raise InputError(f"Can't write {error.filename}: {error.strerror}.") from None
        cluster = stack.enter_context(_scheduler(template, security))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        address = cluster.scheduler.contact_address or cluster.scheduler_address
        note(f"The scheduler is at {address}. The jobs' logs go to {template.log_folder}.")
        keeper = Keeper(Queue(template, address, key_file), template.table.jobs)
        with _keeping(keeper, cluster, client):
            yield client


@contextmanager
def _key_file(security: Security, folder: Path) -> Iterator[Path]:
    """The workers' certificate and key, in a file that only its owner can read."""
    secrets = security.get_tls_config_for_role("worker")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", prefix=".medqmc-", suffix=".pem", dir=folder) as file:
        file.write(secrets["cert"] + secrets["key"])
        file.flush()
        yield Path(file.name)


def _scheduler(template: JobTemplate, security: Security | None) -> SpecCluster:
    options = {"port": 0, **template.scheduler_options, "security": security}
    try:
        return SpecCluster(
            scheduler={"cls": Scheduler, "options": options},
            security=security,
            silence_logs=logging.CRITICAL,
        )
    except RuntimeError as error:
        raise InputError(
            f"{error}\nCheck interface and scheduler_options under [cluster]."
        ) from None


@contextmanager
def _keeping(keeper: Keeper, cluster: SpecCluster, client: Client) -> Iterator[None]:
    """Run ``keeper`` in a thread, where no signal falls between a submission and its record."""
    stop = threading.Event()
    faults: list[Exception] = []

    def keep() -> None:
        # The queue's commands inherit the mask, and so outlive a signal to the process group.
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
        try:
            while not stop.is_set():
                workers = list(cluster.scheduler_info["workers"].values())
                keeper.observe(time.monotonic(), [str(worker["name"]) for worker in workers])
                if not keeper.submit_one(time.monotonic()):
                    stop.wait(0.25)
        except Exception as error:
            faults.append(error)
            client.close()  # The runner notices, saves, and leaves.
        finally:
            keeper.release()

    thread = threading.Thread(target=keep, name="medqmc-keeper")
    try:
        thread.start()
        yield
    except Exception:
        if faults:
            raise faults[0] from None
        raise
    finally:
        stop.set()
        thread.join()
