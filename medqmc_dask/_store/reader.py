"""Reading a store into a grid, whether it is finished, running or damaged."""

import json
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from medqmc_dask._errors import StoreError, StoreWarning
from medqmc_dask._store import disk
from medqmc_dask._store.chunks import read_array
from medqmc_dask._store.grid import Chunk, Grid, as_labels
from medqmc_dask._store.layout import METADATA, chunk_file
from medqmc_dask._store.recognition import consolidated, load_json, read_attrs
from medqmc_dask._store.rows import sweep_of
from medqmc_dask._store.schema import DONE, PENDING, VARIABLES

_COORDINATES = ("N", "method", "replicate", "estimator", "output", "coordinate")
# A writer stores values before their status, so the status is read first.
_ARRAYS = tuple(dict.fromkeys(("status", *VARIABLES, *_COORDINATES)))


@dataclass(frozen=True)
class Stored:
    """A store as it was read: its results in ``grid``, and its ``metadata`` as it was found.

    ``grid.changed`` holds the chunks that were damaged, so that a writer replaces them.
    """

    grid: Grid
    metadata: dict[str, Any]


def read_store(path: Path) -> Stored:
    """Read a store's folder. Cells in damaged files become pending, with a warning."""
    attrs, files = read_attrs(path), consolidated(path)
    damaged = [] if files else [METADATA]
    try:
        grid = _read_grid(path, files or _separate_files(path, attrs) | {".zattrs": attrs})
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
            grid.arrays["status"][grid.region(chunk)[: len(grid.cell_dims)]] = PENDING
            grid.changed.add(("status", chunk[1][: len(grid.cell_dims)]))
    grid.clear_unfinished()
    return Stored(grid, files)


def _separate_files(path: Path, attrs: dict[str, Any]) -> dict[str, Any]:
    names = (f"{name}/.zarray" for name in (*_ARRAYS, *sweep_of(attrs)))
    return {name: load_json(path / name) for name in names if _is_listed(path / name)}


def _is_listed(file: Path) -> bool:
    return file.name in disk.listing(file.parent) or disk.exists(file)


def _read_grid(path: Path, files: dict[str, Any]) -> Grid:
    attrs = dict(files[".zattrs"])
    labels = json.loads(attrs.pop("labels", "{}"))
    if not all(dim.isidentifier() for dim in sweep_of(attrs)):
        raise ValueError("A swept dimension has no proper name.")
    arrays, damaged = {}, []
    for name in (name for name in (*_ARRAYS, *sweep_of(attrs)) if f"{name}/.zarray" in files):
        arrays[name], places = read_array(path / name, files[f"{name}/.zarray"])
        damaged += [(name, place) for place in places]
        if places and name not in VARIABLES:
            lost = arrays[name]
            arrays[name] = as_labels(labels.get(name) or range(len(lost)), lost.dtype)
    tile = {name: files[f"{name}/.zarray"]["chunks"][0] for name in arrays if name in _COORDINATES}
    grid = Grid(attrs, {name: arrays[name] for name in sorted(arrays)}, tile)
    tile.update(zip(grid.cell_dims, files["status/.zarray"]["chunks"], strict=True))
    grid.changed.update(damaged, _emptied(grid))
    return grid


def _emptied(grid: Grid) -> list[Chunk]:
    """Chunks that lack values of cells that are done, as a deleted file leaves them."""
    done, chunks = grid.arrays["status"] == DONE, []
    for name in grid.cell_variables():
        is_blank = np.isnan(grid.arrays[name])
        if name == "estimates" and "n_estimates" in grid.arrays:
            is_padding = grid.arrays["estimator"] >= grid.arrays["n_estimates"][..., None, None]
            if "output" in grid.arrays:
                is_padding = is_padding[..., None]
            is_blank = is_blank != is_padding  # A row of a smaller k is blank past its own k.
        missing = done & is_blank.reshape(*done.shape, -1).any(axis=-1)
        chunks += grid.chunks_at(name, np.argwhere(missing).tolist())
    return chunks
