"""Checks of a distribution that the user has defined, which SciPy takes on trust."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from medqmc_dask._types import Floats
from medqmc_dask.inputs._tails import FAILURES, defines

EXACT_MASS = 1e-6  # A mass this near to 1 counts as 1.
ROUGH_MASS = 1e-3  # A constant that was rounded to a few digits leaves it this near.
_LARGEST_ALLOWANCE = 1e-2  # For the quadrature's own error, which is huge if the mass is infinite.
_SAFETY = 10  # The error may be so many times the difference between two quadratures.
# One quadrature over all of the support would miss a peak that is narrow or far from zero.
_COARSE_CUTS = 2.0 ** np.arange(-20, 31)
_FINE_CUTS = 1.03 * 2.0 ** np.arange(-20, 30, 1 / 8)
_EVEN_CUTS = 64
_FAR = (2.0**40, 2.0**500)  # A distribution function that is level between these is at its limit.


def has_quantiles(family: Any) -> bool:
    """Whether SciPy has anything to derive them from. Neither ``_logpdf`` nor ``pdf`` serves."""
    return defines(family, "ppf") or defines(family, "cdf") or _overrides(family, "_pdf")


def total_mass(family: Any, shapes: tuple[float, ...]) -> float:
    """The mass of the function that the quantiles come from. It is 1 unless shown to be other."""
    if type(family).__module__.startswith("scipy.") or defines(family, "ppf"):
        return 1.0
    low, high = map(float, family.support(*shapes))
    if _overrides(family, "_cdf"):
        cdf = _guarded(family._cdf, shapes)
        return (_limit(cdf, high, low) or 1.0) - _limit(cdf, low, high)
    return 1.0 if defines(family, "cdf") else _area(_guarded(family._pdf, shapes), low, high)


def new_style_mass(source: Any) -> float:
    """`total_mass` for what ``make_distribution`` has made of a density alone."""
    if type(source).__name__ != "CustomDistribution":
        return 1.0
    for function in (source.icdf, source.cdf):
        with suppress(NotImplementedError):
            function(0.5, method="formula")
            return 1.0
    return _area(_guarded(source.pdf, ()), *map(float, source.support()))


def _overrides(family: Any, name: str) -> bool:
    from scipy.stats import rv_continuous

    return getattr(getattr(family, name), "__func__", None) is not getattr(rv_continuous, name)


def _guarded(function: Any, shapes: tuple[float, ...]) -> Callable[[float], float]:
    """Far from its mass, a formula may overflow."""

    def value(y: float) -> float:
        try:
            found = float(np.ravel(function(np.float64(y), *shapes))[0])
        except FAILURES:
            return 0.0
        return found if math.isfinite(found) else 0.0

    return value


def _limit(cdf: Callable[[float], float], end: float, other_end: float) -> float:
    """The value at an end, or 0 if it isn't level there, as at a pole or in a heavy tail."""
    if math.isfinite(end):
        before, last = cdf(math.nextafter(end, other_end)), cdf(end)
    else:
        before, last = (cdf(math.copysign(distance, end)) for distance in _FAR)
    return last if abs(last - before) <= EXACT_MASS else 0.0


def _area(pdf: Callable[[float], float], low: float, high: float) -> float:
    """A quadrature may overlook a jump or a peak, so a second one must confirm a wrong mass."""
    coarse, error = _integral(pdf, low, high, np.concatenate([-_COARSE_CUTS, [0], _COARSE_CUTS]))
    if abs(coarse - 1) <= EXACT_MASS + min(error, _LARGEST_ALLOWANCE):
        return 1.0
    even = np.linspace(low, high, _EVEN_CUTS) if math.isfinite(high - low) else np.empty(0)
    fine, error = _integral(pdf, low, high, np.concatenate([-_FINE_CUTS, [0], _FINE_CUTS, even]))
    if fine == 0:  # Nothing was seen. The checks of the quantiles tell if the function raises.
        return 1.0
    allowance = min(error + _SAFETY * abs(fine - coarse), _LARGEST_ALLOWANCE)
    return 1.0 if abs(fine - 1) <= EXACT_MASS + allowance else fine


def _integral(
    pdf: Callable[[float], float], low: float, high: float, cuts: Floats
) -> tuple[float, float]:
    """The sum over the pieces between the cuts, and its error."""
    edges = np.unique(np.clip([low, *cuts, high], low, high)).tolist()
    values, errors = zip(*(_piece(pdf, *ends) for ends in pairwise(edges)), strict=True)
    return sum(values), sum(errors)


def _piece(pdf: Callable[[float], float], left: float, right: float) -> tuple[float, float]:
    from scipy.integrate import quad

    # On an infinite piece, quad looks for the mass at distances of about 1.
    unit = 1.0 if math.isfinite(right - left) else max(min(abs(left), abs(right)), 1.0)
    value, error, *_ = quad(
        lambda x: unit * pdf(unit * x), left / unit, right / unit, full_output=True
    )
    return value, error
