"""Quantiles of densities other than the normal. Each replaces u in (0, 1) in place."""

import math

import numpy as np

from medqmc_dask._kernels.bits import bits_float, float_bits
from medqmc_dask._kernels.compile import inline, kernel
from medqmc_dask._kernels.elementary import exp, log
from medqmc_dask._types import Floats
from medqmc_dask.inputs._tails import Mask

# A table covers p = min(u, 1 - u) by octaves below 1/2, each cut into equal pieces.
OCTAVES, PIECES, TERMS = 40, 16, 8
# A piece's row holds the coefficients of a polynomial, and then these two columns.
FACTOR = TERMS  # Unless it is zero, the quantile is this times the exponential of the polynomial.
FLOOR = TERMS + 1  # A quantile is too near to zero for the piece if its size is less than this.
COLUMNS = TERMS + 2
_PIECE_SHIFT = np.uint64(48)
_FIRST_PIECE = np.float64(2.0 ** -(OCTAVES + 1)).view(np.int64) >> 48
_WITHIN_PIECE = np.uint64(2**48 - 1)
_ONE = np.float64(1.0).view(np.uint64)
_NEAR_MEDIAN = 2.0**-8


@kernel
def logistic_quantile(values: Floats) -> None:
    for i in range(values.size):
        u = values[i]
        s = 2.0 * u - 1.0
        series = s * (2.0 + s * s * (2 / 3 + s * s * (2 / 5)))  # The odds lose digits near 1.
        y = log(u / (1.0 - u))
        values[i] = series if abs(s) < _NEAR_MEDIAN else y


@kernel
def laplace_quantile(values: Floats) -> None:
    for i in range(values.size):
        u = values[i]
        values[i] = math.copysign(log(2.0 * (u if u < 0.5 else 1.0 - u)), u - 0.5)


@inline
def _polynomial(table: Floats, side: np.uint64, piece: np.uint64, x: float) -> float:
    y: float = table[side, piece, TERMS - 1]
    for term in range(TERMS - 2, -1, -1):
        y = y * x + table[side, piece, term]
    return y


def shortcuts(rows: Floats) -> tuple[Floats, float]:
    """The coefficients, with NaN for the pieces that have a factor, and the highest floor."""
    plain = np.where(rows[..., [FACTOR]] == 0, rows[..., :TERMS], np.nan)
    return np.ascontiguousarray(plain), float(np.nanmax(rows[..., FLOOR], initial=0))


@kernel
def table_quantile(
    values: Floats, rows: Floats, plain: Floats, top_floor: float, missed: Floats, wanted: Mask
) -> int:
    """Piecewise polynomials: ``rows[side, piece]`` in a variable that spans [-1, 1] on the piece.

    ``plain`` and ``top_floor`` are their `shortcuts`. Where the table ends or holds NaN the result
    is NaN. Those u go to ``missed``, in order, and their number is returned.
    ``wanted[side, octave]`` is set where such a u lies within the table.
    """
    count = 0
    for i in range(values.size):
        u = values[i]
        bits = float_bits(min(u, 1.0 - u))
        piece = np.int64(bits >> _PIECE_SHIFT) - _FIRST_PIECE
        if 0 <= piece < OCTAVES * PIECES:
            x = (bits_float((bits & _WITHIN_PIECE) | _ONE) - 1.0) * (2 * PIECES) - 1.0
            side, place = np.uint64(u > 0.5), np.uint64(piece)
            values[i] = y = _polynomial(plain, side, place, x)
            if abs(y) >= top_floor:
                continue
            if math.isnan(y):
                y = rows[side, place, FACTOR] * exp(_polynomial(rows, side, place, x))
            if abs(y) >= rows[side, place, FLOOR]:
                values[i] = y
                continue
            wanted[side, piece // PIECES] = True
        values[i], missed[count] = math.nan, u
        count += 1
    return count
