"""Sums of a batch of values, rounded once, whatever their order."""

import math
from typing import Any

import numpy as np

from medqmc_dask._kernels.bits import bits_float, float_bits
from medqmc_dask._kernels.compile import inline, lean_kernel
from medqmc_dask._kernels.elementary import ROUNDER
from medqmc_dask._types import Floats

TOTAL, MAGNITUDE, LOWEST, HIGHEST = range(4)
LARGEST_VALUE = 1e290  # 2^40 such values still have a finite sum.
MAX_BATCH = 2**22  # As many 40-bit integers fit one int64.
_UNSIGNED = 2**63 - 1


@inline
def _ordered(bits: Any) -> Any:
    """Map a double's bits to an integer of the same rank, or back. NaN ranks past infinity."""
    return bits ^ ((bits >> 63) & _UNSIGNED)


@inline
def _split(x: float) -> tuple[Any, float]:
    """The nearest integer and the rest. ``int(x)`` would need AVX-512 to vectorise."""
    shifted = x + ROUNDER
    return np.int64(float_bits(shifted) - float_bits(ROUNDER)), x - (shifted - ROUNDER)


@lean_kernel
def summarise(values: Floats, out: Floats) -> bool:
    """Reduce ``(outputs, rules * n)`` values to ``(rules, 4, outputs)``: Σf, Σ|f|, min and max.

    Values are added as 80-bit integers, scaled by the largest of them. Returns False if a value
    is NaN or beyond ``LARGEST_VALUE``.
    """
    rules = out.shape[0]
    n = values.shape[1] // rules
    for output in range(values.shape[0]):
        for rule in range(rules):
            row = values[output, rule * n : (rule + 1) * n]
            least, most = _UNSIGNED, -_UNSIGNED
            for i in range(n):
                rank = _ordered(np.int64(float_bits(row[i])))
                least, most = min(least, rank), max(most, rank)
            lowest = bits_float(np.uint64(_ordered(least)))
            highest = bits_float(np.uint64(_ordered(most)))
            if not (lowest >= -LARGEST_VALUE and highest <= LARGEST_VALUE):
                return False
            exponent = 40 - math.frexp(max(-lowest, highest))[1]
            # In two factors, as the scale of subnormal values is itself past the largest double.
            scale = math.ldexp(1.0, min(exponent, 1000))
            further = math.ldexp(1.0, max(exponent - 1000, 0))
            high, low, magnitude = 0, 0, 0
            for i in range(n):
                whole, rest = _split(row[i] * scale * further)
                high += whole
                low += _split(rest * 2.0**40)[0]
                magnitude += abs(whole)
            rounded = float(high)
            total = rounded + ((high - int(rounded)) + low * 2.0**-40)
            out[rule, TOTAL, output] = total / further / scale
            out[rule, MAGNITUDE, output] = magnitude / further / scale
            out[rule, LOWEST, output] = lowest
            out[rule, HIGHEST, output] = highest
    return True
