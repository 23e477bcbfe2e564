"""Jumps of the integrand that the spread of the k estimates may not show.

A good rule puts nearly the same number of points beyond a jump in one coordinate, however it is
randomised. The estimates may then agree, and all be wrong by a part of the jump divided by N.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import ndtr

from medqmc_dask._points.point_sets import PointSet
from medqmc_dask._sampling.fitted import FITTED
from medqmc_dask._sampling.intervals import ROUNDING
from medqmc_dask._sampling.kept import kept_points
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._types import Floats
from medqmc_dask.inputs._densities import as_density

_FEWEST_VALUES, _MOST_DIM, _MOST_SEARCHED = 64, 1024, 16
_UNUSUAL = 0.01  # The share of the values, at either end, that don't count as usual.
_LEAST_SQUARES = 1e-6
_SMOOTH_DEGREE, _LOCAL_DEGREE = 4, 5
_NEAREST, _NEAR, _LOCAL = 4, 16, 128  # Numbers of points on either side of a jump.


def with_jumps(width: Floats, summary: Summary, points: PointSet) -> Floats:
    """``width``, raised so that it covers a part of each jump's height divided by N.

    ``points`` are the rules whose values ``summary`` has kept.
    """
    if summary.kept is None:
        return width
    share, span = FITTED.jump_step / summary.sizes[0], summary.span
    values, width = summary.counted(*summary.kept, points.centre), width.copy()
    if values.shape[1] < _FEWEST_VALUES:
        return width
    cube = cache(partial(_in_the_cube, points, summary.sizes))
    for output in np.flatnonzero(width < share * span):
        own, lowest, highest = (
            each / span[output]
            for each in (values[output], summary.lowest[:, output], summary.highest[:, output])
        )
        low, high = np.quantile(own, [_UNUSUAL, 1 - _UNUSUAL])
        jump = max(_void(own, highest, high, high - low), _void(-own, -lowest, -low, high - low))
        if len(points.density.marginals) <= _MOST_DIM:
            step = _step(own, cube())
            jump = max(jump, step if step > FITTED.least_jump * (high - low) else 0)
        width[output] = max(width[output], share * jump * span[output])
    return width


def _void(values: Floats, highest: Floats, edge: float, usual: float) -> float:
    """The gap below a few high values, if it is wide. It counts less if few rules have crossed it.

    The usual values end at ``edge``, and their range is ``usual``.
    """
    ordered = np.sort(np.concatenate([[edge], values[values > edge], np.maximum(highest, edge)]))
    gaps = np.diff(ordered)
    widest = gaps.argmax()
    if gaps[widest] < max(FITTED.void_width * usual, FITTED.void_share * (ordered[-1] - edge)):
        return 0.0
    crossed = np.mean(highest > ordered[widest])
    return float(gaps[widest] * min(1, crossed / FITTED.void_crossed))


def _in_the_cube(points: PointSet, sizes: tuple[int, ...]) -> Floats:
    """The ``(dim, n)`` kept points, before any change of variable."""
    normal = as_density(None, len(points.density.marginals))
    plain = replace(points, density=normal, widening=None)
    return np.asarray(ndtr(kept_points(plain, sizes)))


def _step(values: Floats, cube: Floats) -> float:
    """The height of the clearest jump along one coordinate, or 0.

    A smooth effect of each coordinate is taken out first, since it would hide the jump as noise.
    """
    values = values - np.median(values)
    x = 2 * cube - 1
    if len(x) > (most := min(_MOST_SEARCHED, len(values) // _NEAR)):
        x = x[np.argsort(-np.abs(x @ (values - values.mean())))[:most]]
    basis = np.vstack([np.ones(len(values)), *(legvander(row, _SMOOTH_DEGREE).T[1:] for row in x)])
    rest = values - np.linalg.lstsq(basis @ basis.T, basis @ values)[0] @ basis
    order = x.argsort(axis=1)
    sums = rest[order].cumsum(axis=1)
    height = 0.0
    for near in (_NEAR, _NEAREST):  # Only the narrow window gets close to an edge of the cube.
        contrasts = np.abs(sums[:, 2 * near :] - 2 * sums[:, near:-near] + sums[:, : -2 * near])
        row, place = np.unravel_index(contrasts.argmax(), contrasts.shape)
        after = int(place) + near + 1
        local = order[row, max(0, after - _LOCAL) : after + _LOCAL]
        if near == _NEAR or _stands_clear(rest[order[row, after - near : after + near]]):
            height = max(height, _local_step(x[row, local], rest[local], min(after, _LOCAL)))
    return float(f"{height:.2g}")  # The last digits depend on how BLAS shares its work.


def _stands_clear(values: Floats) -> bool:
    """Whether the two halves lie far apart beside their ranges, unlike those of a steep slope."""
    before, after = values.reshape(2, -1)
    widest = max(np.ptp(before), np.ptp(after))
    return bool(abs(after.mean() - before.mean()) > FITTED.narrow_clearance * widest)


def _local_step(x: Floats, values: Floats, after: int) -> float:
    """The step before index ``after`` of rising x. It is 0 unless it is sure and sharp.

    A steep slope or a narrow peak can look like a step from afar, but not from the nearest points.
    """
    height, error = _fitted_step(x, values, after, _LOCAL_DEGREE)
    near = slice(max(0, after - _NEAR), after + _NEAR)
    from_near, _ = _fitted_step(x[near], values[near], after - near.start, 1)
    nearest = values[after : after + _NEAREST].mean() - values[after - _NEAREST : after].mean()
    is_sure = abs(height) > FITTED.jump_significance * error
    shown = min(from_near * np.sign(height), nearest * np.sign(height))
    is_sharp = shown > FITTED.jump_sharpness * abs(height)
    return abs(height) if is_sure and is_sharp else 0.0


def _fitted_step(x: Floats, values: Floats, after: int, degree: int) -> tuple[float, float]:
    """The least-squares step beside a polynomial and a kink, and its standard error."""
    x = 2 * (x - x[0]) / max(x[-1] - x[0], ROUNDING) - 1
    smooth = np.column_stack([legvander(x, degree), np.maximum(x - x[after], 0)])
    both = np.column_stack([values, np.arange(len(x)) >= after])
    rest, step = (both - smooth @ np.linalg.lstsq(smooth, both)[0]).T
    if (squares := step @ step) < _LEAST_SQUARES:  # The points are too few or too much alike.
        return 0.0, 0.0
    height = rest @ step / squares
    return float(height), float((rest - height * step).std() / np.sqrt(squares))
