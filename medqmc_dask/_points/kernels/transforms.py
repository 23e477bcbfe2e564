"""Changes of variable on a ``(dim, n)`` batch of points, in place."""

import math

import numpy as np

from medqmc_dask._kernels.compile import kernel, lean_kernel
from medqmc_dask._kernels.elementary import clamp, exp, log
from medqmc_dask._types import Floats, Ints

EDGE = 2.0**-53  # The nearest that a plain point comes to 0 or 1.
_BEND = 20.0  # The squared logit at which the stretch is halfway from c to c².


def widen_normal(points: Floats, rows: Ints, factors: Floats, reach: float) -> Floats:
    """Scale normal rows, and return each point's likelihood ratio. Clips at ±``reach``."""
    ratios = np.zeros(points.shape[1])
    widen_normal_loop(points, rows, factors, reach, ratios)
    return ratios


@lean_kernel
def widen_normal_loop(
    points: Floats, rows: Ints, factors: Floats, reach: float, ratios: Floats
) -> None:
    scale = 0.0
    for place in range(rows.size):
        row, c = points[rows[place]], factors[place]
        scale += math.log(c)
        decay = 0.5 * (1.0 - c) * (1.0 + c)
        for i in range(ratios.size):
            x = row[i]
            ratios[i] += decay * x * x
            row[i] = clamp(c * x, -reach, reach)
    for i in range(ratios.size):
        ratios[i] = exp(ratios[i] + scale)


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


@lean_kernel
def weigh(out: Floats, values: Floats, weights: Floats, centre: Floats) -> None:
    """c + (f - c)·w for ``(outputs, n)`` values f, with one c an output and one w a point."""
    for output in range(len(values)):
        c = centre[output]
        for i in range(weights.size):
            out[output, i] = c + (values[output, i] - c) * weights[i]
