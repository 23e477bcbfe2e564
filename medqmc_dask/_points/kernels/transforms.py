"""Changes of variable on a ``(dim, n)`` batch of points, in place."""

import numpy as np

from medqmc_dask._kernels.compile import kernel
from medqmc_dask._kernels.elementary import exp, log
from medqmc_dask._types import Floats, Ints

EDGE = 2.0**-53  # The nearest that a plain point comes to 0 or 1.
_BEND = 20.0  # The squared logit at which the stretch is halfway from c to c².
MOST_RANK = 4
_TILE = 512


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
def weigh(values: Floats, weights: Floats, centre: Floats) -> Floats:
    """c + (f - c)·w for ``(outputs, n)`` values f, with one c an output and one w a point."""
    out = np.empty(values.shape)
    for output in range(len(values)):
        c = centre[output]
        for i in range(weights.size):
            out[output, i] = c + (values[output, i] - c) * weights[i]
    return out


@kernel
def rotate(points: Floats, left: Floats, right: Floats, reach: float) -> None:
    """Apply I - leftᵀ·right, both ``(rank, dim)``, and clip at ±``reach``.

    The rank is at most ``MOST_RANK``. The loops take two rows at a time, to save stores.
    """
    rank, dim = left.shape
    along, factors = np.empty((MOST_RANK, _TILE)), np.zeros(MOST_RANK)
    for start in range(0, points.shape[1], _TILE):
        stop = min(start + _TILE, points.shape[1])
        along.fill(0.0)
        for j in range(0, dim, 2):
            one, two = points[j, start:stop], points[min(j + 1, dim - 1), start:stop]
            for r in range(rank):
                a, b, total = right[r, j], right[r, j + 1] if j + 1 < dim else 0.0, along[r]
                for i in range(one.size):
                    total[i] += a * one[i] + b * two[i]
        for j in range(dim):
            row = points[j, start:stop]
            for r in range(rank):
                factors[r] = left[r, j]
            a, b, c, d = factors[0], factors[1], factors[2], factors[3]
            for i in range(row.size):
                y = row[i] - a * along[0, i]
                if rank > 1:
                    y -= b * along[1, i] + c * along[2, i] + d * along[3, i]
                row[i] = min(max(y, -reach), reach)
