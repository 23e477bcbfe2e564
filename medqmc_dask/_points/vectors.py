"""Screened generating vectors, and the numbers of points that suit them."""

from functools import lru_cache

import numpy as np

from medqmc_dask._kernels.integers import prime_factors
from medqmc_dask._points.kernels.screening import screen
from medqmc_dask._types import Ints, Words

MAX_SCREENED_POINTS = 2**25
_SHAPE = (-0.5, 6.0, 0.0)  # The kernel 6 B₂, in powers of (u - 1/2)².


def search_seconds(n_points: int, components: int) -> float:
    """A rough guess of the time that the search for one vector takes."""
    return 1e-8 * n_points * components


def screened_vector(n_points: int, seeds: Words, count: int) -> Ints:
    """Each component in turn, as the best of ``count`` candidates under B₂ with weights 3/j²."""
    z, weights = np.empty(len(seeds), np.int64), 0.5 / np.arange(1, len(seeds) + 1) ** 2
    primes = np.array(prime_factors(n_points))
    screen(z, seeds, np.full(len(z), count), weights, _SHAPE, n_points, primes)
    return z


@lru_cache(maxsize=4096)
def prime_below(most: int) -> int:
    """The largest prime up to ``most``."""
    return next(n for n in range(most, 1, -1) if prime_factors(n) == (n,))
