"""Checks of a user's subclass of ``rv_continuous``, which SciPy takes on trust."""

import math
from collections.abc import Callable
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
_FAR = 2.0 ** np.array([20, 40])  # A distribution function that is level here is at its limit.


def has_quantiles(family: Any) -> bool:
    """Whether SciPy has anything to derive them from. It derives nothing from ``_logpdf``."""
    return defines(family, "ppf") or defines(family, "cdf") or defines(family, "pdf")


def total_mass(family: Any, shapes: tuple[float, ...]) -> float:
    """The mass of the function that the quantiles come from. It is 1 unless shown to be other."""
    if type(family).__module__.startswith("scipy.") or defines(family, "ppf"):
        return 1.0
    low, high = map(float, family.support(*shapes))
    if defines(family, "cdf"):
        return _height(_guarded(family.cdf, shapes), high)
    return _area(_guarded(family._pdf, shapes), low, high)  # SciPy integrates this one too.


def _guarded(function: Any, shapes: tuple[float, ...]) -> Callable[[float], float]:
    """Far from its mass, a formula may overflow."""

    def value(y: float) -> float:
        try:
            found = float(np.ravel(function(np.float64(y), *shapes))[0])
        except FAILURES:
            return 0.0
        return found if math.isfinite(found) else 0.0

    return value


def _height(cdf: Callable[[float], float], high: float) -> float:
    """Only a limit above 1 tells anything: below it, the rest may lie in a pole or farther out."""
    if math.isfinite(high):
        return max(cdf(math.nextafter(high, -math.inf)), 1.0)
    far, farther = map(cdf, _FAR)
    return max(farther, 1.0) if math.isclose(far, farther, rel_tol=ROUGH_MASS) else 1.0


def _area(pdf: Callable[[float], float], low: float, high: float) -> float:
    """A quadrature may overlook a jump or a peak, so a second one must confirm a wrong mass."""
    coarse, error = _integral(pdf, low, high, np.concatenate([-_COARSE_CUTS, [0], _COARSE_CUTS]))
    if abs(coarse - 1) <= EXACT_MASS + min(error, _LARGEST_ALLOWANCE):
        return 1.0
    even = np.linspace(low, high, _EVEN_CUTS) if math.isfinite(high - low) else []
    fine, error = _integral(pdf, low, high, np.concatenate([-_FINE_CUTS, [0], _FINE_CUTS, even]))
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
