"""A worker's side of a parcel: whether it may open one, and its one copy while a run lasts.

Workers import this module to be checked, so it loads nothing heavy.
"""

import gc
import hashlib
import importlib.util
import io
import pickle
import sys
import threading
import time
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from medqmc_dask import _version
from medqmc_dask._engine import shipped
from medqmc_dask._errors import ClusterError

PackedTask: TypeAlias = list[tuple[bytes, range]]

_DELIVERY_SECONDS = 5.0  # How long a task on a new worker waits for the parcel.
_ORPHAN_SECONDS = 3600.0  # How long a parcel stays unused, as a client that is killed leaves it.
_LARGE_PARCEL = 2**23


class Build(NamedTuple):
    """What client and worker must agree in. Code of another Python can crash the interpreter."""

    python: str
    version: str
    source: str
    lacks: str

    def objection(self, client: "Build") -> str:
        """Why a worker of this build can't serve that client, or an empty string."""
        if self.python != client.python:
            return f"runs {self.python}, and the client {client.python}"
        if self.lacks:
            return f"lacks {self.lacks}"
        if self != client:
            ours, theirs = (f"{each.version} (source {each.source})" for each in (self, client))
            return f"has version {ours} of medqmc_dask, and the client {theirs}"
        return ""


def build() -> Build:
    python = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"
    return Build(python.replace("cpython", "Python"), _version.__version__, *_installed())


@cache
def _installed() -> tuple[str, str]:
    """A digest of the source, since an install from git keeps its version, and what is missing."""
    digest, root = hashlib.sha256(), Path(_version.__file__).parent
    for name in sorted(file.relative_to(root).as_posix() for file in root.rglob("[a-z_]*.py")):
        digest.update((root / name).read_bytes().replace(b"\r\n", b"\n"))
    needed = ("numba", "numpy", "scipy", "tblib", "threadpoolctl")
    lacks = [name for name in needed if name not in sys.modules and not _is_installed(name)]
    return digest.hexdigest()[:8], ", ".join(lacks)


def _is_installed(name: str) -> bool:
    return importlib.util.find_spec(name) is not None


class Label(NamedTuple):
    """A parcel's digest, and the build of the client that packed it."""

    token: str
    build: Build

    def check(self) -> None:
        if objection := build().objection(self.build):
            raise ClusterError(f"A worker {objection}. Install the same on every node.")


class Packed:
    """A parcel as bytes. It is opened once, and its large arrays then live in those bytes."""

    def __init__(self, label: Label, frames: list[Any]) -> None:
        self.label, self.frames = label, frames
        self.size = sum(map(len, frames))
        self._shared: Any = None
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Packed, (self.label, [bytearray(frame) for frame in self.frames])

    def open(self) -> Any:
        with self._lock:
            if self._shared is None:
                self.label.check()
                try:
                    reader = pickle.Unpickler(io.BytesIO(self.frames[0]), buffers=self.frames[1:])
                    self._shared, named = reader.load(), reader.load()
                except Exception as error:
                    raise ClusterError(
                        f"A worker could not load the integrand: {type(error).__name__}: {error}. "
                        "Workers need the same installed packages as the client."
                    ) from error
                shipped.register(self.label.token, named)
            return self._shared


class _PlaceReader(pickle.Unpickler):
    shared: Any

    def persistent_load(self, place: int) -> Any:
        return self.shared[place]


def loads(payload: bytes, shared: Any) -> Any:
    """The inverse of ``Parcel.dumps``."""
    reader = _PlaceReader(io.BytesIO(payload))
    reader.shared = shared
    return reader.load()


@dataclass
class _Slot:
    """A parcel on the shelf. ``runs`` are those that want it: two with equal bytes share it."""

    packed: Packed
    runs: set[str] = field(default_factory=set)
    whole: bool = False
    used: float = field(default_factory=time.monotonic)
    stop: threading.Event = field(default_factory=threading.Event)


_slots: dict[str, _Slot] = {}
_changed = threading.Condition()


def fill(label: Label, run: str, sizes: list[int], frame: int, start: int, data: bytes) -> bool:
    """Take the next stretch of a parcel, and say whether it is whole."""
    with _changed:
        for token, slot in list(_slots.items()):
            if time.monotonic() - slot.used > _ORPHAN_SECONDS and token != label.token:
                del _slots[token]  # If its run is alive after all, it sends the parcel again.
        if label.token not in _slots:
            _slots[label.token] = _Slot(Packed(label, [bytearray(size) for size in sizes]))
        slot = _slots[label.token]
        slot.runs.add(run)
        if not slot.whole:
            slot.packed.frames[frame][start : start + len(data)] = data
            slot.whole = (frame, start + len(data)) == (len(sizes) - 1, sizes[-1])
            _changed.notify_all()
        return slot.whole


def release(token: str, run: str) -> None:
    """A run is over. If it was the last to want the parcel, its tasks stop and the parcel goes."""
    with _changed:
        if (slot := _slots.get(token)) is None:
            return
        slot.runs.discard(run)
        if slot.runs:
            return
        slot.stop.set()
        size = slot.packed.size
        del _slots[token], slot
    if size > _LARGE_PARCEL:
        gc.collect()  # A function and its globals may hold each other.


def run_shelved(label: Label, task: PackedTask) -> list[Any]:
    """Run a task. It comes back without outcomes if the client has not let this worker in."""
    label.check()
    with _changed:
        if not _changed.wait_for(lambda: _is_whole(label.token), _DELIVERY_SECONDS):
            return []
        slot = _slots[label.token]
        slot.used = time.monotonic()
    from medqmc_dask._engine.tasks import run_task

    shared = slot.packed.open()
    return run_task([(loads(work, shared), items) for work, items in task], slot.stop)


def _is_whole(token: str) -> bool:
    return token in _slots and _slots[token].whole


def run_visiting(packed: Packed, task: PackedTask) -> list[Any]:
    """Run a task that brings its parcel, on a pool of the user's. Only the latest one is kept."""
    with _changed:
        if packed.label.token not in _slots:
            for token in [token for token, slot in _slots.items() if not slot.runs]:
                del _slots[token]
            _slots[packed.label.token] = _Slot(packed, whole=True)
    return run_shelved(packed.label, task)


def save(packed: Packed, file: Path) -> None:
    """Write a parcel to a file, from which each process of a local pool can `load` it."""
    with file.open("wb") as stream:
        frames = [pickle.PickleBuffer(frame) for frame in packed.frames]
        pickle.dump((packed.label, frames), stream, pickle.HIGHEST_PROTOCOL)


def load(file: Path) -> None:
    """Put the parcel that `save` wrote on this process's shelf."""
    with file.open("rb") as stream:
        packed = Packed(*pickle.load(stream))
    _slots[packed.label.token] = _Slot(packed, whole=True)
