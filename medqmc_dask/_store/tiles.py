"""How a store is cut into chunks."""

from collections.abc import Mapping, Sequence

_CHUNK_VALUES, _CHUNK_CELLS = 2**17, 2**14
# A chunk has room for at least so many replicates, since a study often gets more of them.
_REPLICATES, _SWEPT_REPLICATES = 256, 32
_SIZE_CHUNKS = 64  # Along N, where there are many.


def chunks_needed(length: int, size: int) -> int:
    """How many chunks of this size cover an axis of this length."""
    return (length + size - 1) // size


def first_tile(sizes: Mapping[str, int], swept: Sequence[str]) -> dict[str, int]:
    """A chunk's size along the dimensions of cells. Many small slices share a chunk."""
    width = sizes.get("estimator", 1) * sizes.get("output", 1)
    cells = min(max(_CHUNK_VALUES // width, 1), _CHUNK_CELLS)
    replicates = min(cells, max(_SWEPT_REPLICATES if swept else _REPLICATES, sizes["replicate"]))
    room = cells // replicates
    tile = {"N": max(1, min(sizes["N"] // _SIZE_CHUNKS, room)), "method": 1}
    room //= tile["N"]
    for dim in reversed(swept):
        tile[dim] = min(sizes[dim], room)
        room //= tile[dim]
    return tile | {"replicate": replicates}
