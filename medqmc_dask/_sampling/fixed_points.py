"""The points at which the integrand is checked and recognised, and how many a run can spare."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri

from medqmc_dask._sampling.attempts import pass_on_stop
from medqmc_dask._sampling.integrand import Integrand
from medqmc_dask._sampling.work import FAULTS
from medqmc_dask._types import Floats

CENTRAL, FIXED_POINTS = 7, 31  # Stored fingerprints depend on these points, so they are fixed.
FEWEST_CHECKS = 12  # The evaluations that a budget sets aside at least.
_CALLS = 6  # The checks make up to so many calls of the size of the first.


@dataclass
class Allowance:
    """The evaluations that ``max_evaluations`` leaves for the checks."""

    left: float = math.inf
    refusals: int = 0

    def call_size(self) -> int:
        """The most points in the first call. That call is made even where nothing is left."""
        return int(min(CENTRAL, max(self.left / _CALLS, min(2, self.left), 1)))

    def take(self, count: int) -> bool:
        """Spend so many, if they are left."""
        if count > self.left:
            self.refusals += 1
            return False
        self.left -= count
        return True


@lru_cache(maxsize=4)
def _cube_points(dim: int, count: int) -> Floats:
    """Central points, then points spread widely, but within three standard deviations."""
    words = np.frombuffer(hashlib.shake_128(b"medqmc").digest(4 * count * dim), "<u4")
    u: Floats = (words.reshape(count, dim) + 0.5) / 2**32
    u[:CENTRAL] = 0.05 + 0.9 * u[:CENTRAL]
    u[CENTRAL:] = ndtr(2.9 * np.tanh(0.8 * ndtri(u[CENTRAL:])))
    return u


def fixed_points(integrand: Integrand, rows: Sequence[int]) -> Floats:
    """The points with these numbers, as ``(n, dim)`` in Fortran order."""
    cube = _cube_points(integrand.dim, max(FIXED_POINTS, max(rows) + 1))
    points = cube.take(rows, axis=0).T.copy()
    integrand.density.quantile(points)
    return points.T


def values_at(integrand: Integrand, rows: Sequence[int]) -> Floats:
    """``(n, outputs)`` values. They are NaN if the call fails, which is for the run to report."""
    y = fixed_points(integrand, rows)
    try:
        with np.errstate(all="ignore"):
            return integrand(y).T.copy()
    except FAULTS as error:
        pass_on_stop(error)
        return np.full((len(rows), integrand.n_outputs), np.nan)


def disagreement(first: Floats, second: Floats) -> Floats:
    """For each output, the largest difference among the points where both values are finite."""
    with np.errstate(all="ignore"):
        gaps = np.abs(first - second)
    return np.asarray(np.where(np.isfinite(gaps), gaps, 0).max(axis=0))


def size_of(values: Floats) -> Floats:
    """For each output, its largest finite value in size."""
    return disagreement(values, np.zeros(1))
