"""Reasons to doubt an error bar, which a cell's ``Summary`` shows."""

import numpy as np
from numpy.typing import NDArray

from medqmc_dask._sampling.fitted import FITTED
from medqmc_dask._sampling.intervals import ROUNDING, SPACING
from medqmc_dask._sampling.sums import Summary

_UNDERFLOW = 2.0**26 * SPACING  # Below this, values have lost half of their digits.
ALL_ZERO = (
    "every sample was zero, so the bar only bounds the chance of any other value. If the values "
    "underflow, scale them up"
)
CONSTANT = "every sample had the same value, which may hide a rare event"
_UNDERFLOWS = "the values are so small that they underflow, so scale them up"
_FEW_SAMPLES = "a few samples carry the sum, as with a rare event or a heavy tail"


def doubts(summary: Summary) -> list[str]:
    """For each output, why its error bar can't be trusted, or an empty string."""
    low, high = summary.lowest.min(axis=0), summary.highest.max(axis=0)
    largest, mean = np.maximum(high, -low), summary.estimates.mean(axis=0)
    # One value holds much of Σ|f|, and not merely because the samples are few.
    count = max(FITTED.fewest_worth, FITTED.most_share * sum(summary.sizes))
    magnitude = summary.magnitudes.mean(axis=0)
    few = largest / count > magnitude
    # Or likewise of the distances from the lowest or the highest value, which no offset hides.
    few |= (high - low) / count > np.minimum(mean - low, high - mean) + 100 * ROUNDING * largest
    few |= _has_heavy_tail(summary)
    return list(map(_doubt, largest.tolist(), magnitude.tolist(), few.tolist()))


def _has_heavy_tail(summary: Summary) -> NDArray[np.bool_]:
    """Whether each rule's sum leans on its extreme value, and these differ by large factors.

    Much of the integral then lies beyond every sample, above all in runs without a large outlier.
    """
    centre, n = np.median(summary.estimates, axis=0), np.mean(summary.sizes)
    above, below = summary.highest - centre, centre - summary.lowest
    size = np.median(summary.magnitudes, axis=0) + np.abs(centre)
    is_heavy = np.zeros(len(centre), bool)
    for extremes, others in ((above, below), (below, above)):
        deviation = np.minimum(others.max(axis=0), size)  # Both bound this side's mean excess.
        logs = np.log(np.maximum(extremes, SPACING))
        leans = np.exp(logs.mean(axis=0)) * n ** (FITTED.heavy_power - 1) > deviation
        is_heavy |= leans & (extremes > 0).all(axis=0) & (logs.std(axis=0) > FITTED.heavy_scatter)
    return is_heavy & (n >= FITTED.fewest_worth)


def _doubt(largest: float, magnitude: float, few_carry_the_sum: bool) -> str:
    if not largest:
        return ALL_ZERO
    if magnitude < _UNDERFLOW:
        return _UNDERFLOWS
    return _FEW_SAMPLES if few_carry_the_sum else ""
