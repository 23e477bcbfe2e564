"""The two loops of a polynomial that NumPy is slow at."""

import math

import numpy as np

from medqmc_dask._kernels.compile import kernel
from medqmc_dask._types import Flags, Floats, Ints


@kernel
def orthonormal_table(y: Floats, is_flat: Flags, degree: int) -> Floats:
    """A row of ones, and then the polynomials of degree 1 to ``degree`` in each row of ``y``.

    They are Legendre's on (0, 1) in the rows that are flat, and else Hermite's.
    """
    dim, n = y.shape
    table = np.empty((1 + dim * degree, n))
    for i in range(n):
        table[0, i] = 1.0
    for j in range(dim):
        scale, middle = (2.0, 0.5) if is_flat[j] else (1.0, 0.0)
        older, old, below = table[0], table[0], 0.0
        for d in range(1, degree + 1):
            step = d / math.sqrt(4.0 * d * d - 1) if is_flat[j] else math.sqrt(d)
            row, a, b = table[j * degree + d], scale / step, below / step
            for i in range(n):
                row[i] = a * (y[j, i] - middle) * old[i] - b * older[i]
            older, old, below = old, row, step
    return table


@kernel
def products(table: Floats, factors: Ints, weights: Floats) -> Floats:
    """For each row of five ``factors``, ``weights`` times those rows of ``table``."""
    out = np.empty((len(factors), table.shape[1]))
    for term in range(len(factors)):
        own, row = factors[term], out[term]
        a, b, c, d, e = table[own[0]], table[own[1]], table[own[2]], table[own[3]], table[own[4]]
        for i in range(row.size):
            row[i] = a[i] * b[i] * c[i] * d[i] * e[i] * weights[i]
    return out
