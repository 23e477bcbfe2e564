"""Opening a store, finished, running or damaged."""

import json
import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from medqmc_dask._errors import InputError, StoreError, StoreWarning
from medqmc_dask._store.grid import Chunk, Grid, as_labels
from medqmc_dask._store.layout import METADATA, chunk_file
from medqmc_dask._store.schema import DONE, FORMAT, FORMAT_VERSION, PENDING, VARIABLES, is_sparse

if TYPE_CHECKING:
    import xarray as xr

_COORDINATES = ("N", "method", "replicate", "estimator", "output", "coordinate")
# A writer stores values before their status, so the status is read first.
_ARRAYS = tuple(dict.fromkeys(("status", *VARIABLES, *_COORDINATES)))


def open_results(path: str | os.PathLike[str]) -> "xr.Dataset":
    """Load a store into memory, with N rising. The study may still be running.

    Cells that aren't done hold NaN. Select a method by ``ds.sel({"method": "median"})``: xarray
    takes ``sel(method=...)`` for its own keyword, and silently returns every method.

    Raises
    ------
    StoreError
        If ``path`` is not a store of this package, or its format is newer.

    Warns
    -----
    StoreWarning
        Naming each damaged file. Its cells count as pending, and a rerun computes them again.
    """
    return read_store(store_path(path)).grid.to_dataset()


def store_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path).strip() or "://" in str(path):
        raise InputError(
            f"store must be the path of a local folder, got {path!r:.80}. Try store='study.zarr'."
        )
    return Path(os.path.expanduser(path)).resolve()  # noqa: PTH111 (Path's raises on ~unknown)


@dataclass(frozen=True)
class Stored:
    """``grid.changed`` holds the chunks that were damaged. ``metadata`` is as it was found."""

    grid: Grid
    metadata: dict[str, Any]


def is_vacant(path: Path) -> bool:
    """Whether a new store may be put here."""
    try:
        return not path.exists() or (path.is_dir() and not any(path.iterdir()))
    except OSError as error:
        raise StoreError(f"Can't read {path}: {error.strerror}.") from None


def read_attrs(path: Path) -> dict[str, Any]:
    """A store's attributes. This is where anything that is not ours is refused."""
    if not path.exists():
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
    except (KeyError, ValueError, TypeError, OSError) as error:
        raise StoreError(f"The metadata of {path} is damaged beyond repair: {error!r}") from None
    damaged += sorted(map(chunk_file, grid.changed))
    if damaged:
        more = f" and {len(damaged) - 20} more" if len(damaged) > 20 else ""
        message = (
            f"{path} is damaged in {', '.join(damaged[:20])}{more}. What was lost counts as "
            "pending, and running the study again restores it."
        )
        warnings.warn(message, StoreWarning, stacklevel=3)
    for chunk in list(grid.changed):
        if chunk[0] in grid.cell_variables():
            grid.arrays["status"][grid.region(chunk)[:3]] = PENDING
            grid.changed.add(("status", chunk[1][:3]))
    grid.clear_unfinished()
    return Stored(grid, files)


def load_json(file: Path) -> Any:
    """None for a file that is missing or damaged."""
    try:
        return json.loads(file.read_bytes())
    except PermissionError as error:
        raise StoreError(f"Can't read {file}: {error.strerror}.") from None
    except (OSError, ValueError):
        return None


def _consolidated(path: Path) -> dict[str, Any]:
    found = load_json(path / METADATA)
    files = found.get("metadata") if isinstance(found, dict) else None
    return files if isinstance(files, dict) else {}


def _separate_files(path: Path) -> dict[str, Any]:
    names = (f"{name}/.zarray" for name in _ARRAYS)
    return {name: load_json(path / name) for name in names if (path / name).exists()}


def _read_grid(path: Path, files: dict[str, Any]) -> Grid:
    import zarr
    from zarr.storage import LocalStore, StorePath

    attrs, root = dict(files[".zattrs"]), StorePath(LocalStore(path, read_only=True))
    labels = json.loads(attrs.pop("labels", "{}"))
    arrays, damaged = {}, []
    for name in (name for name in _ARRAYS if f"{name}/.zarray" in files):
        array = zarr.Array.from_dict(root / name, dict(files[f"{name}/.zarray"]))
        arrays[name], places = _read_array(array, path, name)
        damaged += [(name, place) for place in places]
        if places and name not in VARIABLES:
            arrays[name] = as_labels(labels.get(name) or range(len(arrays[name])))
    tile = tuple(files["status/.zarray"]["chunks"])
    grid = Grid(attrs, {name: arrays[name] for name in sorted(arrays)}, tile)
    grid.changed.update(damaged, _emptied(grid))
    return grid


def _read_array(array: Any, path: Path, name: str) -> tuple[Any, list[tuple[int, ...]]]:
    """The values, blank where a chunk can't be read, and the places of those chunks."""
    kind = array.dtype.kind
    blank = np.full(
        array.shape, np.nan if kind == "f" else 0, array.dtype if kind in "fi" else object
    )
    places = list(np.ndindex(array.cdata_shape if array.shape else ()))
    lost = [
        p for p in places if not is_sparse(name) and not (path / chunk_file((name, p))).is_file()
    ]
    try:
        blank[...] = array[...]
    except Exception:  # Each codec has errors of its own.
        for place in places:
            region = tuple(
                slice(i * n, i * n + n) for i, n in zip(place, array.chunks, strict=True)
            )
            try:
                blank[region] = array[region]
            except Exception:
                lost.append(place)
    return blank, lost


def _emptied(grid: Grid) -> list[Chunk]:
    """Chunks without values for cells that are done, as a deleted file leaves them."""
    done, chunks = grid.arrays["status"] == DONE, []
    for name in grid.cell_variables():
        values = grid.arrays[name]
        missing = done & np.isnan(values).reshape(*done.shape, -1).any(axis=-1)
        places = np.unique(np.argwhere(missing) // grid.tile, axis=0).tolist()
        chunks += [(name, (*place, *[0] * (values.ndim - 3))) for place in places]
    return chunks
