"""A rotation of low rank, applied to a ``(dim, n)`` batch of points in place.

It goes tile by tile, so that the second pass over a tile's points finds them in the cache.
"""

import numpy as np

from medqmc_dask._kernels.compile import lean_kernel
from medqmc_dask._kernels.elementary import clamp
from medqmc_dask._kernels.packs import aligned_zeros, load, store
from medqmc_dask._types import Floats

_WIDTH, _LONGEST_TILE = 32, 512
_CACHED_SUMS = 2048  # A tile's sums along all reflectors fit the first-level cache.
_ROWS = 4  # Coordinates that are taken together, which saves loads and stores of the sums.


def rotate(points: Floats, left: Floats, right: Floats, reach: float) -> None:
    """Apply I - leftᵀ·right, both ``(rank, dim)``, and clip at ±``reach``."""
    dim, n = points.shape
    tile = min(max(_CACHED_SUMS // len(left) // _WIDTH, 1) * _WIDTH, _LONGEST_TILE)
    along, whole = aligned_zeros(len(left) * tile), n - n % _WIDTH
    if not points.flags.c_contiguous:
        raise ValueError("Only points in C order can be rotated.")
    rotate_loop(points, whole, left, right, reach, along)
    if whole < n:  # The last few points are padded to a pack.
        rest = np.zeros((dim, _WIDTH))
        rest[:, : n - whole] = points[:, whole:]
        rotate_loop(rest, _WIDTH, left, right, reach, along)
        points[:, whole:] = rest[:, : n - whole]


@lean_kernel
def rotate_loop(
    points: Floats, count: int, left: Floats, right: Floats, reach: float, along: Floats
) -> None:
    """For the first ``count`` points, a whole number of packs. ``along`` is scratch."""
    (rank, dim), n = left.shape, points.shape[1]
    tile = along.size // rank
    for start in range(0, count, tile):
        size = min(tile, count - start)
        for i in range(along.size):
            along[i] = 0.0
        for j in range(0, dim - _ROWS + 1, _ROWS):
            for i in range(0, size, _WIDTH):
                at = j * n + start + i
                a, b = load(points, at, _WIDTH), load(points, at + n, _WIDTH)
                c, d = load(points, at + 2 * n, _WIDTH), load(points, at + 3 * n, _WIDTH)
                for r in range(rank):
                    total = load(along, r * tile + i, _WIDTH) + right[r, j] * a
                    total = total + right[r, j + 1] * b + right[r, j + 2] * c + right[r, j + 3] * d
                    store(along, r * tile + i, total)
        for j in range(dim - dim % _ROWS, dim):
            for i in range(0, size, _WIDTH):
                a = load(points, j * n + start + i, _WIDTH)
                for r in range(rank):
                    store(along, r * tile + i, load(along, r * tile + i, a) + right[r, j] * a)
        for j in range(dim):
            for i in range(0, size, _WIDTH):
                a = load(points, j * n + start + i, _WIDTH)
                for r in range(rank):
                    a = a - left[r, j] * load(along, r * tile + i, _WIDTH)
                store(points, j * n + start + i, clamp(a, -reach, reach))
