"""Keister's integrand."""

import math

import numpy as np

from medqmc_dask._kernels.compile import kernel
from medqmc_dask._kernels.packs import horner
from medqmc_dask._types import Floats

_COSINE = tuple((-(math.pi**2)) ** n / math.factorial(2 * n) for n in range(10, -1, -1))


@kernel
def radial_cosine(y: Floats, factor: float, out: Floats) -> None:
    """Fill ``out``, which starts as zeros, with factor·cos(|y|/√2), for ``y`` of shape (dim, n)."""
    for j in range(len(y)):
        for i in range(len(out)):
            out[i] += y[j, i] * y[j, i]
    for i in range(len(out)):
        half_turns = math.sqrt(out[i] * (0.5 / math.pi**2))
        whole = np.rint(half_turns)
        rest = half_turns - whole
        sign = 1.0 if whole == 2.0 * np.rint(0.5 * whole) else -1.0
        out[i] = sign * factor * horner(rest * rest, _COSINE)
