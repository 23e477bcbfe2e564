"""The one writer of a store. After a kill at any moment, the store opens and is right."""

import errno
import shutil
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from medqmc_dask._errors import StoreError
from medqmc_dask._sampling.journal import Journal, Progress
from medqmc_dask._sampling.work import Key
from medqmc_dask._store import layout
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.journal_file import write_journal
from medqmc_dask._store.reader import is_vacant, load_json, read_attrs, read_store

FLUSH_SECONDS = 1.0
_LOCK_SECONDS = 1.0  # Long enough to outwait ``is_being_written``.


class Store:
    """A locked store, whose ``grid`` and journal a thread keeps writing to disk."""

    def __init__(self, path: Path, create: Callable[[], Grid]) -> None:
        self.path = path
        if is_vacant(path):
            _create(path, create())
        read_attrs(path)  # A foreign folder gets no lock file.
        self._lock = _acquire(path)
        try:
            stored = read_store(path)
            _check_layout(path, stored.grid, stored.metadata)
        except BaseException:
            self._lock.release()
            raise
        self.grid, self._metadata = stored.grid, stored.metadata
        self._journal = Journal()
        self._written: dict[Key, Progress] = {}
        self._flushing, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(
            target=self._keep_flushing, name="medqmc-store", daemon=True
        )
        self._error: BaseException | None = None

    def __enter__(self) -> Self:
        return self

    def start(self, journal: Journal) -> None:
        """Begin to write. Up to here, a store that existed has not changed."""
        # What the run has dropped from the journal must go before the attributes change.
        self._journal, self._written = journal, journal.records()
        with self._explained():
            self._write_journal(self._written)
        # A kill may have come between an array's own metadata and the consolidated copy.
        self._metadata = {k: v for k, v in self._metadata.items() if load_json(self.path / k) == v}
        for litter in self.path.glob("*/*.partial"):
            litter.unlink()
        for litter in self.path.parent.iterdir():
            if litter.name.startswith(_draft_prefix(self.path)):
                shutil.rmtree(litter, ignore_errors=True)
        self.flush()
        self._thread.start()

    def __exit__(self, *error: object) -> None:
        try:
            if self._thread.ident is not None:
                self._closing.set()
                self._thread.join()
                self.flush()
        finally:
            self._lock.release()

    def check(self) -> None:
        """Raise the error, such as a full disk, that stopped the writing thread."""
        if self._error is not None:
            raise self._error

    def _keep_flushing(self) -> None:
        pause = FLUSH_SECONDS
        while not self._closing.wait(pause):
            began = time.monotonic()
            try:
                self.flush()
            except Exception as error:
                self._error = error
                return
            pause = max(FLUSH_SECONDS, time.monotonic() - began)

    def flush(self) -> None:
        with self._flushing, self._explained():
            records = self._journal.records()  # First, as a cell leaves it only for the grid.
            self._metadata = write_changes(self.path, self.grid, self._metadata)
            if [*map(id, records.values())] != [*map(id, self._written.values())]:
                self._write_journal(records)

    def _write_journal(self, records: dict[Key, Progress]) -> None:
        write_journal(self.path, records, self.grid.attrs.get("batch_size", 0))
        self._written = records

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise OSError(
                error.errno,
                f"Can't write to {self.path}: {error.strerror or error}. What it holds is safe. "
                "Make room or mend the cause, and run again to resume",
            ) from error


def write_changes(path: Path, grid: Grid, on_disk: dict[str, Any]) -> dict[str, Any]:
    """Write values, then the status that vouches for them, then the metadata that shows them."""
    with grid.lock:
        changed, grid.changed = grid.changed, set()
        copies = {chunk: grid.arrays[chunk[0]][grid.region(chunk)].copy() for chunk in changed}
        files = on_disk | layout.metadata(grid)
    try:
        for last in (False, True):
            chunks = {
                layout.chunk_file(chunk): layout.encode_chunk(values, grid.chunk_shape(chunk[0]))
                for chunk, values in copies.items()
                if (chunk[0] == "status") == last
            }
            layout.write_files(path, chunks)
        if files != on_disk:
            new = {name: value for name, value in files.items() if value != on_disk.get(name)}
            whole = {"zarr_consolidated_format": 1, "metadata": files}
            for step in (new, {layout.METADATA: whole}):
                layout.write_files(path, {k: layout.json_bytes(v) for k, v in step.items()})
    except BaseException:
        with grid.lock:
            grid.changed |= changed
        raise
    return files


def is_being_written(path: str | Path) -> bool:
    """Whether a live process holds the store's lock."""
    try:
        read_attrs(Path(path))
        with FileLock(Path(path) / layout.LOCK, timeout=0):
            return False
    except Timeout:
        return True
    except (OSError, StoreError):
        return False


def _draft_prefix(path: Path) -> str:
    return f".{path.name[:100]}.medqmc-draft-"


def _create(path: Path, grid: Grid) -> None:
    """Build the store under another name, so that it appears whole or not at all."""
    if path == Path.cwd():
        raise StoreError("The working folder can't be the store. Try store='study.zarr'.")
    draft = path.with_name(_draft_prefix(path) + uuid.uuid4().hex)
    try:
        draft.mkdir(parents=True)
        layout.write_files(draft, {"progress/.zgroup": layout.json_bytes(layout.GROUP)})
        write_changes(draft, grid, {})
        if path.is_dir():
            path.rmdir()
        draft.rename(path)
        layout.sync_folder(path.parent)
    except OSError as error:
        if is_vacant(path):  # Otherwise another process was first, and its lock decides.
            raise StoreError(f"Can't create the store {path}: {error.strerror}.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _acquire(path: Path) -> FileLock:
    lock = FileLock(path / layout.LOCK, timeout=_LOCK_SECONDS, thread_local=False)
    try:
        if not (path / "progress/.zgroup").exists():
            layout.write_files(path, {"progress/.zgroup": layout.json_bytes(layout.GROUP)})
        lock.acquire()
    except Timeout:
        raise StoreError(
            f"Another run is writing to {path}, and holds its lock. Wait for it to end, or choose "
            "another store. open_results reads a store while it is being written."
        ) from None
    except (OSError, NotImplementedError) as error:
        denied = getattr(error, "errno", None) in (errno.EACCES, errno.EROFS, errno.ENOSPC)
        hint = "" if denied else " Put it on a file system with flock."
        raise StoreError(f"Can't lock {path} for writing: {error}.{hint}") from None
    return lock


def _check_layout(path: Path, grid: Grid, on_disk: dict[str, Any]) -> None:
    for name in grid.arrays:
        ours, found = layout.array_metadata(grid, name), on_disk.get(f"{name}/.zarray")
        if found and any(found[key] != ours[key] for key in ("shape", "chunks", "compressor")):
            raise StoreError(
                f"Another program has rewritten {name!r} in {path}, so it can be read but not "
                f"resumed. Copy it to a store that can: medqmc merge {path.name} --store NEW.zarr"
            )
