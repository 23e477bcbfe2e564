"""Opening a store, finished, running or damaged."""

import json
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from medqmc_dask._errors import InputError, StoreError, StoreWarning
from medqmc_dask._store import disk
from medqmc_dask._store.chunks import read_array
from medqmc_dask._store.disk import is_vacant as is_vacant
from medqmc_dask._store.grid import Chunk, Grid, as_labels
from medqmc_dask._store.layout import METADATA, chunk_file
from medqmc_dask._store.schema import DONE, FORMAT, FORMAT_VERSION, PENDING, VARIABLES

if TYPE_CHECKING:
    import xarray as xr

_COORDINATES = ("N", "method", "replicate", "estimator", "output", "coordinate")
# A writer stores values before their status, so the status is read first.
_ARRAYS = tuple(dict.fromkeys(("status", *VARIABLES, *_COORDINATES)))
# A Path has turned s3://bucket into s3:/bucket. A single letter is a drive of Windows.
_URL = re.compile(r".*://|[a-z][a-z0-9+.:-]+:[/\\]", re.IGNORECASE)


def open_results(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Load a store into memory, with N rising. The study may still be running.

    Cells that aren't done hold NaN. Select a method by ``ds.sel({"method": "median"})``: xarray
    takes ``sel(method=...)`` for its own keyword, and silently returns every method.

    Raises
    ------
    StoreError
        If ``path`` is not a store of this package, its format is newer, or a file can't be read.

    Warns
    -----
    StoreWarning
        Naming each damaged file. Its cells count as pending, and a rerun computes them again.
    """
    return read_store(store_path(path, argument="path")).grid.to_dataset()


def store_path(path: object, argument: str = "store") -> Path:
    """The absolute path of a store, which the user gave as ``argument``."""
    if isinstance(path, str | os.PathLike) and not _URL.match(str(path)):
        text = os.fsdecode(path)
        if text.strip() and "\0" not in text:
            # Path's own methods raise on an unknown user and on a loop of links.
            return Path(os.path.realpath(os.path.expanduser(text)))  # noqa: PTH111
    shown = str(path) if isinstance(path, Path) else path
    raise InputError(
        f"A store must be the path of a local folder, got {shown!r:.80}.",
        argument=argument,
        suggestion={"store": "study.zarr"} if argument == "store" else None,
    )


@dataclass(frozen=True)
class Stored:
    """``grid.changed`` holds the chunks that were damaged. ``metadata`` is as it was found."""

    grid: Grid
    metadata: dict[str, Any]


def read_attrs(path: Path) -> dict[str, Any]:
    """A store's attributes. This is where anything that is not ours is refused."""
    if not disk.exists(path):
        raise StoreError(f"There is no store at {path}.")
    copies = [_consolidated(path).get(".zattrs"), load_json(path / ".zattrs")]
    ours = [attrs for attrs in copies if isinstance(attrs, dict) and attrs.get("format") == FORMAT]
    if not ours:
        raise StoreError(
            f"{path} is not a store of {FORMAT}, and was left as it is. A store is a folder that "
            "a run has made, such as study.zarr."
        )
    for attrs in ours:
        if (found := attrs.get("format_version")) != FORMAT_VERSION:
            raise StoreError(
                f"{path} has format version {found}, which is newer than the version "
                f"{FORMAT_VERSION} that this release knows. Upgrade {FORMAT} to open it."
            )
    return ours[0]


def read_store(path: Path) -> Stored:
    attrs, files = read_attrs(path), _consolidated(path)
    damaged = [] if files else [METADATA]
    try:
        grid = _read_grid(path, files or _separate_files(path) | {".zattrs": attrs})
    except StoreError:
        raise
    except (LookupError, ValueError, TypeError, ZeroDivisionError) as error:
        raise StoreError(f"The metadata of {path} is damaged beyond repair: {error!r}") from None
    damaged += sorted(map(chunk_file, grid.changed))
    if damaged:
        more = f" and {len(damaged) - 20} more" if len(damaged) > 20 else ""
        message = (
            f"{path} is damaged in {', '.join(damaged[:20])}{more}. What was lost counts as "
            "pending, and running the study again restores it."
        )
        warnings.warn(StoreWarning(message), stacklevel=3)
    for chunk in list(grid.changed):
        if chunk[0] in grid.cell_variables():
            grid.arrays["status"][grid.region(chunk)[:3]] = PENDING
            grid.changed.add(("status", chunk[1][:3]))
    grid.clear_unfinished()
    return Stored(grid, files)


def load_json(file: Path) -> Any:
    """None for a file that is missing or damaged."""
    return disk.load(file, json.loads)


def _consolidated(path: Path) -> dict[str, Any]:
    found = load_json(path / METADATA)
    files = found.get("metadata") if isinstance(found, dict) else None
    return files if isinstance(files, dict) else {}


def _separate_files(path: Path) -> dict[str, Any]:
    names = (f"{name}/.zarray" for name in _ARRAYS)
    return {name: load_json(path / name) for name in names if _is_listed(path / name)}


def _is_listed(file: Path) -> bool:
    return file.name in disk.listing(file.parent) or disk.exists(file)


def _read_grid(path: Path, files: dict[str, Any]) -> Grid:
    attrs = dict(files[".zattrs"])
    labels = json.loads(attrs.pop("labels", "{}"))
    arrays, damaged = {}, []
    for name in (name for name in _ARRAYS if f"{name}/.zarray" in files):
        arrays[name], places = read_array(path / name, files[f"{name}/.zarray"])
        damaged += [(name, place) for place in places]
        if places and name not in VARIABLES:
            arrays[name] = as_labels(labels.get(name) or range(len(arrays[name])))
    tile = tuple(files["status/.zarray"]["chunks"])
    grid = Grid(attrs, {name: arrays[name] for name in sorted(arrays)}, tile)
    grid.changed.update(damaged, _emptied(grid))
    return grid


def _emptied(grid: Grid) -> list[Chunk]:
    """Chunks without values for cells that are done, as a deleted file leaves them."""
    done, chunks = grid.arrays["status"] == DONE, []
    for name in grid.cell_variables():
        values = grid.arrays[name]
        missing = done & np.isnan(values).reshape(*done.shape, -1).any(axis=-1)
        places = np.unique(np.argwhere(missing) // grid.tile, axis=0).tolist()
        chunks += [(name, (*place, *[0] * (values.ndim - 3))) for place in places]
    return chunks
