"""File operations that outlast a passing fault, and never take a failure for an absent file.

Shared file systems fail for a moment when a server is busy or restarts. Windows refuses to rename
or delete a file while a reader or a virus scanner has it open.
"""

import errno
import os
import shutil
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from time import sleep
from typing import TypeVar

from medqmc_dask._errors import StoreError

T = TypeVar("T")

# How long an operation is tried. A write gets longer, since to give up would lose finished work.
READ_SECONDS, WRITE_SECONDS = 3.0, 20.0
_FIRST_PAUSE, _LONGEST_PAUSE = 0.01, 1.0
_ABSENT = (FileNotFoundError, NotADirectoryError)
_FINAL = {  # Answers that no waiting changes.
    errno.ENOENT,
    errno.ENOTDIR,
    errno.EEXIST,
    errno.ENOTEMPTY,
    errno.ENAMETOOLONG,
    errno.EROFS,
    errno.ENOSPC,
}
_READINGS = 3  # A file is damaged only if it makes no sense this many times.
_SYNCS_AT_ONCE = 16  # A file system commits them together, in the time of one.


def patiently(action: Callable[[], T], seconds: float = READ_SECONDS) -> T:
    """Call ``action`` until it works, with pauses that add up to about ``seconds``."""
    pause = _FIRST_PAUSE
    while True:
        try:
            return action()
        except (OSError, MemoryError) as error:
            if seconds <= 0 or getattr(error, "errno", None) in _FINAL:
                raise
        sleep(pause)
        seconds, pause = seconds - pause, min(2 * pause, _LONGEST_PAUSE)


def reason(error: OSError | MemoryError) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory"
    return error.strerror or str(error) or type(error).__name__


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, MemoryError) as error:
        raise StoreError(
            f"Can't read {path}: {reason(error)}. It was left as it is. Try again once it can be "
            "read."
        ) from None


def exists(path: Path) -> bool:
    with _reading(path):
        try:
            patiently(path.stat)
        except _ABSENT:
            return False
    return True


def inode(path: Path) -> int:
    with _reading(path):
        return patiently(path.stat).st_ino


def is_vacant(path: Path) -> bool:
    """Whether a new store may be put here."""
    with _reading(path):
        try:
            return not patiently(partial(os.listdir, path))
        except _ABSENT:
            pass
    return not exists(path)


def listing(folder: Path) -> set[str]:
    """The names in a folder. One that doesn't exist has none."""
    with _reading(folder):
        return patiently(partial(_names, folder))


def _names(folder: Path) -> set[str]:
    try:
        return set(os.listdir(folder))  # noqa: PTH208
    except _ABSENT:
        return set()


def load(
    file: Path, decode: Callable[[bytes], T], listed: Collection[str] | None = None
) -> T | None:
    """What a file holds, or None if it is absent or ``decode`` raises ``ValueError``.

    ``listed`` is the folder's listing, if the caller has it. Raises ``StoreError`` if the file
    can't be read, which says nothing about its contents.
    """

    def read() -> T | None:
        try:
            return decode(file.read_bytes())
        except _ABSENT as error:
            # On some file systems a file can't be opened while it is being replaced.
            if file.name in (_names(file.parent) if listed is None else listed):
                raise OSError(error.strerror) from error
            return None

    for _ in range(_READINGS):
        with _reading(file), suppress(ValueError):
            return patiently(read)
    return None


def write_files(root: Path, files: dict[str, bytes], drafts: Path) -> None:
    """Replace each file in one step, and return when all are on disk.

    Each is first written into the folder ``drafts``. Once that is gone, no file can be changed.
    """

    def write(name: str) -> None:
        draft = drafts / f"{name.replace('/', '-')}.partial"
        patiently(partial(_replace, root / name, files[name], draft), WRITE_SECONDS)

    folders = {(root / name).parent for name in files}
    for folder in folders - {root}:
        make_folder(folder, WRITE_SECONDS)
    with ThreadPoolExecutor(_SYNCS_AT_ONCE) as pool:
        list(pool.map(write, files))
        list(pool.map(sync_folder, folders))


def _replace(file: Path, data: bytes, draft: Path) -> None:
    """Replace a file through a draft. Each try writes it anew: a failed sync may drop data."""
    with draft.open("wb") as stream:
        stream.write(data)
        stream.flush()
        os.fsync(stream.fileno())
    draft.replace(file)


def delete_file(file: Path, drafts: Path) -> None:
    """Delete a file by moving it into ``drafts``, so that only that folder's owner can."""

    def move_away() -> None:
        try:
            file.replace(drafts / "deleted")
        except FileNotFoundError:
            if file.name in _names(file.parent):
                raise

    patiently(move_away, WRITE_SECONDS)


def make_folder(folder: Path, seconds: float = READ_SECONDS) -> None:
    def make() -> None:
        with suppress(FileExistsError):
            folder.mkdir()

    patiently(make, seconds)


def delete_folder(folder: Path) -> None:
    """Return once the folder is gone, even if another process is filling or emptying it."""

    def delete() -> None:
        try:
            shutil.rmtree(folder)
        except OSError as error:
            if exists(folder):
                raise OSError(reason(error)) from error  # Without a number it is tried again.

    patiently(delete)


def sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network file systems can't sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
