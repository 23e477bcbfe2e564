"""The one writer of a store. After a kill at any moment, the store opens and is right."""

import json
import shutil
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from medqmc_dask._errors import StoreError
from medqmc_dask._sampling.journal import Progress
from medqmc_dask._sampling.work import Key
from medqmc_dask._store import disk, layout, lease
from medqmc_dask._store.grid import Grid
from medqmc_dask._store.journal_file import StoredJournal
from medqmc_dask._store.lock_file import LockFile, is_locked
from medqmc_dask._store.reader import read_store
from medqmc_dask._store.recognition import load_json, read_attrs
from medqmc_dask._text.terminal import note

FLUSH_SECONDS = 1.0
_SUBGROUP = {f"{layout.PROGRESS}/.zgroup": layout.json_bytes(layout.GROUP)}


class Store:
    """A store that is open for writing, as a context manager. ``create`` makes a new one's grid.

    It is locked from construction on. After `start`, a thread keeps saving ``grid`` and the
    journal.
    """

    def __init__(self, path: Path, create: Callable[[], Grid]) -> None:
        self.path = path
        if disk.is_vacant(path):
            _create(path, create())
        read_attrs(path)  # A foreign folder gets no lock file.
        with ExitStack() as stack:
            self._lease = _acquire(path, stack)
            stored = read_store(path)
            _check_layout(path, stored.grid, stored.metadata)
            self._locks = stack.pop_all()
        self.grid, self._metadata = stored.grid, stored.metadata
        self._journal = StoredJournal({})
        self._written: dict[Key, Progress] = {}
        self._flushing, self._closing = threading.Lock(), threading.Event()
        self._thread = threading.Thread(
            target=self._keep_flushing, name="medqmc-store", daemon=True
        )
        self._error: BaseException | None = None

    def __enter__(self) -> Self:
        return self

    def start(self, journal: StoredJournal) -> None:
        """Begin to write. Up to here, a store that existed has not changed."""
        # A kill may have come between an array's own metadata and the consolidated copy.
        self._metadata = {k: v for k, v in self._metadata.items() if load_json(self.path / k) == v}
        # What the run has dropped from the journal must go before the attributes change.
        self._journal, self._written = journal, journal.records()
        with self._writing():
            self._write_journal(self._written)
        _delete_litter(self.path)
        self.flush()
        self._thread.start()

    def __exit__(self, *error: object) -> None:
        with self._locks:
            if self._thread.ident is not None:
                self._closing.set()
                self._thread.join()
                self.flush()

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
        with self._flushing, self._writing():
            records = self._journal.records()  # First, as a cell leaves it only for the grid.
            self._metadata = write_changes(self.path, self.grid, self._metadata, self._lease.folder)
            if [*map(id, records.values())] != [*map(id, self._written.values())]:
                self._write_journal(records)

    def put_group(self, group: str, files: dict[str, bytes]) -> None:
        """Replace a subgroup. The consolidated metadata doesn't list it in between."""
        drafts = self._lease.folder
        with self._flushing, self._writing():
            others = {k: v for k, v in self._metadata.items() if not k.startswith(f"{group}/")}
            if others != self._metadata:
                self._metadata = _write_consolidated(self.path, others, drafts)
            shutil.rmtree(self.path / group, ignore_errors=True)
            if files:
                disk.make_folder(self.path / group)
                disk.write_files(self.path, files, drafts)
                own = {name: json.loads(data) for name, data in files.items() if "/." in name}
                self._metadata = _write_consolidated(self.path, others | own, drafts)

    def _write_journal(self, records: dict[Key, Progress]) -> None:
        self._journal.write(self.path, records, self._lease.folder)
        self._written = records

    @contextmanager
    def _writing(self) -> Iterator[None]:
        self._lease.check()
        try:
            yield
        except OSError as error:
            self._lease.check()
            raise OSError(
                error.errno,
                f"Can't write to {self.path}: {disk.reason(error)}. What it holds is safe. "
                "Make room or mend the cause, and run again to resume",
            ) from error


def write_changes(path: Path, grid: Grid, on_disk: dict[str, Any], drafts: Path) -> dict[str, Any]:
    """Write values, then the status that vouches for them, then the metadata that shows them."""
    with grid.lock:
        changed, grid.changed = grid.changed, set()
        copies = {chunk: grid.arrays[chunk[0]][grid.region(chunk)].copy() for chunk in changed}
        files = on_disk | layout.metadata(grid)
    try:
        values = [chunk for chunk in copies if chunk[0] != "status"]
        status = [chunk for chunk in copies if chunk[0] == "status"]
        for chunks in (values, status):
            encoded = {
                layout.chunk_file(x): layout.encode_chunk(copies[x], grid.chunk_shape(x[0]))
                for x in chunks
            }
            disk.write_files(path, encoded, drafts)
        if files != on_disk:
            new = {name: value for name, value in files.items() if value != on_disk.get(name)}
            disk.write_files(path, {k: layout.json_bytes(v) for k, v in new.items()}, drafts)
            _write_consolidated(path, files, drafts)
    except BaseException:
        with grid.lock:
            grid.changed |= changed
        raise
    return files


def _write_consolidated(path: Path, files: dict[str, Any], drafts: Path) -> dict[str, Any]:
    whole = {"zarr_consolidated_format": 1, "metadata": files}
    disk.write_files(path, {layout.METADATA: layout.json_bytes(whole)}, drafts)
    return files


def is_being_written(path: Path) -> bool:
    """Whether a live run has the store. This writes nothing."""
    if is_locked(path / layout.LOCK):
        return True
    for writer in lease.Writer.all_in(path / layout.PROGRESS):
        if writer.is_running() or writer.beats_within(lease.GLANCE_SECONDS):
            return True
        if not writer.has_left():
            note(f"The last run ({writer}) is silent. It was killed, or is suspended or stalled.")
    return False


def _draft_prefix(path: Path) -> str:
    return f".{path.name[:100]}.medqmc-draft-"


def _delete_litter(path: Path) -> None:
    """Delete what kills have left behind. What can't be deleted now does no harm."""
    with suppress(OSError, MemoryError):
        for litter in path.glob("*/*.partial"):
            litter.unlink()
    with suppress(OSError, MemoryError):
        for litter in path.parent.iterdir():
            if litter.name.startswith(_draft_prefix(path)):
                shutil.rmtree(litter, ignore_errors=True)


def _create(path: Path, grid: Grid) -> None:
    """Build the store under another name, so that it appears whole or not at all."""
    if path == Path.cwd():
        raise StoreError(
            "The working folder can't be the store.", suggestion={"store": "study.zarr"}
        )
    draft = path.with_name(_draft_prefix(path) + uuid.uuid4().hex)
    try:
        disk.patiently(partial(draft.mkdir, parents=True, exist_ok=True))
        disk.write_files(draft, _SUBGROUP, draft / layout.PROGRESS)
        _check_letter_case(draft, grid)
        write_changes(draft, grid, {}, draft / layout.PROGRESS)
        with suppress(FileNotFoundError):
            disk.patiently(path.rmdir)
        disk.patiently(partial(draft.rename, path), disk.WRITE_SECONDS)
        disk.sync_folder(path.parent)
    except OSError as error:
        if disk.is_vacant(path):  # Otherwise another process was first, and its lock decides.
            raise StoreError(f"Can't create the store {path}: {disk.reason(error)}.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _check_letter_case(draft: Path, grid: Grid) -> None:
    """Each array is a folder, and some file systems take ``n`` for ``N``."""
    names = [name.casefold() for name in (*grid.arrays, layout.PROGRESS)]
    clashing = [dim for dim in grid.swept if names.count(dim.casefold()) > 1]
    if clashing and (draft / layout.PROGRESS.upper()).exists():
        raise StoreError(
            f"This file system ignores letter case, so a store can't tell {clashing[0]!r} from "
            "another of its names. Rename the swept parameter."
        )


def _acquire(path: Path, stack: ExitStack) -> lease.Lease:
    """Become the store's only writer, until ``stack`` is closed."""
    progress = path / layout.PROGRESS
    try:
        disk.make_folder(progress)
        lock = LockFile(path / layout.LOCK)
        stack.callback(lock.close)
        if not lock.acquire():
            raise lease.busy(path, next(iter(lease.Writer.all_in(progress)), None))
        held = lease.Lease(path, progress)
        stack.callback(held.release)
        if not disk.exists(progress / ".zgroup"):
            disk.write_files(path, _SUBGROUP, held.folder)
    except OSError as error:
        raise StoreError(f"Can't lock {path} for writing: {disk.reason(error)}.") from None
    return held


def _check_layout(path: Path, grid: Grid, on_disk: dict[str, Any]) -> None:
    for name in grid.arrays:
        ours, found = layout.array_metadata(grid, name), on_disk.get(f"{name}/.zarray")
        if found and any(found[key] != ours[key] for key in ("shape", "chunks", "compressor")):
            raise StoreError(
                f"Another program has rewritten {name!r} in {path}, so it can be read but not "
                f"resumed. Copy it to a store that can: medqmc merge {path.name} --store NEW.zarr"
            )
