"""Exponentials for the built-in integrands, which spend most of their time on them.

The even and odd parts of 2^r are two short chains of operations, where `elementary.exp` has one
long chain, and together they give 2^−r as well.
"""

import math

import numpy as np

from medqmc_dask._kernels.compile import inline
from medqmc_dask._kernels.elementary import clamp
from medqmc_dask._kernels.packs import Pack, horner, view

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

# Fits with one term less each. The constant term is rounded to 1, so that 2^0 is exact.
_SHORT_COSH = (
    1.325964524488711e-06,
    0.0001540343375125101,
    0.009618129193934313,
    0.2402265069564034,
    1.0,
)
_SHORT_SINH = (
    1.5303700711365693e-05,
    0.0013333478473685416,
    0.055504109063258665,
    0.6931471805568324,
)


@inline
def power_pair(x: Pack) -> tuple[Pack, Pack]:
    """2^x and 2^−x to 3e-12 relative. The caller sees to it that |x| ≤ 1020."""
    shifted = x + _ROUNDER
    r = x - (shifted - _ROUNDER)
    even, odd = horner(r * r, _SHORT_COSH), horner(r * r, _SHORT_SINH)
    exponent = view(shifted, np.uint64) << 52
    return (
        view(view(even + r * odd, np.uint64) + exponent, np.float64),
        view(view(even - r * odd, np.uint64) - exponent, np.float64),
    )


@inline
def quick_exp(x: Pack) -> Pack:
    """exp(x) to (1 + |x|/4)·1e-15 relative, clamped to 2^±1020. NaN stays NaN."""
    x = clamp(x * (1 / math.log(2)), -1020.0, 1020.0)
    shifted = x + _ROUNDER
    r = x - (shifted - _ROUNDER)
    power = view((view(shifted, np.uint64) << 52) + _ONE, np.float64)
    return (horner(r * r, _COSH) + r * horner(r * r, _SINH)) * power
