"""Error bars from the spread of k independent estimates, and reasons to doubt them."""

import math

import numpy as np
from scipy.special import stdtrit

from medqmc_dask._types import Floats
from medqmc_dask.methods._sums import Sample

_ROUNDING = 8 * np.finfo(np.float64).eps


def mean_half_width(sample: Sample, confidence: float) -> Floats:
    """Student's interval for the mean, plus rounding. One estimate gives an infinite one."""
    k = len(sample.estimates)
    if k == 1:
        return np.full(sample.estimates.shape[1], np.inf)
    spread = sample.estimates.std(axis=0, ddof=1) / math.sqrt(k)
    width: Floats = stdtrit(k - 1, (1 + confidence) / 2) * spread
    return width + _ROUNDING * sample.magnitudes.mean(axis=0)


def doubts(sample: Sample) -> list[str]:
    """For each output, why its error bar can't be trusted, or an empty string."""
    return ["every sample was zero" * (not size) for size in sample.magnitudes.max(axis=0)]
