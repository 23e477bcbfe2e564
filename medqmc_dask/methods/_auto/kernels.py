"""The two loops of the pilot that NumPy lacks."""

import math

import numpy as np

from medqmc_dask._kernels.compile import kernel, summing_kernel
from medqmc_dask._types import Floats


@summing_kernel
def leading_direction(rows: Floats, start: Floats) -> Floats:
    """The first right singular vector of ``rows``, by power iteration.

    LAPACK would do, but its bits may depend on the number of threads.
    """
    direction, following = start.copy(), np.empty(start.size)
    for _ in range(12):
        for j in range(start.size):
            following[j] = 0.0
        for row in rows:
            along = 0.0
            for j in range(row.size):
                along += row[j] * direction[j]
            for j in range(row.size):
                following[j] += along * row[j]
        squares = 0.0
        for j in range(start.size):
            squares += following[j] * following[j]
        for j in range(start.size):
            direction[j] = following[j] / math.sqrt(squares)
    return direction


@kernel
def walsh_transform(rows: Floats) -> None:
    """The Walsh-Hadamard transform of each row, in place. Its length is a power of two."""
    for row in rows:
        half = 1
        while half < row.size:
            for start in range(0, row.size, 2 * half):
                for i in range(start, start + half):
                    row[i], row[i + half] = row[i] + row[i + half], row[i] - row[i + half]
            half *= 2
