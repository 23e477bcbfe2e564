"""The built-in integrands work on blocks of one size.

A fixed size keeps the work in the cache and BLAS on one thread, and gives a point the same bits
in any batch.
"""

import numpy as np

from medqmc_dask._kernels.compile import kernel
from medqmc_dask._types import Floats

BLOCK = 128


@kernel
def scratch(rows: int) -> Floats:
    """Zeros of shape (rows, BLOCK) that start on a cache line, so no vector straddles two."""
    memory = np.zeros(rows * BLOCK + 8)
    skip = (8 - np.int64(memory.ctypes.data) // 8 % 8) % 8
    return memory[skip : skip + rows * BLOCK].reshape((rows, BLOCK))


@kernel
def load_block(y: Floats, start: int, first: int, stride: int, block: Floats) -> int:
    """Copy ``y[first::stride, start:start + BLOCK]``, pad it with zeros, and return its width."""
    count = min(BLOCK, y.shape[1] - start)
    for j in range(len(block)):
        row = y[first + stride * j, start:]
        for i in range(count):
            block[j, i] = row[i]
        for i in range(count, BLOCK):
            block[j, i] = 0.0
    return count
