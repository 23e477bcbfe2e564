"""The built-in integrands work on blocks of points of one size, a whole number of packs.

A fixed size keeps the work in the cache and BLAS on one thread, and gives a point the same bits
in any batch.
"""

import numpy as np

from medqmc_dask._kernels.compile import inline, kernel
from medqmc_dask._kernels.packs import Pack, load, store
from medqmc_dask._types import Floats

_LINE = 8  # Doubles in a cache line.


@kernel
def scratch(count: int, width: int) -> Floats:
    """Zeros for ``count`` packs. They start on a cache line, so no vector straddles two."""
    memory = np.zeros(count * width + _LINE)
    skip = -(np.int64(memory.ctypes.data) // memory.itemsize) % _LINE
    return memory[skip : skip + count * width]


@inline
def load_points(y: Floats, start: int, width: int, block: Floats) -> None:
    """Copy ``y[:, start:start + width]``, padded with zeros, to the start of a flat block."""
    n = y.shape[1]
    for j in range(len(y)):
        if start + width <= n:
            for at in range(0, width, _LINE):
                store(block, j * width + at, load(y, j * n + start + at, _LINE))
        else:
            for i in range(width):
                block[j * width + i] = y[j, start + i] if start + i < n else 0.0


@inline
def store_values(
    out: Floats, row: int, start: int, values: Pack, width: int, spare: Floats
) -> None:
    """Write as many values as fit from ``out[row, start]`` on. ``spare`` may be overwritten."""
    n = out.shape[1]
    if start + width <= n:
        store(out, row * n + start, values)
    else:
        store(spare, 0, values)
        for i in range(n - start):
            out[row, start + i] = spare[i]
