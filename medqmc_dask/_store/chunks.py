"""Reading an array of zarr's format 2, chunk by chunk.

zarr can't tell its caller whether a chunk is absent, unreadable or corrupt. Only the first and the
last may cost finished cells, so the files are read here, and decoded by zarr's own codecs.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Zstd, get_codec
from numcodecs.compat import ensure_ndarray
from numpy.typing import NDArray

from medqmc_dask._store import disk
from medqmc_dask._store.schema import VARIABLES
from medqmc_dask._store.tiles import chunks_needed

Place = tuple[int, ...]

# The byte of a Zstandard frame that describes its header, and the bits that announce over 4 GiB.
_DESCRIPTOR, _HUGE = 4, 0b1100_0000


def decompress(codec: Any, data: Any) -> Any:
    """Raises ``ValueError`` for corrupt data, and ``MemoryError`` only if memory is short."""
    try:
        if isinstance(codec, Zstd) and data[_DESCRIPTOR] & _HUGE == _HUGE:
            raise ValueError("No file of a store is that large.")
        return codec.decode(data)
    except MemoryError:
        raise
    except Exception as error:  # Each codec has errors of its own.
        raise ValueError(error) from error


def read_array(folder: Path, metadata: dict[str, Any]) -> tuple[NDArray[Any], list[Place]]:
    """The values, blank where a chunk is damaged, and the places of those chunks."""
    dtype, shape, sizes = np.dtype(metadata["dtype"]), metadata["shape"], metadata["chunks"]
    configs = [metadata["compressor"], *reversed(metadata.get("filters") or [])]
    codecs = [get_codec(config) for config in configs if config]
    separator = metadata.get("dimension_separator") or "."

    def decode(data: Any) -> NDArray[Any]:
        for codec in codecs:
            data = decompress(codec, data)
        flat: NDArray[Any] = ensure_ndarray(data).reshape(-1, order="A")
        return (flat if dtype.hasobject else flat.view(dtype)).reshape(
            sizes, order=metadata["order"]
        )

    blank = np.nan if dtype.kind == "f" else 0
    values = np.full(shape, blank, dtype if dtype.kind in "fib" else object)
    counts = [chunks_needed(length, size) for length, size in zip(shape, sizes, strict=True)]
    is_sparse = folder.name in VARIABLES and VARIABLES[folder.name].is_sparse
    listed, lost = disk.listing(folder), []
    for place in np.ndindex(*counts):
        name = separator.join(map(str, place)) or "0"
        chunk = disk.load(folder / name, decode, listed if separator == "." else None)
        if chunk is not None:
            region: Any = (
                *(slice(i * n, i * n + n) for i, n in zip(place, sizes, strict=True)),
                ...,
            )
            values[region] = chunk[tuple(map(slice, values[region].shape))]
        elif not is_sparse or name in listed:
            lost.append(place)
    return values, lost


def chunk_counts(array: dict[str, Any]) -> list[int]:
    axes = zip(array["shape"], array["chunks"], strict=False)
    return [chunks_needed(length, size) for length, size in axes]


def chunk_files(name: str, array: dict[str, Any]) -> Iterator[str]:
    separator = "/" if array.get("dimension_separator") == "/" else "."
    if all(count > 0 for count in chunk_counts(array)):
        for place in itertools.product(*map(range, chunk_counts(array))):
            yield f"{name}/{separator.join(map(str, place)) or '0'}"
