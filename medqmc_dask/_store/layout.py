"""A grid as the files of a zarr group, in zarr's format 2 with consolidated metadata.

These files are written by this package, since zarr neither syncs them to disk nor lets the caller
order its writes, and a store has to survive the crash of a node.
"""

import json
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from medqmc_dask._store.grid import Chunk, Grid
from medqmc_dask._store.schema import VARIABLES, as_json

METADATA = ".zmetadata"
PROGRESS = "progress"  # A subgroup, inside which zarr is silent about files that it doesn't know.
LOCK, JOURNAL = f"{PROGRESS}/lock", f"{PROGRESS}/sums.json.zst"
LABELLED = ("N", "method", "output")
GROUP = {"zarr_format": 2}
CODEC = Zstd(level=1, checksum=True)


def chunk_file(chunk: Chunk) -> str:
    name, place = chunk
    return f"{name}/{'.'.join(map(str, place)) or '0'}"


def encode_chunk(values: NDArray[Any], shape: tuple[int, ...]) -> bytes:
    """Pad a chunk's values to its full shape, and compress them."""
    text = values.dtype == object
    blank = "" if text else np.nan if values.dtype.kind == "f" else 0
    full = np.full(shape, blank, values.dtype)
    full[tuple(map(slice, values.shape))] = values
    return bytes(CODEC.encode(VLenUTF8().encode(full) if text else full.tobytes()))


def metadata(grid: Grid) -> dict[str, Any]:
    """The JSON files of the group, by name. A copy of the labels lets damaged ones be restored."""
    labels = {dim: grid.labels(dim) for dim in (*grid.swept, *LABELLED) if dim in grid.arrays}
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
