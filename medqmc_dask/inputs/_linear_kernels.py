"""Linear maps of ``(dim, n)`` points.

Unlike those of BLAS, a point's bits depend neither on n nor on its place among the others.
"""

import numpy as np

from medqmc_dask._kernels.compile import kernel
from medqmc_dask._types import Floats

_TILE = 256


@kernel
def multiply(matrix: Floats, points: Floats) -> Floats:
    """matrix @ points. The loops take four terms of two rows at a time, to save loads."""
    (height, width), n = matrix.shape, points.shape[1]
    out, sums, last = np.empty((height, n)), np.empty((2, _TILE)), width - 1
    one, two = sums[0], sums[1]
    for start in range(0, n, _TILE):
        stop = min(start + _TILE, n)
        for row in range(0, height, 2):
            a, b = matrix[row], matrix[min(row + 1, height - 1)]
            sums.fill(0.0)
            for j in range(0, width - 3, 4):
                w, x = points[j, start:stop], points[j + 1, start:stop]
                y, z = points[j + 2, start:stop], points[j + 3, start:stop]
                a0, a1, a2, a3 = a[j], a[j + 1], a[j + 2], a[j + 3]
                b0, b1, b2, b3 = b[j], b[j + 1], b[j + 2], b[j + 3]
                for i in range(w.size):
                    w_i, x_i, y_i, z_i = w[i], x[i], y[i], z[i]
                    one[i] = one[i] + a0 * w_i + a1 * x_i + a2 * y_i + a3 * z_i
                    two[i] = two[i] + b0 * w_i + b1 * x_i + b2 * y_i + b3 * z_i
            for j in range(width - width % 4, last + 1):
                w, a0, b0 = points[j, start:stop], a[j], b[j]
                for i in range(w.size):
                    one[i] += a0 * w[i]
                    two[i] += b0 * w[i]
            upper, lower = out[row, start:stop], out[min(row + 1, height - 1), start:stop]
            for i in range(upper.size):
                upper[i], lower[i] = one[i], two[i]
    return out


@kernel
def accumulate(steps: Floats, scales: Floats) -> None:
    """Replace the rows by the running sums of each row times its scale."""
    total = np.zeros(steps.shape[1])
    for j in range(len(steps)):
        row, scale = steps[j], scales[j]
        for i in range(row.size):
            total[i] += scale * row[i]
            row[i] = total[i]
