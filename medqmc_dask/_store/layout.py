"""A grid as the files of a zarr group, in zarr's format 2 with consolidated metadata.

zarr reads these files. They are written here, since zarr neither syncs them to disk nor lets the
caller order its writes, and a store has to survive the crash of a node.
"""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from medqmc_dask._store.grid import Chunk, Grid
from medqmc_dask._store.schema import VARIABLES, as_json

METADATA = ".zmetadata"
LOCK, JOURNAL = "progress/lock", "progress/sums.json.zst"
LABELLED = ("N", "method", "output")
GROUP = {"zarr_format": 2}
CODEC = Zstd(level=1, checksum=True)
_SYNCS_AT_ONCE = 16  # A file system commits them together, in the time of one.


def chunk_file(chunk: Chunk) -> str:
    name, place = chunk
    return f"{name}/{'.'.join(map(str, place)) or 0}"


def encode_chunk(values: NDArray[Any], shape: tuple[int, ...]) -> bytes:
    """Pad a chunk's values to its full shape, and compress them."""
    text = values.dtype == object
    blank = "" if text else np.nan if values.dtype.kind == "f" else 0
    full = np.full(shape, blank, values.dtype)
    full[tuple(map(slice, values.shape))] = values
    return bytes(CODEC.encode(VLenUTF8().encode(full) if text else full.tobytes()))


def metadata(grid: Grid) -> dict[str, Any]:
    """The JSON files of the group, by name. A copy of the labels lets damaged ones be restored."""
    labels = {dim: grid.labels(dim) for dim in LABELLED if dim in grid.arrays}
    files = {".zgroup": GROUP, ".zattrs": grid.all_attrs() | {"labels": as_json(labels)}}
    for name in grid.arrays:
        attrs = VARIABLES[name].attrs if name in VARIABLES else {}
        files[f"{name}/.zarray"] = array_metadata(grid, name)
        files[f"{name}/.zattrs"] = {"_ARRAY_DIMENSIONS": list(grid.dims(name)), **attrs}
    return files


def array_metadata(grid: Grid, name: str) -> dict[str, Any]:
    array = grid.arrays[name]
    return GROUP | {
        "shape": list(array.shape),
        "chunks": list(grid.chunk_shape(name)),
        "dtype": array.dtype.str,
        # xarray masks the fill value, so an integer has none, and all its chunks are written.
        "fill_value": "NaN" if array.dtype.kind == "f" else None,
        "order": "C",
        "filters": [VLenUTF8().get_config()] if array.dtype == object else None,
        "compressor": CODEC.get_config(),
    }


def json_bytes(value: object) -> bytes:
    return json.dumps(value, indent=1).encode()


def write_files(root: Path, files: dict[str, bytes]) -> None:
    """Replace each file in one step, and return when all are on disk."""
    folders = {(root / name).parent for name in files}
    for folder in folders - {root}:
        folder.mkdir(exist_ok=True)
    with ThreadPoolExecutor(_SYNCS_AT_ONCE) as pool:
        list(pool.map(partial(_write_file, root), files, files.values()))
        list(pool.map(sync_folder, folders))


def _write_file(root: Path, name: str, data: bytes) -> None:
    # zarr is silent about unknown files only inside an array, and inside our own subgroup.
    draft = root / (f"{name}.partial" if "/" in name else f"progress/{name}.partial")
    try:
        with draft.open("wb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(root / name)
    finally:
        draft.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError:  # Windows and some network file systems can't sync a folder.
        pass
