"""Fit the pieces of a table to a quantile function, on one octave of the tail's probability.

A smooth quantile needs few values: one Chebyshev series covers the octave, and the short
polynomials of the pieces are fitted to it. Otherwise each piece is fitted to the quantile itself.
Either fit is of y, or else of log |y|, which suits a quantile that spans many powers of ten.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from medqmc_dask._types import Floats
from medqmc_dask.inputs._checked_quantile import NOISE, ROUNDING, CheckedQuantile
from medqmc_dask.inputs._quantile_kernels import COLUMNS, FACTOR, FLOOR, PIECES, TERMS

# Both are relative to the scale that `_scales` gives.
_SERIES_TOLERANCE, _PIECE_TOLERANCE = 1e-13, 1e-12
_SERIES_TERMS = 24
_LAST_TERMS = 4  # The size of so many terms at the end of a series estimates its error.
_DECAY = 10  # A series that falls by less over so many terms has reached SciPy's noise.
_SCOUTS = np.array([2, 7, 12])  # If all of these pieces fail, the others are not tried.
_TINY = float(np.finfo(np.float64).tiny)

# A piece interpolates at Chebyshev's nodes. It errs most at its ends, and is checked there.
_X = np.sort(np.concatenate([chebyshev.chebpts1(TERMS), [-1.0, 0.0, 1.0]]))
_IS_CHECK = np.isin(_X, [-1.0, 0.0, 1.0])


def fit_octave(quantile: CheckedQuantile, first: float, piecewise: bool) -> Floats:
    """The table's rows for p from ``first`` to twice that, with NaN for a piece that fails.

    ``piecewise`` says that the quantile may have corners which few values would not show.
    """
    p = first * (1 + (np.arange(PIECES)[:, None] + (_X + 1) / 2) / PIECES)
    ends = quantile.tail.sign * np.array([quantile.tail.low, quantile.tail.high])
    with np.errstate(all="ignore"):
        if not piecewise and (series := _fit_series(quantile, first, ends)):
            smooth, error = series
            return _fit_pieces(p, smooth(p), ends, error)
        y = np.full_like(p, np.nan)
        for chosen in (_SCOUTS, np.setdiff1d(np.arange(PIECES), _SCOUTS)):
            y[chosen] = quantile(p[chosen].ravel()).reshape(-1, _X.size)
            rows = _fit_pieces(p, y, ends, 0.0)
            if np.isnan(rows).all():
                break
        return rows


def _fit_series(
    quantile: CheckedQuantile, first: float, ends: Floats
) -> tuple[Callable[[Floats], Floats], float] | None:
    """The quantile as one series, and its error relative to the scale, if that is small."""
    p = first * (3 + chebyshev.chebpts2(_SERIES_TERMS)) / 2
    p = 1 - (1 - p)  # Many of SciPy's formulas take 1 − p, which is then exact.
    y = quantile(p)
    centre, scales = y[_SERIES_TERMS // 2], _scales(p, y, ends)
    basis = chebyshev.chebvander(2 * p / first - 3, _SERIES_TERMS - 1)
    for logarithmic in (False, True):
        values, slope = (np.log(y / centre), abs(y)) if logarithmic else (y - centre, 1.0)
        if not np.isfinite(values).all():
            continue
        terms = np.linalg.solve(basis, values)
        earlier, last = abs(terms[-2 * _LAST_TERMS :]).reshape(2, -1).max(axis=1)
        error = float(np.max((2 * last + ROUNDING * abs(values).max()) * slope / scales))
        if error <= (NOISE + ROUNDING / first if earlier < _DECAY * last else _SERIES_TOLERANCE):
            break
    else:
        return None

    def smooth(p: Floats) -> Floats:
        value = chebyshev.chebval(2 * p / first - 3, terms)
        return np.asarray(centre * np.exp(value) if logarithmic else centre + value)

    return smooth, error


def _fit_pieces(p: Floats, y: Floats, ends: Floats, known_error: float) -> Floats:
    """The rows that fit ``(PIECES, points)`` values, which have an error of their own."""
    rows, scales = np.full((PIECES, COLUMNS), np.nan), _scales(p, y, ends)
    powers, centre = np.vander(_X, TERMS, increasing=True), y[:, [_X.size // 2]]
    for logarithmic in (True, False):
        values = np.log(y / centre) if logarithmic else y - centre
        terms = np.linalg.solve(powers[~_IS_CHECK], values[:, ~_IS_CHECK].T).T
        errors = abs(terms @ powers.T - values) * (abs(y) if logarithmic else 1)
        # The plain fit is the faster one. It replaces the other where it loses next to nothing.
        tolerance = np.where(np.isnan(rows[:, :1]), _PIECE_TOLERANCE, _SERIES_TOLERANCE)
        good = (errors <= tolerance * scales).all(axis=1)
        if not logarithmic:
            terms[:, :1] += centre
        rows[good, :TERMS] = terms[good]
        rows[good, FACTOR] = centre[good, 0] if logarithmic else 0
        # Only next to a change of sign is the error large beside the value.
        floors = (errors + known_error * scales).max(axis=1) / NOISE
        reaches_zero = (y.min(axis=1) < floors) & (y.max(axis=1) > -floors) & (np.prod(ends) < 0)
        rows[good, FLOOR] = np.where(reaches_zero & (not logarithmic), floors, 0)[good]
    return rows


def _scales(p: Floats, y: Floats, ends: Floats) -> Floats:
    """What an error in y is measured against. Along the last axis p is sorted.

    That is p |dy/dp|, plus the distance to zero or to an end of the support, whichever is least.
    It is never so small that a tolerance would fall below the rounding of y.
    """
    slopes = abs(np.diff(y) / (np.diff(p) / p[..., 1:]))
    before = np.concatenate([slopes[..., :1], slopes], axis=-1)
    after = np.concatenate([slopes, slopes[..., -1:]], axis=-1)
    slope = np.minimum(before, after)  # A jump must not excuse itself.
    distance = np.minimum.reduce([abs(y), abs(y - ends[0]), abs(y - ends[1])])
    return np.asarray(slope + distance + (ROUNDING * abs(y) + _TINY) / _SERIES_TOLERANCE)
