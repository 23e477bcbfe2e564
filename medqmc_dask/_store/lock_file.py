"""The ``flock`` on a store's lock file, which is the only lock that the first release knows.

It ends with its process, and so needs no waiting. But a file system may lack it, or keep it to one
node, so a writer also takes a `Lease`.
"""

import errno
import os
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

from medqmc_dask._store import disk

if sys.platform != "win32":
    import fcntl

_WAIT_SECONDS, _POLL_SECONDS = 1.0, 0.05  # Long enough to outwait ``is_locked``.
_KERNEL_ENOTSUPP = 524  # Cray's DVS answers with this number, which has no name outside Linux.
_UNSUPPORTED = {
    errno.ENOSYS,
    errno.ENOLCK,
    errno.EOPNOTSUPP,
    errno.ENOTSUP,
    errno.EINVAL,
    _KERNEL_ENOTSUPP,
}
_open: set["LockFile"] = set()


class LockFile:
    """An open lock file. The lock is held from `acquire` until `close`."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self._descriptor = disk.patiently(partial(os.open, file, os.O_RDWR | os.O_CREAT, 0o666))
        _open.add(self)

    def acquire(self) -> bool:
        """Take the lock, or return False if another process has it. Without ``flock``, none has."""
        deadline = time.monotonic() + _WAIT_SECONDS
        while (taken := disk.patiently(partial(_flock, self._descriptor, shared=False))) is False:
            if time.monotonic() > deadline:
                return False
            time.sleep(_POLL_SECONDS)
        if taken is None:  # There the first release takes the mere file for a lock.
            with suppress(OSError):
                was_made_here = os.fstat(self._descriptor).st_size == 0
                self.close()
                if was_made_here:
                    self._file.unlink()
        return True

    def close(self) -> None:
        if self in _open:
            _open.discard(self)
            with suppress(OSError):
                os.close(self._descriptor)


def is_locked(file: Path) -> bool:
    """Whether a process holds the lock. This writes nothing, so it works on a read-only mount."""

    def probe() -> bool:
        with file.open("rb") as stream:
            return _flock(stream.fileno(), shared=True) is False

    try:
        return disk.patiently(probe)
    except OSError:
        return False


def _flock(descriptor: int, *, shared: bool) -> bool | None:
    """Whether the lock was taken, or None where there is no ``flock``."""
    if sys.platform == "win32":
        return None
    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        if error.errno in _UNSUPPORTED:
            return None
        raise
    return True


def _close_all() -> None:
    """Close the locks in a forked child, which would otherwise keep them if its parent died."""
    for lock in list(_open):
        lock.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_all)
