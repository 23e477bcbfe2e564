"""Fetching a store, an archive or a netCDF file from a URL, through fsspec.

Files are asked for by name, so a server need not list folders. Only its answer "not found" means
that a file is absent. Any other failure stops the reading.
"""

import math
import re
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from fsspec.callbacks import Callback
from fsspec.core import url_to_fs

from medqmc_dask._errors import StoreError
from medqmc_dask._store import mistakes
from medqmc_dask._store.chunks import chunk_counts, chunk_files
from medqmc_dask._store.file_kinds import LIMITS, MAX_BYTES, MAX_FILES, kind_of
from medqmc_dask._store.groups import is_array
from medqmc_dask._store.layout import METADATA
from medqmc_dask._store.recognition import consolidated, load_json, read_attrs
from medqmc_dask._store.schema import VARIABLES

_AT_ONCE = 8
_MOST_SEARCHED = 50  # The entries of a folder among which stores are looked for.
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)


def fetch(url: str, options: Mapping[str, Any], file: Path, folder: Path) -> Path:
    """Copy what the URL names to ``file``, or to ``folder`` if it is a store, and return that."""
    remote, failure = _Remote(url, options), None
    try:
        remote.get("", file)
    except _Failed as error:  # Many servers refuse to show a folder, and serve its files.
        failure = error
    if file.is_file() and kind_of(file) not in ("page", "empty", "other"):
        return file
    if found := [name for name in mistakes.ATTRIBUTE_FILES if remote.get(name, folder / name)]:
        if kind_of(folder / found[0]) == "page":  # The server has one answer to every request.
            raise StoreError(mistakes.not_a_store(url, mistakes.WEB_PAGE))
        _fetch_arrays(remote, folder)
        return folder
    if cause := _what_it_is(remote, folder):
        raise StoreError(mistakes.not_a_store(url, cause))
    if file.is_file():
        return file
    raise failure or StoreError(f"There is no store at {url}: it has no {METADATA}.")


class _Failed(StoreError):
    """A fetch failed, which says nothing about the file."""


class _Remote:
    """The files at and below a URL."""

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self.url, self._bytes, self._lock = url, 0, threading.Lock()
        try:
            self.system, self.path = url_to_fs(url, **options)
            self.system.invalidate_cache()  # A running study gains files.
        except ImportError as error:
            raise StoreError(
                f"Can't read {url}, since a package is missing: {_missing(url, error)}. Or copy "
                "the store to a local folder."
            ) from None
        except Exception as error:  # Each file system has errors of its own.
            raise _failed(url, error) from None

    def below(self, name: str) -> str:
        """The address of a file below the URL. It keeps a web address's query, such as a token."""
        is_web = self.path.startswith(("http://", "https://"))
        path, mark, query = self.path.partition("?") if is_web else (self.path, "", "")
        return f"{path.rstrip('/')}/{name}{mark}{query}" if name else str(self.path)

    def get(self, name: str, file: Path) -> bool:
        """Copy a file, if it exists."""
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            watch = Callback(hooks={"limit": self._check_size})
            self.system.get_file(self.below(name), str(file), callback=watch)
        except StoreError:
            raise
        except Exception as error:
            if file.is_file():
                file.unlink()
            if isinstance(error, _ABSENT):
                return False
            raise _failed(f"{name} of {self.url}" if name else self.url, error) from None
        with self._lock:
            self._bytes += file.stat().st_size if file.is_file() else 0
        return file.is_file()

    def _check_size(self, size: int | None, arrived: int, **_: Any) -> None:
        """fsspec calls this with a file's size, if it knows it, and as the file arrives."""
        if self._bytes + max(size or 0, arrived) > MAX_BYTES:
            raise _too_large(self.url)

    def get_all(self, names: list[str], folder: Path) -> None:
        """Copy many files. Only file systems built on asyncio are safe to use in threads."""
        pool = ThreadPoolExecutor(_AT_ONCE if self.system.async_impl else 1)
        try:
            list(pool.map(lambda name: self.get(name, folder / name), names))
        finally:
            pool.shutdown(cancel_futures=True)


def _missing(url: str, error: ImportError) -> str:
    if re.search(r"(^|::)https?://", url) and "aiohttp" in str(error):
        return "run pip install aiohttp"
    return str(error).rstrip(".")  # fsspec's words name the package.


def _failed(what: str, error: Exception) -> _Failed:
    status = getattr(error, "status", None)
    cause = f"the server answered {status}" if status else str(error) or type(error).__name__
    return _Failed(f"Can't fetch {what}: {cause.rstrip('.'):.300}.")


def _too_large(url: str) -> StoreError:
    return StoreError(f"{url} holds more than {LIMITS}. Copy it to a local folder yourself.")


def _fetch_arrays(remote: _Remote, folder: Path) -> None:
    """Copy a store's arrays. The status comes first, since a writer stores it last."""
    attrs = load_json(folder / ".zattrs")
    if isinstance(attrs, dict) and "_ARRAY_DIMENSIONS" in attrs:
        cause = "It is an array inside a store. Give the folder above it."
        raise StoreError(mistakes.not_a_store(remote.url, cause))
    read_attrs(folder)  # Nothing more is fetched of a store that is foreign or too new.
    files = consolidated(folder) or _separate_metadata(remote, folder)
    names = (name.removesuffix("/.zarray") for name in files if name.endswith("/.zarray"))
    arrays = {name: files[f"{name}/.zarray"] for name in names if is_array(name.split("/"))}
    try:
        if sum(math.prod(chunk_counts(array)) for array in arrays.values()) > MAX_FILES:
            raise _too_large(remote.url)
        chunks = {name: list(chunk_files(name, array)) for name, array in arrays.items()}
    except (LookupError, TypeError, AttributeError, ZeroDivisionError):
        return  # The reader says that the metadata is damaged.
    remote.get_all(chunks.pop("status", []), folder)
    remote.get_all([file for own in chunks.values() for file in own], folder)


def _separate_metadata(remote: _Remote, folder: Path) -> dict[str, Any]:
    """Fetch each array's own metadata, where the consolidated copy is lost.

    The variables have known names, and their attributes lead to the coordinates.
    """
    files, names = {}, list(VARIABLES)
    for name in names:  # It grows.
        if remote.get(f"{name}/.zarray", folder / name / ".zarray"):
            files[f"{name}/.zarray"] = load_json(folder / name / ".zarray")
            remote.get(f"{name}/.zattrs", folder / name / ".zattrs")
            with suppress(LookupError, TypeError):
                dims = load_json(folder / name / ".zattrs")["_ARRAY_DIMENSIONS"]
                names += [dim for dim in dims if dim not in names and str.isidentifier(dim)]
    return files


def _what_it_is(remote: _Remote, scratch: Path) -> str | None:
    """Say what is at a URL that has no attributes of a store, if that can be found out."""

    def has(name: str) -> bool:
        with suppress(_Failed):
            return remote.get(name, scratch / "found")
        return False

    if has("replicate/0") and has("method/0"):
        return f"{mistakes.LOST_DOTFILES} Some web servers hide such files: serve a zip there."
    try:
        entries = remote.system.ls(remote.path, detail=False)[:_MOST_SEARCHED]
    except Exception:  # It can't be listed.
        return None
    names = sorted({entry.rstrip("/").rpartition("/")[2] for entry in entries})
    if stores := [name for name in names if has(f"{name}/{METADATA}")]:
        return mistakes.holds_stores(stores, f"{remote.url.rstrip('/')}/{stores[0]}")
    return None
