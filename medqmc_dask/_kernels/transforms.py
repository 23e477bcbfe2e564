"""Changes of variable on a ``(dim, n)`` batch of points, in place."""

import numpy as np

from medqmc_dask._kernels.compile import kernel
from medqmc_dask._kernels.elementary import exp, log
from medqmc_dask._types import Floats, Ints

EDGE = 2.0**-53  # The nearest that a plain point comes to 0 or 1.
_BEND = 20.0  # The squared logit at which the stretch is halfway from c to c².
_TILE = 256


@kernel
def widen_normal(points: Floats, rows: Ints, factors: Floats, reach: float) -> Floats:
    """Scale normal rows, and return each point's likelihood ratio. Clips at ±``reach``."""
    n = points.shape[1]
    ratios, scale = np.zeros(n), 0.0
    for place in range(rows.size):
        row, c = points[rows[place]], factors[place]
        scale += np.log(c)
        decay = 0.5 * (1.0 - c) * (1.0 + c)
        for i in range(n):
            x = row[i]
            ratios[i] += decay * x * x
            row[i] = min(max(c * x, -reach), reach)
    for i in range(n):
        ratios[i] = exp(ratios[i] + scale)
    return ratios


@kernel
def widen_uniform(points: Floats, rows: Ints, factors: Floats) -> Floats:
    """Push uniform rows towards 0 and 1, and return each point's Jacobian.

    The logit is stretched by c at the centre and by c² far out. That is close to Φ(c Φ⁻¹(u)),
    and far cheaper.
    """
    n = points.shape[1]
    ratios = np.ones(n)
    for place in range(rows.size):
        row, c = points[rows[place]], factors[place]
        extra = c * c - c
        for i in range(n):
            v = row[i]
            near = v if v < 0.5 else 1.0 - v
            t = log(near / (1.0 - near))
            inverse = 1.0 / (t * t + _BEND)
            bend = t * t * inverse
            odds = exp(t * (c + extra * bend))
            rest = 1.0 / (1.0 + odds)
            slope = c + extra * bend * (1.0 + 2.0 * _BEND * inverse)
            ratios[i] *= slope * odds * rest * rest / (near * (1.0 - near))
            u = odds * rest if odds * rest > EDGE else EDGE
            row[i] = u if v < 0.5 else 1.0 - u
    return ratios


@kernel
def rotate(points: Floats, left: Floats, right: Floats, reach: float) -> None:
    """Apply I - leftᵀ·right, both ``(rank, dim)``, and clip at ±``reach``."""
    rank, dim = left.shape
    along = np.empty((rank, _TILE))
    for start in range(0, points.shape[1], _TILE):
        n = min(_TILE, points.shape[1] - start)
        along[:] = 0.0
        for j in range(dim):
            row = points[j, start : start + n]
            for r in range(rank):
                factor, total = right[r, j], along[r]
                for i in range(n):
                    total[i] += factor * row[i]
        for j in range(dim):
            row = points[j, start : start + n]
            for r in range(rank - 1):
                factor, total = left[r, j], along[r]
                for i in range(n):
                    row[i] -= factor * total[i]
            factor, total = left[rank - 1, j], along[rank - 1]
            for i in range(n):
                row[i] = min(max(row[i] - factor * total[i], -reach), reach)
