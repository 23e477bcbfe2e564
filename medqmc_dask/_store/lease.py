"""The right to write to a store, on any shared file system and without comparing clocks.

A writer owns a folder that is named after its process, and keeps changing a heartbeat in it. A
newcomer removes that folder once the process is gone or the heartbeat has stood still. Every write
is a rename out of the folder, so a writer that was only suspended can change nothing afterwards.
"""

import hashlib
import itertools
import os
import re
import secrets
import socket
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import psutil

from medqmc_dask._errors import StoreError
from medqmc_dask._store import disk
from medqmc_dask._text.terminal import note

BEAT_SECONDS = 1.0
GLANCE_SECONDS = 4.0  # Of silence, after which a writer is reported as silent.
EXPIRY_SECONDS = 20.0  # Of silence, after which a writer is superseded.
_POLL_SECONDS = 0.1
_HEARTBEAT = "heartbeat"
_NAME = re.compile(r"writer-(\d{1,9})-(\d+)-(\d+)-(\w+)-\w+@(.*)")
_held: set[Path] = set()  # This process's own folders.


@dataclass(frozen=True)
class Writer:
    """A process that has a folder in a store. ``inode`` tells that store from copies of it."""

    folder: Path
    pid: int
    started: int
    inode: int
    machine: str
    host: str

    @classmethod
    def all_in(cls, parent: Path) -> list[Self]:
        matches = filter(None, map(_NAME.fullmatch, disk.listing(parent)))
        return [cls(parent / m[0], int(m[1]), int(m[2]), int(m[3]), m[4], m[5]) for m in matches]

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"

    def is_running(self) -> bool | None:
        """What this machine knows of the process, or None if only the heartbeat can tell."""
        if self.machine != _machine():
            return None
        if self.pid == os.getpid():
            return self.folder in _held
        try:
            process = psutil.Process(self.pid)
            if process.status() == psutil.STATUS_ZOMBIE:
                return False
            # Another start may mean another process, or only that the clock was set.
            same = int(process.create_time()) == self.started
            return True if same and self.inode == disk.inode(self.folder.parent) else None
        except psutil.NoSuchProcess:
            return False
        except (psutil.Error, OSError):
            return None

    def beats_within(self, seconds: float) -> bool:
        """Whether the heartbeat changes within so many seconds.

        The pauses are counted, and not the clock's time, so time in which we were held up is left
        out.
        """
        first = disk.load(self.folder / _HEARTBEAT, bytes)
        for _ in range(round(seconds / _POLL_SECONDS)):
            if self.has_left():
                break
            time.sleep(_POLL_SECONDS)
            if disk.load(self.folder / _HEARTBEAT, bytes) not in (first, None):
                return True
        return False

    def has_left(self) -> bool:
        return self.is_running() is False or not _is_there(self.folder)


class Lease:
    """The right to write to ``store``, which is held from construction until `release`.

    Its folder lies in ``parent``. Raises ``StoreError`` if another writer is alive.
    """

    def __init__(self, store: Path, parent: Path) -> None:
        self._store, self._parent = store, parent
        self._ending = threading.Event()
        self._thread = threading.Thread(target=self._beat, name="medqmc-lease", daemon=True)
        while not self._claim():
            time.sleep(_POLL_SECONDS * secrets.SystemRandom().random())

    def _claim(self) -> bool:
        """Make our folder, and say whether we are the only writer.

        Of two that come at once, at least one sees the other's folder, and steps back.
        """
        for writer in Writer.all_in(self._parent):
            self._supersede(writer)
        self.folder, alone = self._parent / _new_name(self._parent), False
        _held.add(self.folder)
        try:
            disk.make_folder(self.folder)
            if [writer.folder for writer in Writer.all_in(self._parent)] == [self.folder]:
                self._thread.start()
                alone = True
        finally:
            if not alone:
                self._leave()
        return alone

    def _supersede(self, writer: Writer) -> None:
        alive = writer.beats_within(GLANCE_SECONDS)
        if not alive and not writer.has_left():
            rest = EXPIRY_SECONDS - GLANCE_SECONDS
            note(
                f"The last run on {self._store} ({writer}) is silent. Taking over in {rest:g} s, "
                "unless it shows a sign of life."
            )
            alive = writer.beats_within(rest)
        if alive:
            raise busy(self._store, writer)
        disk.delete_folder(writer.folder)

    def _beat(self) -> None:
        for count in itertools.count():
            if self._ending.wait(BEAT_SECONDS):
                return
            with suppress(OSError, MemoryError):
                (self.folder / _HEARTBEAT).write_bytes(b"%d" % count)

    def check(self) -> None:
        """Raise if the lease is known to be lost. In doubt a write is safe, since it would fail."""
        lost = False
        with suppress(StoreError):
            lost = not _is_there(self.folder)
        if lost:
            raise StoreError(
                f"This run no longer owns {self._store}, and has stopped writing to it. Another "
                f"run took over after this one was silent for {EXPIRY_SECONDS:g} s, or the store "
                "was moved or deleted."
            )

    def release(self) -> None:
        self._ending.set()
        self._thread.join()
        self._leave()

    def _leave(self) -> None:
        _held.discard(self.folder)
        with suppress(OSError, MemoryError, StoreError):  # The next writer removes it.
            disk.delete_folder(self.folder)


def busy(store: Path, writer: Writer | None) -> StoreError:
    who = "and holds its lock" if writer is None else f"as {writer}"
    return StoreError(
        f"Another run is writing to {store}, {who}. Wait for it to end, or choose another store. "
        "open_results reads a store while it is being written."
    )


def _is_there(folder: Path) -> bool:
    return disk.exists(folder) or folder.name in disk.listing(folder.parent)


def _new_name(parent: Path) -> str:
    host = re.sub(r"[^\w.-]", "_", socket.gethostname(), flags=re.ASCII)[:40].rstrip(".")
    started, token = 0, secrets.token_hex(4)
    with suppress(psutil.Error, OSError):
        started = int(psutil.Process().create_time())
    return f"writer-{os.getpid()}-{started}-{disk.inode(parent)}-{_machine()}-{token}@{host}"


def _machine() -> str:
    """A digest that is equal for processes that see each other's process ids.

    The host's name alone would not do, since containers may share it.
    """
    facts = [socket.gethostname()]
    with suppress(OSError):  # Only Linux has these.
        facts.append(str(Path("/proc/self/ns/pid").readlink()))
        facts.append(Path("/proc/sys/kernel/random/boot_id").read_text())
    return hashlib.blake2b(repr(facts).encode(), digest_size=6).hexdigest()
