"""Quantiles of densities other than the normal. Each replaces u in (0, 1) in place."""

import math

import numpy as np

from medqmc_dask._kernels.bits import bits_float, float_bits
from medqmc_dask._kernels.compile import kernel
from medqmc_dask._kernels.elementary import log
from medqmc_dask._types import Floats

# A table covers p = min(u, 1 - u) by octaves below 1/2, each cut into equal pieces.
OCTAVES, PIECES, TERMS = 20, 16, 8
_PIECE_SHIFT = np.uint64(48)
_FIRST_PIECE = np.float64(2.0 ** -(OCTAVES + 1)).view(np.int64) >> 48
_WITHIN_PIECE = np.uint64(2**48 - 1)
_ONE = np.float64(1.0).view(np.uint64)


@kernel
def logistic_quantile(values: Floats) -> None:
    for i in range(values.size):
        values[i] = log(values[i] / (1.0 - values[i]))


@kernel
def laplace_quantile(values: Floats) -> None:
    for i in range(values.size):
        u = values[i]
        values[i] = math.copysign(log(2.0 * (u if u < 0.5 else 1.0 - u)), u - 0.5)


@kernel
def table_quantile(values: Floats, table: Floats, missed: Floats) -> int:
    """Piecewise polynomials: ``table[side, piece]`` in a variable that spans [-1, 1] on the piece.

    Where the table ends or holds NaN the result is NaN. Those u go to ``missed``, in order, and
    their number is returned.
    """
    count = 0
    for i in range(values.size):
        u = values[i]
        bits = float_bits(min(u, 1.0 - u))
        piece = np.int64(bits >> _PIECE_SHIFT) - _FIRST_PIECE
        y = math.nan
        if 0 <= piece < OCTAVES * PIECES:
            x = (bits_float((bits & _WITHIN_PIECE) | _ONE) - 1.0) * (2 * PIECES) - 1.0
            side, place = np.uint64(u > 0.5), np.uint64(piece)
            y = table[side, place, TERMS - 1]
            for term in range(TERMS - 2, -1, -1):
                y = y * x + table[side, place, term]
        if math.isnan(y):
            missed[count] = u
            count += 1
        values[i] = y
    return count
