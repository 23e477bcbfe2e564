"""Estimates and error bars on the user's scale, which is that of logarithms with ``log=True``."""

from collections.abc import Callable

import numpy as np

from medqmc_dask._sampling.intervals import ROUNDING, standard_error
from medqmc_dask._sampling.sums import Summary, finite_scale
from medqmc_dask._types import Floats

_REACH = 300.0  # Values within exp(±300) of their scale neither overflow nor lose digits.


def reported_estimate(summary: Summary, combine: Callable[[Floats], Floats]) -> Floats:
    """The estimate of each output. ``combine`` makes it from ``(k, outputs)`` linear estimates."""
    if summary.log_estimates is None:
        return combine(summary.estimates)
    return combine_logs(summary.log_estimates, combine)


def reported_error(summary: Summary, estimate: Floats, half_width: Floats) -> Floats:
    """The error of a ``reported_estimate``, from a half-width in the units of ``summary``.

    For logarithms it is the interval's longer side, which is infinite if the interval reaches zero.
    """
    if summary.log_scale is None:
        return half_width
    with np.errstate(all="ignore"):
        relative = half_width / np.exp(estimate - summary.log_scale)
        error = -np.log1p(-relative) + ROUNDING * np.abs(estimate)
    return np.where(relative < 1, error, np.inf)


def combine_logs(logs: Floats, combine: Callable[[Floats], Floats]) -> Floats:
    """The logarithm of ``combine(exp(logs))``, for ``(k, outputs)`` logarithms of any size.

    A median may lie so far below the largest estimate that it underflows in that one's scale. Then
    the scale moves down to the next estimates.
    """

    def in_scale(scale: Floats) -> Floats:
        with np.errstate(divide="ignore", under="ignore"):
            combined = combine(np.exp(np.minimum(logs - scale, _REACH)))
            return np.asarray(np.log(np.maximum(combined, 0)))

    scale = finite_scale(logs.max(axis=0))
    while True:
        offset = in_scale(scale)
        lower = np.where(logs - scale < -_REACH, logs, -np.inf).max(axis=0)
        is_lost = (offset < -_REACH) & (lower > -np.inf)
        if not is_lost.any():
            break
        scale = np.where(is_lost, lower, scale)
    # In the scale of the nearest estimate, a median is that very estimate.
    nearest = np.abs(logs - finite_scale(scale + offset)).argmin(axis=0)
    scale = finite_scale(np.take_along_axis(logs, nearest[None], axis=0)[0])
    return scale + in_scale(scale)


def standard_error_of(estimates: Floats, *, log: bool) -> Floats:
    """The standard error of the mean over the first axis, or with ``log`` that of its logarithm."""
    if not log:
        return standard_error(estimates)
    with np.errstate(all="ignore"):
        values = np.exp(estimates - finite_scale(estimates.max(axis=0)))
        mean = values.mean(axis=0)
        return np.where(mean > 0, standard_error(values) / mean, np.inf)
