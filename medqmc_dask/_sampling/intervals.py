"""Error bars from the spread of k independent estimates.

Single estimates are skewed, so the textbook intervals cover too seldom. ``FITTED`` has the
allowances for that.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, ndtri, stdtrit

from medqmc_dask._sampling.fitted import FITTED
from medqmc_dask._sampling.sums import Summary
from medqmc_dask._types import Floats

ROUNDING = 8 * np.finfo(np.float64).eps
SPACING = 5e-324  # Of the subnormal doubles, which have no relative precision.


def weighted_mean(estimates: Floats, sizes: tuple[int, ...]) -> Floats:
    """The mean of ``(k, outputs)`` estimates, whose errors are taken to fall as 1/size."""
    first = estimates[0]
    mean: Floats = first + (_shares(sizes) * (estimates - first)).sum(axis=0)
    return mean


@lru_cache(maxsize=64)
def _shares(sizes: tuple[int, ...]) -> Floats:
    """The weight of each estimate in the mean, as a column that sums to 1."""
    squares = np.square(sizes, dtype=np.float64)[:, None]
    shares: Floats = squares / squares.sum()
    return shares


def mean_half_width(
    summary: Summary,
    confidence: float,
    tail_allowance: float = FITTED.mean_tail_allowance,
    allowance: float = FITTED.mean_allowance,
) -> Floats:
    """A widened Student interval around ``weighted_mean``. One estimate gives an infinite one."""
    k = len(summary.sizes)
    if k == 1:
        return np.full(summary.estimates.shape[1], np.inf)
    scale, deviations = _scaled(summary.estimates - weighted_mean(summary.estimates, summary.sizes))
    spread = scale * np.sqrt((_shares(summary.sizes) * deviations**2).sum(axis=0) / (k - 1))
    width = _student(k - 1, confidence) * allowance * spread
    width *= 1 + tail_allowance * _tail_driven(summary)
    unseen = 1 - ((1 - confidence) / 2) ** (1 / k)  # A chance that k trials could all miss.
    return _with_floors(width, summary, confidence, gap=width, steps=unseen)


def median_half_width(summary: Summary, confidence: float) -> Floats:
    """An interval around the median from a pair of order statistics, which outliers don't move."""
    k = len(summary.sizes)
    if k == 1:
        return np.full(summary.estimates.shape[1], np.inf)
    ordered = np.sort(summary.estimates, axis=0)
    ordered -= ordered[k // 2].copy()
    rank, factor = _order_rule(k, confidence)
    width = np.maximum(
        factor * _pair_distance(ordered, rank), _tail_bias(summary, ordered, confidence)
    )
    if k > FITTED.calibrated_k:  # The median of skewed estimates is biased, and no k cures that.
        quartile = np.maximum(-ordered[k // 4], ordered[-1 - k // 4])
        width += (1 - FITTED.calibrated_k / k) * np.minimum(np.abs(ordered.mean(axis=0)), quartile)
    gap = np.minimum(-ordered[k // 2 - 1], ordered[k // 2 + 1])
    return _with_floors(width, summary, confidence, gap=gap, steps=FITTED.median_step)


def _student(freedom: int, confidence: float) -> float:
    """The factor of Student's two-sided interval."""
    return -float(stdtrit(freedom, (1 - confidence) / 2))


def _pair_distance(ordered: Floats, rank: int) -> Floats:
    """How far two order statistics lie from the median, 0, with more weight on the farther."""
    below, above = -ordered[rank], ordered[-1 - rank]
    nearer, farther = np.minimum(below, above), np.maximum(below, above)
    distance: Floats = nearer + FITTED.farther_weight * (farther - nearer)
    return distance


def _tail_bias(summary: Summary, ordered: Floats, confidence: float) -> Floats:
    """A bound for a median among the estimates that missed a tail, which crowd to one side.

    The crowd's own spread says little, so the scale is what the extreme values add to an estimate.
    """
    k = len(ordered)
    outer, inner = (max(0, (k + 1) // n - 1) for n in (FITTED.outer_parts, FITTED.inner_parts))
    extremes = np.sort(summary.highest + summary.lowest, axis=0)
    worth = (extremes[-1 - inner] - extremes[inner]) / summary.sizes[0]
    full = FITTED.median_tail_allowance * (worth + _pair_distance(ordered, outer))
    bias: Floats = np.minimum(full, FITTED.tail_onset * _tail_driven(summary) * worth)
    level = _student(FITTED.tail_freedom, confidence) / _student(FITTED.tail_freedom, 0.95)
    return bias * max(1, FITTED.calibrated_k / k) * level


@lru_cache(maxsize=64)
def _order_rule(k: int, confidence: float) -> tuple[int, float]:
    """The lower rank, from 0, and the factor of half the pair's distance for normal estimates."""
    rank = max(0, int((bdtr(np.arange(k // 2), k, 0.5) <= FITTED.rank_chance).sum()) - 1)
    distance = -ndtri((rank + 0.625) / (k + 0.25))  # Blom's mean of a normal order statistic.
    deviation = math.sqrt(math.pi / 2 / (k + 0.5))  # The median's.
    student = _student(k - 1 - 2 * rank, confidence)
    return rank, FITTED.median_allowance * student * deviation / distance


def _scaled(values: Floats) -> tuple[Floats, Floats]:
    """Each column's size, and the columns divided by it, whose squares can't overflow."""
    scale = np.abs(values).max(axis=0) + SPACING
    return scale, values / scale


def _tail_driven(summary: Summary) -> Floats:
    """From 0 to 1, how far the estimates follow their most extreme values.

    Where they do, the tail is undersampled in most runs, and those runs show too small a spread.
    """
    extremes = summary.highest + summary.lowest
    scale, x = _scaled(extremes - extremes.mean(axis=0))
    _, y = _scaled(summary.estimates - summary.estimates.mean(axis=0))
    squares = (x * x).sum(axis=0) * (y * y).sum(axis=0)
    correlation = np.maximum((x * y).sum(axis=0), 0) / np.sqrt(squares + 1e-300)
    span = FITTED.settled_share * summary.span + SPACING
    driven: Floats = correlation**FITTED.correlation_power * np.minimum(scale, span) / span
    return driven


def _with_floors(
    width: Floats, summary: Summary, confidence: float, *, gap: Floats, steps: float
) -> Floats:
    """Allow for rounding, and for estimates with no ``gap`` between them because f is a step.

    Such estimates may all be wrong by a part of one sample's worth, which ``steps`` gives.
    """
    rounding = ROUNDING * summary.magnitudes.mean(axis=0) + SPACING
    span = summary.span
    floor = steps * span * (_shares(summary.sizes)[:, 0] / summary.sizes).sum()
    if ((width < floor) | (span == 0)).any():
        tied = (gap <= rounding) | _takes_two_values(summary, span)
        stepped = tied & _is_level(summary)
        width = np.maximum(width, stepped * floor)
        all_zero = (span == 0) & ~summary.highest.any(axis=0)
        width[all_zero] = -math.log1p(-confidence) / sum(summary.sizes)
    total: Floats = width + rounding
    return total


def _takes_two_values(summary: Summary, span: Floats) -> NDArray[np.bool_]:
    """Whether each estimate is a whole count of highest values among lowest ones."""
    shares = (summary.estimates - summary.lowest.min(axis=0)).clip(0, span) / (span + SPACING)
    counts = shares * np.array(summary.sizes)[:, None]
    return np.asarray((np.abs(counts - counts.round()) < 1e-4).all(axis=0))


def _is_level(summary: Summary) -> NDArray[np.bool_]:
    """Whether most rules have the same highest value, and most have the same lowest."""
    return _mostly_equal(summary.highest) & _mostly_equal(summary.lowest)


def _mostly_equal(values: Floats) -> NDArray[np.bool_]:
    middle = np.sort(values, axis=0)[len(values) // 2]
    return np.asarray(2 * (values == middle).sum(axis=0) > len(values))


def unseen_piece(summary: Summary, confidence: float) -> Floats:
    """What a piece of f that no point has hit may add, if f is level at both of its extremes.

    Such an f is made of pieces, and a rare one is taken to differ by the range of the others.
    """
    height = _is_level(summary) * summary.span
    return np.asarray(height * -math.log1p(-confidence) / sum(summary.sizes))


def standard_error(estimates: Floats) -> Floats:
    """The standard error of the mean over the first axis. Scaling keeps the squares in range."""
    residuals = estimates - estimates.mean(axis=0)
    scale = np.maximum(abs(residuals).max(axis=0), SPACING)
    error: Floats = scale * (residuals / scale).std(axis=0, ddof=1) / len(estimates) ** 0.5
    return error
