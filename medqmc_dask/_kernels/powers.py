"""Exponentials for the built-in integrands, which spend most of their time on them.

The even and odd parts of 2^r are two short chains of operations, where `elementary.exp` has one
long chain, and together they give 2^−r as well.
"""

import math

import numpy as np

from medqmc_dask._kernels.bits import bits_float, float_bits
from medqmc_dask._kernels.compile import inline
from medqmc_dask._kernels.elementary import horner

_ROUNDER = 1.5 * 2**52  # Adding it leaves the nearest integer in the low bits.
_ONE = np.float64(1.0).view(np.uint64)

# Chebyshev fits of cosh(r ln 2) and sinh(r ln 2)/r in r², for |r| ≤ 1/2.
_COSH = (
    7.074194297288521e-09,
    1.3215432535912375e-06,
    0.00015403530463724353,
    0.009618129107587256,
    0.24022650695910158,
    1.0,
)
_SINH = (
    1.0205905413765595e-07,
    1.5252672924850737e-05,
    0.0013333558200794592,
    0.05550410866465167,
    0.6931471805599462,
)


@inline
def power_pair(x: float) -> tuple[float, float]:
    """2^x and 2^−x to 1e-15 relative. The caller sees to it that |x| ≤ 1020."""
    shifted = x + _ROUNDER
    r = x - (shifted - _ROUNDER)
    even, odd = horner(r * r, _COSH), horner(r * r, _SINH)
    exponent = float_bits(shifted) << np.uint64(52)
    return (
        bits_float(float_bits(even + r * odd) + exponent),
        bits_float(float_bits(even - r * odd) - exponent),
    )


@inline
def quick_exp(x: float) -> float:
    """exp(x) to (1 + |x|/4)·1e-15 relative, clamped to 2^±1020. NaN stays NaN."""
    x *= 1 / math.log(2)
    x = -1020.0 if x < -1020.0 else x
    x = 1020.0 if x > 1020.0 else x
    shifted = x + _ROUNDER
    r = x - (shifted - _ROUNDER)
    power: float = bits_float((float_bits(shifted) << np.uint64(52)) + _ONE)
    return (horner(r * r, _COSH) + r * horner(r * r, _SINH)) * power
