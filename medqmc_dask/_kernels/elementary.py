"""Branch-free exp and log. ``math.exp`` and ``math.log`` are calls, which stop the vectoriser."""

import math

import numpy as np

from medqmc_dask._kernels.bits import bits_float, float_bits
from medqmc_dask._kernels.compile import inline

_LN2_HIGH = math.floor(math.log(2) * 2**32) / 2**32  # Its product with an exponent is exact.
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2**52  # Adding it leaves the nearest integer in the low bits.
_EXP = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_ATANH = tuple(2 / n for n in range(19, 1, -2))
_SQRT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_ONE = np.float64(1.0).view(np.uint64)
_TWO_52 = np.float64(2.0**52).view(np.uint64)
_MANTISSA = np.uint64(2**52 - 1)


@inline
def horner(x: float, coefficients: tuple[float, ...]) -> float:
    """A polynomial, highest power first."""
    total = coefficients[0]
    for i in range(1, len(coefficients)):
        total = total * x + coefficients[i]
    return total


@inline
def exp(x: float) -> float:
    """exp(x) to 4e-16 relative. The argument is clamped to [-708, 709]."""
    x = -708.0 if x < -708.0 else x
    x = 709.0 if x > 709.0 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    n = shifted - _ROUNDER
    power: float = bits_float((float_bits(shifted) << np.uint64(52)) + _ONE)
    return horner(x - n * _LN2_HIGH - n * _LN2_LOW, _EXP) * power


@inline
def log(x: float) -> float:
    """log(x) to 4e-16 relative, for a positive x that is not subnormal."""
    word = float_bits(x) + (_ONE - _SQRT_HALF)
    n: float = bits_float((word >> np.uint64(52)) | _TWO_52) - (2.0**52 + 1023)
    m: float = bits_float((word & _MANTISSA) + _SQRT_HALF)
    s = (m - 1.0) / (m + 1.0)
    return n * _LN2_HIGH + (2.0 * s + (s * s * s * horner(s * s, _ATANH) + n * _LN2_LOW))
