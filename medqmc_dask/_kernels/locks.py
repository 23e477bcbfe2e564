"""Locks by which processes avoid compiling the same thing. They end with their holder.

A lock only saves work, so where the system has none, or its holder hangs, everybody goes ahead.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_POLL_SECONDS = 0.02


@contextmanager
def claim(file: Path, patience: float = 0.0, *, keep: bool = False) -> Iterator[int | None]:
    """The locked file's descriptor, or None if it can't be had within ``patience`` seconds.

    The file is removed afterwards. With ``keep`` it stays, for a child that inherits the lock.
    """
    descriptor, is_held = None, False
    try:
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
            is_held = _lock(descriptor, time.monotonic() + patience)
        yield descriptor if is_held else None
    finally:
        if is_held and not keep:
            with suppress(OSError):
                file.unlink()
        if descriptor is not None:
            os.close(descriptor)


def _lock(descriptor: int, deadline: float) -> bool:
    if sys.platform == "win32":
        return False
    import fcntl

    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_SECONDS)
        else:
            return True
