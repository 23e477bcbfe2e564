"""``open_results``: a store as a Dataset, from a folder, an archive, a netCDF file or a URL.

An archive or a URL is copied into a temporary folder, which is then read like any other.
"""

import os
import re
import stat
import tempfile
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from medqmc_dask._errors import InputError, StoreError, StoreWarning, warn
from medqmc_dask._store.file_kinds import kind_of
from medqmc_dask._store.groups import GROUPS, read_group
from medqmc_dask._store.reader import Stored, read_store
from medqmc_dask._store.recognition import is_url, store_path

if TYPE_CHECKING:
    import xarray as xr

Source = str | os.PathLike[str]
T = TypeVar("T")

_ARCHIVES, _NETCDF = ("zip", "tar"), ("netcdf3", "netcdf4")
_IN_ARCHIVE = re.compile(r"(?:zip|tar)(?:://(.*?))?::(.+)", re.IGNORECASE | re.DOTALL)
_FILE_URL = re.compile(r"(?:file|local)://(?:localhost(?=/))?(.+)", re.IGNORECASE | re.DOTALL)


def open_results(
    path: str | os.PathLike[str],
    *,
    group: Literal["samples", "failures"] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> "xr.Dataset":
    """Load the results in a store into memory, even while a run is writing to it.

    Select a method by ``ds.sel({"method": "median"})``, with a dict. In ``sel(method=...)``, xarray
    takes ``method`` for its own keyword, and silently returns every method.

    Parameters
    ----------
    path
        A store's folder, a zip or tar archive that holds one, a file from ``Dataset.to_netcdf``, or
        the URL of any of these. ``"zip://b.zarr::all.zip"`` picks one of an archive's stores.
    group
        For a store of `integrate`, ``"samples"`` or ``"failures"`` loads the Dataset that its
        latest `Result` had under that name, in place of the estimates.
    storage_options
        For a URL, the options of its fsspec file system, such as ``{"anon": True}`` for S3.

    Returns
    -------
    xarray.Dataset
        The results over N, ``method`` and ``replicate``, and over any swept parameters and outputs,
        with N rising. The variable ``status`` is 0 for a pending cell, 1 for a finished one and 2
        for one that failed. Cells that aren't finished hold NaN.

    Raises
    ------
    StoreError
        If ``path`` holds no store of this package, if its format is newer than this release knows,
        or if a file can't be read.

    Warns
    -----
    StoreWarning
        If files are damaged. Their cells count as pending, and a rerun computes them again.
    """
    if group is not None:
        if group not in list(GROUPS):
            raise InputError.about("group", f"must be one of {list(GROUPS)}, got {group!r:.60}.")
        return _read(path, storage_options, "path", partial(read_group, group=group))
    if folder := local_folder(path):
        return read_store(folder).grid.to_dataset()
    return _read(path, storage_options, "path", _dataset)


def read_source(
    source: Source, storage_options: Mapping[str, Any] | None = None, argument: str = "path"
) -> Stored:
    """Read a folder, an archive or the URL of either, which the user gave as ``argument``."""
    return _read(source, storage_options, argument, _stored)


def local_folder(source: Source, argument: str = "path") -> Path | None:
    """The folder that ``source`` names, if it is one of this machine that a run could write to."""
    path = None if _IN_ARCHIVE.fullmatch(str(source)) else _local_path(source, argument)
    return path if path is not None and stat.S_ISDIR(_mode(path)) else None


def _local_path(source: object, argument: str) -> Path | None:
    """The path that ``source`` names on this machine, or None for a remote URL."""
    text = str(source)
    if not isinstance(source, str | os.PathLike) or not is_url(text):
        return store_path(source, argument)
    if "://" not in text:
        raise InputError(
            f"{text!r:.80} looks like a URL that has lost a slash, as it does in a Path. Give the "
            "URL as a string, or the path of a local folder.",
            argument=argument,
        )
    if not (match := _FILE_URL.fullmatch(text)):
        return None
    from urllib.request import url2pathname

    # fsspec takes such a URL as it is, and a browser or Path.as_uri writes %20 for a space.
    is_literal = os.path.exists(match[1])  # noqa: PTH110 (never raises)
    return store_path(match[1] if is_literal else url2pathname(match[1]), argument)


def _mode(path: Path) -> int:
    """The mode of a file, or 0 after any fault. The reader tries again, and reports it."""
    try:
        return path.stat().st_mode
    except (OSError, MemoryError):
        return 0


def _kind(path: Path) -> str | None:
    return kind_of(path) if stat.S_ISREG(_mode(path)) else None


def _dataset(path: Path) -> "xr.Dataset":
    if _kind(path) in _NETCDF:
        from medqmc_dask._store.netcdf import read_netcdf

        return read_netcdf(path)
    return read_store(path).grid.to_dataset()


def _stored(path: Path) -> Stored:
    if _kind(path) in _NETCDF:
        raise StoreError(
            f"{path} is a netCDF file, which may be a selection and is only for analysis. Give "
            "the store's folder, or a zip of it."
        )
    return read_store(path)


def _read(source: Source, options: object, argument: str, read: Callable[[Path], T]) -> T:
    """Call ``read`` with the source's own path, or with that of a copy."""
    if not isinstance(options, Mapping | None):
        raise InputError.about(
            "storage_options", f"must be a dict, got {options!r:.60}.", example={"anon": True}
        )
    match = _IN_ARCHIVE.fullmatch(str(source))
    inner, outer = (match[1] or "", match[2]) if match else ("", source)
    path = _local_path(outer, argument)
    if path is not None and not match and _kind(path) not in _ARCHIVES:
        return read(path)
    name = str(outer) if path is None else os.fsdecode(outer)

    def read_copy(file: Path, folder: Path) -> T:
        from medqmc_dask._store.archives import unpack
        from medqmc_dask._store.remote import fetch

        found = path or fetch(name, _of_outer(options or {}, name, bool(match)), file, folder)
        if _kind(found) in _ARCHIVES:
            unpack(found, inner, folder, name)
            return read(folder)
        if match:
            raise StoreError(f"There is no zip or tar archive at {name}.")
        return read(found)

    with tempfile.TemporaryDirectory(prefix="medqmc-") as scratch:
        file, folder = Path(scratch, "download"), Path(scratch, "store")
        names = {str(file): name, str(folder): str(source) if match else name}
        return _renamed(names, lambda: read_copy(file, folder))


def _of_outer(options: Mapping[str, Any], url: str, is_chained: bool) -> Mapping[str, Any]:
    """For a chain such as zip://a::s3://b, fsspec has the options of each link under its name."""
    if not is_chained or "::" in url:
        return options
    own: Mapping[str, Any] = options.get(url.partition("://")[0], options)
    return own


def _renamed(names: Mapping[str, str], action: Callable[[], T]) -> T:
    """Make the action's errors and warnings speak of the user's source, and not of its copies."""

    def reworded(message: object) -> str:
        text = str(message)
        for copy, name in names.items():
            text = text.replace(copy, name)
        return text

    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", StoreWarning)
            result = action()
    except StoreError as error:
        raise StoreError(reworded(error)) from None
    for each in caught:
        if each.category is StoreWarning:
            warn(StoreWarning(reworded(each.message)))
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return result
