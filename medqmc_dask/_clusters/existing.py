"""``--scheduler ADDRESS_OR_FILE``: a cluster that someone else starts and stops."""

import json
import logging
import re
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import dask
from dask.utils import parse_timedelta
from distributed import Client
from distributed.utils import silence_logging_cmgr

from medqmc_dask._errors import ClusterError, InputError
from medqmc_dask._messages import Message, Setting
from medqmc_dask._text.files import as_path, read_text
from medqmc_dask._text.terminal import note

_ADDRESS = re.compile(r"((tcp|tls|wss?)://)?([\w.-]+|\[[\da-f:.]+\]):(?P<port>\d{1,5})/?", re.I)
_HINT = Message(
    "Try ", Setting("scheduler", "tcp://HOST:8786"), ", or the path of a scheduler file."
)


def existing_cluster(given: str) -> AbstractContextManager[Client]:
    """Check ``given`` now, and connect on entry."""
    if _is_address(given):
        return _connected(given.rstrip("/"))
    file = as_path(given)
    if "://" in given or file.is_dir() or not file.parent.is_dir():
        raise InputError(Setting("scheduler", given), " is neither an address nor a file. ", _HINT)
    return _connected(file)


def _is_address(text: object) -> bool:
    match = _ADDRESS.fullmatch(text) if isinstance(text, str) else None
    return match is not None and 0 < int(match["port"]) < 2**16


@contextmanager
def _connected(place: str | Path) -> Iterator[Client]:
    patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    address = place if isinstance(place, str) else _address_in(place, patience)
    try:
        client = Client(address, set_as_default=False)
    except (OSError, RuntimeError, TypeError) as error:
        # The last two mean that TLS is needed, or not set up.
        raise ClusterError(
            f"Can't connect to the scheduler at {address}: {error}\nCheck that it is running, and "
            "that this machine can reach it. A tls:// address needs the certificates that Dask's "
            "configuration names under distributed.comm.tls."
        ) from None
    # A job's end stops the scheduler too, and Dask would log each broken connection at length.
    with silence_logging_cmgr(logging.CRITICAL), client:
        yield client


def _address_in(file: Path, patience: float) -> str:
    """A scheduler that was started a moment ago may not have written its file yet."""
    deadline = time.monotonic() + patience
    if not file.exists():
        note(f"Waiting up to {patience:g} s for the scheduler file {file}.")
    while (address := _read_address(file)) is None:
        if _is_fully_written(file) or time.monotonic() > deadline:
            problem = "holds no scheduler's address" if file.exists() else "does not exist"
            raise InputError(f"The scheduler file {file} {problem}. ", _HINT)
        time.sleep(0.1)
    return address


def _is_fully_written(file: Path) -> bool:
    """Whether the file has content, which has not changed for two seconds."""
    return file.exists() and file.stat().st_size > 0 and time.time() - file.stat().st_mtime > 2


def _read_address(file: Path) -> str | None:
    try:
        address = json.loads(read_text(file))["address"]
    except (ValueError, KeyError, TypeError):
        return None
    return str(address) if _is_address(address) else None
