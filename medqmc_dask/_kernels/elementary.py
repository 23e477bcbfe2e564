"""Branch-free exp and log. ``math.exp`` and ``math.log`` are calls, which stop the vectoriser."""

import math

import numpy as np

from medqmc_dask._kernels.compile import inline
from medqmc_dask._kernels.packs import Reals, horner, if_below, view

_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # Its product with an exponent is exact.
_LN2_LOW = 1.9082149292705877e-10
ROUNDER = 1.5 * 2**52  # Adding it leaves the nearest integer in the low bits.
_EXP = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_ATANH = tuple(2 / n for n in range(19, 1, -2))
_SQRT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_ONE = np.float64(1.0).view(np.uint64)
_TWO_52 = np.float64(2.0**52).view(np.uint64)
_MANTISSA = np.uint64(2**52 - 1)


@inline
def clamp(x: Reals, low: float, high: float) -> Reals:
    """The nearest value in [low, high]. NaN stays NaN."""
    x = if_below(x, low, low, x)
    return if_below(high, x, high, x)


@inline
def exp(x: Reals) -> Reals:
    """exp(x) to 4e-16 relative. The argument is clamped to [-708, 709]."""
    x = clamp(x, -708.0, 709.0)
    shifted = x * (1 / math.log(2)) + ROUNDER
    n = shifted - ROUNDER
    power = view((view(shifted, np.uint64) << np.uint64(52)) + _ONE, np.float64)
    return horner(x - n * _LN2_HIGH - n * _LN2_LOW, _EXP) * power


@inline
def log(x: Reals) -> Reals:
    """log(x) to 4e-16 relative, for a positive x that is not subnormal."""
    word = view(x, np.uint64) + (_ONE - _SQRT_HALF)
    n = view((word >> np.uint64(52)) | _TWO_52, np.float64) - (2.0**52 + 1023)
    m = view((word & _MANTISSA) + _SQRT_HALF, np.float64)
    s = (m - 1.0) / (m + 1.0)
    return n * _LN2_HIGH + (2.0 * s + (s * s * s * horner(s * s, _ATANH) + n * _LN2_LOW))
