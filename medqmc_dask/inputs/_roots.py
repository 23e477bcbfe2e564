"""Quantiles as roots, of a distribution function or of the integral of a density."""

from collections.abc import Callable

import numpy as np

from medqmc_dask._types import Floats
from medqmc_dask.inputs._tails import Mask, Tail

LARGEST = float(np.finfo(np.float64).max)
_TINY = float(np.finfo(np.float64).tiny)
# The steps grow slowly at first, since many distribution functions fail far beyond their mass.
_STEPS = 2.0 ** np.concatenate([np.arange(16), np.geomspace(16, 1023, 24).round()])
_WIDEST_RATIO = 4  # Of the distances that a bracket's two points have from the start.
_ROUNDING = 2.0**-51
_NEAREST_TO_END = 1e-100
_TAIL_LENGTHS = 8  # The density must go on for so many times p / pdf beyond a root.
_SHARE_BY_THE_END = 1e-30  # If the support ends first, then down to this share of the distance.
_INTEGRAL_TOLERANCE = 1e-10
_INTEGRAL_LEVELS = 5  # Each level doubles the evaluations, to about 500.


def invert_mass(tail: Tail, p: Floats) -> Floats:
    """Where the distribution function reaches each p, or NaN."""
    return _solve(tail.mass, p, tail.low, tail.high, _ROUNDING)


def invert_pdf(tail: Tail, p: Floats) -> Floats:
    """Where the integral of the density from the tail's end reaches each p, or NaN."""
    from scipy.integrate import tanhsinh

    bounded = np.isfinite(tail.low)

    def pdf(along: Floats, start: Floats, step: Floats) -> Floats:
        y = start + step * along
        values = abs(step) * tail.pdf(y.ravel()).reshape(y.shape)
        return np.where(np.isfinite(values), values, 0)

    def integral(y: Floats) -> Floats:
        path = (tail.low, y - tail.low) if bounded else (y, -np.maximum(abs(y), 1))
        options = {"rtol": _INTEGRAL_TOLERANCE, "maxlevel": _INTEGRAL_LEVELS}
        return np.asarray(tanhsinh(pdf, 0, 1 if bounded else np.inf, args=path, **options).integral)

    y = _solve(integral, p, tail.low, tail.high, _INTEGRAL_TOLERANCE)
    # The integral misses the part of a pole that underflows, and all after a density breaks off.
    beyond = y - _TAIL_LENGTHS * p / tail.pdf(y)
    if bounded:
        y[y - tail.low < _NEAREST_TO_END] = np.nan
        by_the_end = tail.low + _SHARE_BY_THE_END * (y - tail.low)
        beyond = np.maximum(beyond, np.nextafter(by_the_end, np.inf))
    farther = tail.pdf(beyond)
    return np.where((farther > 0) & np.isfinite(farther), y, np.nan)


def _solve(
    mass: Callable[[Floats], Floats], p: Floats, low: float, high: float, tolerance: float
) -> Floats:
    from scipy.optimize.elementwise import find_root

    def excess(y: Floats, p: Floats) -> Floats:
        return np.log(np.maximum(mass(y.ravel()).reshape(y.shape), _TINY) / p)

    y, (left, right) = np.full_like(p, np.nan), np.sort(_brackets(mass, p, low, high), axis=0)
    if (known := ~np.isnan(right)).any():
        bracket, tolerances = (left[known], right[known]), {"fatol": tolerance}
        y[known] = find_root(excess, bracket, args=(p[known],), tolerances=tolerances).x
    return y


def _brackets(mass: Callable[[Floats], Floats], p: Floats, low: float, high: float) -> Floats:
    """Two points that enclose each root. The search starts at zero, or as near to it as it can."""
    start = min(max(0.0, low), high)
    direction = np.where(p < mass(np.array([start])), -1.0, 1.0)
    near, far = np.zeros_like(p), np.full_like(p, np.nan)

    def narrow(chosen: Mask, distances: Floats) -> None:
        y = np.clip(start + direction[chosen] * distances, low, high)
        distinct, places = np.unique(y, return_inverse=True)  # Most roots share these points.
        passed = direction[chosen] * (mass(distinct)[places] - p[chosen]) >= 0
        far[chosen] = np.where(passed, distances, far[chosen])
        near[chosen] = np.where(passed, near[chosen], distances)

    room = np.where(direction < 0, start - low, high - start)
    for step in _STEPS:
        if (chosen := np.isnan(far) & (near <= room)).any():  # Past the end, all steps are alike.
            narrow(chosen, np.full(chosen.sum(), step))
    while (chosen := far > _WIDEST_RATIO * np.maximum(near, _TINY)).any():
        narrow(chosen, np.sqrt(np.maximum(near[chosen], _TINY)) * np.sqrt(far[chosen]))
    return np.asarray(np.clip(start + direction * np.stack([near, far]), low, high))
